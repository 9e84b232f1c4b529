//! EL2's controls, held to values of the audit's own from the Arm manual, as a guest is about to run.

use alloc::format;

use tabique_abi::{GuestId, Kind};
use tabique_arch::{image, read_register};

use crate::finding::{Check, Finding, demand, rule};

const fn bits(numbers: &[u32]) -> u64 {
    match numbers {
        [] => 0,
        [first, rest @ ..] => 1 << *first | bits(rest),
    }
}

/// `VM`, `SWIO`, `PTW`, `FMO`, `IMO`, `AMO`, `TWI`, `TID3`, `TSC`, `TIDCP`, `TACR` and `RW`.
const HCR: u64 = bits(&[0, 1, 2, 3, 4, 5, 13, 18, 19, 20, 21, 31]);
const VF: u64 = bits(&[6]);
const VI: u64 = bits(&[7]);
/// The two lines by which a guest is interrupted.
pub const SIGNALS: u64 = VF | VI;
/// `FB`, `BSU` for the inner shareable domain, and `TWE`.
const SEVERAL: u64 = bits(&[9, 10, 14]);
const TSW: u64 = bits(&[22]);
pub const TVM: u64 = bits(&[26]);
const TLOR: u64 = bits(&[35]);
const TERR: u64 = bits(&[36]);
const FWB: u64 = bits(&[46]);

/// Whether the 4-bit field of `register` at `shift` is not zero.
fn has(register: u64, shift: u32) -> bool {
    register >> shift & 0xf != 0
}

/// `FEAT_S2FWB`.
pub fn caches_are_forced() -> bool {
    has(read_register!("S3_0_C0_C7_2"), 40)
}

fn when(condition: bool, value: u64) -> u64 {
    if condition { value } else { 0 }
}

/// `processor` is which of its virtual processors it is, if it has several.
pub fn are_sound(id: GuestId, kind: Kind, processor: Option<u8>) -> Check {
    let hold = |name: &str, real: u64, expected: u64, free: u64| {
        demand((real ^ expected) & !free == 0, || {
            let bit = ((real ^ expected) & !free).trailing_zeros();
            let detail =
                format!("{name} is {real:#x}, and its bit {bit} must be {}", expected >> bit & 1);
            Finding::new(rule::EL2_CONTROLS, detail).guest(id)
        })
    };
    macro_rules! hold {
        ($name:literal, $expected:expr, $free:expr) => {
            hold($name, read_register!($name), $expected, $free)?
        };
    }
    let is_unmodified = kind == Kind::Unmodified;
    let (processing, memory) =
        (read_register!("ID_AA64PFR0_EL1"), read_register!("ID_AA64MMFR0_EL1"));
    let more_memory = read_register!("ID_AA64MMFR1_EL1");

    // The bit of an extension that the processor lacks may read as anything.
    let absent = when(!has(more_memory, 16), TLOR) | when(!has(processing, 28), TERR);
    let own = when(kind == Kind::Untrusted, TVM) | when(is_unmodified, TSW);
    let hcr = HCR | TLOR | TERR | own | when(processor.is_some(), SEVERAL);
    let free = absent | VI | when(is_unmodified, VF | TVM);
    hold!("HCR_EL2", hcr | when(caches_are_forced(), FWB), free);
    // 39 bits from level 1, in 4 KiB pages, walked through the caches.
    hold!("VTCR_EL2", 0x8000_3559 | (memory & 0xf).min(5) << 16, 0);
    // `TZ`, `TSM`, `TTA` and `TAM`; and not `TFP`.
    hold!("CPTR_EL2", bits(&[8, 12, 20, 30]), !bits(&[8, 10, 12, 20, 30]));
    // `TPMCR`, `TPM`, `TDA`, `TDOSA`, `TDRA`, `TPMS` and `TTRF`. `TDE` is the tripwire's.
    hold!("MDCR_EL2", bits(&[5, 6, 9, 10, 11, 14, 19]), 0x1f | bits(&[8]));
    hold!("HSTR_EL2", 0, 0);
    hold!("CNTHCTL_EL2", if is_unmodified { 0b11 } else { 0b01 }, 0);
    hold!("CNTVOFF_EL2", 0, 0);
    // On and not masked, whether or not it has fired.
    hold!("CNTHP_CTL_EL2", 0b001, 0b100);
    hold!("VMPIDR_EL2", bits(&[31]) | u64::from(processor.unwrap_or(0)), 0);
    hold!("VPIDR_EL2", read_register!("MIDR_EL1"), 0);
    hold!("VBAR_EL2", image::code().start.0, 0);
    // `M`, `C`, `SA`, `I` and `WXN`; and little-endian.
    hold!("SCTLR_EL2", bits(&[0, 2, 3, 12, 19]), !bits(&[0, 2, 3, 12, 19, 25]));
    // Off, with every register trapped; or on, for an unmodified guest. `EOIcount` is a counter.
    let is_lent = is_unmodified && read_register!("ICH_HCR_EL2") & 1 != 0;
    hold!("ICH_HCR_EL2", if is_lent { 1 } else { bits(&[10, 11, 12]) }, 0x1f << 27);
    if has(memory, 56) {
        hold("HFGRTR_EL2", read_register!("S3_4_C1_C1_4"), 0, 0)?;
        hold("HFGWTR_EL2", read_register!("S3_4_C1_C1_5"), 0, 0)?;
        hold("HFGITR_EL2", read_register!("S3_4_C1_C1_6"), 0, 0)?;
        hold("HDFGRTR_EL2", read_register!("S3_4_C3_C1_4"), 0, 0)?;
        hold("HDFGWTR_EL2", read_register!("S3_4_C3_C1_5"), 0, 0)?;
    }
    if has(more_memory, 40) {
        hold("HCRX_EL2", read_register!("S3_4_C1_C2_2"), 0, 0)?;
    }
    Ok(())
}
