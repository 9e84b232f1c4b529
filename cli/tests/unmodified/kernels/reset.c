/* Checks that all is as at power-on, spoils it, and resets if the next key is `r`. */

#include "virt.h"

static volatile uint32_t initialised = 7;

void kernel(uint32_t *device_tree) {
    const uint64_t last_word = RAM + (16 << 20) - 4;
    CHECK(initialised, 7);
    CHECK(*device_tree, 0xedfe0dd0);
    CHECK(WORD(RAM) | WORD(last_word), 0);
    CHECK(WORD(GICD), 0x50);
    for (unsigned array = IGROUPR; array <= IPRIORITYR; array += 0x80)
        CHECK(WORD(frame_of(0) + array) | WORD(GICD + array + 4), 0);
    CHECK(GET(icc_rpr_el1), 0xff);
    CHECK(GET(icc_pmr_el1) | GET(icc_igrpen1_el1), 0);
    CHECK((GET(cntv_ctl_el0) | GET(cntp_ctl_el0)) & 3, 0);
    CHECK(GET(tpidr_el1) | WORD(UART + UART_MASK), 0);
    report();

    initialised = *device_tree = WORD(RAM) = WORD(last_word) = 1;
    start_gic();
    enable(1, 0x40);
    enable(40, 0x80);
    send_sgi(1);
    poke(ISPENDR, 40);
    GET(icc_iar1_el1);
    SET(cntv_ctl_el0, 1);
    SET(cntp_ctl_el0, 1);
    SET(tpidr_el1, 1);
    WORD(UART + UART_MASK) = UART_RECEIVE;
    if (read_key() == 'r')
        psci(0x84000009, 0);
}
