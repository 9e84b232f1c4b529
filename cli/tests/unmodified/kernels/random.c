/* Random legal operations on the GIC, the timers and the UART. It prints all that it reads. */

#define OWN_INTERRUPTS
#include "virt.h"

static const unsigned intids[] = {1, 2, 3, 4, 5, 20, VIRTUAL_TIMER, PHYSICAL_TIMER, UART_INTERRUPT, 40, 41, 287};
/* The interrupts whose handlers run, the innermost last, each with its group. */
static struct { unsigned acknowledged, group; } nest[128];
static unsigned depth, in_use, first_in_use;
static bool split;
/* The groups that are on, in the distributor and in the CPU interface. */
static unsigned distributed = 3, signalled = 3;

static void show(char what, uint64_t value) {
    WORD(UART) = what;
    print_number(value, 16);
    WORD(UART) = ' ';
}

/* A few interrupts at a time meet each other far more often than all of them would. */
static unsigned any_intid(void) {
    return intids[(first_in_use + below(in_use)) % (sizeof intids / sizeof *intids)];
}

static bool group_of(unsigned intid) {
    return peek(IGROUPR, intid);
}

static unsigned acknowledge(unsigned group) {
    unsigned read = group ? ICC(iar1, 0xc) : ICC(iar0, 0xc);
    if (read < 1020) {
        nest[depth].acknowledged = read;
        nest[depth++].group = group;
    }
    return read;
}

static void end(void) {
    if (!depth)
        return;
    unsigned acknowledged = nest[--depth].acknowledged;
    if (nest[depth].group)
        SET_ICC(eoir1, 0x10, acknowledged);
    else
        SET_ICC(eoir0, 0x10, acknowledged);
    if (split && below(4))
        SET_ICC(dir, 0x1000, acknowledged);
}

/* A timer's interrupt in a group that is off can stand in the way of others. Once it has gone,
 * they need only come in finite time: here that is at the next use of the CPU interface. */
static void settle(void) {
    if ((distributed & signalled) != 3)
        (void)ICC(rpr, 0x14);
}

/* A timer is due for ever or never, so that no answer depends on the time. */
static void set_timer(void) {
    uint64_t value = below(4);
    switch (below(4)) {
    case 0: SET(cntv_ctl_el0, value ? value | below(2) : 1); break;
    case 1: SET(cntp_ctl_el0, value ? value | below(2) : 1); break;
    case 2: SET(cntv_cval_el0, value & 1 ? 0 : 1ul << 50); break;
    case 3: SET(cntp_cval_el0, value & 1 ? 0 : 1ul << 50); break;
    }
    settle();
}

static uint64_t handle(uint64_t pc, unsigned group) {
    unsigned intid = acknowledge(group);
    if (intid < 1020) {
        show('!', intid);
        if (intid == VIRTUAL_TIMER && below(3))
            SET(cntv_cval_el0, 1ul << 50);
        if (intid == PHYSICAL_TIMER && below(3))
            SET(cntp_ctl_el0, 0);
        settle();
        if (intid == UART_INTERRUPT)
            WORD(UART + UART_MASK) = 0;
        if (below(4))
            end();
    }
    return pc;
}

uint64_t on_irq(uint64_t pc) {
    return handle(pc, 1);
}

uint64_t on_fiq(uint64_t pc) {
    return handle(pc, 0);
}

static void configure(unsigned intid) {
    if (peek(ISACTIVER, intid) || depth)
        return;
    poke(ICENABLER, intid);
    if (intid >= 16)
        set_edge(intid, !below(3));
    uint64_t groups = frame_of(intid) + IGROUPR + intid / 32 * 4;
    WORD(groups) = (WORD(groups) & ~(1u << intid % 32)) | (uint32_t)(below(4) != 0) << intid % 32;
    if (intid >= 32 && GIC == 3)
        LONG(GICD + IROUTER + 8 * intid) = below(5) ? 0 : 0x100;
    poke(ISENABLER, intid);
}

