/* Turns its caches on, with an identity map; and then cleans them by set and way. */

#include "virt.h"

static uint64_t table[512] __attribute__((aligned(4096)));

void kernel(void) {
    enum { BLOCK = 1 | 1 << 10, NORMAL = 1 << 2 | 3 << 8 };
    table[0] = BLOCK;
    table[1] = RAM | BLOCK | NORMAL;
    SET(mair_el1, 0xff00);
    SET(tcr_el1, 25 | 1 << 8 | 1 << 10 | 3 << 12 | 1 << 23);
    SET(ttbr0_el1, table);
    asm volatile("dsb sy; isb");
    SET(sctlr_el1, GET(sctlr_el1) | 5);
    asm volatile("isb; dc cisw, xzr; dsb sy");
    report();
}
