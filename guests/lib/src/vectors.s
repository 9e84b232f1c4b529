// The guest's vectors. The kernel runs on SP_EL1 and whatever it supervises on SP_EL0, so the
// vector that is taken tells whose exception it is, and SP_EL1 still points at the supervisor.

.macro unexpected count
    .rept \count
    .balign 0x80
    b    9f
    .endr
.endm

.macro pairs instruction, base, first, second, rest:vararg
    \instruction x\first, x\second, [\base, #8 * \first]
    .ifnb \rest
    pairs \instruction, \base, \rest
    .endif
.endm

.section .text.vectors, "ax"
.balign 0x1000
.global tabique_vectors
tabique_vectors:
    b    1f                         // EL1 on SP_EL0
    unexpected 3

.balign 0x80                        // EL1 on SP_EL1: only the two accesses below may fault
    mrs  x9, elr_el1
    adr  x10, tabique_load
    adr  x11, tabique_store
    cmp  x9, x10
    ccmp x9, x11, #0b0100, ne
    b.ne 9f
    mov  x0, #1
    msr  elr_el1, x30
    eret
    unexpected 3

.rept 2
.balign 0x80                        // EL0, in AArch64 and in AArch32
    b    1f
    unexpected 3
.endr

// The stack may be what overflowed.
9:  adrp x0, tabique_stack_top
    mov  sp, x0
    b    {unexpected}

// (address) -> (aborted, value)
.global tabique_load
tabique_load:
    ldr  x1, [x0]
    mov  x0, #0
    ret

// (address, value) -> aborted
.global tabique_store
tabique_store:
    str  x1, [x0]
    mov  x0, #0
    ret

// (context): runs it until its next exception. The frame keeps x19 to x30 at 8 times their number,
// as a context does, and the context's address at 0.
.global tabique_run
tabique_run:
    sub  sp, sp, #256
    str  x0, [sp]
    pairs stp, sp, 19,20, 21,22, 23,24, 25,26, 27,28, 29,30
    ldr  x1, [x0, #{sp}]
    ldp  x2, x3, [x0, #{pc}]
    msr  sp_el0, x1
    msr  elr_el1, x2
    msr  spsr_el1, x3
    pairs ldp, x0, 1,2, 3,4, 5,6, 7,8, 9,10, 11,12, 13,14, 15,16, 17,18, 19,20, 21,22, 23,24, 25,26, 27,28, 29,30
    ldr  x0, [x0]
    eret

1:  str  x0, [sp, #8]
    ldr  x0, [sp]
    pairs stp, x0, 1,2, 3,4, 5,6, 7,8, 9,10, 11,12, 13,14, 15,16, 17,18, 19,20, 21,22, 23,24, 25,26, 27,28, 29,30
    ldr  x1, [sp, #8]
    str  x1, [x0]
    mrs  x1, sp_el0
    mrs  x2, elr_el1
    mrs  x3, spsr_el1
    str  x1, [x0, #{sp}]
    stp  x2, x3, [x0, #{pc}]
    pairs ldp, sp, 19,20, 21,22, 23,24, 25,26, 27,28, 29,30
    add  sp, sp, #256
    ret
