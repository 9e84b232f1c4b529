//! The witness's rules, for the instructions that a machine executes.
