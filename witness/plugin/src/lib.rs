//! The witness as a QEMU plugin.
