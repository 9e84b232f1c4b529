/* A paravirtual guest with no vectors. Only the hypervisor's own breakpoints can tell where it failed. */

.global _start
_start:
    nop
    udf #0
