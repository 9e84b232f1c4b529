//! PSCI 1.1, as on a machine with one processor. The numbers are those of Arm DEN 0022.

use tabique_guest::abi::call::{
    NOT_SUPPORTED, PAGE_PIN, PSCI_SYSTEM_OFF, PSCI_VERSION, SMCCC_VERSION, VERSION_1_1,
};
use tabique_guest::{Error, println};
use tabique_kernels::{hvc, mrs};

use crate::smccc::answers;

const CPU_SUSPEND: [u32; 2] = [0x8400_0001, 0xC400_0001];
const CPU_OFF: u32 = 0x8400_0002;
const CPU_ON: [u32; 2] = [0x8400_0003, 0xC400_0003];
const AFFINITY_INFO: [u32; 2] = [0x8400_0004, 0xC400_0004];
const MIGRATE: u32 = 0xC400_0005;
const SYSTEM_RESET: u32 = 0x8400_0009;
const FEATURES: u32 = 0x8400_000A;
const SYSTEM_SUSPEND: u32 = 0xC400_000E;

const INVALID_PARAMETERS: u64 = -2_i64 as u64;
const ALREADY_ON: u64 = -4_i64 as u64;
/// The affinity fields of `MPIDR_EL1`.
const AFFINITY: u64 = 0xff_00ff_ffff;

pub fn check() {
    answers(PSCI_VERSION, &[], &[VERSION_1_1]);
    let single = [PSCI_VERSION, CPU_OFF, PSCI_SYSTEM_OFF, SYSTEM_RESET, FEATURES, SMCCC_VERSION];
    for mandatory in single.iter().chain([CPU_SUSPEND, CPU_ON, AFFINITY_INFO].as_flattened()) {
        answers(FEATURES, &[(*mandatory).into()], &[0]);
    }
    for optional in [MIGRATE, SYSTEM_SUSPEND] {
        answers(FEATURES, &[optional.into()], &[NOT_SUPPORTED]);
        answers(optional, &[], &[NOT_SUPPORTED]);
    }
    answers(FEATURES, &[PAGE_PIN.into()], &[NOT_SUPPORTED]);

    // Whichever processor it runs on, the one that it names as its own is the one that is on.
    let own = mrs!("mpidr_el1") & AFFINITY;
    for form in 0..2 {
        answers(CPU_ON[form], &[own, 0, 0], &[ALREADY_ON]);
        answers(CPU_ON[form], &[own + 1, 0, 0], &[INVALID_PARAMETERS]);
        answers(AFFINITY_INFO[form], &[own, 0], &[0]);
        answers(AFFINITY_INFO[form], &[own + 1, 0], &[INVALID_PARAMETERS]);
        answers(CPU_SUSPEND[form], &[0, 0, 0], &[0]);
    }
}

pub fn power_off() -> Result<(), Error> {
    end(PSCI_SYSTEM_OFF)
}

pub fn processor_off() -> Result<(), Error> {
    end(CPU_OFF)
}

pub fn reset() -> Result<(), Error> {
    end(SYSTEM_RESET)
}

/// Ends this guest alone, with 0.
fn end(function: u32) -> ! {
    println!("powering off");
    panic!("{function:#x} returned {:x?}", hvc(function, [7; 3]));
}
