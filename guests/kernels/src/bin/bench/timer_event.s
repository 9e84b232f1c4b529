// extern "C" fn timer_lateness(turns) -> the sum of `read_lateness` over that many timer events,
// or 0 if a call is refused. It takes them with vectors of its own, and then puts back the library's.
.pushsection .text.timer_lateness, "ax"

.macro call_events mask
    movz w0, #{EVENTS} >> 16, lsl #16
    movk w0, #{EVENTS} & 0xffff
    mov  x1, #\mask
    hvc  #0
.endm

.global timer_lateness
timer_lateness:
    stp  x19, x20, [sp, #-32]!
    stp  x21, x22, [sp, #16]
    mov  x20, x0
    mov  x17, #0
    mrs  x16, spsel
    msr  spsel, #1
    mrs  x19, vbar_el1
    adr  x0, .Levent_vectors
    msr  vbar_el1, x0
    call_events {TIMER}
    cbnz x0, 4f
    msr  daifclr, #2
2:  mov  x21, #0
    arm_timer x22
3:  cbz  x21, 3b
    subs x20, x20, #1
    b.ne 2b
    msr  daifset, #2
    call_events 0
4:  msr  vbar_el1, x19
    msr  spsel, x16
    isb
    mov  x0, x17
    ldp  x21, x22, [sp, #16]
    ldp  x19, x20, [sp], #32
    ret

// An IRQ enters here while the stack pointer is SP_EL1.
.balign 2048
.Levent_vectors:
.org .Levent_vectors + 0x280
    read_lateness x22, x17
    msr  cntv_ctl_el0, xzr
    isb
    call_events {TIMER}
    mov  x21, #1
    eret
.popsection
