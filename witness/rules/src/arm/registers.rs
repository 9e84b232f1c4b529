//! The registers that the witness reads.

use super::encoding;

/// A processor's registers, as they are before the instruction that the witness is told of.
pub trait Registers {
    /// `None` if this processor does not have it.
    fn get(&mut self, register: Register) -> Option<u64>;
    /// One of the 32 FP/SIMD registers.
    fn vector(&mut self, number: u8) -> u128;

    fn read(&mut self, register: Register) -> u64 {
        self.get(register).unwrap_or(0)
    }

    /// The register that an instruction names as its operand.
    fn operand(&mut self, number: u8) -> u64 {
        if number < GENERAL { self.read(Register::x(number)) } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Register(u8);

const GENERAL: u8 = 31;
/// The value and the control of 16 breakpoints, and of 16 watchpoints.
const DEBUG: [&str; 4] = ["DBGBVR", "DBGBCR", "DBGWVR", "DBGWCR"];
const FIRST_DEBUG: u8 = GENERAL + NAMED.len() as u8;

macro_rules! named {
    ($($NAME:ident $encoding:tt)+) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Order { $($NAME),+ }
        const NAMED: &[(&str, u16)] = &[$((stringify!($NAME), encoding $encoding)),+];
        impl Register { $(pub const $NAME: Self = Self(GENERAL + Order::$NAME as u8);)+ }
    };
}

named! {
    PSTATE (0, 0, 0, 0, 0)
    SP_EL0 (3, 0, 4, 1, 0)
    SP_EL1 (3, 4, 4, 1, 0)
    ELR_EL1 (3, 0, 4, 0, 1)
    SPSR_EL1 (3, 0, 4, 0, 0)
    ESR_EL1 (3, 0, 5, 2, 0)
    FAR_EL1 (3, 0, 6, 0, 0)
    PAR_EL1 (3, 0, 7, 4, 0)
    VBAR_EL1 (3, 0, 12, 0, 0)
    CONTEXTIDR_EL1 (3, 0, 13, 0, 1)
    TPIDR_EL0 (3, 3, 13, 0, 2)
    TPIDRRO_EL0 (3, 3, 13, 0, 3)
    TPIDR_EL1 (3, 0, 13, 0, 4)
    CSSELR_EL1 (3, 2, 0, 0, 0)
    CPACR_EL1 (3, 0, 1, 0, 2)
    CNTKCTL_EL1 (3, 0, 14, 1, 0)
    CNTV_CVAL_EL0 (3, 3, 14, 3, 2)
    CNTV_CTL_EL0 (3, 3, 14, 3, 1)
    FPCR (3, 3, 4, 4, 0)
    FPSR (3, 3, 4, 4, 1)
    TPIDR2_EL0 (3, 3, 13, 0, 5)
    VDISR_EL2 (3, 4, 12, 1, 1)
    SCTLR_EL1 (3, 0, 1, 0, 0)
    TCR_EL1 (3, 0, 2, 0, 2)
    TTBR0_EL1 (3, 0, 2, 0, 0)
    TTBR1_EL1 (3, 0, 2, 0, 1)
    MAIR_EL1 (3, 0, 10, 2, 0)
    CNTP_CVAL_EL0 (3, 3, 14, 2, 2)
    CNTP_CTL_EL0 (3, 3, 14, 2, 1)
    MDSCR_EL1 (2, 0, 0, 2, 2)
    ELR_EL2 (3, 4, 4, 0, 1)
    SPSR_EL2 (3, 4, 4, 0, 0)
    ESR_EL2 (3, 4, 5, 2, 0)
    HCR_EL2 (3, 4, 1, 1, 0)
    MDCR_EL2 (3, 4, 1, 1, 1)
    CPTR_EL2 (3, 4, 1, 1, 2)
    CNTHCTL_EL2 (3, 4, 14, 1, 0)
    VTCR_EL2 (3, 4, 2, 1, 2)
    VTTBR_EL2 (3, 4, 2, 1, 0)
    VMPIDR_EL2 (3, 4, 0, 0, 5)
    SCTLR_EL2 (3, 4, 1, 0, 0)
    TCR_EL2 (3, 4, 2, 0, 2)
    TTBR0_EL2 (3, 4, 2, 0, 0)
}

impl Register {
    pub const COUNT: usize = FIRST_DEBUG as usize + 16 * DEBUG.len();

    pub const fn x(number: u8) -> Self {
        Self(number)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT as u8).map(Self)
    }

    pub(crate) fn general() -> impl Iterator<Item = Self> {
        (0..GENERAL).map(Self)
    }

    /// The system registers that every guest can use, whatever EL2 traps.
    pub(crate) fn of_every_guest() -> impl Iterator<Item = Self> {
        (Self::SP_EL0.0..=Self::MAIR_EL1.0).map(Self)
    }

    pub(crate) fn debug() -> impl Iterator<Item = Self> {
        (FIRST_DEBUG..Self::COUNT as u8).map(Self).chain([Self::MDSCR_EL1])
    }

    /// Its place in [`Self::all`].
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// Not every processor has it.
    pub fn is_optional(self) -> bool {
        self.0 >= FIRST_DEBUG || matches!(self, Self::TPIDR2_EL0 | Self::VDISR_EL2)
    }

    /// The manual's name for it.
    pub fn name(self) -> String {
        match self.0 {
            ..GENERAL => format!("x{}", self.0),
            GENERAL..FIRST_DEBUG => NAMED[usize::from(self.0 - GENERAL)].0.to_owned(),
            _ => {
                let place = usize::from(self.0 - FIRST_DEBUG);
                format!("{}{}_EL1", DEBUG[place % 4], place / 4)
            }
        }
    }

    /// The system register with this encoding.
    pub(crate) fn encoded_as(wanted: u16) -> Option<Self> {
        let debug = (0..64).map(|place| encoding(2, 0, 0, place / 4, 4 + place % 4));
        let place = NAMED.iter().map(|&(_, it)| it).chain(debug).position(|it| it == wanted)?;
        Some(Self(GENERAL + place as u8))
    }
}
