//! One processor's TLB. No register reports a TLB's geometry, so it has a common one. Each entry
//! translates one page through both stages, for loads, stores and fetches alike.

use super::sequence::Culprit;
use super::sets::Sets;
use crate::arm::Tlbi;
use crate::arm::invalidation::Family;
use crate::arm::tables::COMPARED;
use crate::frames::page;
use crate::state::Context;
use crate::{GuestId, PAGE};

pub const SETS: u32 = 128;
const WAYS: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tag {
    pub vmid: u16,
    pub asid: Option<u16>,
    pub va: u64,
}

pub struct Tlb {
    /// Each leads to a frame.
    pub entries: Sets<Tag, u64>,
}

pub fn set_of(va: u64) -> u32 {
    (va / PAGE) as u32 % SETS
}

fn tag(context: &Context, va: u64, is_global: bool) -> Tag {
    Tag { vmid: context.vmid, asid: (!is_global).then_some(context.asid), va: page(va) & COMPARED }
}

impl Tlb {
    pub fn new(observer: Option<GuestId>) -> Self {
        Self { entries: Sets::new(SETS, WAYS, observer) }
    }

    /// The error says why `va` missed.
    pub fn look_up(&mut self, context: &Context, va: u64) -> Result<(), Culprit> {
        let user = Culprit::Guest(context.guest);
        let tags = [true, false].map(|is_global| tag(context, va, is_global));
        if tags.iter().any(|tag| self.entries.touch(set_of(va), *tag, user).is_some()) {
            return Ok(());
        }
        let culprits = tags.map(|tag| self.entries.culprit(tag, user));
        Err(culprits.into_iter().find(|it| *it != Culprit::Nobody).unwrap_or_default())
    }

    pub fn fill(&mut self, context: &Context, va: u64, ma: u64, is_global: bool) {
        let user = Culprit::Guest(context.guest);
        self.entries.insert(set_of(va), tag(context, va, is_global), page(ma), user);
    }

    pub fn invalidate(&mut self, tlbi: Tlbi, operand: u64, vmid: u16) {
        let addresses = tlbi.addresses(operand);
        self.entries.drop_where(|tag| {
            (tlbi.family == Family::EveryVmid || tag.vmid == vmid)
                && tlbi.covers_asid(operand, tag.asid)
                && addresses.contains(&tag.va)
        });
    }
}
