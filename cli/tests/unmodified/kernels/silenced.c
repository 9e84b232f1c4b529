/* Timers whose output falls while nothing watches: cancelled ones, and edge-triggered ones. */

#include "virt.h"

static unsigned timer;
static volatile unsigned ticks;

static void arm(uint64_t ticks, uint64_t control) {
    if (timer == VIRTUAL_TIMER) {
        SET(cntv_tval_el0, ticks);
        SET(cntv_ctl_el0, control);
    } else {
        SET(cntp_tval_el0, ticks);
        SET(cntp_ctl_el0, control);
    }
}

/* Lets the timer fire, looks at it, and silences it in one of three ways. */
static void fire_and_cancel(unsigned way) {
    arm(100, 1);
    spin(200);
    ICC(hppir1, 0x18);
    arm(way == 0 ? 1000 * MILLISECOND : 0, way == 0 ? 1 : way == 1 ? 0 : 3);
}

static void nothing_comes(int line) {
    let_in();
    check(line, drain(&taken), 0);
    check(line, ICC(iar1, 0xc), SPURIOUS);
}

static void cancelled(unsigned way) {
    fire_and_cancel(way);
    nothing_comes(__LINE__);

    SET_ICC(pmr, 4, 0x40);
    UNMASK();
    fire_and_cancel(way);
    SET_ICC(pmr, 4, 0xff);
    nothing_comes(__LINE__);

    SET_ICC(igrpen1, 0, 0);
    UNMASK();
    fire_and_cancel(way);
    SET_ICC(igrpen1, 0, 1);
    nothing_comes(__LINE__);

    send_sgi(1);
    CHECK(ICC(iar1, 0xc), 1);
    UNMASK();
    fire_and_cancel(way);
    SET_ICC(eoir1, 0x10, 1);
    nothing_comes(__LINE__);
}

static void tick(unsigned intid) {
    CHECK(intid, timer);
    arm(MILLISECOND / 10, 1);
    if (++ticks == 5)
        spin(MILLISECOND / 5);
}

static void edges(void) {
    poke(ICENABLER, timer);
    set_edge(timer, true);
    poke(ISENABLER, timer);

    /* Armed again before the end, and once by a handler that outlasts the period. */
    ticks = 0;
    handler = tick;
    arm(MILLISECOND / 10, 1);
    UNMASK();
    spin(4 * MILLISECOND);
    MASK();
    CHECK(ticks > 10, true);
    arm(0, 0);
    poke(ICPENDR, timer);

    /* Armed again after the end: one interrupt for each rise, awake or asleep. */
    handler = 0;
    taken = 0;
    for (unsigned round = 0; round < 10; round++) {
        arm(MILLISECOND / 10, 1);
        if (round % 2)
            WAIT();
        UNMASK();
        spin(MILLISECOND / 4);
        MASK();
        CHECK(drain(&taken), timer);
    }

    /* An edge stays pending when the output falls. */
    fire_and_cancel(1);
    let_in();
    CHECK(drain(&taken), timer);
}

void kernel(void) {
    start_gic();
    enable(1, 0x20);
    for (timer = VIRTUAL_TIMER; timer <= PHYSICAL_TIMER; timer += 3) {
        enable(timer, 0x80);
        for (unsigned way = 0; way < 3; way++)
            cancelled(way);
        edges();
    }
    report();
}
