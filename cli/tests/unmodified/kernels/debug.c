/* Breakpoints, watchpoints and single-stepping. A BYSTANDER sets none, and must meet none. */

#define OWN_EXCEPTIONS
#include "virt.h"

enum { BREAKPOINT = 0x31, STEP = 0x33, WATCHPOINT = 0x35 };
enum { STEPPING = 1, KERNEL_DEBUG = 1 << 13, MONITOR = 1 << 15 };
/* Enabled, at EL1, for every byte; and a watchpoint for stores. */
enum { ON = 1 | 1 << 1 | 0xf << 5, ON_STORES = ON | 2 << 3 | 0xff << 5 };

static volatile uint64_t events, last_pc, steps_left;

/* The same address in both kinds of kernel. */
void target(void);
asm(".pushsection .text.start; .balign 4; target: nop; ret; .popsection");
#define WATCHED (RAM + (8 << 20))

uint64_t on_exception(uint64_t pc) {
    unsigned class = GET(esr_el1) >> 26;
    events = events << 8 | class;
    if (class != STEP)
        return last_pc = pc, pc + 4;
    CHECK(pc, last_pc + 4);
    last_pc = pc;
    if (!--steps_left)
        SET(mdscr_el1, KERNEL_DEBUG | MONITOR);
    /* The handler's stub keeps SPSR_EL1 on top of the stack. Its SS bit lets one instruction run. */
    else
        *(volatile uint64_t *)__builtin_dwarf_cfa() |= 1 << 21;
    return pc;
}

/* Steps over a plain instruction, a device's register and a trapped system register. */
static inline void step(void) {
    steps_left = 4;
    asm volatile("msr daifset, #8; msr mdscr_el1, %1; adr x9, 1f; str x9, [%0]; msr elr_el1, x9;"
                 "mov x9, #0x1c5; orr x9, x9, #1 << 21; msr spsr_el1, x9; eret;"
                 "1: nop; ldr w9, [%2]; mrs x9, id_aa64isar0_el1; nop; nop"
                 : : "r"(&last_pc), "r"((uint64_t)KERNEL_DEBUG | MONITOR | STEPPING), "r"(GICD) : "x9", "memory");
    CHECK(drain(&events), STEP * 0x01010101);
}

void kernel(void) {
    CHECK(GET(oslsr_el1), 0xa);
    SET(oslar_el1, 0);
    CHECK(GET(oslsr_el1), 8);
    CHECK(GET(id_aa64dfr0_el1) >> 12 & 0xf0f, 0x305);
    SET(mdscr_el1, KERNEL_DEBUG | MONITOR);
    asm volatile("msr daifclr, #8");
    for (unsigned round = 0; round < 200 && !failures; round++) {
#ifndef BYSTANDER
        SET(dbgbvr5_el1, target);
        SET(dbgbcr5_el1, ON);
        SET(dbgwvr3_el1, WATCHED);
        SET(dbgwcr3_el1, ON_STORES);
#endif
        spin(MILLISECOND / 20);
        target();
        LONG(WATCHED) = LONG(WATCHED);
#ifdef BYSTANDER
        CHECK(drain(&events), 0);
        CHECK(GET(dbgbvr5_el1) | GET(dbgbcr5_el1) | GET(dbgwvr3_el1) | GET(dbgwcr3_el1), 0);
#else
        CHECK(drain(&events), BREAKPOINT << 8 | WATCHPOINT);
        CHECK(GET(dbgbvr5_el1), (uint64_t)target);
        CHECK(GET(dbgwcr3_el1), ON_STORES);
        step();
#endif
    }
    report();
}
