//! The `TLBI` instructions for the regime of EL1 and EL0, and what each covers.

use std::ops::Range;

use super::field;
use crate::PAGE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tlbi {
    pub(crate) family: Family,
    /// It reaches every processor, and not only this one.
    pub(crate) broadcast: bool,
    /// It leaves the entries of the levels above the last.
    pub(crate) last_level: bool,
    /// Its operand is a range of addresses.
    range: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Va,
    VaOfAnyAsid,
    Asid,
    Stage1,
    Pa,
    BothStages,
    EveryVmid,
}

impl Tlbi {
    pub(super) fn decode(op1: u8, crm: u8, op2: u8) -> Option<Self> {
        let by_va = if op2 & 0b010 == 0 { Family::Va } else { Family::VaOfAnyAsid };
        let (family, broadcast, range) = match (op1, crm, op2) {
            (0, 1 | 3 | 7, 0) => (Family::Stage1, crm != 7, false),
            (0, 1 | 3 | 7, 2) => (Family::Asid, crm != 7, false),
            (0, 1 | 3 | 7, 1 | 3 | 5 | 7) => (by_va, crm != 7, false),
            (0, 2 | 5 | 6, 1 | 3 | 5 | 7) => (by_va, crm != 6, true),
            (4, 0, 1 | 2 | 5 | 6) => (Family::Pa, true, op2 & 0b010 != 0),
            (4, 4, _) => (Family::Pa, matches!(op2 & 0b11, 0 | 3), op2 & 0b010 != 0),
            (4, 1 | 3 | 7, 4) => (Family::EveryVmid, crm != 7, false),
            (4, 1 | 3 | 7, 6) => (Family::BothStages, crm != 7, false),
            _ => return None,
        };
        let by_address = matches!(family, Family::Va | Family::VaOfAnyAsid | Family::Pa);
        Some(Self { family, broadcast, last_level: by_address && op2 & 0b100 != 0, range })
    }

    /// Only EL2 may execute it.
    pub(crate) fn needs_el2(self) -> bool {
        matches!(self.family, Family::Pa | Family::BothStages | Family::EveryVmid)
    }

    /// The addresses that it covers, without their top bytes.
    pub(crate) fn addresses(self, operand: u64) -> Range<u64> {
        if !matches!(self.family, Family::Va | Family::VaOfAnyAsid | Family::Pa) {
            return 0..u64::MAX;
        }
        if !self.range {
            let start = field(operand, 0, 44) * PAGE;
            return start..start + PAGE;
        }
        // Ranges in another granule than 4 KiB cover nothing of these tables.
        let pages = (field(operand, 39, 5) + 1) << (5 * field(operand, 44, 2) + 1);
        let start = field(((operand << 27) as i64 >> 27) as u64, 0, 44) * PAGE;
        start..start + if field(operand, 46, 2) == 1 { pages * PAGE } else { 0 }
    }

    /// Whether it covers stage-1 entries with this ASID, or global ones.
    pub(crate) fn covers_asid(self, operand: u64, asid: Option<u16>) -> bool {
        let named = (operand >> 48) as u16;
        match self.family {
            Family::Va => asid.is_none_or(|asid| asid == named),
            Family::Asid => asid == Some(named),
            Family::Pa => false,
            _ => true,
        }
    }

    /// As the manual names it, with its operand.
    pub(crate) fn describe(self, operand: u64) -> String {
        let (stem, suffix) = match self.family {
            Family::Va => ("VA", "E1"),
            Family::VaOfAnyAsid => ("VAA", "E1"),
            Family::Asid => ("ASID", "E1"),
            Family::Stage1 => ("VMALL", "E1"),
            Family::Pa => ("IPAS2", "E1"),
            Family::BothStages => ("VMALLS12", "E1"),
            Family::EveryVmid => ("ALL", "E1"),
        };
        let when = |holds, text| if holds { text } else { "" };
        let (range, last) = (when(self.range, "R"), when(self.last_level, "L"));
        let name = format!("TLBI {range}{stem}{last}{suffix}{}", when(self.broadcast, "IS"));
        match self.family {
            Family::Stage1 | Family::BothStages | Family::EveryVmid => name,
            _ => format!("{name} with {operand:#x}"),
        }
    }
}
