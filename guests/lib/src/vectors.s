// The guest's vectors. The kernel runs on SP_EL1 and whatever it supervises on SP_EL0, so the
// vector that is taken tells whose exception it is, and SP_EL1 still points at the supervisor.

// An interrupt or an SError that nothing waits for. `ESR_EL1` is not about it.
.macro unexpected count
    .rept \count
    .balign 0x80
    mov  x17, #0
    b    9f
    .endr
.endm

// The four vectors of a supervised thread. The kernel's frame gets its x0, and which was taken.
.macro supervised
    .balign 0x80
    stp  x0, xzr, [sp, #8]
    b    1f
    .balign 0x80
    str  x0, [sp, #8]
    mov  x0, #1
    str  x0, [sp, #16]
    b    1f
    unexpected 2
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
    supervised                      // EL1 on SP_EL0

.balign 0x80                        // EL1 on SP_EL1: only the two accesses below may fault
    mrs  x16, elr_el1
    adr  x17, tabique_load
    cmp  x16, x17
    adr  x17, tabique_store
    ccmp x16, x17, #0b0100, ne
    b.ne 8f
    mov  x0, #1
    msr  elr_el1, x30
    eret
    unexpected 3

    supervised                      // EL0 in AArch64
    supervised                      // EL0 in AArch32

// Reports every register but x16 and x17 to the host, with x17 as the syndrome. The stack is not
// used until then: it may be what overflowed, and the backtrace is read from it.
8:  mrs  x17, esr_el1
9:  adrp x16, tabique_report
    add  x16, x16, :lo12:tabique_report
    pairs stp, x16, 0,1, 2,3, 4,5, 6,7, 8,9, 10,11, 12,13, 14,15, 18,19, 20,21, 22,23, 24,25, 26,27, 28,29
    mov  x0, sp
    mrs  x1, elr_el1
    mrs  x2, spsr_el1
    mrs  x3, far_el1
    stp  x30, x0, [x16, #8 * 30]
    stp  x1, x2, [x16, #8 * 32]
    stp  x17, x3, [x16, #8 * 34]
    mov  x1, x16
    mov  w0, #({report} & 0xffff)
    movk w0, #({report} >> 16), lsl #16
    hvc  #0
    adrp x0, tabique_stack_top
    mov  sp, x0
    cmp  x17, #0
    cset w0, ne
    b    {unexpected}

.pushsection .bss.tabique_report, "aw", %nobits
.balign 16
tabique_report:
    .skip 8 * {report_words}
.popsection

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

// (context) -> interrupted: runs it until its next exception. The frame keeps x19 to x30 at 8
// times their number, as a context does, and the context's address at 0.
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

1:  ldr  x0, [sp]
    pairs stp, x0, 1,2, 3,4, 5,6, 7,8, 9,10, 11,12, 13,14, 15,16, 17,18, 19,20, 21,22, 23,24, 25,26, 27,28, 29,30
    ldr  x1, [sp, #8]
    str  x1, [x0]
    mrs  x1, sp_el0
    mrs  x2, elr_el1
    mrs  x3, spsr_el1
    str  x1, [x0, #{sp}]
    stp  x2, x3, [x0, #{pc}]
    ldr  x0, [sp, #16]
    pairs ldp, sp, 19,20, 21,22, 23,24, 25,26, 27,28, 29,30
    add  sp, sp, #256
    ret
