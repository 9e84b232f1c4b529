//! The machine's real devices. No guest reaches any of them.

pub mod console;
pub mod gic;
mod plain;
pub mod timer;
pub mod uart;
pub mod virtual_gic;
