/* Four processors: on and off, SGIs, routes, timers, and a lock. Then a reset while the others run. */

#define OWN_INTERRUPTS
#include "virt.h"

enum { CPUS = 4, SHARED = 50, ROUNDS = 20 };
enum { CPU_OFF = 0x84000002, CPU_ON = 0xc4000003, AFFINITY_INFO = 0xc4000004, SYSTEM_RESET = 0x84000009 };
/* What the SGIs ask for. */
enum { ANSWER = 1, COUNT, TIME, GO_OFF, SPIN };

static volatile uint64_t contexts[CPUS], received[CPUS], turn, total;
uint8_t stacks[CPUS][0x2000] __attribute__((aligned(16)));

void secondary_entry(void);
asm(".pushsection .text\n"
    "secondary_entry: adr x1, vectors; msr vbar_el1, x1\n"
    "    mrs x1, mpidr_el1; and x1, x1, #0xff; ldr x2, =stacks + 0x2000; add x1, x2, x1, lsl #13; mov sp, x1\n"
    "    b secondary\n"
    ".popsection");

#define UNTIL(condition) while (!(condition)) asm volatile("yield")

/* The processors take a lock in strict rotation, so each must wait for every other one. */
static void count(void) {
    for (unsigned round = 0; round < ROUNDS; round++) {
        while (turn % CPUS != this_cpu())
            if (round % 2)
                asm volatile("wfe");
        total += this_cpu();
        asm volatile("dmb sy");
        turn++;
        asm volatile("dsb sy; sev");
    }
}

uint64_t on_irq(uint64_t pc) {
    unsigned acknowledged = ICC(iar1, 0xc), intid = acknowledged & 0x3ff;
    if (intid == SPURIOUS)
        return pc;
    if (intid == VIRTUAL_TIMER)
        SET(cntv_ctl_el0, 0);
    SET_ICC(eoir1, 0x10, acknowledged);
    if (intid == TIME) {
        SET(cntv_tval_el0, MILLISECOND);
        SET(cntv_ctl_el0, 1);
        return pc;
    }
    if (intid == COUNT)
        count();
    received[this_cpu()] = intid;
    if (intid == GO_OFF)
        psci(CPU_OFF, 0);
    while (intid == SPIN)
        total++;
    return pc;
}

uint64_t on_fiq(uint64_t pc) {
    return pc;
}

static void start(void) {
    start_gic();
    for (unsigned sgi = ANSWER; sgi <= SPIN; sgi++)
        enable(sgi, 0x80);
    enable(VIRTUAL_TIMER, 0x80);
    UNMASK();
}

void secondary(uint64_t context) {
    CHECK(GET(daif), 0x3c0);
    CHECK(GET(sctlr_el1) & 5, 0);
    CHECK(GET(tpidr_el1), 0);
    SET(tpidr_el1, 1);
    if (GIC == 3)
        CHECK(LONG(GICR + 0x20000 * this_cpu() + 8) & 0xffffffff00ffff10,
              this_cpu() * 0x100000100ul | (this_cpu() == CPUS - 1) << 4);
    start();
    contexts[this_cpu()] = context;
    /* One of them never sleeps. */
    for (;;)
        if (this_cpu() != 1)
            WAIT();
}

static void turn_on(unsigned cpu, uint64_t context) {
    CHECK(psci(AFFINITY_INFO, cpu), 1);
    CHECK(psci3(CPU_ON, cpu, (uint64_t)secondary_entry, context), 0);
    UNTIL(contexts[cpu] == context);
    CHECK(psci(AFFINITY_INFO, cpu), 0);
    CHECK(psci3(CPU_ON, cpu, (uint64_t)secondary_entry, 0), -4);
}

/* Exactly the processors that have a bit in `cpus` get `intid`. */
static void expect(unsigned cpus, unsigned intid) {
    for (unsigned cpu = 0; cpu < CPUS; cpu++)
        UNTIL(!(cpus >> cpu & 1) || received[cpu]);
    for (unsigned cpu = 0; cpu < CPUS; cpu++)
        CHECK(drain(&received[cpu]), cpus >> cpu & 1 ? intid : 0);
}

static void interrupts(void) {
    for (unsigned cpus = 1; cpus < 1 << CPUS; cpus++) {
        send_sgi_to(ANSWER, cpus);
        expect(cpus, ANSWER);
    }
    if (GIC == 2)
        WORD(GICD + 0xf00) = 1 << 24 | ANSWER;
    else
        SET(icc_sgi1r_el1, 1ul << 40 | ANSWER << 24);
    expect(0xe, ANSWER);
    send_sgi_to(TIME, 0xb);
    expect(0xb, VIRTUAL_TIMER);

    enable(SHARED, 0x80);
    for (unsigned cpu = 0; cpu < CPUS; cpu++) {
        if (GIC == 2)
            BYTE(GICD + ITARGETSR + SHARED) = 1 << cpu;
        else
            LONG(GICD + IROUTER + 8 * SHARED) = cpu;
        poke(ISPENDR, SHARED);
        expect(1 << cpu, SHARED);
        /* Through another processor's redistributor. */
        if (GIC == 3) {
            WORD(GICR + 0x20000 * cpu + 0x10000 + ISPENDR) = 1 << ANSWER;
            expect(1 << cpu, ANSWER);
            CHECK(WORD(GICR + 0x20000 * cpu + 0x10000 + ISPENDR), 0);
        }
    }
}

void kernel(void) {
    start();
    CHECK(psci3(CPU_ON, CPUS, (uint64_t)secondary_entry, 0), -2);
    for (unsigned cpu = 1; cpu < CPUS; cpu++)
        turn_on(cpu, 0x1234567800 + cpu);
    interrupts();

    send_sgi_to(COUNT, 0xf);
    expect(0xf, COUNT);
    CHECK(total, ROUNDS * (1 + 2 + 3));

    send_sgi_to(GO_OFF, 4);
    expect(4, GO_OFF);
    UNTIL(psci(AFFINITY_INFO, 2) == 1);
    turn_on(2, 7);

    /* It ends with two processors writing to memory, and one asleep. */
    send_sgi_to(SPIN, 6);
    expect(6, SPIN);
    report();
    if (read_key() == 'r')
        psci(SYSTEM_RESET, 0);
}
