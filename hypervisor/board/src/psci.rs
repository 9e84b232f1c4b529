//! PSCI 1.1 (Arm DEN 0022) for a machine with one processor, and the version of SMCCC.

use tabique_abi::call::{
    PSCI_SYSTEM_OFF, PSCI_VERSION, SMCCC_ARCH_FEATURES, SMCCC_VERSION, VERSION_1_1,
};

const CPU_SUSPEND: u32 = 0x8400_0001;
const CPU_OFF: u32 = 0x8400_0002;
const CPU_ON: u32 = 0x8400_0003;
const AFFINITY_INFO: u32 = 0x8400_0004;
const MIGRATE_INFO_TYPE: u32 = 0x8400_0006;
const SYSTEM_RESET: u32 = 0x8400_0009;
const FEATURES: u32 = 0x8400_000a;
/// Set in the form of a function that takes 64-bit arguments.
const WIDE: u32 = 1 << 30;

const SUCCESS: i32 = 0;
const NOT_SUPPORTED: i32 = -1;
const INVALID_PARAMETERS: i32 = -2;
const ALREADY_ON: i32 = -4;
const ON: i32 = 0;
const NO_TRUSTED_OS: i32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Value(i32),
    /// Return success, once an interrupt is pending. Any state may be entered as standby.
    Suspend,
    Off,
    Reset,
}

/// What the call with `function` in `w0` and `argument` in `x1` does.
pub fn call(function: u32, argument: u64) -> Answer {
    let (function, argument) = match function ^ WIDE {
        narrow @ (CPU_SUSPEND | CPU_ON | AFFINITY_INFO) => (narrow, argument),
        _ => (function, argument & u64::from(u32::MAX)),
    };
    let is_supported = |function| call(function, 0) != Answer::Value(NOT_SUPPORTED);
    Answer::Value(match (function, argument as u32) {
        (PSCI_VERSION | SMCCC_VERSION, _) => VERSION_1_1 as i32,
        (CPU_SUSPEND, _) => return Answer::Suspend,
        // No other processor could turn this one on again.
        (CPU_OFF | PSCI_SYSTEM_OFF, _) => return Answer::Off,
        (SYSTEM_RESET, _) => return Answer::Reset,
        (CPU_ON | AFFINITY_INFO, _) if argument != 0 => INVALID_PARAMETERS,
        (CPU_ON, _) => ALREADY_ON,
        (AFFINITY_INFO, _) => ON,
        (MIGRATE_INFO_TYPE, _) => NO_TRUSTED_OS,
        (SMCCC_ARCH_FEATURES, SMCCC_VERSION | SMCCC_ARCH_FEATURES) | (FEATURES, FEATURES) => {
            SUCCESS
        }
        (FEATURES, asked) if is_supported(asked) => SUCCESS,
        _ => NOT_SUPPORTED,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_names_exactly_what_works() {
        let supported = |function: &u32| call(FEATURES, (*function).into()) == Answer::Value(0);
        let numbers = |base: u32| (base..base + 32).filter(supported).map(|f| f % 32).collect();
        let (narrow, wide): (Vec<u32>, Vec<u32>) = (numbers(0x8400_0000), numbers(0xc400_0000));
        assert_eq!(narrow, [0, 1, 2, 3, 4, 6, 8, 9, 10]);
        assert_eq!(wide, [1, 3, 4]);
        assert!(supported(&SMCCC_VERSION));
        assert!(!supported(&tabique_abi::call::PAGE_PIN));
    }

    #[test]
    fn there_is_one_processor() {
        assert_eq!(call(CPU_ON | WIDE, 0), Answer::Value(ALREADY_ON));
        assert_eq!(call(CPU_ON | WIDE, 1 << 32), Answer::Value(INVALID_PARAMETERS));
        assert_eq!(call(AFFINITY_INFO, 1 << 32), Answer::Value(ON));
        assert_eq!(call(AFFINITY_INFO, 1), Answer::Value(INVALID_PARAMETERS));
        assert_eq!(call(CPU_OFF, 0), Answer::Off);
    }
}
