// Measuring the time from the virtual timer's deadline to a handler, for either kind of guest.

// Starts the timer, about 15 microseconds ahead, and leaves its deadline in `deadline`. It uses x0.
.macro arm_timer deadline
    mrs  x0, cntfrq_el0
    mrs  \deadline, cntvct_el0
    add  \deadline, \deadline, x0, lsr #16
    msr  cntv_cval_el0, \deadline
    mov  x0, #1
    msr  cntv_ctl_el0, x0
    isb
.endm

// Reads the counter in 16 consecutive instructions, and adds to `sum` how far past `deadline` each
// reading is. One reading is only good to a tick, but where in the 16 the counter steps gives the
// very instruction. It uses x0 to x15.
.macro read_lateness deadline, sum
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    mrs  x\n, cntvct_el0
.endr
.irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    add  \sum, \sum, x\n
.endr
    sub  \sum, \sum, \deadline, lsl #4
.endm