static void set_interface(void) {
    if (depth)
        return;
    split = !below(4);
    unsigned common_point = !below(4), groups = below(6) ? 3 : below(4);
    signalled = groups;
    if (GIC == 2) {
        WORD(GICC) = groups | 4 | below(2) << 3 | common_point << 4 | split << 9;
    } else {
        SET(icc_ctlr_el1, common_point | split << 1);
        SET(icc_igrpen0_el1, groups & 1);
        SET(icc_igrpen1_el1, groups >> 1);
    }
    SET_ICC(bpr0, 0x08, below(7));
    SET_ICC(bpr1, 0x1c, below(8));
}

static void use_uart(void) {
    static const uint16_t settings[][2] = {{0x24, 0xffff}, {0x28, 0x3f}, {0x2c, 0xfe}, {0x34, 0x3f}};
    const uint16_t *setting = settings[below(4)];
    switch (below(5)) {
    case 0: WORD(UART + UART_MASK) = below(0x800); break;
    case 1: WORD(UART + UART_CLEAR) = below(0x800); show('u', WORD(UART + UART_RAW)); break;
    case 2: show('m', WORD(UART + UART_MASKED) << 16 | WORD(UART + UART_FLAGS)); break;
    case 3: WORD(UART + setting[0]) = below(0x10000) & setting[1]; break;
    case 4: show('s', WORD(UART + setting[0])); break;
    }
}

static void operate(void) {
    unsigned intid = any_intid(), word = intid / 32 * 4;
    /* A GICv2 keeps its SGIs enabled, and makes them pending in other registers. */
    bool is_plain = GIC == 3 || intid >= 16;
    switch (below(26)) {
    case 0: poke(below(4) ? ISENABLER : ICENABLER, intid); break;
    case 1: if (is_plain) poke(ISPENDR, intid); break;
    case 2: if (is_plain) poke(ICPENDR, intid); else BYTE(GICD + 0xf10 + intid) = 1; break;
    case 3: poke(below(5) ? ICACTIVER : ISACTIVER, intid); break;
    case 4: BYTE(frame_of(intid) + IPRIORITYR + intid) = below(0xf0); break;
    case 5: configure(intid); break;
    case 6: set_interface(); break;
    case 7: SET_ICC(pmr, 4, below(3) ? 0xff : below(0x100)); break;
    case 8: WORD(GICD) = 0x10 | (distributed = below(6) ? 3 : below(4)); break;
    case 9:
        if (intid < 16 && (GIC == 2 || group_of(intid)))
            send_sgi(intid);
        else if (intid < 16)
            SET(icc_sgi0r_el1, intid << 24 | 1);
        break;
    case 10 ... 12: set_timer(); break;
    case 13 ... 14: show('a', acknowledge(below(4) != 0)); break;
    case 15 ... 17: end(); break;
    case 18: show('h', ICC(hppir1, 0x18) << 16 | ICC(hppir0, 0x18)); break;
    case 19: show('r', ICC(rpr, 0x14) << 24 | ICC(pmr, 4) << 16 | ICC(bpr0, 8) << 8 | ICC(bpr1, 0x1c)); break;
    case 20:
        show('p', WORD(frame_of(intid) + ISPENDR + word));
        /* The signal of a timer that was silenced may outlast it, until the interface is used. */
        (void)ICC(rpr, 0x14);
        show('i', GET(isr_el1));
        break;
    case 21: show('c', WORD(frame_of(intid) + ISACTIVER + word)); show('l', ICC(ctlr, 0)); break;
    case 22: use_uart(); break;
    default:
        let_in();
        UNMASK();
        set_timer();
        let_in();
    }
}

void kernel(void) {
    seed = SEED * 0x9e3779b97f4a7c15;
    start_gic();
    for (unsigned line = 0; line < LINES; line++) {
        if (line % 8 == 0) {
            while (depth)
                end();
            for (unsigned index = 0; index < sizeof intids / sizeof *intids; index++) {
                poke(ICENABLER, intids[index]);
                poke(ICACTIVER, intids[index]);
            }
            first_in_use = below(12);
            in_use = 1 + below(1 + below(12));
            set_interface();
            for (unsigned count = 0; count < 2 * in_use; count++)
                configure(any_intid());
        }
        for (unsigned count = 0; count < 20; count++)
            operate();
        print(";\n");
    }
}
