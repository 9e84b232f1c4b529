/* A guest is linked in the kernel half, from pa 0x10_0000. */
ENTRY(_start)

PHDRS {
    text PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
}

SECTIONS {
    . = 0xffffff8000100000;
    .text : { *(.text .text.*) *(.rodata .rodata.*) } :text
    . = ALIGN(4K);
    .data : { *(.data .data.*) *(.got .got.*) } :data
    .bss : { *(.bss .bss.*) *(COMMON) . = ALIGN(16) + 8K; stack_top = .; } :data
    /DISCARD/ : { *(.eh_frame .note.*) }
}
