//! `--witness`: silent on a sound hypervisor, and loud on a faulty one.

mod clean;
mod faults;
mod fixtures;
mod image;
mod mistakes;
mod patched;
mod reports;
#[path = "../support/mod.rs"]
mod support;
#[allow(dead_code, reason = "only its test kernels are used here")]
#[path = "../unmodified/fixtures.rs"]
mod unmodified;
