//! A real translation-table descriptor, in words.

use tabique_abi::Word;
use tabique_abi::trace::{Descriptor, Regime};

const VALID: u64 = 1 << 0;
/// Set in a table and in a page, and clear in a block.
const NOT_BLOCK: u64 = 1 << 1;
const OUTPUT_ADDRESS: u64 = 0x0000_ffff_ffff_f000;
const ACCESS_FLAG: u64 = 1 << 10;
/// Execution is forbidden: at EL0 in a guest's stage 1, and altogether elsewhere.
const EXECUTE_NEVER: u64 = 1 << 54;

const STAGE1_EL0: u64 = 1 << 6;
const STAGE1_READ_ONLY: u64 = 1 << 7;
const STAGE1_NOT_GLOBAL: u64 = 1 << 11;
const STAGE1_EL1_EXECUTE_NEVER: u64 = 1 << 53;
const STAGE2_READ: u64 = 1 << 6;
const STAGE2_WRITE: u64 = 1 << 7;

/// Where `descriptor` leads, if it is valid.
pub fn output(descriptor: &Descriptor) -> Option<u64> {
    (descriptor.value.0 & VALID != 0).then_some(descriptor.value.0 & OUTPUT_ADDRESS)
}

/// Where `address` lands, if `descriptor` ends a walk well.
pub fn translate(descriptor: &Descriptor, address: u64) -> Option<u64> {
    let offset = address % (1 << shift(descriptor));
    output(descriptor).filter(|_| !is_table(descriptor)).map(|base| base + offset)
}

/// Which entry of its table it is.
pub fn index(descriptor: &Descriptor) -> u64 {
    (descriptor.address.0 >> shift(descriptor)) % 512
}

/// How many address bits an entry at its level leaves untranslated.
fn shift(descriptor: &Descriptor) -> u32 {
    12 + 9 * u32::from(3u8.saturating_sub(descriptor.level))
}

fn is_table(descriptor: &Descriptor) -> bool {
    descriptor.level < 3 && descriptor.value.0 & NOT_BLOCK != 0
}

pub fn describe(descriptor: &Descriptor) -> String {
    let Some(output) = output(descriptor) else { return "invalid".into() };
    let space =
        if matches!(descriptor.regime, Regime::Lower | Regime::Kernel) { "pa" } else { "ma" };
    if is_table(descriptor) {
        return format!("table at {space} {}", Word(output));
    }
    let size = if descriptor.level == 3 { "page" } else { "block" };
    format!("{size} at {space} {}: {}", Word(output), permissions(descriptor))
}

/// What a valid page or block allows.
pub fn permissions(descriptor: &Descriptor) -> String {
    let has = |bit: u64| descriptor.value.0 & bit != 0;
    let either = |bit, set, clear| if has(bit) { set } else { clear };
    let stage1_access = either(STAGE1_READ_ONLY, "read-only", "read-write");
    let execution = either(EXECUTE_NEVER, "not executable", "executable");
    let mut words = match descriptor.regime {
        Regime::Stage2 if has(STAGE2_READ) => {
            vec![either(STAGE2_WRITE, "read-write", "read-only"), execution]
        }
        Regime::Stage2 => vec![either(STAGE2_WRITE, "write-only", "no access"), execution],
        Regime::Reserved => vec![stage1_access, "EL2 only", execution],
        Regime::Lower | Regime::Kernel => vec![
            stage1_access,
            either(STAGE1_EL0, "EL0 and EL1", "EL1 only"),
            match (has(STAGE1_EL1_EXECUTE_NEVER), has(EXECUTE_NEVER)) {
                (true, true) => "not executable",
                (true, false) => "executable at EL0",
                (false, true) => "executable at EL1",
                (false, false) => "executable",
            },
            either(STAGE1_NOT_GLOBAL, "per ASID", "global"),
        ],
    };
    if !has(ACCESS_FLAG) {
        words.push("access flag clear (any access faults)");
    }
    words.join(", ")
}

#[cfg(test)]
mod tests {
    use tabique_abi::Ma;

    use super::*;

    fn words(regime: Regime, level: u8, value: u64) -> String {
        let (root, table, address, value) = (Ma(0), Ma(0), Word(0), Word(value));
        describe(&Descriptor { guest: 0, regime, root, level, table, address, value, count: 1 })
    }

    #[test]
    fn each_regime_has_its_own_bits() {
        assert_eq!(words(Regime::Lower, 2, 0x1_0000_1002), "invalid");
        assert_eq!(words(Regime::Lower, 1, 0x1_0000_1003), "table at pa 0x100001000");
        assert_eq!(
            words(Regime::Lower, 3, 0x0020_0000_1000_0fc3),
            "page at pa 0x10000000: read-only, EL0 and EL1, executable at EL0, per ASID"
        );
        assert_eq!(
            words(Regime::Kernel, 1, 0x0040_0000_4000_0701),
            "block at pa 0x40000000: read-write, EL1 only, executable at EL1, global"
        );
        assert_eq!(
            words(Regime::Stage2, 3, 0x0040_0000_4800_077f),
            "page at ma 0x48000000: read-only, not executable"
        );
        assert!(words(Regime::Lower, 3, 0xb03).ends_with("access flag clear (any access faults)"));
    }
}
