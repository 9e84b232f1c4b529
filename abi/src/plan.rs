//! How much memory a system needs. The host refuses by these sums what the hypervisor would.
//!
//! Every count is in pages.

use crate::bundle::{Bundle, Guest};
use crate::layout::virt;
use crate::{Kind, PAGE_SIZE};

const ENTRIES: u64 = 512;
/// The part of a table budget that does not depend on the quota.
pub const BASE_TABLE_BUDGET: u64 = 256;
/// The size of the hypervisor's record of one frame, in bytes.
pub const FRAME_RECORD_BYTES: u64 = 12;
/// Room for the hypervisor's image and heap, the device tree, and the gap that a loader leaves.
const HYPERVISOR: u64 = (8 << 20) / PAGE_SIZE;

/// What is set aside for one guest at boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    /// The pages that hold its image, boot info and first table; an unmodified guest's firmware.
    pub boot: u64,
    /// The pages that it may pin; an unmodified guest's RAM.
    pub quota: u64,
    /// The tables that it has from boot: the roots, and what maps the boot area and the window.
    pub fixed_tables: u64,
    /// The lower-level tables that its calls may take, for both stages together.
    pub table_budget: u64,
    /// The pages that a trusted guest makes its own lower-level tables from.
    pub own_tables: u64,
}

/// The most level-2 and level-3 tables that `pages` consecutive pages can need.
const fn tables_for(pages: u64) -> u64 {
    (pages.div_ceil(ENTRIES) + 1) + (pages.div_ceil(ENTRIES * ENTRIES) + 1)
}

impl Share {
    /// The share of a valid `guest`.
    pub fn of(guest: &Guest) -> Self {
        let (mut boot, mut boot_tables) = (0, 0);
        for segment in guest.segments.iter().filter(|segment| segment.pa < virt::RAM) {
            let pages = segment.pages().end - segment.pages().start;
            boot += pages;
            boot_tables += tables_for(pages);
        }
        let quota = guest.quota;
        if guest.kind == Kind::Unmodified {
            let fixed_tables = 1 + boot_tables + tables_for(quota);
            return Self { boot, quota, fixed_tables, table_budget: 0, own_tables: 0 };
        }
        let table_budget = BASE_TABLE_BUDGET + 2 * tables_for(quota);
        // Both stages have a root, and map the image and the first two pages.
        let boot_tables = 2 * (1 + boot_tables + tables_for(2));
        Self {
            boot: boot + 2,
            quota,
            fixed_tables: boot_tables + tables_for(boot_tables + table_budget) + 2,
            table_budget,
            own_tables: if guest.kind == Kind::Trusted { table_budget } else { 0 },
        }
    }

    /// All of it.
    pub const fn total(&self) -> u64 {
        self.boot + self.quota + self.fixed_tables + self.table_budget + self.own_tables
    }

    /// The most mappings that the guest's tables can hold together.
    pub const fn max_mappings(&self) -> u64 {
        self.table_budget * ENTRIES
    }
}

/// The RAM that holds `bundle`, whose file has `bundle_bytes`, with every quota in use.
pub fn machine_pages(bundle: &Bundle, bundle_bytes: u64) -> u64 {
    let guests: u64 = bundle.guests.iter().map(|guest| Share::of(guest).total()).sum();
    let pages = HYPERVISOR + bundle_bytes.div_ceil(PAGE_SIZE) + guests;
    (pages * PAGE_SIZE).div_ceil(PAGE_SIZE - FRAME_RECORD_BYTES)
}

/// The heap of the checked build's shadow, enough for the largest state that the guests can reach.
///
/// The host adds it to the machine's RAM, with [`checked_extra_pages`], so that a system that fits
/// one build fits the other. QEMU commits only the part that is used.
pub fn shadow_pages(bundle: &Bundle) -> u64 {
    const FIXED_BYTES: u64 = 16 << 20;
    const BYTES_PER_PAGE: u64 = 640;
    const BYTES_PER_MAPPING: u64 = 192;
    let guest_bytes = |guest| {
        let share = Share::of(guest);
        share.total() * BYTES_PER_PAGE
            + share.max_mappings() * BYTES_PER_MAPPING
            + share.own_tables * 2 * PAGE_SIZE
    };
    (FIXED_BYTES + bundle.guests.iter().map(guest_bytes).sum::<u64>()).div_ceil(PAGE_SIZE)
}

/// How much more RAM the checked build needs than the release build.
pub fn checked_extra_pages(bundle: &Bundle) -> u64 {
    let shadow = shadow_pages(bundle);
    // Its frame records, and the larger image.
    shadow + shadow / 256 + (2 << 20) / PAGE_SIZE
}
