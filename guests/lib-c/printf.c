/* Formatted output, in one call for each line of ordinary length. */

#include "tabique.h"

struct output {
    char bytes[256];
    size_t held;
    int total;
};

/* What stands between a % and its letter. */
struct form {
    bool left, zeros, prefixed, is_long;
    int width, precision;
};

static void put(struct output *out, char byte)
{
    if (out->held == sizeof out->bytes) {
        tabique_console_write(out->bytes, out->held);
        out->held = 0;
    }
    out->bytes[out->held++] = byte;
    out->total++;
}

static void put_field(struct output *out, const struct form *form, const char *prefix, const char *text, size_t length)
{
    int padding = form->width - (int)(strlen(prefix) + length);
    for (; !form->left && !form->zeros && padding > 0; padding--)
        put(out, ' ');
    while (*prefix)
        put(out, *prefix++);
    for (; !form->left && padding > 0; padding--)
        put(out, '0');
    for (size_t at = 0; at < length; at++)
        put(out, text[at]);
    for (; padding > 0; padding--)
        put(out, ' ');
}

/* Writes at least `least` digits that end before `end`, and returns where they start. */
static char *digits(char *end, uint64_t value, unsigned base, int least, char ten)
{
    for (; value || least > 0; value /= base, least--)
        *--end = (char)(value % base + (value % base < 10 ? '0' : ten - 10u));
    return end;
}

static void put_integer(struct output *out, const struct form *form, const char *prefix, uint64_t value, char letter)
{
    char text[22], *end = text + sizeof text;
    unsigned base = letter == 'o' ? 8 : letter == 'x' || letter == 'X' ? 16 : 10;
    char *start = digits(end, value, base, 1, letter == 'X' ? 'A' : 'a');
    put_field(out, form, prefix, start, (size_t)(end - start));
}

/* To at most 15 places. From 1e19 on, it has an exponent. */
static void put_double(struct output *out, const struct form *form, double value)
{
    const char *sign = __builtin_signbit(value) ? "-" : "";
    value = __builtin_fabs(value);
    if (!__builtin_isfinite(value)) {
        put_field(out, form, sign, __builtin_isnan(value) ? "nan" : "inf", 3);
        return;
    }
    char text[48], *end = text + sizeof text, *start = end;
    if (value >= 1e19) {
        unsigned exponent = 0;
        for (; value >= 10; value /= 10)
            exponent++;
        start = digits(start, exponent, 10, 1, 'a');
        *--start = 'e';
    }
    int places = form->precision < 0 ? 6 : form->precision > 15 ? 15 : form->precision;
    uint64_t one = 1, whole = (uint64_t)value;
    for (int place = 0; place < places; place++)
        one *= 10;
    uint64_t fraction = (uint64_t)((value - (double)whole) * (double)one + 0.5);
    start = digits(start, fraction % one, 10, places, 'a');
    if (places)
        *--start = '.';
    start = digits(start, whole + fraction / one, 10, 1, 'a');
    put_field(out, form, sign, start, (size_t)(end - start));
}

static int read_number(const char **format, va_list *arguments)
{
    if (**format == '*') {
        ++*format;
        return va_arg(*arguments, int);
    }
    int number = 0;
    while (**format >= '0' && **format <= '9')
        number = 10 * number + *(*format)++ - '0';
    return number;
}

static struct form read_form(const char **format, va_list *arguments)
{
    struct form form = {.precision = -1};
    for (; **format == '-' || **format == '0' || **format == '#'; ++*format) {
        form.left |= **format == '-';
        form.zeros |= **format == '0';
        form.prefixed |= **format == '#';
    }
    form.width = read_number(format, arguments);
    if (**format == '.') {
        ++*format;
        form.precision = read_number(format, arguments);
    }
    for (; **format == 'l' || **format == 'z' || **format == 't' || **format == 'j' || **format == 'h'; ++*format)
        form.is_long = **format != 'h';
    return form;
}

/* Returns whether it knows `letter`. */
static bool convert(struct output *out, const struct form *form, char letter, va_list *arguments)
{
    switch (letter) {
    case '%':
        put(out, '%');
        return true;
    case 'c':
        put_field(out, form, "", &(char){(char)va_arg(*arguments, int)}, 1);
        return true;
    case 's': {
        const char *text = va_arg(*arguments, const char *);
        size_t length = 0;
        text = text ? text : "(null)";
        while (length < (size_t)form->precision && text[length])
            length++;
        put_field(out, form, "", text, length);
        return true;
    }
    case 'd':
    case 'i': {
        int64_t value = form->is_long ? va_arg(*arguments, int64_t) : va_arg(*arguments, int);
        put_integer(out, form, value < 0 ? "-" : "", value < 0 ? -(uint64_t)value : (uint64_t)value, letter);
        return true;
    }
    case 'u':
    case 'o':
    case 'x':
    case 'X': {
        uint64_t value = form->is_long ? va_arg(*arguments, uint64_t) : va_arg(*arguments, unsigned);
        const char *prefix = letter == 'x' ? "0x" : letter == 'X' ? "0X" : letter == 'o' ? "0" : "";
        put_integer(out, form, form->prefixed && value ? prefix : "", value, letter);
        return true;
    }
    case 'p':
        put_integer(out, form, "0x", (uint64_t)va_arg(*arguments, void *), 'x');
        return true;
    case 'f':
        put_double(out, form, va_arg(*arguments, double));
        return true;
    default:
        return false;
    }
}

__attribute__((weak)) int vprintf(const char *format, va_list given)
{
    struct output out = {.held = 0};
    va_list arguments;
    va_copy(arguments, given);
    for (; *format; format++) {
        if (*format != '%') {
            put(&out, *format);
            continue;
        }
        const char *rest = format++;
        struct form form = read_form(&format, &arguments);
        if (!convert(&out, &form, *format, &arguments)) {
            /* The later arguments cannot be found without this one's type. */
            while (*rest)
                put(&out, *rest++);
            break;
        }
    }
    va_end(arguments);
    tabique_console_write(out.bytes, out.held);
    return out.total;
}

__attribute__((weak)) int printf(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int total = vprintf(format, arguments);
    va_end(arguments);
    return total;
}
