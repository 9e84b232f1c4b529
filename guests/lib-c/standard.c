/* The small parts of the standard library. The compiler itself emits calls to the first four. */

#include "tabique.h"

#define WEAK __attribute__((weak))

WEAK void *memcpy(void *to, const void *from, size_t length)
{
    for (size_t at = 0; at < length; at++)
        ((char *)to)[at] = ((const char *)from)[at];
    return to;
}

WEAK void *memmove(void *to, const void *from, size_t length)
{
    for (size_t done = 0; done < length; done++) {
        size_t at = (uintptr_t)to < (uintptr_t)from ? done : length - 1 - done;
        ((char *)to)[at] = ((const char *)from)[at];
    }
    return to;
}

WEAK void *memset(void *to, int byte, size_t length)
{
    for (size_t at = 0; at < length; at++)
        ((char *)to)[at] = (char)byte;
    return to;
}

WEAK int memcmp(const void *one, const void *other, size_t length)
{
    const unsigned char *left = one, *right = other;
    for (size_t at = 0; at < length; at++)
        if (left[at] != right[at])
            return left[at] - right[at];
    return 0;
}

WEAK size_t strlen(const char *text)
{
    size_t length = 0;
    while (text[length])
        length++;
    return length;
}

WEAK int strcmp(const char *one, const char *other)
{
    while (*one && *one == *other)
        one++, other++;
    return (unsigned char)*one - (unsigned char)*other;
}

WEAK int putchar(int character)
{
    unsigned char byte = (unsigned char)character;
    tabique_console_write(&byte, 1);
    return byte;
}

WEAK int puts(const char *line)
{
    tabique_console_write(line, strlen(line));
    return putchar('\n');
}

WEAK int getchar(void)
{
    static char typed[8];
    static size_t count, taken;
    static bool after_return;
    for (;;) {
        while (taken == count) {
            tabique_wait(TABIQUE_INPUT);
            count = tabique_console_read(typed);
            taken = 0;
        }
        unsigned char key = (unsigned char)typed[taken++];
        bool is_same_line_end = after_return && key == '\n';
        after_return = key == '\r';
        if (!is_same_line_end)
            return after_return ? '\n' : key;
    }
}

WEAK void exit(int status)
{
    tabique_exit(status);
}
