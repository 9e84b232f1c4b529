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

void kernel(void) {
    /* First, while no register matters: AArch32 keeps only their lower halves. */
    CHECK(if_then(PRIORITIES), 0);
    widths();
    zero_register();
    write_back();
    nothing();
#ifdef HOSTED
    DO("ldp w8, w9", PRIORITIES);
    CHECK(last_abort(), 0x94000010);
    DO("stp wzr, wzr", PRIORITIES);
    CHECK(last_abort(), 0x94000050);
    CHECK(WORD(PRIORITIES), 0x50607080);
#endif
    report();
}
