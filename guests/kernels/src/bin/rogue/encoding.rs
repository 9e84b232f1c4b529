//! The encodings of system registers and system instructions.

use core::fmt;

/// `op0`, `op1`, `CRn`, `CRm` and `op2`, packed as an instruction has them.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Encoding(u16);

const SYSTEM_WRITE: u32 = 0xd500_0000;
const READ: u32 = 1 << 21;

impl Encoding {
    /// Every one with `op0` = 1 (instructions), 2 (debug) or 3.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (1 << 14..=u16::MAX).map(Self)
    }

    /// What `instruction` writes, if it is an `msr` or a `sys`.
    pub fn written_by(instruction: u32) -> Option<Self> {
        (instruction >> 21 == SYSTEM_WRITE >> 21).then_some(Self((instruction >> 5) as u16))
    }

    /// `mrs x0, ...` or `sysl x0, ...`.
    pub fn read(self) -> u32 {
        self.write() | READ
    }

    /// `msr ..., x0` or `sys ..., x0`.
    pub fn write(self) -> u32 {
        SYSTEM_WRITE | u32::from(self.0) << 5
    }

    fn fields(self) -> (u16, u16, u16, u16, u16) {
        (self.0 >> 14, self.0 >> 11 & 7, self.0 >> 7 & 15, self.0 >> 3 & 15, self.0 & 7)
    }

    pub fn is_instruction(self) -> bool {
        self.fields().0 == 1
    }

    /// SCTLR, TTBR0, TTBR1, TCR, MAIR and AMAIR: writing one stops an untrusted guest.
    pub fn controls_mmu(self) -> bool {
        matches!(self.fields(), (3, 0, 1, 0, 0) | (3, 0, 2, 0, 0..=2) | (3, 0, 10, 2 | 3, 0))
    }

    /// Those, VBAR and SPSel in both its forms: with another value, the guest would not get back.
    pub fn is_vital(self) -> bool {
        self.controls_mmu()
            || matches!(self.fields(), (3, 0, 12, 0, 0) | (3, 0, 4, 2, 0) | (0, 0, 4, _, 5))
    }

    /// Whether it changes with time, or with each exception that the guest takes.
    pub fn is_volatile(self) -> bool {
        matches!(
            self.fields(),
            (3, 0, 4, 0, 0 | 1) // SPSR, ELR
            | (3, 0, 5, 2, 0) // ESR
            | (3, 0, 6, 0, 0) // FAR
            | (3, 3, 2, 4, 0 | 1) // random numbers
            | (3, 3, 14, 0, 1..) // counters
            | (3, 3, 14, 3, 0) // CNTV_TVAL
        )
    }

    /// Whether it is part of the virtual timer, where a write to one register changes another.
    pub fn is_timer(self) -> bool {
        matches!(self.fields(), (3, 3, 14, 3, _))
    }

    /// What the ABI says that a guest cannot use, if this is part of it.
    pub fn forbidden(self) -> Option<&'static str> {
        Some(match self.fields() {
            // Not every processor can trap ICC_SRE, SMPRI and TPIDR2. They get marks instead.
            (3, 0, 12, 12, 5) | (3, 0, 1, 2, 4) | (3, 3, 13, 0, 5) => return None,
            (2, ..) => "debug",
            (_, 4..=6, ..) => "EL2 or EL3",
            (3, 0 | 3, 9, 12..=14, _) | (3, 3, 14, 8.., _) => "PMU",
            (3, 0, 12, 8..=12, _) | (3, 0, 4, 6, 0) => "GIC",
            (3, 3 | 7, 14, 2, _) => "physical timer",
            (3, 0, 1, 2, _) | (3, 3, 4, 2, 2) => "SVE or SME",
            (3, 0, 2, 1..=3, _) => "pointer authentication",
            _ => return None,
        })
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (op0, op1, crn, crm, op2) = self.fields();
        write!(f, "S{op0}_{op1}_C{crn}_C{crm}_{op2}")
    }
}
