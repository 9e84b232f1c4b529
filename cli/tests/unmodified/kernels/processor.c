/* System registers, PSCI, and the caches going on and off. */

#include "virt.h"

static uint64_t table[512] __attribute__((aligned(4096)));
static volatile uint64_t kept;

static void clean_by_set_and_way(void) {
    for (uint64_t set = 0; set < 256; set++)
        asm volatile("dc cisw, %0; dc isw, %0" : : "r"(set << 6) : "memory");
}

static void caches(void) {
    const uint64_t mmu_and_caches = 0x1005;
    table[0] = 0x401;
    table[1] = RAM | 0x705;
    for (uint64_t round = 1; round <= 2; round++) {
        kept = round;
        clean_by_set_and_way();
        SET(mair_el1, 0xff00);
        SET(tcr_el1, 0x803519);
        SET(ttbr0_el1, table);
        SET(contextidr_el1, round);
        SET(sctlr_el1, GET(sctlr_el1) | mmu_and_caches);
        CHECK(GET(ttbr0_el1), (uint64_t)table);
        CHECK(GET(contextidr_el1), round);
        CHECK(kept++, round);
        asm volatile("at s1e1r, %0" : : "r"(2 * RAM));
        CHECK(GET(par_el1) & 1, 1);
        clean_by_set_and_way();
        SET(sctlr_el1, GET(sctlr_el1) & ~mmu_and_caches);
        CHECK(kept, round + 1);
    }
}

static void hidden_features(void) {
    SET(pmcr_el0, 1);
    CHECK(GET(pmcr_el0) | GET(pmccntr_el0) | GET(actlr_el1), 0);
    /* All but the numbers of breakpoints and watchpoints. */
    CHECK(GET(id_aa64dfr0_el1) & ~0xf0f0f000ul, 6);
    /* EL2, EL3, RAS and SVE; then pointer authentication. */
    CHECK(GET(id_aa64pfr0_el1) & 0xff000ff00, 0);
    CHECK(GET(id_aa64isar1_el1) & 0xff000ff0, 0);
    CHECK(syndrome, 0);
    GET(hcr_el2);
    CHECK(drain(&syndrome), 0x02000000);
}

static void firmware(void) {
    CHECK(psci(0x84000000, 0), 0x10001);
    CHECK(psci(0x8400000a, 0x84000009), 0);
    CHECK(psci(0xc4000003, 1), -2);
    CHECK(psci(0xc4000001, 1 << 20), -2);
    /* Tabique's own page_pin is not for this kind of guest. */
    CHECK(psci(0xc6000004, 0x10000000), -1);
    uint64_t version;
    asm volatile("mov x0, #0x84000000; smc #0; mov %0, x0" : "=r"(version) : : "x0");
    CHECK(version, 0x10001);
}

void kernel(const uint32_t *device_tree) {
    CHECK(*device_tree, 0xedfe0dd0);
    CHECK(GET(currentel), 4);
    CHECK(GET(mpidr_el1), 0x80000000);
    caches();
    hidden_features();
    firmware();
    report();
    psci(0x84000002, 0);
    print("still on\n");
}
