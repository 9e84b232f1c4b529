//! Which load or store a guest aimed at a device (Arm DDI 0487, "Loads and Stores").
//!
//! The processor describes the plain ones in its syndrome: see [`Transfer`]. For the others the
//! instruction is read, and [`Processor::execute`] does it. Exclusive and atomic ones are refused.

use tock_registers::register_bitfields;

use crate::Refusal;

register_bitfields![u64,
    /// A data abort's syndrome.
    pub Syndrome [
        WRITE OFFSET(6) NUMBITS(1) [],
        CACHE_MAINTENANCE OFFSET(8) NUMBITS(1) [],
        WIDE OFFSET(15) NUMBITS(1) [],
        REGISTER OFFSET(16) NUMBITS(5) [],
        SIGNED OFFSET(21) NUMBITS(1) [],
        SIZE OFFSET(22) NUMBITS(2) [],
        VALID OFFSET(24) NUMBITS(1) [],
    ]
];

/// A load or a store of one general register, as its syndrome has it.
#[derive(Clone, Copy)]
pub struct Transfer(u64);

impl Transfer {
    /// The one that the processor has decoded, if it has.
    #[inline(always)]
    pub fn from_syndrome(syndrome: u64) -> Option<Self> {
        Syndrome::VALID.is_set(syndrome).then_some(Self(syndrome))
    }

    #[inline(always)]
    pub fn bytes(self) -> u64 {
        1 << Syndrome::SIZE.read(self.0)
    }

    #[inline(always)]
    pub fn is_store(self) -> bool {
        Syndrome::WRITE.is_set(self.0)
    }

    /// Whether it loads 32 bits, and does not extend their sign.
    #[inline(always)]
    pub fn is_plain_word_load(self) -> bool {
        (Syndrome::SIZE.val(2) + Syndrome::SIGNED::CLEAR + Syndrome::WRITE::CLEAR)
            .matches_all(self.0)
    }

    /// 31 is the zero register.
    #[inline(always)]
    pub fn register(self) -> usize {
        Syndrome::REGISTER.read(self.0) as usize
    }

    /// What the register holds after a load of `value`.
    #[inline(always)]
    pub fn extend(self, value: u64) -> u64 {
        if !Syndrome::SIGNED.is_set(self.0) {
            return value;
        }
        let sign = if Syndrome::WIDE.is_set(self.0) { Sign::To64 } else { Sign::To32 };
        sign.extend(value, self.bytes())
    }
}

/// The low `bytes` bytes of `value`, in the order that a guest which is `big_endian` has them.
#[inline(always)]
pub fn in_order(value: u64, bytes: u64, big_endian: bool) -> u64 {
    if big_endian { value.swap_bytes() >> (64 - 8 * bytes) } else { value }
}

/// How far a load spreads its value's top bit.
#[derive(Clone, Copy, PartialEq)]
enum Sign {
    Unsigned,
    To32,
    To64,
}

impl Sign {
    fn extend(self, value: u64, bytes: u64) -> u64 {
        match self {
            Self::Unsigned => value,
            Self::To32 => signed(value, 8 * bytes) & u64::from(u32::MAX),
            Self::To64 => signed(value, 8 * bytes),
        }
    }
}

fn signed(value: u64, bits: u64) -> u64 {
    ((value << (64 - bits)) as i64 >> (64 - bits)) as u64
}

/// Reads this many bytes at this `va`, up to 8, or writes what is given.
pub type Bus<'a> = dyn FnMut(u64, u64, Option<u64>) -> Result<u64, Refusal> + 'a;

/// The registers that a load or a store can name.
#[derive(Clone, Debug, Default, PartialEq)]
#[repr(C, align(16))]
pub struct Processor {
    /// The halves of `v0` to `v31`, the lower first.
    pub v: [[u64; 2]; 32],
    /// `x0` to `x30`, and the stack pointer.
    pub x: [u64; 32],
    pub big_endian: bool,
}

#[derive(Clone, Copy)]
struct Instruction(u32);

impl Instruction {
    /// The field of `bits` bits that starts at bit `low`.
    #[inline(always)]
    fn field(self, low: u32, bits: u32) -> u64 {
        u64::from(self.0 >> low) & ((1 << bits) - 1)
    }

