/* Prints ID registers, a line for each: its name and 16 hexadecimal digits.
 * It is a trusted or untrusted guest if PARAVIRTUAL is defined, and else a kernel for `virt`. */

#include "common.h"

.arch armv8.5-a

/* Prints the byte at x1. */
.macro put
#ifdef PARAVIRTUAL
    mov x2, #1
    call CONSOLE_WRITE
#else
    ldrb w9, [x1]
    ldr x10, =UART
    str w9, [x10]
#endif
.endm

_start:
    .irp name, id_pfr0_el1, id_pfr2_el1, id_dfr0_el1, id_aa64pfr0_el1, id_aa64pfr1_el1, id_aa64dfr0_el1
    mrs x20, \name
    adr x21, 1f
    bl show
    b 2f
1:  .asciz "\name "
    .balign 4
2:
    .endr
    call SYSTEM_OFF

/* Prints the text at x21, and then x20. */
show:
    mov x1, x21
    put
    ldrb w9, [x21, #1]!
    cbnz w9, show
    mov x21, #16
1:  ror x20, x20, #60
    and x9, x20, #0xf
    adr x1, digits
    add x1, x1, x9
    put
    subs x21, x21, #1
    b.ne 1b
    adr x1, digits + 16
    put
    ret

digits:
    .ascii "0123456789abcdef\n"
