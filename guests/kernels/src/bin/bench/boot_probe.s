// The host copies this over another guest's first instructions. That guest's image keeps its size,
// and so the cost of loading it. The exit status has the counter below, and its frequency above.
.pushsection .rodata.boot_probe, "aR"
.balign 4
.global boot_probe
boot_probe:
    mrs  x1, cntpct_el0
    mrs  x2, cntfrq_el0
    bfi  x1, x2, #32, #32
    movz w0, #{EXIT} >> 16, lsl #16
    movk w0, #{EXIT} & 0xffff
    hvc  #0
.size boot_probe, . - boot_probe
.popsection
