//! The processor and the real devices: registers, traps, maintenance instructions, the GIC, the UART.

#![no_std]
#![cfg(target_os = "none")]

extern crate alloc;

pub mod context;
pub mod debug;
pub mod devices;
pub mod errors;
pub mod features;
pub mod firmware;
pub mod image;
pub mod inject;
pub mod lock;
pub mod primitives;
pub mod syndrome;
pub mod translate;
pub mod traps;
pub mod tripwire;

/// Reads a system register that `aarch64-cpu` lacks. Reading one has no effect.
#[macro_export]
macro_rules! read_register {
    ($name:literal) => {{
        let value: u64;
        // SAFETY: the instruction only reads the register.
        unsafe { core::arch::asm!(concat!("mrs {}, ", $name), out(reg) value, options(nomem, nostack, preserves_flags)) };
        value
    }};
}

/// Writes a system register that `aarch64-cpu` lacks. Never one that EL2's own translation uses.
#[macro_export]
macro_rules! write_register {
    ($name:literal, $value:expr) => {{
        let value: u64 = $value;
        // SAFETY: the register affects guests or devices, not the memory that Rust sees.
        unsafe { core::arch::asm!(concat!("msr ", $name, ", {}"), in(reg) value, options(nostack, preserves_flags)) };
    }};
}
