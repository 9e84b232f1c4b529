//! The calls that the hypervisor makes of the machine's firmware: PSCI, by `smc`.

use tabique_abi::call::PSCI_SYSTEM_OFF;

fn call(function: u32, [first, second, third]: [u64; 3]) -> i32 {
    let result: u64;
    // SAFETY: neither function touches memory of ours. The barrier lets a new processor see it all.
    unsafe {
        core::arch::asm!(
            "dsb sy", "smc #0",
            inout("x0") u64::from(function) => result, in("x1") first, in("x2") second, in("x3") third,
            clobber_abi("C"),
        );
    }
    result as i32
}

/// Turns the machine off.
pub fn power_off() -> ! {
    call(PSCI_SYSTEM_OFF, [0; 3]);
    loop {
        aarch64_cpu::asm::wfi();
    }
}

/// Starts the processor of this `affinity` at `entry`, with its MMU off and `argument` in `x0`.
///
/// # Safety
/// `entry` is code that can start so.
pub unsafe fn start_processor(affinity: u64, entry: u64, argument: u64) -> Result<(), i32> {
    const CPU_ON: u32 = 0xc400_0003;
    match call(CPU_ON, [affinity, entry, argument]) {
        0 => Ok(()),
        error => Err(error),
    }
}
