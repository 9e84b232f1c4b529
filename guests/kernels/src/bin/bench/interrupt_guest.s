// The unmodified guest whose interrupts `tabique bench` counts, under Tabique and under Xen: an
// arm64 Image that runs at any multiple of 2 KiB, with its MMU off. It prints a line of seven counts.
.pushsection .rodata.interrupt_guest, "aR"

.equ TIMER, 27
.equ SGI, 1
.equ TURNS, 256                     // The host divides by this.
.equ GICD_TYPER, 0x4
.equ GICR_WAKER, 0x14
.equ GICR_SGI_FRAME, 0x10000
.equ GICR_IGROUPR0, 0x80
.equ GICR_ISENABLER0, 0x100
.equ GICR_IPRIORITYR, 0x400
.equ PSCI_SYSTEM_OFF, 0x84000008

// What a handler in C would have to save or restore. `pair` is stp or ldp.
.macro caller_saved pair
    \pair x0, x1, [sp, #0]
    \pair x2, x3, [sp, #16]
    \pair x4, x5, [sp, #32]
    \pair x6, x7, [sp, #48]
    \pair x8, x9, [sp, #64]
    \pair x10, x11, [sp, #80]
    \pair x12, x13, [sp, #96]
    \pair x14, x15, [sp, #112]
    \pair x16, x17, [sp, #128]
    \pair x18, x30, [sp, #144]
.endm

// Runs `turn` TURNS times, and keeps the ticks that it took.
.macro time_turns turn
    mov  x20, #TURNS
    isb
    mrs  x22, cntvct_el0
8:  \turn
    subs x20, x20, #1
    b.ne 8b
    isb
    mrs  x23, cntvct_el0
    sub  x23, x23, x22
    str  x23, [x19], #8
.endm

.macro no_turn
.endm

.macro distributor_turn
    ldr  w0, [x26, #GICD_TYPER]
.endm

.macro sgi_turn
    mov  x21, #0
    msr  icc_sgi1r_el1, x24
    isb
7:  cbz  x21, 7b
.endm

.balign 2048
.global interrupt_guest
interrupt_guest:
    b    .Lbegin
    .long 0
    .quad 0, .Linterrupt_end - interrupt_guest, 0, 0, 0, 0
    .ascii "ARM\x64"
    .long 0
// The host writes the addresses of the distributor, the redistributor and the UART here.
.Ldevices: .quad 0, 0, 0

.Lbegin:
    adr  x0, .Ldevices
    ldp  x26, x27, [x0]
    ldr  x25, [x0, #16]
    adr  x19, .Lresults
    adr  x0, .Linterrupt_end
    msr  spsel, #1
    mov  sp, x0
    mrs  x0, cntfrq_el0
    str  x0, [x19], #8

    mov  w0, #0x12                  // GICD_CTLR: affinity routing, and group 1.
    str  w0, [x26]
    str  wzr, [x27, #GICR_WAKER]
    add  x27, x27, #GICR_SGI_FRAME
    mov  w0, #-1
    str  w0, [x27, #GICR_IGROUPR0]
    mov  w0, #0x80808080
    str  w0, [x27, #GICR_IPRIORITYR + (SGI & ~3)]
    str  w0, [x27, #GICR_IPRIORITYR + (TIMER & ~3)]
    mov  w0, #1 << TIMER
    orr  w0, w0, #1 << SGI
    str  w0, [x27, #GICR_ISENABLER0]
    mov  x0, #1
    msr  icc_sre_el1, x0
    isb
    msr  icc_igrpen1_el1, x0
    mov  x0, #0xff
    msr  icc_pmr_el1, x0

    // The timer: x28 gathers the readings of each turn, and the first turn is not counted.
    adr  x0, .Ltimer_vectors
    msr  vbar_el1, x0
    isb
    msr  daifclr, #2
    mov  x20, #TURNS + 1
2:  mov  x21, #0
    arm_timer x22
3:  cbz  x21, 3b
    cmp  x20, #TURNS + 1
    csel x28, xzr, x28, eq
    subs x20, x20, #1
    b.ne 2b
    str  x28, [x19], #8

    adr  x0, .Lsgi_vectors
    msr  vbar_el1, x0
    mov  x24, #SGI << 24
    orr  x24, x24, #1               // To the processor whose affinity is 0: itself.
    isb
    sgi_turn
    mov  x28, #0
    time_turns sgi_turn
    str  x28, [x19], #8
    time_turns distributor_turn
    str  x0, [x19], #8
    time_turns no_turn

    adr  x1, .Lheading
2:  ldrb w0, [x1], #1
    cbz  w0, 3f
    strb w0, [x25]
    b    2b
3:  adr  x1, .Lresults
4:  ldr  x2, [x1], #8
    mov  w0, #32                    // A space.
    strb w0, [x25]
    mov  x3, #60
5:  lsr  x0, x2, x3
    and  x0, x0, #0xf
    adr  x4, .Lhexadecimal
    ldrb w0, [x4, x0]
    strb w0, [x25]
    subs x3, x3, #4
    b.pl 5b
    cmp  x1, x19
    b.ne 4b
    mov  w0, #10                    // A line feed.
    strb w0, [x25]
.Lpower_off:
    movz w0, #PSCI_SYSTEM_OFF >> 16, lsl #16
    movk w0, #PSCI_SYSTEM_OFF & 0xffff
    hvc  #0
    b    .Lpower_off

// An IRQ enters 0x280 bytes into its table, and any other exception ends the guest.
.macro up_to_irq
.balign 2048
9:  .org 9b + 0x200
    b    .Lpower_off
    .org 9b + 0x280
.endm

up_to_irq
.set .Ltimer_vectors, . - 0x280
    read_lateness x22, x28
    mrs  x0, icc_iar1_el1
    cmp  x0, #TIMER
    b.ne .Lpower_off
    msr  cntv_ctl_el0, xzr
    isb
    msr  icc_eoir1_el1, x0
    mov  x21, #1
    eret

up_to_irq
.set .Lsgi_vectors, . - 0x280
    sub  sp, sp, #160
    caller_saved stp
    bl   .Lsgi_handler
    caller_saved ldp
    add  sp, sp, #160
    eret

// x28 counts those that are taken.
.Lsgi_handler:
    mrs  x0, icc_iar1_el1
    cmp  x0, #SGI
    cinc x28, x28, eq
    mov  x21, #1
    msr  icc_eoir1_el1, x0
    ret

.Lhexadecimal: .ascii "0123456789abcdef"
.Lheading:     .asciz "bench: interrupts"
.balign 16
.Lresults:     .space 8 * 8
               .space 256           // The stack.
.Linterrupt_end:
.size interrupt_guest, . - interrupt_guest
.popsection
