/* A trusted guest that maps one page cacheable, not cacheable and as a device, and exits between its
 * stores through each. It also edits its tables through a mapping that is not cacheable. */

#include "common.h"

#define KERNEL_HALF 0xffffff8000000000
#define WINDOW 0x100000000
#define DATA 0x10000000
/* Valid, inner shareable, accessed, not global and never executable, with this attribute of MAIR_EL1. */
#define PAGE(attribute) (3 | (attribute) << 2 | 0xf00 | 3 << 53)

.macro store address, value
    ldr x10, =\address
    ldr x9, =\value
    str x9, [x10]
    dsb ish
    isb
.endm

_start:
    ldr x1, =DATA
    mov x2, #0
    call PAGE_PIN
    cbnz x0, fail
    /* Attribute 0 is write-back, 1 is not cacheable, and 2 is a device. */
    set mair_el1, 0x0044ff
    store KERNEL_HALF + WINDOW + 0x1008, DATA | PAGE(0)
    store KERNEL_HALF + WINDOW + 0x1010, DATA | PAGE(1)
    store KERNEL_HALF + WINDOW + 0x1018, DATA | PAGE(2)
    store KERNEL_HALF + WINDOW, WINDOW + 0x1000 | 3
    store KERNEL_HALF, WINDOW | 3

    mov x19, #8
1:  .irp va, 0x1000, 0x2000, 0x3000
    mov x10, #\va
    add x9, x19, x10
    str x9, [x10]
    call YIELD
    .endr
    subs x19, x19, #1
    b.ne 1b

    /* With its data cache off, its kernel half is not cacheable either. */
    mrs x9, sctlr_el1
    bic x9, x9, #1 << 2
    msr sctlr_el1, x9
    isb
    store KERNEL_HALF + WINDOW + 0x1020, DATA | PAGE(0)
    store 0x4000, 42
    call YIELD

    adr x1, done
    mov x2, #end - done
    call CONSOLE_WRITE
    call SYSTEM_OFF

fail:
    mov x1, #1
    call EXIT

done:
    .ascii "I stored through every alias\n"
end:
