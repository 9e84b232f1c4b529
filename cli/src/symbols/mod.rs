//! Functions and lines, from an ELF file's addresses.
