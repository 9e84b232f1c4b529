//! A guest's memory as it is at entry.

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::layout::{self, BOOT_INFO, FIRST_TABLE, TABLE_WINDOW, virt};
use tabique_abi::plan::Share;
use tabique_abi::{BootInfo, Flags, GuestId, Kind, Ma, PAGE_SIZE, Pa, PageType, Switch, call};

use crate::asids::Asids;
use crate::colours::Colours;
use crate::descriptor::{self, Stage2, Stage2Pages};
use crate::frames::{Frames, Records, Role, Scrubbed, Supply, pages_in};
use crate::machine::Machine;
use crate::pool::Pool;
use crate::tree::{self, Tree};
use crate::{Memory, window_pa};

/// What a guest's translation base registers hold at entry.
pub struct Roots {
    pub vttbr: u64,
    pub ttbr0: u64,
    pub ttbr1: u64,
}

/// What a guest gets beyond its [`Share`].
#[derive(Clone, Copy)]
pub struct Terms {
    pub switch: Switch,
    pub supply: Supply,
    pub store_pages: u64,
    /// Whether it has several virtual processors.
    pub is_shared: bool,
}

impl Terms {
    /// The frames that it needs beyond its share: its store, and the tables of a window that has
    /// gaps where frames of other colours lie.
    pub fn extra_pages(&self, frames: &Frames, share: &Share) -> u64 {
        let colours = frames.colours(self.supply);
        if colours == Colours::ALL {
            return self.store_pages;
        }
        self.store_pages + pool_pages(share) * colours.total / colours.count / 256 + 4
    }
}

fn pool_pages(share: &Share) -> u64 {
    share.own_tables + share.fixed_tables + share.table_budget
}

impl Memory {
    /// Sets aside the guest's tables. They must be one run, so this comes before any [`Self::load`].
    pub fn reserve<M: Machine>(
        frames: &Frames,
        id: GuestId,
        guest: &Guest,
        terms: Terms,
    ) -> Option<Self> {
        let Terms { switch, supply, store_pages, is_shared } = terms;
        let share = Share::of(guest);
        let pages = pool_pages(&share) + terms.extra_pages(frames, &share);
        let mut pool = Pool::new(frames, supply, id, pages)?;
        let start = pool.start();
        // A trusted guest's own tables come first, so that they start its window. So does a store.
        pool.skip(share.own_tables + store_pages);
        Some(Self {
            id,
            kind: guest.kind,
            switch,
            p2m: Tree::direct(pool.take::<M>(&frames.records)),
            stage2: Stage2Pages::new(M::forces_write_back()),
            current: Tree::displaced(Ma(0), TABLE_WINDOW.0, start),
            asid: 0,
            asids: Asids::new(FIRST_TABLE),
            pool,
            store_pages,
            supply,
            strays: is_shared,
            is_shared,
            quota_left: if guest.kind == Kind::Unmodified { 0 } else { guest.quota },
            released: Pa(0),
        })
    }

    /// Fills the boot area, or an unmodified guest's RAM and firmware.
    pub fn load<M: Machine>(&mut self, frames: &Frames, guest: &Guest) -> Roots {
        let share = Share::of(guest);
        let mut ttbr1 = 0;
        if self.kind == Kind::Unmodified {
            for pa in pages_of(&guest.segments).take_while(|pa| *pa < virt::RAM) {
                self.load_page::<M>(frames, guest, pa, Stage2::Rom);
            }
            self.load_ram::<M>(frames, guest);
        } else {
            self.load_boot_area::<M>(frames, guest, &share);
            self.open_window::<M>(&frames.records, &share);
            ttbr1 = self.map_kernel_half::<M>(&frames.records, guest).0;
        }
        self.pool.limit(share.table_budget);
        // VMID 0 stays unused, so that nothing left by firmware can match a guest's.
        Roots {
            vttbr: descriptor::base_register(self.p2m.root.0, self.id + 1),
            ttbr0: FIRST_TABLE.0,
            ttbr1,
        }
    }

    fn load_boot_area<M: Machine>(&mut self, frames: &Frames, guest: &Guest, share: &Share) {
        let first = frames.take(self.supply, self.id, Role::PT).scrub::<M>();
        self.current.root = first.peek();
        self.add::<M>(&frames.records, FIRST_TABLE, first, self.access_to(PageType::Pt));

        let info = frames
            .take(self.supply, self.id, Role::RW)
            .scrub_and_fill::<M>(|frame| self.write_boot_info::<M>(frame, guest, share));
        self.add::<M>(&frames.records, BOOT_INFO, info, Stage2::Memory);

        for pa in pages_of(&guest.segments) {
            self.load_page::<M>(frames, guest, pa, Stage2::Memory);
        }
    }

