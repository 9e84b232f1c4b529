/* A loader at EL2 that leaves one kind of state behind, as firmware may, and jumps to IMAGE.
 * It confirms that the state is really there, so that no test passes for the lack of it. */

#include "common.h"

#define EL2_TIMER 26
#define TIMERS (1 << EL2_TIMER | 1 << 27 | 1 << 30)

/* Takes the EL2 timer's interrupt, at the highest priority, and silences the timer. */
.macro acknowledge_timer
    poke GICR_SGI + ISENABLER, 1 << EL2_TIMER
    set cnthp_cval_el2, 0
    set cnthp_ctl_el2, 1
    mrs x9, icc_iar1_el1
    expect EL2_TIMER
    set cnthp_ctl_el2, 0
.endm

_start:
    start_gic

#if defined ASSERTED_SPIS
    /* The UART's interrupt for room to transmit is 33, and the clock's alarm is 34. */
    poke GICD + IGROUPR + 4, 0b110
    poke GICD + ISENABLER + 4, 0b110
    say "loader: asserting"
    poke UART + 0x38, 1 << 5
    poke CLOCK + 0x10, 1
    peek CLOCK
    str w9, [x10, #4]
    peek GICD + ISPENDR + 4
    expect 0b110

#elif defined ACTIVE_TIMER
    /* With EOImode, ending it drops the priority alone. */
    set icc_ctlr_el1, 1 << 1
    acknowledge_timer
    set icc_eoir1_el1, EL2_TIMER
    peek GICR_SGI + ISACTIVER
    expect 1 << EL2_TIMER

#elif defined RUNNING_PRIORITY
    poke GICR_SGI + ISENABLER, 1 << 5
    set icc_sgi1r_el1, 5 << 24 | 1
    mrs x9, icc_iar1_el1
    mrs x9, icc_rpr_el1
    expect 0

#elif defined GROUP_0
    poke GICR_SGI + IGROUPR, 0
    poke GICR_SGI + ISENABLER, TIMERS
    set icc_igrpen0_el1, 1
    set cntv_ctl_el0, 1
    mrs x9, icc_hppir0_el1
    expect 27

#elif defined MASKED
    /* Each private interrupt has the lowest priority, which no mask lets through. */
    .irp word, 0, 1, 2, 3, 4, 5, 6, 7
    poke GICR_SGI + IPRIORITYR + 4 * \word, 0xffffffff
    .endr
    set icc_pmr_el1, 0
    peek GICR_SGI + IPRIORITYR + 24
    expect 0xf0f0f0f0, 0xf0f0f0f0

#elif defined EDGES
    /* Every timer rings already, so none has an edge left to give. */
    poke GICR_SGI + ICFGR + 4, 0xaaaaaaaa
    set cnthp_ctl_el2, 1
    set cntv_ctl_el0, 1
    set cntp_ctl_el0, 1
    peek GICR_SGI + ISPENDR
    expect TIMERS
    peek GICR_SGI + ICFGR + 4
    expect 0xaaaaaaaa

#elif defined LIST_REGISTERS
    /* Four virtual interrupts of group 1 are pending, and a fifth is being handled. */
    .irp n, 0, 1, 2, 3
    set ich_lr\n\()_el2, 1 << 62 | 1 << 60 | (20 + \n)
    .endr
    set ich_ap1r0_el2, 1 << 1
    set ich_vmcr_el2, 0xff << 24 | 1 << 1
    set ich_hcr_el2, 1
    mrs x9, ich_elrsr_el2
    expect 0, 0xf

#elif defined BREAKPOINTS
    /* On the first instruction of each paravirtual guest, and with the OS lock closed. */
    .irp n, 2, 3
    set dbgbvr\n\()_el1, 0xffffff8000100000
    set dbgbcr\n\()_el1, 0x1e7
    .endr
    set oslar_el1, 1
    mrs x9, dbgbcr3_el1
    expect 0x1e7

#elif defined CONTROLS
    /* Host mode, a virtual IRQ and SError, and a virtual counter that is far from the real one. */
    set cntvoff_el2, 1 << 50
    set hcr_el2, 1 << 34 | 1 << 31 | 1 << 27 | 1 << 8 | 1 << 7
    mrs x9, hcr_el2
    expect 1 << 34, 1 << 34

#elif defined DIRTY_RAM
    /* What lies past the file's end holds the hypervisor's variables, tables, stacks and heap. */
    ldr x1, =IMAGE + FILE_SIZE
    ldr x2, =IMAGE + (8 << 20)
    mov x3, #-1
1:  stp x3, x3, [x1], #16
    cmp x1, x2
    b.lo 1b

#else
#error name the state to leave
#endif

    say "loader: the state is left"
    ldr x9, =IMAGE
    br x9

fail:
    say "loader: FAILED to leave the state"
    ldr x0, =SYSTEM_OFF
    smc #0
