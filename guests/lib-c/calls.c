/* The calls, the timer and the default handlers. */

#include "tabique.h"

#define LONGEST_WRITE 4096u
#define MICROSECONDS 1000000u
/* The exit status of a crash, as for a guest in Rust. */
#define CRASHED 101

#define READ(name) \
    __extension__({ \
        uint64_t value; \
        __asm__ volatile("isb; mrs %0, " name : "=r"(value)); \
        value; \
    })
#define WRITE(name, value) __asm__ volatile("msr " name ", %0; isb" : : "r"((uint64_t)(value)) : "memory")

struct tabique_result tabique_call(uint32_t function, uint64_t a, uint64_t b, uint64_t c)
{
    register uint64_t x0 __asm__("x0") = function, x1 __asm__("x1") = a;
    register uint64_t x2 __asm__("x2") = b, x3 __asm__("x3") = c;
    __asm__ volatile("hvc #0" : "+r"(x0), "+r"(x1), "+r"(x2), "+r"(x3) : : "memory");
    return (struct tabique_result){(tabique_status)x0, x1, x2};
}

const char *tabique_status_name(tabique_status status)
{
    switch (status) {
    case TABIQUE_NOT_SUPPORTED: return "not-supported";
    case TABIQUE_OK: return "ok";
    case TABIQUE_INVALID_VADD: return "invalid-vadd";
    case TABIQUE_WRONG_PAGE_TYPE: return "wrong-page-type";
    case TABIQUE_NO_ACCESS_VA_OS: return "no-access-va-os";
    case TABIQUE_INVALID_PADD: return "invalid-padd";
    case TABIQUE_PADD_IN_USE: return "padd-in-use";
    case TABIQUE_VADD_IN_USE: return "vadd-in-use";
    case TABIQUE_PAGE_IN_USE: return "page-in-use";
    case TABIQUE_OUT_OF_MEMORY: return "out-of-memory";
    case TABIQUE_WRONG_TRUST: return "wrong-trust";
    case TABIQUE_BAD_ARGUMENT: return "bad-argument";
    }
    return "unknown";
}

uint64_t tabique_version(void)
{
    return tabique_call(TABIQUE_CALL_VERSION, 0, 0, 0).x1;
}

tabique_status tabique_page_pin(uint64_t pa, uint64_t type)
{
    return tabique_call(TABIQUE_CALL_PAGE_PIN, pa, type, 0).status;
}

tabique_status tabique_page_unpin(uint64_t pa)
{
    return tabique_call(TABIQUE_CALL_PAGE_UNPIN, pa, 0, 0).status;
}

tabique_status tabique_new(uint64_t va, uint64_t pa, uint64_t flags)
{
    return tabique_call(TABIQUE_CALL_NEW, va, pa, flags).status;
}

tabique_status tabique_del(uint64_t va)
{
    return tabique_call(TABIQUE_CALL_DEL, va, 0, 0).status;
}

tabique_status tabique_lswitch(uint64_t pa)
{
    return tabique_call(TABIQUE_CALL_LSWITCH, pa, 0, 0).status;
}

tabique_status tabique_batch(const struct tabique_entry *entries, size_t count, size_t *done)
{
    struct tabique_result result = tabique_call(TABIQUE_CALL_BATCH, (uint64_t)entries, count, 0);
    if (done)
        *done = result.x1;
    return result.status;
}

void tabique_yield(void)
{
    tabique_call(TABIQUE_CALL_YIELD, 0, 0, 0);
}

void tabique_exit(int64_t status)
{
    for (;;)
        tabique_call(TABIQUE_CALL_EXIT, (uint64_t)status, 0, 0);
}

tabique_status tabique_console_write(const void *bytes, size_t length)
{
    tabique_status status = TABIQUE_OK;
    for (size_t done = 0; done < length && status == TABIQUE_OK; done += LONGEST_WRITE) {
        size_t part = length - done < LONGEST_WRITE ? length - done : LONGEST_WRITE;
        status = tabique_call(TABIQUE_CALL_CONSOLE_WRITE, (uint64_t)bytes + done, part, 0).status;
    }
    return status;
}

size_t tabique_console_read(char bytes[8])
{
    struct tabique_result result = tabique_call(TABIQUE_CALL_CONSOLE_READ, 0, 0, 0);
    assert(result.status == TABIQUE_OK);
    memcpy(bytes, &result.x2, result.x1);
    return result.x1;
}

uint64_t tabique_events(uint64_t mask)
{
    struct tabique_result result = tabique_call(TABIQUE_CALL_EVENTS, mask, 0, 0);
    assert(result.status == TABIQUE_OK);
    return result.x1;
}

uint64_t tabique_wait(uint64_t mask)
{
    /* A handler that ran between the call and the wfi could take away what was to wake it. */
    uint64_t masks = READ("daif"), pending;
    tabique_allow_interrupts(false);
    while (!(pending = tabique_events(mask)))
        __asm__ volatile("wfi");
    WRITE("daif", masks);
    return pending;
}

/* value * times / over, where the product alone might not fit. */
static uint64_t scale(uint64_t value, uint64_t times, uint64_t over)
{
    return value / over * times + value % over * times / over;
}

uint64_t tabique_microseconds(void)
{
    return scale(READ("cntvct_el0"), MICROSECONDS, READ("cntfrq_el0"));
}

void tabique_set_timer(uint64_t microseconds)
{
    uint64_t ticks = scale(microseconds, READ("cntfrq_el0"), MICROSECONDS);
    uint64_t deadline = READ("cntvct_el0") + ticks;
    WRITE("cntv_cval_el0", deadline);
    WRITE("cntv_ctl_el0", 1);
}

void tabique_cancel_timer(void)
{
    WRITE("cntv_ctl_el0", 0);
}

void tabique_allow_interrupts(bool allowed)
{
    if (allowed)
        __asm__ volatile("msr daifclr, #2" : : : "memory");
    else
        __asm__ volatile("msr daifset, #2" : : : "memory");
}

void tabique_crash(const struct tabique_frame *frame)
{
    tabique_call(TABIQUE_CALL_REPORT_EXCEPTION, (uint64_t)frame, 0, 0);
    tabique_exit(CRASHED);
}

__attribute__((weak)) void tabique_on_interrupt(struct tabique_frame *frame)
{
    puts("an interrupt came, and tabique_on_interrupt is not defined");
    tabique_crash(frame);
}

__attribute__((weak)) void tabique_on_exception(struct tabique_frame *frame)
{
    tabique_crash(frame);
}