    fn write_boot_info<M: Machine>(&self, frame: Ma, guest: &Guest, share: &Share) {
        use core::mem::offset_of;
        for (offset, value) in [
            (offset_of!(BootInfo, version), call::ABI_VERSION),
            (offset_of!(BootInfo, id), self.id.into()),
            (offset_of!(BootInfo, kind), self.kind as u64),
            (offset_of!(BootInfo, switch), self.switch as u64),
            (offset_of!(BootInfo, quota), guest.quota),
            (offset_of!(BootInfo, table_budget), share.table_budget),
            (offset_of!(BootInfo, name_length), guest.name.len() as u64),
            (offset_of!(BootInfo, args_length), guest.args.len() as u64),
        ] {
            M::copy_to(frame + offset as u64, &value.to_le_bytes());
        }
        M::copy_to(frame + offset_of!(BootInfo, name) as u64, guest.name.as_bytes());
        M::copy_to(frame + offset_of!(BootInfo, args) as u64, guest.args.as_bytes());
    }

    pub(crate) fn load_page<M: Machine>(
        &mut self,
        frames: &Frames,
        guest: &Guest,
        pa: Pa,
        access: Stage2,
    ) {
        let frame = frames
            .take(self.supply, self.id, Role::RW)
            .scrub_and_fill::<M>(|frame| copy_image::<M>(&guest.segments, pa, frame));
        self.add::<M>(&frames.records, pa, frame, access);
    }

    fn add<M: Machine>(&mut self, records: &Records, pa: Pa, frame: Scrubbed, access: Stage2) {
        self.extend_p2m::<M>(records, self.p2m.walk::<M>(pa.0), pa, frame, access);
    }

    /// Makes the stage-2 tables of the window now, so that no later call needs a table to add a table.
    fn open_window<M: Machine>(&mut self, records: &Records, share: &Share) {
        for page in (0..pages_in(&self.pool.frames())).step_by(512) {
            self.grow_p2m::<M>(records, TABLE_WINDOW.plus_pages(page));
        }
        for page in 0..share.own_tables {
            let table = crate::frames::Dirty(self.pool.frame(page)).scrub::<M>();
            self.add::<M>(records, TABLE_WINDOW.plus_pages(page), table, Stage2::Memory);
        }
    }

    /// Builds the table of `TTBR1_EL1`, and gives its `pa`.
    fn map_kernel_half<M: Machine>(&mut self, records: &Records, guest: &Guest) -> Pa {
        let pool = self.pool.start();
        let root = self.take_for_window::<M>(records, Stage2::Table).frame();
        if self.kind == Kind::Trusted {
            for pa in (0..=layout::TABLE_WINDOW.0).step_by(tree::span(1) as usize) {
                tree::fill::<M>(records, tree::slot(root, 1, pa), descriptor::kernel_block(Pa(pa)));
            }
        } else {
            let kernel = Tree::displaced(root, TABLE_WINDOW.0, pool);
            for pa in core::iter::once(BOOT_INFO).chain(pages_of(&guest.segments)) {
                let sharers = guest
                    .segments
                    .iter()
                    .filter(|segment| segment.pages().contains(&(pa.0 / PAGE_SIZE)));
                let flags =
                    sharers.fold(0, |flags, segment| flags | segment.flags.0) & !Flags::USER.0;
                let slot = self.grow_stage1::<M>(records, kernel, pa.0);
                tree::fill::<M>(records, slot, descriptor::kernel_page(pa, Flags(flags)));
            }
        }
        window_pa(pool, root)
    }
}

/// Each page that a segment touches, once, in order.
fn pages_of<'a>(segments: &'a [Segment]) -> impl Iterator<Item = Pa> + 'a {
    let mut last = None;
    let pages = segments.iter().flat_map(Segment::pages);
    pages.filter(move |page| last.replace(*page) != Some(*page)).map(|page| Pa(page * PAGE_SIZE))
}

/// Copies into `frame` the part of the image that belongs in the page at `pa`.
pub(crate) fn copy_image<M: Machine>(segments: &[Segment], pa: Pa, frame: Ma) {
    for segment in segments {
        let from = segment.pa.0.max(pa.0);
        let to = (segment.pa.0 + segment.bytes.len() as u64).min(pa.0 + PAGE_SIZE);
        if from < to {
            M::copy_to(
                frame + (from - pa.0),
                &segment.bytes[(from - segment.pa.0) as usize..(to - segment.pa.0) as usize],
            );
        }
    }
}