    #[inline(always)]
    fn has(self, bit: u32) -> bool {
        self.field(bit, 1) != 0
    }

    #[inline(always)]
    fn register(self, low: u32) -> usize {
        self.field(low, 5) as usize
    }
}

/// Where an instruction names its registers.
const FIRST: u32 = 0;
const BASE: u32 = 5;
const SECOND: u32 = 10;
const INDEX: u32 = 16;
/// Its flags.
const LOAD: u32 = 22;
const VECTOR: u32 = 26;
/// A register's number that means zero, but as a base the stack pointer.
const ZERO: usize = 31;

/// One instruction at work.
struct Run<'a, 'b> {
    processor: &'a mut Processor,
    bus: &'a mut Bus<'b>,
    instruction: Instruction,
    /// Where the next element is.
    address: u64,
    load: bool,
}

impl Processor {
    /// Does the A64 load or store `instruction`. After a refusal, the registers are not to be used.
    pub fn execute(&mut self, instruction: u32, bus: &mut Bus) -> Result<(), Refusal> {
        let instruction = Instruction(instruction);
        let (base, load) = (self.x[instruction.register(BASE)], instruction.has(LOAD));
        let mut run = Run { processor: self, bus, instruction, address: base, load };
        let step = match instruction.0 {
            word if word & 0x3a00_0000 == 0x3800_0000 => run.single(),
            word if word & 0x3a00_0000 == 0x2800_0000 => run.pair(),
            word if word & 0xbe00_0000 == 0x0c00_0000 => run.structures(),
            _ => Err(Refusal::Unanswered),
        }?;
        if let Some(step) = step {
            self.x[instruction.register(BASE)] = base.wrapping_add(step);
        }
        Ok(())
    }
}

/// What is added to the base register afterwards, if anything.
type Step = Result<Option<u64>, Refusal>;

impl Run<'_, '_> {
    fn general(&self, register: usize) -> u64 {
        if register == ZERO { 0 } else { self.processor.x[register % 32] }
    }

    /// Stores the low `bytes` bytes of `value`, or loads as many, and goes on to the next element.
    fn element(&mut self, bytes: u64, value: u64) -> Result<u64, Refusal> {
        let big_endian = self.processor.big_endian;
        let stored = (!self.load).then(|| in_order(value, bytes, big_endian));
        let loaded = (self.bus)(self.address, bytes, stored)?;
        self.address = self.address.wrapping_add(bytes);
        Ok(in_order(loaded, bytes, big_endian))
    }

    /// Moves the `bytes` bytes at `offset` in a vector register.
    fn lane(&mut self, register: usize, offset: u64, bytes: u64) -> Result<u64, Refusal> {
        let (register, half, shift) = (register % 32, offset as usize / 8 % 2, offset % 8 * 8);
        let old = self.processor.v[register][half];
        let loaded = self.element(bytes, old >> shift)?;
        if self.load {
            let mask = u64::MAX >> (64 - 8 * bytes) << shift;
            self.processor.v[register][half] = old & !mask | loaded << shift;
        }
        Ok(loaded)
    }

    /// Moves the whole of the register that is named at the bit `named`.
    fn whole(&mut self, named: u32, bytes: u64, sign: Sign) -> Result<(), Refusal> {
        let register = self.instruction.register(named);
        if !self.instruction.has(VECTOR) {
            let loaded = self.element(bytes, self.general(register))?;
            if self.load && register != ZERO {
                self.processor.x[register] = sign.extend(loaded, bytes);
            }
            return Ok(());
        }
        if self.load {
            self.processor.v[register] = [0; 2];
        }
        let first = if bytes == 16 && self.processor.big_endian { 8 } else { 0 };
        self.lane(register, first, bytes.min(8))?;
        if bytes == 16 {
            self.lane(register, 8 - first, 8)?;
        }
        Ok(())
    }

