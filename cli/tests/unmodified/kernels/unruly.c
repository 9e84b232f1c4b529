/* Guests that try to keep the processor, or lose their way. */

#include "virt.h"

void kernel(void) {
#if defined(STORM)
    start_gic();
    enable(VIRTUAL_TIMER, 0x80);
    enable(PHYSICAL_TIMER, 0x80);
    SET(cntp_ctl_el0, 1);
    SET(cntv_ctl_el0, 1);
    UNMASK();
#elif defined(RESETS)
    psci(0x84000009, 0);
#else
    SET(vbar_el1, 0x0b000000);
    WORD(0x0b000000) = 0;
#endif
    for (;;)
        WAIT();
}
