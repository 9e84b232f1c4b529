//! What the hypervisor knows of each frame.
//!
//! A record belongs to whoever has its frame: one guest, or one locked list. So its fields need no
//! lock and no ordering of their own. They are atomic only so that processors can share the array.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU32};

use tabique_abi::{GuestId, Ma, PAGE_SIZE, PageType, plan};

/// What a frame is used for. Not an enum, because a record holds any bits before its first use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Role(pub(crate) u8);

impl Role {
    pub const RW: Self = Self::page(PageType::Rw);
    pub const PT: Self = Self::page(PageType::Pt);
    /// Part of a guest's [`Pool`](crate::pool::Pool).
    pub const TABLES: Self = Self(2);
    pub const FREE: Self = Self(3);

    pub const fn page(page_type: PageType) -> Self {
        Self(page_type as u8)
    }
}

/// The record of one frame.
#[derive(Default)]
pub struct Record {
    /// How many stage-1 entries lead to it. The table budget keeps this far below 2^32.
    /// In a [`FreeList`], the next frame instead.
    references: AtomicU32,
    /// How many valid entries it holds, if it is a table.
    entries: AtomicU16,
    owner: AtomicU8,
    role: AtomicU8,
    /// The last ASID that it had, if it is a `PT`.
    asid: AtomicU8,
}

const _: () = assert!(size_of::<Record>() as u64 == plan::FRAME_RECORD_BYTES);

macro_rules! fields {
    ($($field:ident, $set:ident: $Type:ty;)+) => {$(
        #[inline(always)]
        pub fn $field(&self) -> $Type {
            self.$field.load(Relaxed)
        }

        #[inline(always)]
        pub fn $set(&self, value: $Type) {
            self.$field.store(value, Relaxed);
        }
    )+};
}

impl Record {
    fields! {
        references, set_references: u32;
        entries, set_entries: u16;
        owner, set_owner: GuestId;
        asid, set_asid: u8;
    }

    #[inline(always)]
    pub fn role(&self) -> Role {
        Role(self.role.load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn set_role(&self, role: Role) {
        self.role.store(role.0, Relaxed);
    }

    /// The frame has just been handed out.
    #[inline(always)]
    pub(crate) fn reset(&self, owner: GuestId, role: Role) {
        self.set_references(0);
        self.set_entries(0);
        self.set_owner(owner);
        self.set_role(role);
        self.set_asid(0);
    }

    /// Whether it is one of that guest's `RW` or `PT` pages.
    #[inline(always)]
    pub fn is_page_of(&self, guest: GuestId) -> bool {
        self.owner() == guest && matches!(self.role(), Role::RW | Role::PT)
    }
}

/// A stack of unused frames, linked through their records.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FreeList {
    /// The top frame's place in RAM, plus one; 0 when empty.
    top: u32,
}

/// The record of every frame in RAM.
#[derive(Clone, Copy)]
pub struct Records {
    pub(crate) ram: Ma,
    pub(crate) all: &'static [Record],
}

impl Records {
    #[inline(always)]
    fn index(&self, frame: Ma) -> usize {
        (frame.0.wrapping_sub(self.ram.0) / PAGE_SIZE) as usize
    }

    /// The record of the frame that holds `address`.
    #[inline(always)]
    pub fn of(&self, address: Ma) -> &'static Record {
        &self.all[self.index(address)]
    }

    /// That record, and those that follow it.
    pub fn from(&self, address: Ma) -> &'static [Record] {
        &self.all[self.index(address)..]
    }

    #[inline(always)]
    pub(crate) fn push(&self, list: &mut FreeList, frame: Ma) {
        self.link(list, self.of(frame), frame);
    }

    /// The same, for a caller that has the frame's `record`.
    #[inline(always)]
    pub(crate) fn link(&self, list: &mut FreeList, record: &Record, frame: Ma) {
        record.set_references(list.top);
        list.top = self.index(frame) as u32 + 1;
    }

    #[inline(always)]
    pub(crate) fn pop(&self, list: &mut FreeList) -> Option<Ma> {
        let frame = self.ram.plus_pages(list.top.checked_sub(1)?.into());
        list.top = self.of(frame).references();
        Some(frame)
    }
}
