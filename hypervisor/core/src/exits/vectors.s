// EL2's exception vectors. While a guest runs, `sp` is at the processor's record, which starts with
// the `Frame` that the guest's registers go in. `TPIDR_EL2` has the same address.
//
// An exit has two stages. The first saves only what a Rust function may overwrite, and is all
// that most calls need. The second completes the frame, so that it can be read or swapped.

.macro save_first_stage
    stp x0, x1, [sp]
    stp x2, x3, [sp, #2 * 8]
    stp x4, x5, [sp, #4 * 8]
    stp x6, x7, [sp, #6 * 8]
    stp x8, x9, [sp, #8 * 8]
    stp x10, x11, [sp, #10 * 8]
    stp x12, x13, [sp, #12 * 8]
    stp x14, x15, [sp, #14 * 8]
    stp x16, x17, [sp, #16 * 8]
    stp x18, x30, [sp, #18 * 8]     // x30 borrows the place of x19, to make a pair
.endm

.macro return_to_guest
    ldp x18, x30, [sp, #18 * 8]
    ldp x16, x17, [sp, #16 * 8]
    ldp x14, x15, [sp, #14 * 8]
    ldp x12, x13, [sp, #12 * 8]
    ldp x10, x11, [sp, #10 * 8]
    ldp x8, x9, [sp, #8 * 8]
    ldp x6, x7, [sp, #6 * 8]
    ldp x4, x5, [sp, #4 * 8]
    ldp x2, x3, [sp, #2 * 8]
    ldp x0, x1, [sp]
    eret
    // Never reached, but a processor may speculate past ERET with the guest's values.
    dsb nsh
    isb
.endm

.section .text.vectors, "ax"
    // The table starts with the image. Its first four vectors are for EL2 on SP_EL0, which never
    // happens, so the linker script puts entry.s there.

    // From EL2 itself: a bug. The stack may be what faulted, so start it again.
.rept 3
    .balign 0x80
    mrs x0, tpidr_el2
    mov sp, x0
    b {on_own_fault}
.endr

    // An SError, which only `errors::drain` lets in. It wants the syndrome in x0.
    .balign 0x80
    mrs x0, esr_el2
    eret
    dsb nsh
    isb

    // From a guest. EL1 is always AArch64, so these four serve an AArch32 EL0 as well.
    .balign 0x80
    save_first_stage
    mov x0, sp
    bl {on_synchronous}
.if {AUDITED}
    b second_stage
.else
    cbnz w0, second_stage
    return_to_guest
.endif

    // An IRQ, and an FIQ.
.rept 2
    .balign 0x80
    save_first_stage
    mov x0, sp
    bl {on_interrupt}
    cbnz w0, second_stage
    return_to_guest
.endr

    .balign 0x80
    save_first_stage
    mov w0, #{SERROR}
    b second_stage

    // The four vectors for an AArch32 EL1 are never taken, so their room holds code.
second_stage:
    ldr x30, [sp, #19 * 8]
    stp x19, x20, [sp, #19 * 8]
    stp x21, x22, [sp, #21 * 8]
    stp x23, x24, [sp, #23 * 8]
    stp x25, x26, [sp, #25 * 8]
    stp x27, x28, [sp, #27 * 8]
    stp x29, x30, [sp, #29 * 8]
    mov x1, sp
    bl {on_exit}
    ldp x19, x20, [sp, #19 * 8]
    ldp x21, x22, [sp, #21 * 8]
    ldp x23, x24, [sp, #23 * 8]
    ldp x25, x26, [sp, #25 * 8]
    ldp x27, x28, [sp, #27 * 8]
    ldp x29, x30, [sp, #29 * 8]
    str x30, [sp, #19 * 8]
    return_to_guest

// Runs the first guest as if another had just exited. x0 is the processor's record.
.global start_guests
start_guests:
    mov sp, x0
    msr tpidr_el2, x0
    mov w0, #{START}
    b second_stage
