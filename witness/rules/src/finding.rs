//! What the witness found.

use crate::GuestId;
use crate::wire::wire;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    Reach,
    Tlb,
    Caches,
    Registers,
    Colours,
}

wire!(enum Rule { 0: Reach, 1: Tlb, 2: Caches, 3: Registers, 4: Colours });

impl Rule {
    pub fn name(self) -> &'static str {
        match self {
            Self::Reach => "witness_reach",
            Self::Tlb => "witness_tlb",
            Self::Caches => "witness_caches",
            Self::Registers => "witness_registers",
            Self::Colours => "witness_colours",
        }
    }
}

/// An instruction that was executed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    pub cpu: u8,
    /// Whose code it is. `None`: the hypervisor's.
    pub guest: Option<GuestId>,
    pub pc: u64,
}

wire!(Site { cpu, guest, pc });

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    pub rule: Rule,
    /// What is wrong, and what was missing.
    pub detail: String,
    pub guest: Option<GuestId>,
    /// It is that guest's own mistake, and not the hypervisor's.
    pub guests_own: bool,
    pub va: Option<u64>,
    pub pa: Option<u64>,
    pub ma: Option<u64>,
    /// The instructions that matter, each with the part that it played, oldest first.
    pub sites: Vec<(String, Site)>,
}

wire!(Finding { rule, detail, guest, guests_own, va, pa, ma, sites });

/// The witness's answer to an event.
pub(crate) type Judged<T = ()> = Result<T, Box<Finding>>;

impl Finding {
    #[cold]
    pub(crate) fn new(
        rule: Rule,
        guest: impl Into<Option<GuestId>>,
        detail: impl Into<String>,
    ) -> Box<Self> {
        Box::new(Self {
            rule,
            detail: detail.into(),
            guest: guest.into(),
            guests_own: false,
            va: None,
            pa: None,
            ma: None,
            sites: Vec::new(),
        })
    }

    pub(crate) fn va(mut self: Box<Self>, va: u64) -> Box<Self> {
        self.va = Some(va);
        self
    }

    pub(crate) fn pa(mut self: Box<Self>, pa: u64) -> Box<Self> {
        self.pa = Some(pa);
        self
    }

    pub(crate) fn ma(mut self: Box<Self>, ma: u64) -> Box<Self> {
        self.ma = Some(ma);
        self
    }

    pub(crate) fn site(
        mut self: Box<Self>,
        part: &str,
        site: impl Into<Option<Site>>,
    ) -> Box<Self> {
        self.sites.extend(site.into().map(|site| (part.to_owned(), site)));
        self
    }
}
