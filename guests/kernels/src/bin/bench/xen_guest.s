// The guest that `tabique bench --xen` boots under Xen: an arm64 Image that runs anywhere, with its
// MMU off. It prints a line of nine counts, or that a call was refused. Its loops are shaped like
// those in clock.rs.
.pushsection .rodata.xen_guest, "aR"

.equ UART, 0x22000000
.equ SPARE_PAGE, 0x43001            // A page number in its 64 MiB, clear of it and its device tree.
.equ DOMID_SELF, 0x7ff0
.equ MEMORY_OP, 12
.equ DECREASE_RESERVATION, 1
.equ POPULATE_PHYSMAP, 6
.equ SCHED_OP, 29
.equ SCHEDOP_YIELD, 0
.equ PSCI_VERSION, 0x84000000
.equ ROUNDS, 1024                   // The host divides by this.

// Each kind of round makes its calls if `full`, and always checks x0 against x21.
.macro check
    cmp  x0, x21
    b.ne .Lrefused
.endm

.macro xen_call full, number, command, argument
.if \full
    mov  x16, #\number
    mov  x0, #\command
    mov  x1, \argument
    hvc  #0xea1
.endif
    check
.endm

.macro yield_round full
    xen_call \full, SCHED_OP, SCHEDOP_YIELD, xzr
.endm

.macro page_round full
    xen_call \full, MEMORY_OP, DECREASE_RESERVATION, x24
    xen_call \full, MEMORY_OP, POPULATE_PHYSMAP, x24
.endm

.macro psci_round full
.if \full
    mov  x0, #PSCI_VERSION
    hvc  #0
.endif
    check
.endm

// Leaves the ticks that it took in x23.
.macro repeat round, full, rounds
    mov  x0, x21
    mov  x20, #\rounds
    isb
    mrs  x22, cntpct_el0
2:  \round \full
    subs x20, x20, #1
    b.ne 2b
    isb
    mrs  x23, cntpct_el0
    sub  x23, x23, x22
.endm

.macro keep register
    str  \register, [x19], #8
.endm

.macro measure round, expected
    movz x21, #\expected & 0xffff
    movk x21, #\expected >> 16, lsl #16
    repeat \round, 1, ROUNDS
    keep x23
    repeat \round, 0, ROUNDS
    keep x23
.endm

.balign 8
.global xen_guest
xen_guest:
    mrs  x23, cntpct_el0
    b    .Lmain
    .quad 0, .Lend - xen_guest, 0, 0, 0, 0  // Load offset, size, flags, three reserved words.
    .ascii "ARM\x64"
    .long 0

.Lmain:
    adr  x19, .Lcounts
    mrs  x0, cntfrq_el0
    keep x0
    keep x23

    // Yields before and after, so that a second domain is in its own loop all the while.
    mov  x21, #0
    repeat yield_round, 1, 64
    repeat yield_round, 1, ROUNDS
    keep x22
    keep x23
    repeat yield_round, 1, 64
    repeat yield_round, 0, ROUNDS
    keep x23

    measure psci_round, 0x10001
    adr  x24, .Lreservation
    adr  x0, .Lpage
    str  x0, [x24]
    // The first round splits a block mapping.
    mov  x21, #1
    repeat page_round, 1, 1
    measure page_round, 1

    adr  x1, .Lcounts_text
    bl   .Lprint
    adr  x1, .Lcounts
2:  ldr  x2, [x1], #8
    mov  w0, #32                    // A space.
    strb w0, [x25]
    mov  x3, #28
3:  lsr  x0, x2, x3
    and  x0, x0, #0xf
    adr  x4, .Ldigits
    ldrb w0, [x4, x0]
    strb w0, [x25]
    subs x3, x3, #4
    b.pl 3b
    cmp  x1, x19
    b.ne 2b
    b    .Lfinish

.Lrefused:
    adr  x1, .Lrefused_text
    bl   .Lprint
.Lfinish:
    mov  w0, #10                    // A line feed.
    strb w0, [x25]
2:  wfi
    b    2b

// Prints the string at x1, and leaves the UART's address in x25.
.Lprint:
    mov  x25, #UART
2:  ldrb w0, [x1], #1
    cbz  w0, 3f
    strb w0, [x25]
    b    2b
3:  ret

.Ldigits:       .ascii "0123456789abcdef"
.Lcounts_text:  .asciz "bench: counts"
.Lrefused_text: .asciz "bench: refused"
.balign 8
.Lpage:         .quad SPARE_PAGE
// Xen's xen_memory_reservation: the list of pages, their number, order and flags, and the domain.
.Lreservation:  .quad 0, 1, 0, DOMID_SELF
.Lcounts:       .space 9 * 8
.Lend:
.size xen_guest, . - xen_guest
.popsection
