//! What lies under the hypervisor: releases of QEMU, processors, loaders, device trees and set-up.

mod exported;
mod features;
mod loaders;
mod machines;
mod messages;
mod programs;
mod setup;
#[path = "../support/mod.rs"]
mod support;
mod trees;
