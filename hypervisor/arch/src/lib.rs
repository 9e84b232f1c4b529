//! The processor and the real devices: registers, traps, maintenance instructions, the GIC, the UART.

#![no_std]
#![cfg(target_os = "none")]

extern crate alloc;

pub mod context;
pub mod devices;
pub mod features;
pub mod image;
pub mod inject;
pub mod primitives;
pub mod syndrome;
pub mod translate;
pub mod traps;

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

/// Hides that `value` is a static. The compiler then reaches its fields from one register, where it
/// would build each one's address anew.
#[inline(always)]
pub fn in_register<T>(value: &'static T) -> &'static T {
    let mut address = core::ptr::from_ref(value).expose_provenance();
    // SAFETY: there is no instruction, so the address is still that of `value`.
    unsafe {
        core::arch::asm!("/* {} */", inout(reg) address, options(pure, nomem, nostack, preserves_flags));
        core::hint::assert_unchecked(address != 0);
        &*core::ptr::with_exposed_provenance(address)
    }
}

/// Asks the firmware to turn the machine off.
pub fn power_off() -> ! {
    // SAFETY: PSCI SYSTEM_OFF touches no memory of ours.
    unsafe {
        core::arch::asm!("smc #0", in("x0") tabique_abi::call::PSCI_SYSTEM_OFF, clobber_abi("C"))
    };
    loop {
        aarch64_cpu::asm::wfi();
    }
}