    /// `ldr`, `str` and their kin.
    fn single(&mut self) -> Step {
        let it = self.instruction;
        let (mut scale, mut sign) = (it.field(30, 2), Sign::Unsigned);
        match (it.has(23), it.has(VECTOR)) {
            (false, _) => {}
            (true, true) => scale = 4,
            (true, false) => {
                sign = if self.load { Sign::To32 } else { Sign::To64 };
                self.load = true;
            }
        }
        let immediate = signed(it.field(12, 9), 9);
        let (offset, step) = match (it.has(24), it.has(21), it.field(10, 2)) {
            (true, ..) => (it.field(10, 12) << scale, None),
            (false, false, 0b01) => (0, Some(immediate)),
            (false, false, 0b11) => (immediate, Some(immediate)),
            (false, false, _) => (immediate, None),
            (false, true, 0b10) => {
                let index = self.general(it.register(INDEX));
                let index = match (it.has(13), it.has(15)) {
                    (true, _) => index,
                    (false, true) => signed(index, 32),
                    (false, false) => index & u64::from(u32::MAX),
                };
                (index << (scale * it.field(12, 1)), None)
            }
            // The atomic ones, and those that authenticate their pointer.
            (false, true, _) => return Err(Refusal::Unanswered),
        };
        self.address = self.address.wrapping_add(offset);
        self.whole(FIRST, 1 << scale, sign)?;
        Ok(step)
    }

    /// `ldp`, `stp` and their kin.
    fn pair(&mut self) -> Step {
        let it = self.instruction;
        let (scale, sign) = match (it.has(VECTOR), it.field(30, 2)) {
            (true, size @ 0..=2) => (2 + size, Sign::Unsigned),
            (false, size @ (0 | 2)) => (2 + size / 2, Sign::Unsigned),
            (false, 1) if self.load => (2, Sign::To64),
            _ => return Err(Refusal::Unanswered),
        };
        let offset = signed(it.field(15, 7), 7) << scale;
        let is_post_indexed = it.field(23, 2) == 0b01;
        if !is_post_indexed {
            self.address = self.address.wrapping_add(offset);
        }
        self.whole(FIRST, 1 << scale, sign)?;
        self.whole(SECOND, 1 << scale, sign)?;
        Ok(it.has(23).then_some(offset))
    }

    /// `ld1` to `ld4` and `st1` to `st4`: whole registers, one lane, or one value for every lane.
    fn structures(&mut self) -> Step {
        let (it, start) = (self.instruction, self.address);
        let (width, size) = (8 << it.field(30, 1), it.field(10, 2));
        let one_lane = it.field(30, 1) << 3 | it.field(10, 3);
        let members = (it.field(13, 1) << 1 | it.field(21, 1)) as usize + 1;
        // How many registers follow each other, how many are interleaved, an element's size, the
        // offsets in a register at which elements start, and whether one then fills it.
        let (registers, members, bytes, lanes, spread) = match (it.has(24), it.field(14, 2)) {
            (true, 0b11) => (1, members, 1 << size, 0..1, true),
            (true, scale) => {
                let bytes = if scale == 2 && size == 1 { 8 } else { 1 << scale };
                let offset = one_lane & !(bytes - 1);
                (1, members, bytes, offset..offset + 1, false)
            }
            (false, kind) => {
                let count = if it.field(12, 4) == 0b0111 { 1 } else { 4 - kind as usize };
                let (registers, members) = if it.has(13) { (count, 1) } else { (1, count) };
                (registers, members, 1 << size, 0..width, false)
            }
        };
        let fills_register = self.load && (spread || !it.has(24));
        for first in (0..registers).map(|count| it.register(FIRST) + count) {
            let mut offset = lanes.start;
            while offset < lanes.end {
                for register in first..first + members {
                    let loaded = self.lane(register, offset, bytes)?;
                    let halves = &mut self.processor.v[register % 32];
                    if spread {
                        *halves = [loaded * (u64::MAX / (u64::MAX >> (64 - 8 * bytes))); 2];
                    }
                    if fills_register && width == 8 {
                        halves[1] = 0;
                    }
                }
                offset += bytes;
            }
        }
        Ok(it.has(23).then(|| match it.register(INDEX) {
            ZERO => self.address.wrapping_sub(start),
            register => self.general(register),
        }))
    }
}
