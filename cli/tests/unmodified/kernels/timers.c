/* Both timers, running and asleep. The sleeps take hours, so it needs -icount sleep=off. */

#include "virt.h"

static volatile unsigned ignored;

/* The line stays high, so an interrupt that is ignored comes again. */
static void silence(unsigned intid) {
    if (ignored)
        ignored--;
    else if (intid == VIRTUAL_TIMER)
        SET(cntv_ctl_el0, 0);
    else
        SET(cntp_ctl_el0, 3);
}

static uint64_t arm(unsigned timer, uint64_t ticks) {
    uint64_t deadline = GET(cntpct_el0) + ticks;
    if (timer == VIRTUAL_TIMER) {
        SET(cntv_cval_el0, deadline);
        SET(cntv_ctl_el0, 1);
    } else {
        SET(cntp_cval_el0, deadline);
        SET(cntp_ctl_el0, 1);
    }
    return deadline;
}

static void try(unsigned timer, uint64_t second) {
    uint64_t deadline = arm(timer, SLEEP_MILLISECONDS * second / 1000);
    WAIT();
    CHECK(GET(cntpct_el0) - deadline < second / 10, true);
    let_in();
    CHECK(drain(&taken), timer);

    deadline = arm(timer, second / 1000);
    CHECK(psci(0xc4000001, 0), 0);
    CHECK(GET(cntpct_el0) >= deadline, true);
    let_in();
    CHECK(drain(&taken), timer);

    arm(timer, second / 1000);
    WAIT();
    silence(timer);
    let_in();
    CHECK(drain(&taken), 0);

    ignored = 2;
    arm(timer, second / 1000);
    UNMASK();
    while (taken != timer * 0x010101) {
    }
    MASK();
    taken = 0;

    poke(ICENABLER, timer);
    arm(timer, 0);
    let_in();
    CHECK(peek(ISPENDR, timer), true);
    silence(timer);
    CHECK(peek(ISPENDR, timer), false);
    poke(ISENABLER, timer);
    let_in();
    CHECK(drain(&taken), 0);
}

void kernel(void) {
    start_gic();
    enable(VIRTUAL_TIMER, 0x80);
    enable(PHYSICAL_TIMER, 0x80);
    handler = silence;
    try(VIRTUAL_TIMER, GET(cntfrq_el0));
    try(PHYSICAL_TIMER, GET(cntfrq_el0));
    report();
}
