/* From the first instruction to main, and from an exception to its handler.
 *
 * Threads, main among them, run on SP_EL0. Handlers run on SP_EL1, which therefore still works when
 * a thread's stack has overflowed. */

/* In struct tabique_frame. */
#define FRAME_SP (8 * 31)
#define FRAME_PC (8 * 32)
#define FRAME_SYNDROME (8 * 34)
#define FRAME_FPSR (8 * 36)
#define FRAME_Q (8 * 38)
#define FRAME_BYTES (FRAME_Q + 16 * 32)

#define CPACR_FPEN_BIT 20

.macro address register, symbol
    adrp \register, \symbol
    add  \register, \register, :lo12:\symbol
.endm

.macro pairs instruction, bank, size, base, first, second, rest:vararg
    \instruction \bank\first, \bank\second, [sp, #\base + \size * \first]
    .ifnb \rest
    pairs \instruction, \bank, \size, \base, \rest
    .endif
.endm

.macro general instruction
    pairs \instruction, x, 8, 0, 2,3, 4,5, 6,7, 8,9, 10,11, 12,13, 14,15, 16,17, 18,19, 20,21, 22,23, 24,25, 26,27, 28,29
.endm

.macro floating instruction
    pairs \instruction, q, 16, FRAME_Q, 0,1, 2,3, 4,5, 6,7, 8,9, 10,11, 12,13, 14,15
    pairs \instruction, q, 16, FRAME_Q, 16,17, 18,19, 20,21, 22,23, 24,25, 26,27, 28,29, 30,31
.endm

/* Goes to `enter` with the handler in x19, the stack pointer in x0 and the syndrome in x1. */
.macro vector handler, syndrome, in_handler=0
    .balign 0x80
    .if \in_handler
    mov  x16, sp
    address x17, last_stack_top
    mov  sp, x17
    .endif
    sub  sp, sp, #FRAME_BYTES
    stp  x0, x1, [sp]
    general stp
    .if \in_handler
    mov  x0, x16
    .else
    mrs  x0, sp_el0
    .endif
    .if \syndrome
    mrs  x1, esr_el1
    .else
    mov  x1, #0
    .endif
    address x19, \handler
    b    enter
.endm

.macro thread_vectors
    vector tabique_on_exception, 1
    vector tabique_on_interrupt, 0
    vector tabique_crash, 0
    vector tabique_crash, 1
.endm

.section .text.vectors, "ax"
.balign 0x800
tabique_vectors:
    thread_vectors                  /* EL1 on SP_EL0 */
    vector tabique_crash, 1, 1      /* EL1 on SP_EL1: a handler itself has failed */
    vector tabique_crash, 0, 1
    vector tabique_crash, 0, 1
    vector tabique_crash, 1, 1
    thread_vectors                  /* EL0 in AArch64 */
    thread_vectors                  /* EL0 in AArch32 */

enter:
    stp  x30, x0, [sp, #FRAME_SP - 8]
    mrs  x2, elr_el1
    mrs  x3, spsr_el1
    stp  x2, x3, [sp, #FRAME_PC]
    mrs  x2, far_el1
    stp  x1, x2, [sp, #FRAME_SYNDROME]
    /* The guest may have turned floating point off. */
    mrs  x20, cpacr_el1
    tbz  x20, #CPACR_FPEN_BIT, 1f
    mrs  x0, fpsr
    mrs  x1, fpcr
    stp  x0, x1, [sp, #FRAME_FPSR]
    floating stp

1:  mov  x0, sp
    mov  x29, #0
    blr  x19

    tbz  x20, #CPACR_FPEN_BIT, 2f
    ldp  x0, x1, [sp, #FRAME_FPSR]
    msr  fpsr, x0
    msr  fpcr, x1
    floating ldp
2:  ldp  x30, x0, [sp, #FRAME_SP - 8]
    msr  sp_el0, x0
    ldp  x0, x1, [sp, #FRAME_PC]
    msr  elr_el1, x0
    msr  spsr_el1, x1
    general ldp
    ldp  x0, x1, [sp]
    add  sp, sp, #FRAME_BYTES
    eret

.text
.global _start, tabique_start
.type _start, %function
tabique_start:
_start:
    address x0, handler_stack_top
    mov  sp, x0
    msr  spsel, #0
    address x0, tabique_stack_top
    mov  sp, x0
    address x0, tabique_vectors
    msr  vbar_el1, x0
    mov  x0, #(3 << CPACR_FPEN_BIT)
    msr  cpacr_el1, x0
    isb
    bl   main
    bl   exit
.size _start, . - _start

/* Crashes with a frame that has only what a backtrace needs: x29, sp, and the caller's pc. */
.weak abort
.type abort, %function
abort:
    mov  x0, sp
    mov  x1, #FRAME_BYTES
1:  stp  xzr, xzr, [sp, #-16]!
    subs x1, x1, #16
    b.ne 1b
    sub  x1, x30, #4
    stp  x29, x30, [sp, #8 * 29]
    stp  x0, x1, [sp, #FRAME_SP]
    mov  x0, sp
    b    tabique_crash
.size abort, . - abort

/* Next to the read-only part of the image, so that an overflow soon faults. */
.section .data.tabique_stacks, "aw"
.balign 16
    .skip 16 * 1024
handler_stack_top:
    .skip 2 * 1024
last_stack_top:

.section .note.GNU-stack, "", %progbits
