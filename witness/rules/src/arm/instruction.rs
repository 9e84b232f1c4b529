//! The A64 instructions that the rules are about.

use super::{Tlbi, field};

/// A number in one is that of the register with its operand: 31 is the zero register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Dsb(Barrier),
    Isb,
    Eret,
    Tlbi(Tlbi, u8),
    /// A `DC` by address.
    Line(ByAddress, u8),
    /// A `DC` by set and way.
    SetWay(BySetAndWay, u8),
    /// `IC IALLU`, or `IC IALLUIS`.
    InvalidateInstructions {
        broadcast: bool,
    },
    /// An `AT` of the regime of EL1 and EL0.
    Translate,
    Write(Written, u8),
}

/// What a `DSB` waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Barrier {
    /// Its domain has the other processors in it.
    pub shared: bool,
    pub stores: bool,
    /// Loads too. Only then does it wait for TLB and cache maintenance.
    pub everything: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByAddress {
    Zero,
    /// To the point of coherency, or beyond.
    Clean,
    CleanAndInvalidate,
    Invalidate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BySetAndWay {
    Clean,
    CleanAndInvalidate,
    Invalidate,
}

/// The register that an `MSR` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    Ttbr0El1,
    /// `SCTLR_EL1`, `TCR_EL1` or `TTBR1_EL1`.
    OtherOfStage1,
    Vttbr,
    SctlrEl2,
}

impl Instruction {
    /// `None` for any other.
    pub fn decode(word: u32) -> Option<Self> {
        // The last two authenticate the address first.
        if matches!(word, 0xd69f_03e0 | 0xd69f_0bff | 0xd69f_0fff) {
            return Some(Self::Eret);
        }
        if word & 0xffe0_0000 != 0xd500_0000 {
            return None;
        }
        let part = |low, width| field(word.into(), low, width) as u8;
        let (op0, op1, crn, crm) = (part(19, 2), part(16, 3), part(12, 4), part(8, 4));
        let (op2, operand) = (part(5, 3), part(0, 5));
        let line = |operation| Self::Line(operation, operand);
        let set_way = |operation| Self::SetWay(operation, operand);
        let write = |register| Self::Write(register, operand);
        Some(match (op0, op1, crn, crm, op2) {
            // SSBB and PSSBB.
            (0, 3, 3, 0 | 4, 4) => return None,
            (0, 3, 3, _, 4) => Self::Dsb(Barrier {
                shared: crm >> 2 != 0b01,
                stores: crm & 0b11 != 0b01,
                everything: matches!(crm & 0b11, 0b00 | 0b11),
            }),
            (0, 3, 3, _, 6) => Self::Isb,
            (1, _, 8 | 9, ..) => Self::Tlbi(Tlbi::decode(op1, crm, op2)?, operand),
            (1, 0, 7, 1 | 5, 0) => Self::InvalidateInstructions { broadcast: crm == 1 },
            (1, 3, 7, 4, 1) => line(ByAddress::Zero),
            (1, 0, 7, 6, 1) => line(ByAddress::Invalidate),
            (1, 3, 7, 10 | 12 | 13, 1) => line(ByAddress::Clean),
            (1, 3, 7, 14, 1) => line(ByAddress::CleanAndInvalidate),
            (1, 0, 7, 6, 2) => set_way(BySetAndWay::Invalidate),
            (1, 0, 7, 10, 2) => set_way(BySetAndWay::Clean),
            (1, 0, 7, 14, 2) => set_way(BySetAndWay::CleanAndInvalidate),
            (1, 0, 7, 8 | 9, _) | (1, 4, 7, 8, 4..) => Self::Translate,
            (3, 0, 2, 0, 0) => write(Written::Ttbr0El1),
            (3, 0, 1, 0, 0) | (3, 0, 2, 0, 1 | 2) => write(Written::OtherOfStage1),
            (3, 4, 2, 1, 0) => write(Written::Vttbr),
            (3, 4, 1, 0, 0) => write(Written::SctlrEl2),
            _ => return None,
        })
    }
}
