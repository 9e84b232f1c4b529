/* Write a Tabique guest in C: its calls, its exceptions, and a little of the standard library.
 *
 * `int main(void)` runs at EL1 on a stack of 32 KiB, with floating point on and interrupts masked.
 * What it returns is the guest's exit status. */

#ifndef TABIQUE_H
#define TABIQUE_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TABIQUE_PAGE_SIZE 4096ul
/* The kernel sees the pa of its image at this address plus that pa. */
#define TABIQUE_KERNEL_HALF 0xffffff8000000000ul
/* The first pa that a guest may pin. */
#define TABIQUE_PINNABLE 0x10000000ul

/* --- What the system file says of this guest --- */

enum { TABIQUE_UNTRUSTED = 0, TABIQUE_TRUSTED = 1 };

struct tabique_boot_info {
    uint64_t version, id, kind, switch_policy, quota, table_budget, name_length, args_length;
    char name[64];
    char args[2048];
};

#define tabique_boot ((const struct tabique_boot_info *)(TABIQUE_KERNEL_HALF + 0x1000))

/* --- The calls. One that is refused returns why, and changes nothing. --- */

typedef enum {
    TABIQUE_NOT_SUPPORTED = -1,
    TABIQUE_OK = 0,
    TABIQUE_INVALID_VADD = 1,    /* the va is not mapped */
    TABIQUE_WRONG_PAGE_TYPE = 2, /* a data page where a table is needed */
    TABIQUE_NO_ACCESS_VA_OS = 3, /* the va is reserved for the hypervisor */
    TABIQUE_INVALID_PADD = 8,    /* the pa is not pinned */
    TABIQUE_PADD_IN_USE = 9,     /* the pa is pinned already */
    TABIQUE_VADD_IN_USE = 10,    /* the va is mapped already */
    TABIQUE_PAGE_IN_USE = 11,    /* the page is mapped, or is a table in use */
    TABIQUE_OUT_OF_MEMORY = 12,  /* the quota or the table budget is spent */
    TABIQUE_WRONG_TRUST = 13,    /* a trusted guest edits its tables itself */
    TABIQUE_BAD_ARGUMENT = 17,   /* misaligned, out of range or unknown */
} tabique_status;

#define TABIQUE_CALL_VERSION 0xC6000000u
#define TABIQUE_CALL_NEW 0xC6000001u
#define TABIQUE_CALL_DEL 0xC6000002u
#define TABIQUE_CALL_LSWITCH 0xC6000003u
#define TABIQUE_CALL_PAGE_PIN 0xC6000004u
#define TABIQUE_CALL_PAGE_UNPIN 0xC6000005u
#define TABIQUE_CALL_YIELD 0xC6000006u
#define TABIQUE_CALL_EXIT 0xC6000007u
#define TABIQUE_CALL_CONSOLE_WRITE 0xC6000008u
#define TABIQUE_CALL_BATCH 0xC6000009u
#define TABIQUE_CALL_EVENTS 0xC6000010u
#define TABIQUE_CALL_CONSOLE_READ 0xC6000011u
#define TABIQUE_CALL_REPORT_EXCEPTION 0xC6000012u

/* A page's type, a mapping's flags, and the events. */
enum { TABIQUE_RW = 0, TABIQUE_PT = 1 };
enum { TABIQUE_WRITABLE = 1, TABIQUE_EXECUTABLE = 2, TABIQUE_USER = 4 };
enum { TABIQUE_TIMER = 1, TABIQUE_INPUT = 2 };

struct tabique_result {
    tabique_status status;
    uint64_t x1, x2;
};

/* One of the five memory calls, for a batch. */
struct tabique_entry {
    uint64_t function, arguments[3];
};

/* Any call. */
struct tabique_result tabique_call(uint32_t function, uint64_t x1, uint64_t x2, uint64_t x3);
/* The name of a status, such as "invalid-vadd". */
const char *tabique_status_name(tabique_status status);

