//! PSCI 1.1 (Arm DEN 0022), and the version of SMCCC.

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
const OFF: i32 = 1;
const NO_TRUSTED_OS: i32 = 2;

const HIGHEST_LEVEL: u32 = 3;
/// The bits of `CPU_SUSPEND`'s power state that are reserved, or that name a level above a processor.
const UNKNOWN_STATE: u64 = 0xfffe_0000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Value(i32),
    /// Return success, once an interrupt is pending. Any state may be entered as standby.
    Suspend,
    /// The whole machine goes off.
    Off,
    Reset,
}

/// What a call does on a machine of several processors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Answer(Answer),
    /// Return success, and start this processor with `context` in its `x0`.
    Start {
        cpu: usize,
        entry: u64,
        context: u64,
    },
    /// The caller goes off, and others stay on.
    Stop,
}

/// What the call with `function` in `w0` and `argument` in `x1` does on a machine of one processor.
pub fn call(function: u32, argument: u64) -> Answer {
    match Power::new(1).call(0, function, [argument, 0, 0]) {
        Outcome::Answer(answer) => answer,
        // The only processor is on, and is the last.
        Outcome::Start { .. } | Outcome::Stop => Answer::Value(NOT_SUPPORTED),
    }
}

/// Which processors are on. The affinity of each is its number.
#[derive(Clone, Copy, Default)]
pub struct Power {
    count: u8,
    on: u8,
}

impl Power {
    /// With the first of `count` processors on.
    pub fn new(count: u8) -> Self {
        Self { count, on: 1 }
    }

    pub fn is_on(self, cpu: usize) -> bool {
        self.on >> (cpu % 8) & 1 != 0
    }

    /// The call that the processor `caller` makes, with `function` in `w0` and these in `x1` to `x3`.
    pub fn call(&mut self, caller: usize, function: u32, arguments: [u64; 3]) -> Outcome {
        let (function, width) = match function ^ WIDE {
            narrow @ (CPU_SUSPEND | CPU_ON | AFFINITY_INFO) => (narrow, u64::MAX),
            _ => (function, u32::MAX.into()),
        };
        let (first, second) = (arguments[0] & width, arguments[1] & width);
        // No processor has an affinity with a reserved bit.
        let target = (first < self.count.into()).then_some(first as usize);
        Outcome::Answer(Answer::Value(match (function, target) {
            (PSCI_VERSION | SMCCC_VERSION, _) => VERSION_1_1 as i32,
            (CPU_SUSPEND, _) if first & UNKNOWN_STATE != 0 => INVALID_PARAMETERS,
            (CPU_SUSPEND, _) => return Outcome::Answer(Answer::Suspend),
            (CPU_OFF, _) if self.on != 1 << caller => {
                self.on &= !(1 << caller);
                return Outcome::Stop;
            }
            // No processor is left that could turn another on.
            (CPU_OFF | PSCI_SYSTEM_OFF, _) => return Outcome::Answer(Answer::Off),
            (SYSTEM_RESET, _) => return Outcome::Answer(Answer::Reset),
            (CPU_ON, Some(cpu)) if self.is_on(cpu) => ALREADY_ON,
            (CPU_ON, Some(cpu)) if second.is_multiple_of(4) => {
                self.on |= 1 << cpu;
                return Outcome::Start { cpu, entry: second, context: arguments[2] & width };
            }
            (AFFINITY_INFO, Some(cpu)) if second as u32 == 0 && !self.is_on(cpu) => OFF,
            // Each level above a processor has the caller in it.
            (AFFINITY_INFO, Some(_)) if second as u32 <= HIGHEST_LEVEL => ON,
            (CPU_ON | AFFINITY_INFO, _) => INVALID_PARAMETERS,
            (MIGRATE_INFO_TYPE, _) => NO_TRUSTED_OS,
            (SMCCC_ARCH_FEATURES, _)
                if matches!(first as u32, SMCCC_VERSION | SMCCC_ARCH_FEATURES) =>
            {
                SUCCESS
            }
            (FEATURES, _) if is_supported(first as u32) => SUCCESS,
            _ => NOT_SUPPORTED,
        }))
    }
}

fn is_supported(function: u32) -> bool {
    matches!(function & !WIDE, CPU_SUSPEND | CPU_ON | AFFINITY_INFO)
        || matches!(
            function,
            PSCI_VERSION
                | CPU_OFF
                | MIGRATE_INFO_TYPE
                | PSCI_SYSTEM_OFF
                | SYSTEM_RESET
                | FEATURES
                | SMCCC_VERSION
        )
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

    #[test]
    fn processors_go_on_and_off() {
        let (mut power, value) = (Power::new(3), |value| Outcome::Answer(Answer::Value(value)));
        assert_eq!(power.call(0, AFFINITY_INFO, [2, 0, 0]), value(OFF));
        assert_eq!(power.call(0, AFFINITY_INFO, [2, 1, 0]), value(ON));
        let start = Outcome::Start { cpu: 2, entry: 0x1000, context: 7 };
        assert_eq!(power.call(0, CPU_ON, [2, 0x1000, 1 << 32 | 7]), start);
        assert_eq!(power.call(0, CPU_ON, [2, 0x1000, 0]), value(ALREADY_ON));
        assert_eq!(power.call(0, CPU_OFF, [0; 3]), Outcome::Stop);
        assert_eq!(power.call(2, AFFINITY_INFO, [0; 3]), value(OFF));
        assert_eq!(power.call(2, CPU_OFF, [0; 3]), Outcome::Answer(Answer::Off));
    }

    #[test]
    fn reserved_bits_are_refused() {
        for (function, arguments) in [
            (CPU_SUSPEND, [1 << 17, 0, 0]),
            (CPU_SUSPEND | WIDE, [1 << 31, 0, 0]),
            (CPU_ON | WIDE, [1 << 31 | 1, 0, 0]),
            (CPU_ON | WIDE, [1 << 40 | 1, 0, 0]),
            (CPU_ON | WIDE, [1, 2, 0]),
            (AFFINITY_INFO | WIDE, [1 << 24, 0, 0]),
            (AFFINITY_INFO | WIDE, [0, 4, 0]),
        ] {
            let outcome = Power::new(2).call(0, function, arguments);
            assert_eq!(
                outcome,
                Outcome::Answer(Answer::Value(INVALID_PARAMETERS)),
                "{arguments:?}"
            );
        }
        assert_eq!(call(PSCI_VERSION | 1 << 16, 0), Answer::Value(NOT_SUPPORTED));
    }
}
