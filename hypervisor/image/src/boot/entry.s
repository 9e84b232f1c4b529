// The arm64 Image header, and the way from a loader into Rust. The MMU is off, and x0 holds the
// address of the device tree.

.section .text.entry, "ax"
.global _start
_start:
    b 1f
    .long 0
    .quad 0                         // text_offset
    .long __image_end - _start, 0   // image_size
    .quad 0b1010                    // little-endian, 4 KiB pages, at any 2 MiB boundary
    .quad 0, 0, 0
    .ascii "ARM\x64"
    .long 0

1:  msr daifset, #0xf
    msr spsel, #1

    // The boot protocol cleans only the file from the caches. Past its end, a dirty line of the
    // loader's could be evicted on top of what is written here with the MMU off.
    adrp x1, __rodata_end
    adrp x2, __tables_start
    bl discard_pages
    adrp x1, __boot_stack
    adrp x2, __stack_top
    bl discard_pages
    mov sp, x2

    // Copy the variables up to their page, from the end, since the two places may overlap.
    adrp x3, __relocations_end
    add x3, x3, :lo12:__relocations_end
    adrp x1, __rodata_end
    adrp x8, __bss_start
    add x8, x8, :lo12:__bss_start
    sub x2, x8, x1
8:  subs x2, x2, #8
    ldr x4, [x3, x2]
    str x4, [x1, x2]
    b.hi 8b

    // Add the load address to every pointer. An even word of the list is the place of one; an odd
    // word is a bitmap of the 63 places that follow.
    adr x1, _start
    adrp x2, __relocations_start
    add x2, x2, :lo12:__relocations_start
2:  cmp x2, x3
    b.hs 6f
    ldr x4, [x2], #8
    add x6, x5, #63 * 8
    tbnz x4, #0, 3f
    add x5, x1, x4
    add x6, x5, #8
    mov x4, #0b11
3:  lsr x4, x4, #1
    cbz x4, 5f
    tbz x4, #0, 4f
    ldr x7, [x5]
    add x7, x7, x1
    str x7, [x5]
4:  add x5, x5, #8
    b 3b
5:  mov x5, x6
    b 2b

6:  adrp x3, __bss_end
    add x3, x3, :lo12:__bss_end
7:  stp xzr, xzr, [x8], #16
    cmp x8, x3
    b.lo 7b
    b {boot}

// Drops the pages from x1 up to x2 from the data caches, without writing them back. It changes x3 and x16.
.section .text.discard_pages, "ax"
.balign 4
.global discard_pages
discard_pages:
    mrs x3, ctr_el0
    ubfx x3, x3, #16, #4            // DminLine: the logarithm of the words in a line
    mov x16, #4
    lsl x3, x16, x3
    dsb sy
1:  dc ivac, x1
    add x1, x1, x3
    dc ivac, x1
    add x1, x1, x3
    cmp x1, x2
    b.lo 1b
    dsb sy
    ret
