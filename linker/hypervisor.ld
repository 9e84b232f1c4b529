/* The hypervisor: linked at 0, and relocated by boot/entry.s to where it was loaded. */

ENTRY(_start)

SECTIONS
{
    . = 0;
    __image_start = .;
    .text : {
        /* The entry code takes the place of the first four exception vectors, which are never used. */
        KEEP(*(.text.entry))
        . = 0x200;
        KEEP(*(.text.vectors))
        *(.text .text.*)
    }

    /* Each permission starts on a page of its own, so that no page is writable and executable. */
    . = ALIGN(4096);
    __text_end = .;
    .rodata : { *(.rodata .rodata.* .data.rel.ro .data.rel.ro.* .got) }
    .relr.dyn : ALIGN(8) {
        __relocations_start = .;
        *(.relr.dyn)
        __relocations_end = .;
    }
    .rela.dyn : { *(.rela.dyn) }
    ASSERT(SIZEOF(.rela.dyn) == 0, "entry.s applies packed relative relocations only")

    /* The file has no padding before the variables: entry.s copies them up to their page. */
    . = ALIGN(4096);
    __rodata_end = .;
    .data : AT(__relocations_end) {
        *(.data .data.*)
        . = ALIGN(64);
    }
    .bss (NOLOAD) : ALIGN(64) {
        __bss_start = .;
        *(.bss .bss.*)
        . = ALIGN(64);
        __bss_end = .;
    }

    /* Not zeroed at entry: each user prepares what it takes. */
    .reserved (NOLOAD) : ALIGN(4096) {
        /* Each stretch that the device tree leaves unmapped may take two. */
        __tables_start = .;
        . += 96 * 4096;
        __stack_guard = .;
        . += 4096;
        . += 48K;
        __boot_stack = .;
        . += 16K;
        __stack_top = .;
        /* The guards and stacks of the other processors. */
        . += 7 * (4096 + 64K);
        __heap_start = .;
        . += 2M;
        __image_end = .;
    }

    /DISCARD/ : { *(.dynsym .dynstr .dynamic .hash .gnu.hash .interp .eh_frame .eh_frame_hdr .comment) }
}
