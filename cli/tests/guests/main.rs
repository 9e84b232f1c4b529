//! Boots the built-in guests and the examples. The guests check much themselves, and exit with 0 if it holds.

mod crashes;
mod examples;
mod faults;
mod ill_behaved;
mod interrupts;
mod intruder;
mod many_tables;
mod projects;
mod selftest;
mod soak;
#[path = "../support/mod.rs"]
mod support;
mod system;
mod well_behaved;
