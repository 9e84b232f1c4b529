/* The GIC. It has more interrupts pending, and more active, than the four list registers hold. */

#include "virt.h"

static void order_of_priority(void) {
    for (unsigned sgi = 1; sgi <= 7; sgi++)
        send_sgi(sgi);
    poke(ISPENDR, 0x11f);
    let_in();
    CHECK(drain(&taken), 0x1f07060504030201);
}

static void masks_and_targets(void) {
    SET(icc_pmr_el1, 0xb0);
    send_sgi(1);
    send_sgi(5);
    let_in();
    CHECK(drain(&taken), 5);
    CHECK(peek(ISPENDR, 1), true);
    poke(ICENABLER, 1);
    SET(icc_pmr_el1, 0xff);
    let_in();
    CHECK(drain(&taken), 0);
    poke(ISENABLER, 1);
    let_in();
    CHECK(drain(&taken), 1);

    send_sgi(2);
    poke(ICPENDR, 2);
    SET(icc_sgi1r_el1, 3 << 24 | 2);
    SET(icc_sgi1r_el1, 3 << 24 | 1 << 16 | 1);
    SET(icc_sgi1r_el1, 3 << 24 | 1ul << 40 | 1);
    let_in();
    CHECK(drain(&taken), 0);
}

/* Each handler is preempted by the next, and leaves a mark as it ends. */
static void nest(unsigned intid) {
    if (intid < 7) {
        send_sgi(intid + 1);
        let_in();
    } else {
        CHECK(drain(&taken), 0x01020304050607);
    }
    CHECK(WORD(frame_of(0) + ISACTIVER), (2u << intid) - 2);
    CHECK(GET(icc_rpr_el1), 0xe0 - 0x10 * intid);
    taken = taken << 8 | 0x80 | intid;
}

static void preemption(void) {
    handler = nest;
    send_sgi(1);
    let_in();
    handler = 0;
    CHECK(drain(&taken), 0x87868584838281);
    CHECK(WORD(frame_of(0) + ISACTIVER), 0);
}

static void active_and_pending(void) {
    send_sgi(4);
    CHECK(GET(icc_iar1_el1), 4);
    send_sgi(4);
    send_sgi(3);
    let_in();
    CHECK(drain(&taken), 0);
    SET(icc_eoir1_el1, 4);
    let_in();
    CHECK(drain(&taken), 0x0403);

    poke(ISACTIVER, 6);
    send_sgi(6);
    let_in();
    CHECK(drain(&taken), 0);
    poke(ICACTIVER, 6);
    let_in();
    CHECK(drain(&taken), 6);
}

static void split_deactivation(void) {
    SET(icc_ctlr_el1, 2);
    for (unsigned sgi = 1; sgi <= 7; sgi++)
        send_sgi(sgi);
    let_in();
    CHECK(drain(&taken), 0x07060504030201);
    uint32_t active = 0xfe;
    for (const char *sgi = "2715364"; *sgi; sgi++) {
        CHECK(WORD(frame_of(0) + ISACTIVER), active);
        SET(icc_dir_el1, *sgi - '0');
        active &= ~(1u << (*sgi - '0'));
    }
    CHECK(WORD(frame_of(0) + ISACTIVER), 0);
    SET(icc_ctlr_el1, 0);
}

/* Group 0 arrives as FIQ, and waits while it is off. */
static void groups(void) {
    for (unsigned sgi = 8; sgi <= 12; sgi++) {
        BYTE(frame_of(sgi) + IPRIORITYR + sgi) = 0x10 * (sgi - 7);
        poke(ISENABLER, sgi);
        SET(icc_sgi0r_el1, sgi << 24 | 1);
    }
    let_in();
    CHECK(drain(&taken), 0);
    SET(icc_igrpen0_el1, 1);
    let_in();
    CHECK(drain(&taken), 0xf8f9fafbfc);
    SET(icc_igrpen0_el1, 0);
}

/* A restored state: five are active by software, and a less urgent one comes and goes. */
static void end_among_many_active(unsigned first) {
    for (unsigned intid = first; intid < first + 5; intid++) {
        enable(intid, 0x40);
        poke(ISACTIVER, intid);
    }
    enable(first + 6, 0xa0);
    poke(ISPENDR, first + 6);
    CHECK(GET(icc_iar1_el1), first + 6);
    SET(icc_eoir1_el1, first + 6);
    CHECK(WORD(frame_of(first) + ISACTIVER + first / 32 * 4), 0x1fu << first % 32);
    WORD(frame_of(first) + ICACTIVER + first / 32 * 4) = -1;
}

static void routes(void) {
    LONG(GICD + IROUTER + 8 * 60) = 0x0100000203;
    CHECK(LONG(GICD + IROUTER + 8 * 60), 0x0100000203);
    enable(60, 0x80);
    poke(ISPENDR, 60);
    CHECK(GET(icc_hppir1_el1), SPURIOUS);
    LONG(GICD + IROUTER + 8 * 60) = 0;
    let_in();
    CHECK(drain(&taken), 60);
}

static uint64_t identity(uint64_t frame) {
    uint64_t bytes = 0;
    for (unsigned offset = 0xfffc; offset >= 0xffe0; offset -= 4)
        bytes = bytes << 8 | WORD(frame + offset);
    return bytes;
}

void kernel(void) {
    start_gic();
    CHECK(identity(GICD), 0xb105f00d003bb492);
    CHECK(identity(GICR), 0xb105f00d003bb493);
    CHECK(WORD(GICD + 0xffd0), 0x44);
    end_among_many_active(16);
    end_among_many_active(40);
    routes();
    for (unsigned sgi = 1; sgi <= 7; sgi++)
        enable(sgi, 0xe0 - 0x10 * sgi);
    enable(0x11f, 0x20);
    for (int round = 0; round < 100 && !failures; round++) {
        order_of_priority();
        masks_and_targets();
        preemption();
        active_and_pending();
        split_deactivation();
        groups();
    }
    report();
}
