/* Loads and stores of every form at devices, and at nothing. */

#include "virt.h"

#define PRIORITIES (GICD + IPRIORITYR + 32)
#define NOTHING 0x0b000000ul

#define LOAD(instruction, address) \
    ({ uint64_t v_ = -1; asm volatile(instruction ", [%1]" : "+r"(v_) : "r"(address) : "memory"); v_; })
#define DO(instruction, address) asm volatile(instruction ", [%0]" : : "r"(address) : "memory", "x8", "x9")

static void widths(void) {
    WORD(PRIORITIES) = 0x10203040;
    BYTE(PRIORITIES + 1) = 0xf0;
    CHECK(LOAD("ldr %w0", PRIORITIES), 0x1020f040);
    CHECK(LOAD("ldrb %w0", PRIORITIES + 1), 0xf0);
    CHECK(LOAD("ldrsb %w0", PRIORITIES + 1), 0xfffffff0);
    CHECK(LOAD("ldrsb %0", PRIORITIES + 1), 0xfffffffffffffff0);
    CHECK(LOAD("ldrsb %0", PRIORITIES + 2), 0x20);
    BYTE(PRIORITIES + 3) = 0x80;
    CHECK(LOAD("ldrsw %0", PRIORITIES), 0xffffffff8020f040);
    CHECK(LOAD("ldr %0", GICR + 8) >> 4 & 1, 1);

    WORD(UART + 0x24) = 0x8001;
    CHECK(LOAD("ldrh %w0", UART + 0x24), 0x8001);
    CHECK(LOAD("ldrsh %w0", UART + 0x24), 0xffff8001);
    CHECK(LOAD("ldrsh %0", UART + 0x24), 0xffffffffffff8001);
}

static void zero_register(void) {
    uint64_t before, after;
    asm volatile("mov %0, sp; ldr wzr, [%2]; mov %1, sp" : "=&r"(before), "=&r"(after) : "r"(PRIORITIES));
    CHECK(after, before);
    DO("str wzr", PRIORITIES);
    CHECK(WORD(PRIORITIES), 0);
}

static void write_back(void) {
    uint64_t at = PRIORITIES, value;
    asm volatile("str %w1, [%0], #4; strb %w1, [%0, #1]!" : "+r"(at) : "r"(0x50607080) : "memory");
    CHECK(at, PRIORITIES + 5);
    CHECK(WORD(PRIORITIES + 4), 0x8000);
    asm volatile("ldrsb %1, [%0, #-5]!" : "+r"(at), "=&r"(value) : : "memory");
    CHECK(at, PRIORITIES);
    CHECK(value, -0x80);
}

/* The class, whether it was a write, and the fault's status. */
static uint64_t last_abort(void) {
    return drain(&syndrome) & 0xfc00007f;
}

static void nothing(void) {
    CHECK(LOAD("ldr %0", NOTHING + 8), -1);
    CHECK(last_abort(), 0x94000010);
    CHECK(fault_address, NOTHING + 8);
    BYTE(RAM + (16 << 20)) = 1;
    CHECK(last_abort(), 0x94000050);
    asm volatile("adr x9, 1f; msr tpidr_el1, x9; br %0; 1:" : : "r"(NOTHING) : "x9", "memory");
    CHECK(last_abort(), 0x84000010);
    CHECK(fault_address, NOTHING);
    asm volatile("dc civac, %0" : : "r"(NOTHING) : "memory");
    CHECK(WORD(0x07fffffc), 0);
    CHECK(last_abort(), 0);
}

/* Runs a device's load inside a Thumb IT block at EL0. Gives 1 if the block's other arm ran too. */
uint64_t if_then(uint64_t device);
asm(".pushsection .text\n"
    "if_then: stp x29, x30, [sp, #-16]!\n"
    "    mov x1, #0\n"
    "    adr x2, 2f - 0x600; msr vbar_el1, x2\n"
    "    adr x2, 1f; msr elr_el1, x2\n"
    "    ldr x2, =0x400001f0; msr spsr_el1, x2\n" /* Z, masked, Thumb, User */
    "    eret\n"
    "1:  .hword 0xbf0c, 0x6800, 0x2101, 0xdf00\n" /* ite eq; ldreq r0, [r0]; movne r1, #1; svc */
    ".balign 0x800; .space 0x600\n"
    "2:  adr x2, vectors; msr vbar_el1, x2; isb\n"
    "    mov w0, w1; ldp x29, x30, [sp], #16; ret\n"
    ".popsection");

/* Runs `code` with `base` in x10, 3 in x11, and x8, x9 and v0 to v3 taken from `state`. Leaves
   there what they then hold, and how far x10 moved. */
#define RUN(code, base, state) \
    asm volatile("ld1 {v0.2d-v3.2d}, [%1]; ldp x8, x9, [%1, #64]; mov x10, %0; mov x11, #3;" code ";" \
                 "st1 {v0.2d-v3.2d}, [%1]; stp x8, x9, [%1, #64]; sub x10, x10, %0; str x10, [%1, #80]" \
                 : : "r"(base), "r"(state) : "x8", "x9", "x10", "x11", "x12", "memory")
