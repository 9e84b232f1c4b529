/* Polls the UART from two places, as U-Boot does, until a timer ends its ten seconds. */

#include "virt.h"

static void silence(unsigned intid) {
    CHECK(intid, VIRTUAL_TIMER);
    SET(cntv_ctl_el0, 0);
}

void kernel(void) {
    start_gic();
    enable(VIRTUAL_TIMER, 0x80);
    handler = silence;
    SET(cntv_tval_el0, 10 * GET(cntfrq_el0));
    SET(cntv_ctl_el0, 1);
    UNMASK();
    while (!taken)
        asm volatile("mov x9, #1; ldr wzr, [%0]; mov x9, #2; ldr wzr, [%0]" : : "r"(UART + UART_FLAGS) : "x9");
    report();
}
