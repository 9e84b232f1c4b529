//! What kind of processor this is.
//!
//! A plugin cannot read the caches' geometry or the ID registers, and a hypervisor need not. So the
//! machine first runs a few instructions that read them all, and then boots as it would have.

use super::{Register, Registers, encoding, field};
use crate::wire::wire;

/// Where the probe is loaded, from the start of RAM. The first page has QEMU's own boot code.
pub const OFFSET: u64 = 0x1000;

/// `CTR_EL0`, `CLIDR_EL1`, `DCZID_EL0`, and the `ID_AA64` registers `MMFR1`, `MMFR2`, `PFR0`,
/// `PFR1` and `DFR0`.
const ASKED: [u16; 8] = [
    encoding(3, 3, 0, 0, 1),
    encoding(3, 1, 0, 0, 1),
    encoding(3, 3, 0, 0, 7),
    encoding(3, 0, 0, 7, 1),
    encoding(3, 0, 0, 7, 2),
    encoding(3, 0, 0, 4, 0),
    encoding(3, 0, 0, 4, 1),
    encoding(3, 0, 0, 5, 0),
];
/// `CSSELR_EL1` selects one of two caches, at one of seven levels.
const SELECTORS: u32 = 14;

/// The probe. Before its last instruction, [`Processor::probed`] finds the answers in `x0` and up.
pub fn code() -> Vec<u32> {
    const ISB: u32 = 0xd503_3fdf;
    let read = |register: u16, to: u32| 0xd520_0000 | u32::from(register) << 5 | to;
    let select = |from: u32| 0xd500_0000 | u32::from(encoding(3, 2, 0, 0, 0)) << 5 | from;
    let mut code: Vec<u32> = ASKED.into_iter().zip(0..).map(|(it, to)| read(it, to)).collect();
    for selector in 0..SELECTORS {
        let to = ASKED.len() as u32 + selector;
        let set = 0xd280_0000 | selector << 5 | to;
        code.extend([set, select(to), ISB, read(encoding(3, 1, 0, 0, 0), to)]);
    }
    code.push(select(31));
    let words_back = OFFSET as u32 / 4 + code.len() as u32;
    code.push(0x1400_0000 | words_back.wrapping_neg() & 0x03ff_ffff);
    code
}

/// One cache's geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cache {
    /// From 0.
    pub level: u8,
    /// It holds instructions only.
    pub instructions: bool,
    pub sets: u32,
    pub ways: u32,
    pub line_bytes: u32,
}

wire!(Cache { level, instructions, sets, ways, line_bytes });

impl Cache {
    /// `L1I`, `L1D`, `L2`.
    pub fn name(&self) -> String {
        let side = match (self.instructions, self.level) {
            (true, _) => "I",
            (false, 0) => "D",
            (false, _) => "",
        };
        format!("L{}{side}", self.level + 1)
    }

    pub fn set_of(&self, ma: u64) -> u32 {
        (ma / u64::from(self.line_bytes) % u64::from(self.sets)) as u32
    }

    /// The set and the way that a `DC` operand names, if the cache has them.
    pub(crate) fn place(&self, operand: u64) -> Option<(u32, u32)> {
        let way_bits = self.ways.next_power_of_two().ilog2();
        let way = field(operand, 32 - way_bits, way_bits) as u32;
        let set = field(operand, self.line_bytes.ilog2(), self.sets.next_power_of_two().ilog2());
        (way < self.ways && set < self.sets.into()).then_some((set as u32, way))
    }
}

/// What the processors say of themselves.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Processor {
    /// The data and unified caches before the point of coherency, innermost first.
    pub data_caches: Vec<Cache>,
    pub instruction_cache: Option<Cache>,
    /// What one `DC` by address covers, and what one `DC ZVA` does.
    pub line_bytes: u64,
    pub zeroed_bytes: u64,
    /// `CTR_EL0.DIC`: instruction fetches see stores with no invalidation.
    pub coherent_instructions: bool,
    /// The extensions that have state, which EL2 must trap unless it switches it.
    pub limited_ordering: bool,
    pub error_records: bool,
    pub scalable_vectors: bool,
    pub scalable_matrices: bool,
    pub activity_monitors: bool,
    pub performance_monitors: bool,
}

impl Processor {
    /// From the registers that [`code`] has filled.
    pub fn probed(registers: &mut dyn Registers) -> Self {
        let mut answer = |number: u8| registers.read(Register::x(number));
        let [ctr, clidr, dczid, mmfr1, mmfr2, pfr0, pfr1, dfr0] =
            std::array::from_fn(|number| answer(number as u8));
        let has = |register, low| field(register, low, 4) != 0;
        let mut cache = |level: u8, instructions| {
            let ccsidr = answer(ASKED.len() as u8 + 2 * level + u8::from(instructions));
            let (last_way, last_set) = if has(mmfr2, 20) {
                (field(ccsidr, 3, 21), field(ccsidr, 32, 24))
            } else {
                (field(ccsidr, 3, 10), field(ccsidr, 13, 15))
            };
            let (sets, ways) = (last_set as u32 + 1, last_way as u32 + 1);
            Cache { level, instructions, sets, ways, line_bytes: 16 << field(ccsidr, 0, 3) }
        };
        // Each level has three bits: 1 for instructions, 2 for data, 3 for both, 4 for one unified.
        let kind = |level: u8| field(clidr, 3 * u32::from(level), 3);
        let levels = (0..field(clidr, 24, 3) as u8).filter(|level| kind(*level) >= 2);
        Self {
            data_caches: levels.map(|level| cache(level, false)).collect(),
            instruction_cache: matches!(kind(0), 1 | 3).then(|| cache(0, true)),
            line_bytes: 4 << field(ctr, 16, 4),
            zeroed_bytes: 4 << field(dczid, 0, 4),
            coherent_instructions: field(ctr, 29, 1) != 0,
            limited_ordering: has(mmfr1, 16),
            error_records: has(pfr0, 28),
            scalable_vectors: has(pfr0, 32),
            scalable_matrices: has(pfr1, 24),
            activity_monitors: has(pfr0, 44),
            performance_monitors: has(dfr0, 8),
        }
    }
}
