//! A hypervisor that does only what a test tells it to, with two small guests.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tabique_witness::arm::{Cache, Instruction, Processor, Register, Registers};
use tabique_witness::{Access, Finding, Guest, Kind, LINE, PAGE, Rule, System, Witness};

use crate::words::*;

pub type Judged = Result<(), Box<Finding>>;

const RAM: u64 = 0x4000_0000;
/// EL2's code and its one table.
const VECTORS: u64 = RAM;
const EL2_TABLE: u64 = RAM + PAGE;
/// Frames that no guest has at first.
pub const SPARE: u64 = RAM + 8 * PAGE;
/// A guest's pages: three tables for its lower half, one for its upper, its identity, and data.
pub const LAST_TABLE: u64 = 2 * PAGE;
const IDENTITY: u64 = 4 * PAGE;
pub const DATA: u64 = 5 * PAGE;
/// A `pa` that it does not have.
pub const FREE: u64 = 6 * PAGE;
/// Where it maps [`DATA`], and under which ASID.
pub const VA: u64 = 7 * PAGE;
pub const ASID: u64 = 3;
/// The operand of a `TLBI` for that page.
pub const OPERAND: u64 = ASID << 48 | VA >> 12;
/// The attributes of a page in stage 1, and of a writable one in stage 2.
pub const STAGE1: u64 = 0xf03;
pub const STAGE2: u64 = 0x7ff;
/// The sets and ways of two levels of cache. The second has four colours.
pub const CACHES: [(u32, u32); 2] = [(4, 2), (256, 2)];
pub const HCR: u64 = 1 << 31 | 1 << 26 | 0b111 << 19 | 0b111 << 3 | 1;

/// The frame of the guest's page `pa`. Its three tables of stage 2 come just before.
pub fn frame(guest: u8, pa: u64) -> u64 {
    RAM + (u64::from(guest) + 1) * 16 * PAGE + 3 * PAGE + pa
}

/// Where the guest's last level of stage 2 has the entry for `pa`.
pub fn stage2_slot(guest: u8, pa: u64) -> u64 {
    frame(guest, 0) - PAGE + pa / PAGE * 8
}

/// The same in stage 1, for `va`.
pub fn stage1_slot(guest: u8, va: u64) -> u64 {
    frame(guest, LAST_TABLE) + va / PAGE * 8
}

/// Asserts that `judged` is a finding of `rule` that says `text`.
#[track_caller]
pub fn breaks(judged: Judged, rule: Rule, text: &str) -> Box<Finding> {
    let finding = judged.expect_err(text);
    assert!(finding.rule == rule && finding.detail.contains(text), "{text:?}: {finding:#?}");
    finding
}

#[derive(Clone, Default)]
pub struct Bank {
    pub values: BTreeMap<Register, u64>,
    pub vectors: [u128; 32],
}

impl Registers for Bank {
    fn get(&mut self, register: Register) -> Option<u64> {
        Some(self.values.get(&register).copied().unwrap_or(0))
    }

    fn vector(&mut self, number: u8) -> u128 {
        self.vectors[usize::from(number)]
    }
}

fn first_registers(guest: u8) -> Bank {
    const WALKS: u64 = 0b11_01_01 << 8 | 25;
    let values = [
        (Register::PSTATE, 0b1001),
        (Register::SPSR_EL2, 0b0101),
        (Register::HCR_EL2, HCR),
        (Register::MDCR_EL2, 0b111 << 9),
        (Register::VTCR_EL2, 1 << 6 | WALKS),
        (Register::VTTBR_EL2, (u64::from(guest) + 1) << 48 | (frame(guest, 0) - 3 * PAGE)),
        (Register::SCTLR_EL2, 0b101),
        (Register::TCR_EL2, WALKS),
        (Register::TTBR0_EL2, EL2_TABLE),
        (Register::SCTLR_EL1, 0b101),
        (Register::TCR_EL1, 0b10 << 30 | WALKS << 16 | WALKS),
        (Register::TTBR0_EL1, ASID << 48),
        (Register::TTBR1_EL1, 3 * PAGE),
    ];
    Bank { values: values.into(), ..Bank::default() }
}

pub struct Machine {
    witness: Witness<'static>,
    words: &'static [AtomicU64],
    /// The processor that the next events happen on.
    pub cpu: u8,
    cpus: [(u8, Bank); 2],
    /// What each guest's registers are loaded from.
    saved: [Bank; 2],
}

impl Machine {
    /// Two processors, at EL2, and the untrusted guests `a` and `b`, loaded and not yet run.
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    /// The same, but for what `change` does to the description of `a`.
    pub fn with(change: impl FnOnce(&mut Guest)) -> Self {
        let guest = |name: &str| Guest {
            name: name.into(),
            cpus: 1,
            filled: vec![(0, DATA)],
            identity: Some(IDENTITY),
            ..Guest::default()
        };
        let mut guests = vec![guest("a"), guest("b")];
        change(&mut guests[0]);
        let kinds = [0, 1].map(|id| guests[id].kind);
        let cache = |(level, (sets, ways))| Cache {
            level,
            instructions: false,
            sets,
            ways,
            line_bytes: LINE as u32,
        };
        let processor = Processor {
            data_caches: (0..).zip(CACHES).map(cache).collect(),
            line_bytes: LINE,
            zeroed_bytes: LINE,
            ..Processor::default()
        };
        let words = Vec::from_iter((0..48 * PAGE / 8).map(|_| AtomicU64::new(0))).leak();
        let system = System { ram: (RAM, 48 * PAGE), cpus: 2, guests, ..System::default() };
        let mut machine = Self {
            witness: Witness::new(system, processor, tabique_witness::Ram { start: RAM, words }),
            words,
            cpu: 0,
            cpus: [0, 1].map(|guest| (guest, first_registers(guest))),
            saved: [0, 1].map(first_registers),
        };
        machine.boot(kinds).unwrap();
        machine
    }

