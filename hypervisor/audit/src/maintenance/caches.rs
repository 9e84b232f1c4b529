//! What the real caches may hold.

use alloc::format;
use alloc::vec::Vec;
use core::ops::Range;

use aarch64_cpu::registers::{CLIDR_EL1, Readable};
use tabique_abi::{Ma, PAGE_SIZE, Switch};
use tabique_model::Invariant;

use super::Tag;
use crate::finding::{Check, Finding, rule};
use tabique_memory::Op;

/// How far a frame's scrubbing has come. Each step counts only after the one before.
#[derive(Clone, Copy, PartialEq)]
enum Scrub {
    Dirty,
    Zeroed,
    CleanIssued,
    Cleaned,
    FetchesIssued,
    Ready,
}

/// In a set of caches, the bit after the seven data levels.
const INSTRUCTION_CACHE: u8 = 1 << 7;

pub struct Caches {
    switch: Switch,
    ram: Range<Ma>,
    /// Up to the highest that has been zeroed: the heap is sized by the guests, not by the machine.
    frames: Vec<Scrub>,
    /// The last frame that was zeroed, until it is ready. Scrubs do not overlap.
    scrubbing: Option<Ma>,
    /// The caches that this processor has.
    all: u8,
    /// Who ran last, and which caches have not been emptied since.
    resident: Option<Tag>,
    holding: u8,
    issued: u8,
}

impl Caches {
    pub fn new(ram: &Range<Ma>, switch: Switch) -> Self {
        let has_data =
            |level: &u64| matches!(CLIDR_EL1.get() >> (3 * level) & 0b111, 0b010..=0b100);
        let all = (0..CLIDR_EL1.read(CLIDR_EL1::LoC))
            .filter(has_data)
            .fold(INSTRUCTION_CACHE, |all, level| all | 1 << level);

        Self {
            switch,
            ram: ram.clone(),
            frames: Vec::new(),
            scrubbing: None,
            all,
            resident: None,
            holding: 0,
            issued: 0,
        }
    }

    fn index(&self, frame: Ma) -> Option<usize> {
        self.ram.contains(&frame).then(|| ((frame.0 - self.ram.start.0) / PAGE_SIZE) as usize)
    }

    fn scrub(&mut self, frame: Ma) -> Option<&mut Scrub> {
        let index = self.index(frame)?;
        self.frames.get_mut(index)
    }

    fn advance(&mut self, from: Scrub, to: Scrub) {
        if let Some(scrub) =
            self.scrubbing.and_then(|frame| self.scrub(frame)).filter(|scrub| **scrub == from)
        {
            *scrub = to;
        }
    }

    pub fn observe(&mut self, op: Op) {
        match op {
            Op::Zero(frame) => {
                self.scrubbing = Some(frame);
                if let Some(index) = self.index(frame) {
                    self.frames.resize(self.frames.len().max(index + 1), Scrub::Dirty);
                    self.frames[index] = Scrub::Zeroed;
                }
            }
            Op::Clean(frame) if self.scrubbing == Some(frame) => {
                self.advance(Scrub::Zeroed, Scrub::CleanIssued)
            }
            // An outer level is empty only if the inner ones were emptied into it first.
            Op::CleanLevel(level) if self.holding & ((1 << level) - 1) == 0 => {
                self.issued |= 1 << level
            }
            Op::InvalidateInstructions | Op::BroadcastInstructions => {
                self.issued |= INSTRUCTION_CACHE;
                self.advance(Scrub::Cleaned, Scrub::FetchesIssued);
            }
            Op::Complete => {
                self.holding &= !core::mem::take(&mut self.issued);
                self.advance(Scrub::FetchesIssued, Scrub::Ready);
                self.advance(Scrub::CleanIssued, Scrub::Cleaned);
            }
            _ => {}
        }
    }

    /// `frame` has become reachable. It will need scrubbing again before the next time.
    pub fn handed_over(&mut self, frame: Ma) -> Check {
        let valid_cache = Invariant::ValidCache.name();
        let (rule, detail) = match self
            .scrub(frame)
            .map(|scrub| core::mem::replace(scrub, Scrub::Dirty))
        {
            Some(Scrub::Ready) => return Ok(()),
            Some(Scrub::Dirty) | None => {
                (rule::SCRUBBED_BEFORE_USE, "a frame was mapped without being zeroed first")
            }
            Some(Scrub::Zeroed | Scrub::CleanIssued) => (
                valid_cache,
                "a frame's zeros may be in the cache only, and memory may still hold its last owner's data",
            ),
            Some(Scrub::Cleaned | Scrub::FetchesIssued) => {
                (valid_cache, "the instruction cache may hold the frame's last owner's code")
            }
        };
        Err(Finding::new(rule, detail).ma(frame))
    }

    /// A guest is about to run under `tag`.
    pub fn enter(&mut self, tag: Tag) -> Check {
        let holding = core::mem::replace(&mut self.holding, self.all);
        match self.resident.replace(tag) {
            Some(last) if self.switch == Switch::Flush && last != tag && holding != 0 => {
                let cache = match holding.trailing_zeros() {
                    7 => "the instruction cache".into(),
                    level => format!("the level-{} data cache", level + 1),
                };
                let detail = format!(
                    "{cache} was not emptied by the switch, and may hold lines of guest {}",
                    last.guest
                );
                Err(Finding::new(Invariant::ValidCache.name(), detail).guest(tag.guest))
            }
            _ => Ok(()),
        }
    }
}
