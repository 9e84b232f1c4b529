/* An unmodified guest that needs each real device: both timers' interrupts, the clock and the UART's
 * interrupt. It runs with --icount, where the clock starts in 2025. */

#include "common.h"

#define SPURIOUS 1023
#define YEAR_2025 1735689600

/* It causes no exit while it waits, so only the real interrupt can tell the hypervisor. */
.macro await intid
    mov x1, #0x10000
1:  subs x1, x1, #1
    b.eq fail
    mrs x9, isr_el1
    cbz x9, 1b
    mrs x9, icc_iar1_el1
    expect \intid
.endm

/* A timer's interrupt is a level, so it comes again until the timer is silenced. */
.macro ring timer, intid
    set \timer\()_tval_el0, 1000
    set \timer\()_ctl_el0, 1
    await \intid
    set icc_eoir1_el1, \intid
    await \intid
    set \timer\()_ctl_el0, 0
    set icc_eoir1_el1, \intid
.endm

_start:
    start_gic
    poke GICR_SGI + ISENABLER, 0xffffffff
    mrs x9, icc_iar1_el1
    expect SPURIOUS
    .rept 2
    ring cntv, 27
    ring cntp, 30
    .endr
    say "both timers interrupt"

    peek CLOCK
    expect YEAR_2025 & ~0xfff, ~0xfff
    say "the date is right"

2:  peek UART + 0x18
    tbnz w9, #4, 2b
    peek UART
    expect 'k'
    say "a key came"
    call SYSTEM_OFF

fail:
    say "FAILED"
    call SYSTEM_OFF
