/* A trusted guest that maps a page, moves the mapping to another page, and reads it.
 * Each of the macros below is one of its barriers or invalidations, and a test may leave it out. */

#include <stdint.h>

#ifndef PUBLISH
#define PUBLISH "dsb ishst; isb"
#endif
#ifndef INVALIDATE
#define INVALIDATE "dsb ishst; tlbi vae1, %0; dsb ish; isb"
#endif

#define KERNEL_HALF 0xffffff8000000000u
#define TABLE_WINDOW 0x100000000u
#define PAGE_PIN 0xC6000004u
#define EXIT 0xC6000007u
#define VA 0x400000u
#define PA 0x10000000u
/* A page, inner shareable, accessed, not global, and never executable. */
#define PAGE (0xf03 | 3ull << 53)

__asm__(".text; .global _start; _start: adrp x1, stack_top; add sp, x1, :lo12:stack_top; b careless");

static void call(uint64_t function, uint64_t argument)
{
    register uint64_t x0 __asm__("x0") = function, x1 __asm__("x1") = argument;
    register uint64_t x2 __asm__("x2") = 0;
    __asm__ volatile("hvc #0" : "+r"(x0), "+r"(x1), "+r"(x2) : : "x3", "memory");
}

static volatile uint64_t *table(uint64_t pa)
{
    return (volatile uint64_t *)(KERNEL_HALF + pa);
}

void careless(void)
{
    volatile uint64_t *word = (volatile uint64_t *)VA, *entry = table(TABLE_WINDOW + 4096);
    call(PAGE_PIN, PA);
    call(PAGE_PIN, PA + 4096);
    table(0)[0] = TABLE_WINDOW | 3;
    table(TABLE_WINDOW)[VA >> 21] = (TABLE_WINDOW + 4096) | 3;
    *entry = PA | PAGE;
    __asm__ volatile(PUBLISH : : : "memory");
    *word = 0; /* the first use */

    *entry = 0;
    __asm__ volatile(INVALIDATE : : "r"((uint64_t)VA >> 12) : "memory");
    *entry = (PA + 4096) | PAGE;
    __asm__ volatile("dsb ishst; isb" : : : "memory");
    call(EXIT, *word); /* the second use */
}