uint64_t tabique_version(void);
/* Backs pa with a zeroed page of that type, and gives it back. */
tabique_status tabique_page_pin(uint64_t pa, uint64_t type);
tabique_status tabique_page_unpin(uint64_t pa);
/* For an untrusted guest: maps va in the current table, unmaps it, and changes to another table. */
tabique_status tabique_new(uint64_t va, uint64_t pa, uint64_t flags);
tabique_status tabique_del(uint64_t va);
tabique_status tabique_lswitch(uint64_t pa);
/* Does up to 512 entries, up to the first that is refused. `done` may be NULL. */
tabique_status tabique_batch(const struct tabique_entry *entries, size_t count, size_t *done);
/* Gives the rest of this time slice to the other guests. */
void tabique_yield(void);
_Noreturn void tabique_exit(int64_t status);
tabique_status tabique_console_write(const void *bytes, size_t length);
/* Takes up to 8 typed bytes, and returns how many. It never waits. */
size_t tabique_console_read(char bytes[8]);
/* From now on the events of `mask`, and no others, raise the IRQ. Returns those that are pending.
 * The IRQ stays raised until this call finds none. */
uint64_t tabique_events(uint64_t mask);

/* --- Time and interrupts --- */

/* The same as tabique_events, but it sleeps until one is pending. */
uint64_t tabique_wait(uint64_t mask);
/* The time since the machine started. It runs on while other guests do. */
uint64_t tabique_microseconds(void);
/* TABIQUE_TIMER is pending after this long, until the timer is set again or cancelled. */
void tabique_set_timer(uint64_t microseconds);
void tabique_cancel_timer(void);
/* Lets the IRQ interrupt the caller, or masks it. */
void tabique_allow_interrupts(bool allowed);

/* A thread's registers. A handler that stores another thread's here has switched to that thread. */
struct tabique_frame {
    uint64_t x[31], sp, pc, pstate;
    /* ESR_EL1 and FAR_EL1, after an exception. */
    uint64_t syndrome, address;
    uint64_t fpsr, fpcr;
    _Alignas(16) uint64_t q[32][2];
};

/* A new thread's pstate: at EL1 or at EL0, with interrupts allowed. */
enum { TABIQUE_KERNEL_THREAD = 0x344, TABIQUE_USER_THREAD = 0x340 };

/* Define these to handle the IRQ, and system calls and faults. They run with interrupts masked, on
 * a stack of 16 KiB of their own. Those that you do not define call tabique_crash. */
void tabique_on_interrupt(struct tabique_frame *frame);
void tabique_on_exception(struct tabique_frame *frame);

/* Has the host explain `frame`, with a backtrace, and exits with 101. */
_Noreturn void tabique_crash(const struct tabique_frame *frame);

/* --- From the standard library. A definition of your own replaces any of these functions. --- */

/* With the flags `-`, `0` and `#`, a width, a precision for %s and %f, and %c %s %d %i %u %o %x %X %p %f. */
int printf(const char *format, ...) __attribute__((format(printf, 1, 2)));
int vprintf(const char *format, va_list arguments);
int puts(const char *line);
int putchar(int character);
/* Waits for a key, and does not show it. Enter gives '\n'. It watches TABIQUE_INPUT alone. */
int getchar(void);
_Noreturn void exit(int status);
/* Shows a backtrace, and exits with 101. */
_Noreturn void abort(void);

#ifndef assert
#define assert(condition) \
    ((condition) ? (void)0 \
                 : (printf("%s:%d: assertion failed: %s\n", __FILE__, __LINE__, #condition), abort()))
#endif

void *memcpy(void *to, const void *from, size_t length);
void *memmove(void *to, const void *from, size_t length);
void *memset(void *to, int byte, size_t length);
int memcmp(const void *one, const void *other, size_t length);
size_t strlen(const char *text);
int strcmp(const char *one, const char *other);

#endif
