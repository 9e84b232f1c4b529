//! What the checked hypervisor reports of its own work. `docs/traces.md` gives the file's form.
//!
//! What the machine did comes before the action that it was for. The events before the first
//! action describe the machine as it booted.

use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::{Error, GuestId, Ma, Pa, PageType, Va, Word};

/// One thing that happened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// The machine's RAM.
    Ram { start: Ma, pages: u64 },
    /// An action of the model, with the result that the machine gave.
    Action(Action),
    /// `pages` frames from `ma` now have this use and this owner. No `guest`: the hypervisor or nobody.
    Owner { ma: Ma, pages: u64, guest: Option<GuestId>, role: Role },
    /// An entry of a real table now holds `value`.
    Descriptor(Descriptor),
    /// A guest's translation base registers now hold this. The tables are given as frames.
    Roots {
        guest: GuestId,
        vmid: u16,
        asid: u16,
        stage2: Ma,
        lower: Option<Ma>,
        kernel: Option<Ma>,
    },
    /// The first word of a data page now holds `value`.
    Value { ma: Ma, value: Word },
    /// A TLB or cache operation or a barrier was issued: `instruction` is its name in the Arm manual.
    Maintenance { instruction: String, operand: Option<Word> },
    /// The model's TLB changed.
    ModelTlb(Change),
    /// The model's cache changed.
    ModelCache(Change),
    /// The real TLB may hold entries of this table, under these tags.
    LiveTag { guest: GuestId, vmid: u16, asid: u16, table: Ma },
    /// The audit found nothing wrong with the state after the actions so far.
    Audited { full: bool },
}

/// An action of the model. Fields that it does not have are `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Action {
    /// The model's name for it: `read`, `page_pin_untrusted`, `chmod`.
    pub name: String,
    /// Who did it, or had it done.
    pub guest: GuestId,
    /// What an `hcall` asks for: `new`, `page_pin`.
    pub request: Option<String>,
    pub va: Option<Va>,
    pub pa: Option<Pa>,
    pub ma: Option<Ma>,
    pub page_type: Option<PageType>,
    /// The value read or written.
    pub value: Option<Word>,
    /// Why it was refused.
    pub error: Option<Error>,
}

/// What a frame is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Free,
    /// The model's `RW`.
    Rw,
    /// The model's `PT`.
    Pt,
    /// Set aside for a guest's lower-level and stage-2 tables, which the model does not see.
    Tables,
    /// The hypervisor's image, heap and records, the bundle, or what firmware keeps.
    Hypervisor,
}

/// Which translation a table is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Regime {
    /// Stage 1 of the lower half, `va` to `pa`. Its table descriptors hold a `pa` too.
    Lower,
    /// Stage 1 of the kernel half, likewise.
    Kernel,
    /// Stage 2, `pa` to `ma`.
    Stage2,
    /// A table's reserved entries, in the EL2 format: `va` to `ma` in one stage.
    Reserved,
}

/// An entry of a real translation table, or a run of them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Descriptor {
    pub guest: GuestId,
    pub regime: Regime,
    /// The frame of the level-1 table that leads here. For `Reserved`, the `PT` page.
    pub root: Ma,
    /// 1 to 3.
    pub level: u8,
    /// The frame that holds the entry.
    pub table: Ma,
    /// The first address that the entry translates: a `pa` in stage 2, else a `va`.
    pub address: Word,
    /// The entry. Invalid if its lowest bit is clear.
    pub value: Word,
    /// How many level-3 entries this stands for: each next one's `address` and `value` are a page higher.
    pub count: u64,
}

/// A change to the model's cache or TLB.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// The entry is new, or is updated in place.
    Added(Entry),
    /// The entry with this `table` and `va` is gone. Under `tagged`, a cache line goes by its `ma`.
    Dropped(Entry),
    Emptied,
}

/// An entry of the model's cache or TLB.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// A tagged TLB entry's `PT` page.
    pub table: Option<Ma>,
    pub va: Va,
    pub ma: Option<Ma>,
    /// A cache line's value.
    pub value: Option<Word>,
}

/// What the audit found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Violation {
    /// One of the model's 12 invariants, or a rule of the audit's own.
    pub rule: String,
    /// What is wrong, in words.
    pub detail: String,
    pub guest: Option<GuestId>,
    pub va: Option<Va>,
    pub pa: Option<Pa>,
    pub ma: Option<Ma>,
    /// The last actions, oldest first.
    pub recent: Vec<Action>,
}

impl core::fmt::Display for Action {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str(&self.name)?;
        let operands: [(&str, Option<&dyn core::fmt::Display>); 7] = [
            ("", self.request.as_ref().map(|it| it as _)),
            ("va ", self.va.as_ref().map(|it| it as _)),
            ("pa ", self.pa.as_ref().map(|it| it as _)),
            ("", self.page_type.as_ref().map(|it| it as _)),
            ("ma ", self.ma.as_ref().map(|it| it as _)),
            ("value ", self.value.as_ref().map(|it| it as _)),
            ("=> ", self.error.as_ref().map(|it| it as _)),
        ];
        for (label, operand) in operands {
            if let Some(operand) = operand {
                write!(f, " {label}{operand}")?;
            }
        }
        Ok(())
    }
}
