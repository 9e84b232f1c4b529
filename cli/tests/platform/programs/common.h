/* What the programs share. The macros change x9 to x12. */

#define GICD 0x08000000
#define GICR 0x080a0000
#define GICR_SGI 0x080b0000
#define UART 0x09000000
#define CLOCK 0x09010000

#define GICR_WAKER 0x14
#define IGROUPR 0x80
#define ISENABLER 0x100
#define ISPENDR 0x200
#define ISACTIVER 0x300
#define IPRIORITYR 0x400
#define ICFGR 0xc00

#define SYSTEM_OFF 0x84000008
#define PAGE_PIN 0xc6000004
#define YIELD 0xc6000006
#define EXIT 0xc6000007
#define CONSOLE_WRITE 0xc6000008

.macro set register, value
    ldr x9, =\value
    msr \register, x9
    isb
.endm

.macro poke address, value
    ldr x10, =\address
    ldr w9, =\value
    str w9, [x10]
.endm

.macro peek address
    ldr x10, =\address
    ldr w9, [x10]
.endm

/* Goes to `fail` unless the bits of `mask` in x9 are `value`. */
.macro expect value, mask=-1
    ldr x10, =\mask
    and x9, x9, x10
    ldr x10, =\value
    cmp x9, x10
    b.ne fail
.endm

.macro call function
    ldr x0, =\function
    hvc #0
.endm

/* Writes a line to the UART. */
.macro say text
    adr x11, 92f
    ldr x10, =UART
91: ldrb w9, [x11], #1
    cbz w9, 93f
    str w9, [x10]
    b 91b
92: .asciz "\text\n"
    .balign 4
93:
.endm

/* Lets the interrupts of group 1 reach this processor. */
.macro start_gic
    poke GICD, 0x13
    poke GICR + GICR_WAKER, 0
    poke GICR_SGI + IGROUPR, 0xffffffff
    set icc_pmr_el1, 0xff
    set icc_igrpen1_el1, 1
.endm

.global _start