/* `code` must do to the registers at `device` what it does at `copy`, which is RAM. */
#define ALIKE(code, device) ({ \
    for (int side = 0; side < 2; side++) \
        for (unsigned word = 0; word < 11; word++) \
            states[side][word] = 0x0123456789abcdeful * (word + __LINE__) & mask; \
    RUN(code, device + 64, states[0]); \
    RUN(code, copy + 16, states[1]); \
    for (unsigned word = 0; word < 11; word++) \
        CHECK(states[0][word], states[1][word]); \
    for (unsigned word = 0; word < 48; word++) \
        CHECK(WORD(device + 4 * word), copy[word]); \
    CHECK(last_abort(), 0); })

static uint64_t states[2][12] __attribute__((aligned(16))), mask = -1;
static volatile uint32_t copy[48] __attribute__((aligned(16)));

static void loads(void) {
    for (unsigned word = 0; word < 48; word++) {
        WORD(FLASH + 4 * word) = 0x00400040;
        WORD(FLASH + 4 * word) = copy[word] = below(1ul << 32);
    }
    WORD(FLASH) = 0x00ff00ff;
    ALIKE("ldp x8, x9, [x10, #-16]", FLASH);
    ALIKE("ldp w8, w9, [x10], #12", FLASH);
    ALIKE("ldpsw x8, x9, [x10, #4]!", FLASH);
    ALIKE("ldnp x9, xzr, [x10]", FLASH);
    ALIKE("ldrsh w8, [x10, #-6]!", FLASH);
    ALIKE("mov x12, sp; mov sp, x10; ldr x8, [sp], #16; mov x10, sp; mov sp, x12", FLASH);
    ALIKE("ldr b0, [x10, #5]; ldr h1, [x10, x11, lsl #1]; ldur s2, [x10, #-4]", FLASH);
    ALIKE("ldr d0, [x10], #48; ldr q1, [x10, #-32]!; neg w11, w11; ldr q2, [x10, w11, sxtw #4]", FLASH);
    ALIKE("ldp q0, q3, [x10], #32; ldp s1, s2, [x10, #-8]", FLASH);
    ALIKE("ld1 {v0.16b-v3.16b}, [x10], #64", FLASH);
    ALIKE("ld1 {v0.2s-v2.2s}, [x10]; ld1 {v3.1d}, [x10], x11", FLASH);
    ALIKE("ld2 {v0.8h, v1.8h}, [x10], #32; ld1 {v2.2d, v3.2d}, [x10]", FLASH);
    ALIKE("ld3 {v31.8b, v0.8b, v1.8b}, [x10], #24", FLASH);
    ALIKE("ld4 {v0.4s-v3.4s}, [x10]", FLASH);
    ALIKE("ld1 {v0.b}[13], [x10]; ld1 {v1.h}[5], [x10], #2; ld2 {v2.h, v3.h}[2], [x10]", FLASH);
    ALIKE("ld3 {v0.s-v2.s}[3], [x10]; ld1 {v3.d}[1], [x10], #8", FLASH);
    ALIKE("ld1r {v0.8b}, [x10]; ld3r {v1.4s-v3.4s}, [x10], #12", FLASH);

    /* Flash that nothing was written to is memory too. */
    RUN("ldp x8, x9, [x10]; ld1 {v0.2d-v3.2d}, [x10]", 0x03000000ul, states[0]);
    CHECK(states[0][0] | states[0][7] | states[0][9] | last_abort(), 0);
}

static void mirror(uint64_t device) {
    for (unsigned word = 0; word < 48; word++)
        copy[word] = WORD(device + 4 * word);
}

static void stores(void) {
    const uint64_t routes = GICD + IROUTER + 8 * 32;
    mirror(PRIORITIES);
    ALIKE("stp w8, w9, [x10], #-8; stp wzr, w8, [x10, #-8]!", PRIORITIES);
    ALIKE("str s0, [x10, #4]; str b1, [x10, x11]; stp s2, s3, [x10, #8]", PRIORITIES);
    ALIKE("st2 {v0.4s, v1.4s}, [x10], #32; st1 {v2.s}[2], [x10], #4; st1 {v3.b}[9], [x10]", PRIORITIES);
    mirror(routes);
    mask = 0xff00ffffff;
    ALIKE("stp x8, x9, [x10], #16; str q0, [x10], #16; str d1, [x10]", routes);
    ALIKE("stp q2, q3, [x10, #-32]; st1 {v0.2d, v1.2d}, [x10]", routes);
    mask = -1;
}

#define BIG(code) "mrs x12, sctlr_el1; eor x12, x12, #1 << 25; msr sctlr_el1, x12; isb;" code \
    "; eor x12, x12, #1 << 25; msr sctlr_el1, x12; isb"

static void big_endian(void) {
    mirror(FLASH);
    ALIKE(BIG("ldr w8, [x10]; ldrsh x9, [x10, #6]"), FLASH);
    ALIKE(BIG("ldp x8, x9, [x10]; ldr q0, [x10]; ld1 {v1.8h}, [x10]; ldr s2, [x10]"), FLASH);
    mirror(PRIORITIES);
    ALIKE(BIG("str w8, [x10]; strb w9, [x10, #5]; stp w9, w8, [x10, #8]"), PRIORITIES);
}

void kernel(void) {
    /* First, while no register matters: AArch32 keeps only their lower halves. */
    CHECK(if_then(PRIORITIES), 0);
    widths();
    zero_register();
    write_back();
    nothing();
    SET(cpacr_el1, 3 << 20);
    loads();
    stores();
    big_endian();
    report();
}
