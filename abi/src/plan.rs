//! How much memory a system needs. The host refuses by these sums what the hypervisor would.
//!
//! Every count is in pages.

use crate::bundle::{Bundle, Guest};
use crate::layout::virt;
use crate::manifest::Manifest;
use crate::{GuestId, Kind, PAGE_SIZE};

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

/// The bytes that an unmodified guest has for what it writes to its flash.
pub const FLASH_STORE_BYTES: u64 = 1 << 20;

/// The private store of the guest `id`: its disk in whole pages, and then what it writes to flash.
pub fn store_pages(manifest: &Manifest, id: GuestId) -> u64 {
    if manifest.guests[usize::from(id)].kind != Kind::Unmodified {
        return 0;
    }
    let disk = manifest.extras_of(id).disk.map_or(0, |disk| disk.size);
    disk.div_ceil(PAGE_SIZE) + FLASH_STORE_BYTES / PAGE_SIZE
}

/// The heap that holds the unmodified guests' devices and virtual processors.
pub fn board_heap_pages(manifest: &Manifest) -> u64 {
    const FOR_A_BOARD: u64 = 8;
    const FOR_A_PROCESSOR: u64 = 4;
    let boards =
        manifest.guests.iter().zip(0..=GuestId::MAX).filter(|it| it.0.kind == Kind::Unmodified);
    boards
        .map(|(_, id)| FOR_A_BOARD + FOR_A_PROCESSOR * u64::from(manifest.extras_of(id).cpus))
        .sum()
}

/// What the host adds to the machine's RAM for the unmodified guests' boards, so that a system
/// that fits by [`machine_pages`] fits with them too.
pub fn board_pages(manifest: &Manifest) -> u64 {
    let stores = (0..=GuestId::MAX).take(manifest.guests.len()).map(|id| store_pages(manifest, id));
    let pages = board_heap_pages(manifest) + stores.sum::<u64>();
    pages + pages.div_ceil(256)
}

/// The RAM in which every guest finds its share among its own colours, if the last-level cache has
/// `total` of them and `besides` pages are the hypervisor's. 0 if no guest is coloured.
pub fn coloured_pages(manifest: &Manifest, total: u64, besides: u64) -> u64 {
    let (mut most, mut shared, mut taken) = (0, 0, 0);
    for (guest, id) in manifest.guests.iter().zip(0..=GuestId::MAX) {
        // A sixteenth more covers the tables of a window with gaps, and the ends of regions.
        let pages = Share::of(guest).total() + store_pages(manifest, id);
        let (pages, colours) = (pages + pages / 16 + 256, manifest.extras_of(id).colours.into());
        taken += colours;
        match (pages * total).checked_div(colours) {
            Some(spread) => most = most.max(spread),
            None => shared += pages,
        }
    }
    if taken == 0 {
        return 0;
    }
    let pages =
        HYPERVISOR + besides + most.max(shared * total / total.saturating_sub(taken).max(1));
    pages + pages.div_ceil(256)
}

/// How many mappings the checked build follows for any guest, whatever the others do.
pub const ASSURED_MAPPINGS: u64 = 4096;

/// How many more it follows for all guests together: all that the 16 largest could ever have.
pub fn pooled_mappings(bundle: &Bundle) -> u64 {
    let most = bundle.guests.iter().map(|guest| Share::of(guest).max_mappings());
    let (all, largest) = most.fold((0, 0), |(all, largest), most| (all + most, most.max(largest)));
    all.min(16 * largest)
}

/// The heap of the checked build's shadow, enough for the largest state that it lets guests reach.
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
            + share.max_mappings().min(ASSURED_MAPPINGS) * BYTES_PER_MAPPING
            + share.own_tables * 2 * PAGE_SIZE
    };
    let shared = FIXED_BYTES + pooled_mappings(bundle) * BYTES_PER_MAPPING;
    (shared + bundle.guests.iter().map(guest_bytes).sum::<u64>()).div_ceil(PAGE_SIZE)
}

/// How much more RAM the checked build needs than the release build.
pub fn checked_extra_pages(bundle: &Bundle) -> u64 {
    let shadow = shadow_pages(bundle);
    // Its frame records, and the larger image.
    shadow + shadow / 256 + (2 << 20) / PAGE_SIZE
}
