/* A paravirtual guest: linked in the kernel half, at pa 0x10_0000.
 * tabique-guest passes this script to the linker of every program that depends on it. */

ENTRY(_start)
EXTERN(tabique_start)

PHDRS {
    stack PT_LOAD FLAGS(6);
    text PT_LOAD FLAGS(5);
    rodata PT_LOAD FLAGS(4);
    data PT_LOAD FLAGS(6);
}

SECTIONS {
    . = 0xffffff8000100000;

    /* The stack comes first: nothing lies below it, so an overflow faults. */
    .stack (NOLOAD) : { . += 32K; } :stack
    tabique_stack_top = .;

    .text : ALIGN(4K) { KEEP(*(.text.vectors)) *(.text .text.*) } :text
    /* The image has no holes: the trusted memory calls take all of it to be pinned. */
    .rodata : ALIGN(4K) {
        *(.rodata .rodata.*) *(.got .got.*)
        . = ALIGN(8);
        tabique_tests_start = .;
        KEEP(*(.tabique_tests))
        tabique_tests_end = .;
    } :rodata
    . = ALIGN(4K);
    tabique_code_end = .;
    .data : { *(.data .data.*) } :data
    .bss (NOLOAD) : { *(.bss .bss.*) *(COMMON) } :data
    tabique_image_end = .;

    /* In the file for backtraces, and in no segment. */
    .eh_frame : { KEEP(*(.eh_frame)) } :NONE

    /DISCARD/ : { *(.eh_frame_hdr .note .note.*) }
}
