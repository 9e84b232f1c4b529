// The entry and the vectors of every test kernel. It runs at EL1 with the MMU off.

.section .text.start, "ax"
.global _start
_start:
    adr x1, vectors
    msr vbar_el1, x1
    ldr x1, =stack_top
    mov sp, x1
    bl kernel
    ldr x0, =0x84000008
    hvc #0

// Handlers nest, so the exception's own registers are saved too. A handler gets the address to
// return to, and gives the one that it wants.
handle:
    .irp n, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18
    str x\n, [sp, #-16]!
    .endr
    mrs x1, spsr_el1
    str x1, [sp, #-16]!
    mrs x0, elr_el1
    blr x30
    msr elr_el1, x0
    ldr x1, [sp], #16
    msr spsr_el1, x1
    .irp n, 18, 17, 16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1
    ldr x\n, [sp], #16
    .endr
    ldp x0, x30, [sp], #16
    eret

.balign 0x800
.global vectors
vectors:
    .rept 4
    .irp handler, on_exception, on_irq, on_fiq, on_exception
    .balign 0x80
    stp x0, x30, [sp, #-16]!
    adr x30, \handler
    b handle
    .endr
    .endr

.bss
.balign 16
    .space 0x8000
stack_top:
