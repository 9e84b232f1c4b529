//! Whose lines one processor's caches may hold.

use alloc::format;

use aarch64_cpu::registers::{CLIDR_EL1, Readable};
use tabique_memory::Op;
use tabique_model::Invariant;

use super::{Tag, Time, current_vmid};
use crate::finding::{Check, Finding, demand};

/// In a set of caches, the bit after the seven data levels.
const INSTRUCTION_CACHE: u8 = 1 << 7;

#[derive(Default)]
pub struct Caches {
    /// The caches that this processor has.
    all: u8,
    /// Which have not been emptied since a guest last ran, or was loaded.
    holding: u8,
    issued: u8,
    /// The real VMID when they were last emptied.
    emptied_under: u16,
    /// When the instruction cache was.
    pub fetches_dropped: Time,
}

impl Caches {
    pub fn new() -> Self {
        let has_data =
            |level: &u64| matches!(CLIDR_EL1.get() >> (3 * level) & 0b111, 0b010..=0b100);
        let all = (0..CLIDR_EL1.read(CLIDR_EL1::LoC))
            .filter(has_data)
            .fold(INSTRUCTION_CACHE, |all, level| all | 1 << level);
        Self { all, ..Self::default() }
    }

    pub fn observe(&mut self, op: Op, now: Time) {
        match op {
            // An outer level is empty only if the inner ones were emptied into it first.
            Op::CleanLevel(level) if self.holding & ((1 << level) - 1) == 0 => {
                self.issued |= 1 << level;
                self.emptied_under = current_vmid();
            }
            Op::InvalidateInstructions | Op::BroadcastInstructions => {
                self.issued |= INSTRUCTION_CACHE;
                // A processor may report no data cache that needs maintenance.
                if self.all == INSTRUCTION_CACHE {
                    self.emptied_under = current_vmid();
                }
            }
            Op::Complete => {
                if self.issued & INSTRUCTION_CACHE != 0 {
                    self.fetches_dropped = now;
                }
                self.holding &= !core::mem::take(&mut self.issued);
            }
            _ => {}
        }
    }

    /// Loading a guest's registers brings lines of its own and of the last guest's in.
    pub fn loading(&mut self) {
        self.holding = self.all;
    }

    /// A guest is about to run under `tag`. With `flushed`, nothing of that one's may be left.
    pub fn enter(&mut self, tag: Tag, flushed: Option<Tag>) -> Check {
        let holding = core::mem::replace(&mut self.holding, self.all);
        let Some(last) = flushed else { return Ok(()) };
        let found = |detail| Finding::new(Invariant::ValidCache.name(), detail).guest(tag.guest);
        demand(holding == 0, || {
            let cache = match holding.trailing_zeros() {
                7 => "the instruction cache".into(),
                level => format!("the level-{} data cache", level + 1),
            };
            let guest = last.guest;
            found(format!(
                "{cache} was not emptied by the switch, and may hold lines of guest {guest}"
            ))
        })?;
        demand(self.emptied_under == tag.vmid, || {
            found("the caches were emptied before its registers were loaded".into())
        })
    }
}
