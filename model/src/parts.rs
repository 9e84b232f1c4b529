//! The values that a state is made of.

use super::{GuestId, Ma, Pa, Request, Stored, Va};

/// The processor's privilege.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExecMode {
    Usr,
    Svc,
}

/// Who executes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Activity {
    /// The active guest.
    Running,
    /// The hypervisor.
    Waiting,
}

/// What changes about one guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Os {
    /// Its current page table.
    pub curr_page: Pa,
    /// Its pending call.
    pub hcall: Option<Request>,
}

/// Whose a page is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Hyp,
    Os(GuestId),
    Nobody,
}

/// What a page holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// Data. The value stands for the first 64-bit word, and `None` reads as 0.
    Rw(Stored),
    /// A page table. [`State::table`](super::State::table) gives its entries.
    Pt,
    Other,
}

/// A page of machine memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Page {
    pub owner: Owner,
    pub content: Content,
}

impl Page {
    /// A page that may be pinned.
    pub const FREE: Self = Self { owner: Owner::Nobody, content: Content::Other };
}

/// A cached `RW` page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    pub va: Va,
    /// The page that the line was filled from, and is written back to.
    pub ma: Ma,
    pub value: Stored,
    /// Whether memory has yet to get the value. Only under write-back.
    pub dirty: bool,
}

/// † Whose translation a TLB entry is, under VIPT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag {
    /// The `PT` page.
    pub table: Ma,
    pub os: GuestId,
}

/// A cached translation. Without a tag it speaks for the current table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TlbEntry {
    pub tag: Option<Tag>,
    pub va: Va,
    pub ma: Ma,
}