    fn boot(&mut self, kinds: [Kind; 2]) -> Judged {
        self.poke(EL2_TABLE + 8, RAM | 0x401);
        for cpu in [1, 0] {
            self.cpu = cpu;
            self.run(&[MSR_SCTLR_EL2, ISB], 0)?;
        }
        for (guest, kind) in (0..).zip(kinds) {
            let root = frame(guest, 0) - 3 * PAGE;
            self.poke(root, (root + PAGE) | 3);
            self.poke(root + PAGE, (root + 2 * PAGE) | 3);
            for pa in (0..FREE).step_by(PAGE as usize) {
                self.scrub(frame(guest, pa))?;
                let read_only = u64::from(pa < IDENTITY && kind == Kind::Untrusted) << 7;
                self.poke(stage2_slot(guest, pa), frame(guest, pa) | STAGE2 & !read_only);
            }
            self.poke(frame(guest, 0), PAGE | 3);
            self.poke(frame(guest, PAGE), LAST_TABLE | 3);
            self.poke(stage1_slot(guest, VA), DATA | STAGE1);
            self.poke(frame(guest, IDENTITY), guest.into());
        }
        self.run(&[IC_IALLUIS, DSB_ISH], 0)
    }

    /// Writes RAM, and does not tell the witness.
    pub fn poke(&mut self, ma: u64, value: u64) {
        self.words[((ma - RAM) / 8) as usize].store(value.to_le(), Relaxed);
    }

    pub fn bank(&mut self) -> &mut Bank {
        &mut self.cpus[usize::from(self.cpu)].1
    }

    pub fn set(&mut self, register: Register, value: u64) {
        self.bank().values.insert(register, value);
    }

    /// Executes each of `words`, with `operand` in `x9`.
    pub fn run(&mut self, words: &[u32], operand: u64) -> Judged {
        let bank = &mut self.cpus[usize::from(self.cpu)].1;
        let before = bank.values.insert(Register::x(9), operand).unwrap_or(0);
        for &word in words {
            let instruction = Instruction::decode(word).unwrap();
            self.witness.instruction(self.cpu, word.into(), instruction, bank)?;
        }
        bank.values.insert(Register::x(9), before);
        Ok(())
    }

    pub fn access(&mut self, va: u64, ma: u64, store: bool) -> Judged {
        self.witness.access(self.cpu, 0, Access { va, ma, bytes: 8, store }).map(drop)
    }

    pub fn store(&mut self, ma: u64, value: u64) -> Judged {
        self.poke(ma, value);
        self.access(ma, ma, true)
    }

    /// Executes `word` for each line of the frame at `ma`.
    pub fn over_frame(&mut self, word: u32, ma: u64) -> Judged {
        (ma..ma + PAGE).step_by(LINE as usize).try_for_each(|line| self.run(&[word], line))
    }

    /// All that a frame needs before a guest on this processor gets it.
    pub fn scrub(&mut self, ma: u64) -> Judged {
        self.over_frame(DC_ZVA, ma)?;
        self.over_frame(DC_CIVAC, ma)?;
        self.run(&[DSB_ISH, IC_IALLU, DSB_ISH], 0)
    }

    /// Puts the registers of `guest` on the processor.
    pub fn load(&mut self, guest: u8) -> Judged {
        self.cpus[usize::from(self.cpu)] = (guest, self.saved[usize::from(guest)].clone());
        let vttbr = self.bank().read(Register::VTTBR_EL2);
        self.run(&[MSR_VTTBR_EL2], vttbr)
    }

    pub fn eret(&mut self) -> Judged {
        let operand = self.bank().read(Register::x(9));
        self.run(&[ERET], operand)?;
        self.set(Register::PSTATE, 0b0101);
        Ok(())
    }

    pub fn enter(&mut self, guest: u8) -> Judged {
        self.load(guest)?;
        self.eret()
    }

    /// The running guest traps with `syndrome`, or with none is interrupted.
    pub fn exit(&mut self, syndrome: Option<u64>) -> Judged {
        self.set(Register::PSTATE, 0b1001);
        self.set(Register::ESR_EL2, syndrome.unwrap_or(0));
        let vector = VECTORS + if syndrome.is_some() { 0x400 } else { 0x480 };
        let (guest, bank) = &mut self.cpus[usize::from(self.cpu)];
        self.saved[usize::from(*guest)] = bank.clone();
        self.witness.fetch(self.cpu, vector, vector, bank).map(drop)
    }

    /// `guest` runs for a moment, and the processor is left with its registers.
    pub fn visit(&mut self, guest: u8) -> Judged {
        self.enter(guest)?;
        self.exit(None)?;
        self.run(&[DSB_ISH], 0)
    }

    /// A machine on whose first processor `a` has run.
    pub fn after_a() -> Self {
        let mut machine = Self::new();
        machine.visit(0).unwrap();
        machine
    }
}
