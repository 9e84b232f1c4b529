//! What all processors share, and how it is made at boot.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;
use core::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicU16};

use spin::Mutex;
use spin::mutex::SpinMutex;
use tabique_abi::layout::{BOOT_INFO, kernel_va};
use tabique_abi::manifest::{MAX_CPUS, Manifest};
use tabique_abi::plan::{self, Share};
use tabique_abi::{GuestId, Kind};
use tabique_arch::context::Context;
use tabique_arch::devices::gic::Intid;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::features::Optional;
use tabique_memory::frames::Frames;
use tabique_memory::{Memory, Terms};
use tabique_scheduler::{Scheduler, TaskId};

use crate::crash::Crash;
use crate::director::Director;
use crate::{Guest, Life, Observer, Task, unmodified};

/// The interrupts that the device tree names; 0 where it does not.
#[derive(Clone, Copy, Default)]
pub struct Interrupts {
    pub slice_timer: Intid,
    pub virtual_timer: Intid,
    pub physical_timer: Intid,
    pub uart: Intid,
}

/// What boot found out.
#[derive(Clone, Copy)]
pub struct Platform {
    pub optional: Optional,
    pub interrupts: Interrupts,
    /// Each processor's affinity, as `MPIDR_EL1` has it. The one that booted comes first.
    pub processors: [u64; MAX_CPUS],
    /// The seconds from 1970 to when the counter was 0; or 0, on a machine with no clock.
    pub date: u32,
}

pub struct System {
    pub platform: Platform,
    pub frames: Frames,
    pub guests: Vec<&'static Guest>,
    pub tasks: Vec<&'static SpinMutex<Task>>,
    pub scheduler: Scheduler,
    pub(crate) slice: Ticks,
    pub(crate) free_at_start: u64,
    /// How many guests still have memory.
    pub(crate) remaining: AtomicU16,
    pub(crate) director: Option<Mutex<Director>>,
    /// Whether the host explains snapshots: it does in a run, and not in a scenario.
    pub(crate) sends_snapshots: bool,
    /// Whether some task is in the middle of sending one.
    pub(crate) is_reporting: AtomicBool,
    /// How many tasks have yet to say where they are, once the host has asked.
    pub(crate) unlocated: AtomicU16,
}

/// Some guests need more than there is for them.
pub struct Refusal {
    /// The guest that has colours of its own, if it is one that lacks room.
    name: Option<&'static str>,
    colours: [u64; 2],
    needed: u64,
    free: u64,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, colours: [count, total], needed, free } = self;
        let (who, verb) = match name {
            Some(name) => (*name, "needs"),
            None if count == total => ("the guests", "need"),
            None => ("the guests without colours", "need"),
        };
        write!(f, "{who} {verb} {needed} pages, the tables in one piece, and {free} are free")?;
        if count == total { Ok(()) } else { write!(f, " in {count} of the {total} colours") }
    }
}

impl System {
    /// Loads every guest, or none. Quotas are promised here, so no call can find the machine empty.
    ///
    /// `frames` has a partition for the guests without colours, and then one for each other guest.
    pub fn create<O: Observer>(
        platform: Platform,
        frames: Frames,
        manifest: Manifest<'static>,
    ) -> Result<&'static Self, Refusal> {
        O::start(&frames, &manifest);
        let director = Director::new::<O>(&frames, &manifest);
        let free_at_start = frames.free();
        let memories = reserve::<O>(&frames, &manifest)?;

        let (mut guests, mut tasks, mut affinities) = (Vec::new(), Vec::new(), Vec::new());
        for (memory, id) in memories.into_iter().zip(0..=GuestId::MAX) {
            let guest = Box::leak(Box::new(record(&manifest, id, tasks.len() as TaskId)));
            guests.push(&*guest);
            load::<O>(&platform, &frames, &manifest, guest, memory, &mut tasks);
            let affinity = director.as_ref().map(|director| 1 << director.home(id));
            affinities.resize(tasks.len(), affinity.unwrap_or(manifest.extras_of(id).affinity));
        }

        let system = Box::leak(Box::new(Self {
            platform,
            frames,
            scheduler: Scheduler::new(manifest.extras.cpus, &affinities),
            slice: timer::from_micros(manifest.options.slice_micros),
            free_at_start,
            remaining: AtomicU16::new(guests.len() as u16),
            sends_snapshots: director.is_none() && !manifest.options.plain,
            director: director.map(Mutex::new),
            is_reporting: AtomicBool::new(false),
            unlocated: AtomicU16::new(0),
            guests,
            tasks,
        }));
        O::booted(system, manifest);
        Ok(system)
    }

    /// Whether the host sends typed keys and requests, and not a scenario's steps.
    pub fn takes_input(&self) -> bool {
        self.director.is_none()
    }
}

/// Checks that each partition holds its guests, and sets their tables aside.
fn reserve<O: Observer>(
    frames: &Frames,
    manifest: &Manifest<'static>,
) -> Result<Vec<Memory>, Refusal> {
    let mut needs = alloc::vec![(None, 0, frames.free_in(0))];
    let mut all_terms = Vec::new();
    for (guest, id) in manifest.guests.iter().zip(0..=GuestId::MAX) {
        let extras = manifest.extras_of(id);
        let partition = if extras.colours == 0 { 0 } else { needs.len() };
        if partition != 0 {
            needs.push((Some(guest.name), 0, frames.free_in(partition)));
        }
        let terms = Terms {
            switch: manifest.switch_of(id),
            supply: frames.supply(partition, 0),
            store_pages: plan::store_pages(manifest, id),
            is_shared: extras.cpus > 1,
        };
        let share = Share::of(guest);
        needs[partition].1 += share.total() + terms.extra_pages(frames, &share);
        all_terms.push((partition, terms));
    }
    let mut memories = Vec::new();
    for ((guest, (partition, terms)), id) in manifest.guests.iter().zip(all_terms).zip(0..=u8::MAX)
    {
        let ((name, needed, free), colours) = (needs[partition], frames.colours(terms.supply));
        let memory = (needed <= free).then(|| Memory::reserve::<O>(frames, id, guest, terms));
        let colours = [colours.count, colours.total];
        memories.push(memory.flatten().ok_or(Refusal { name, colours, needed, free })?);
    }
    Ok(memories)
}

fn record(manifest: &Manifest, id: GuestId, first_task: TaskId) -> Guest {
    let (guest, cpus) = (&manifest.guests[usize::from(id)], manifest.extras_of(id).cpus);
    let time_limit = guest.time_limit_micros.map_or(u64::MAX, timer::from_micros);
    Guest {
        id,
        kind: guest.kind,
        switch: manifest.switch_of(id),
        tasks: first_task..first_task + TaskId::from(cpus),
        input: Default::default(),
        life: AtomicU8::new(Life::Alive as u8),
        ending: Mutex::new(None),
        staying: AtomicU8::new(cpus),
        time_left: AtomicI64::new(time_limit.try_into().unwrap_or(i64::MAX)),
        seats: Default::default(),
    }
}

/// Fills the guest's memory, and adds its tasks.
fn load<O: Observer>(
    platform: &Platform,
    frames: &Frames,
    manifest: &Manifest<'static>,
    guest: &'static Guest,
    mut memory: Memory,
    tasks: &mut Vec<&'static SpinMutex<Task>>,
) {
    let image = &manifest.guests[usize::from(guest.id)];
    let roots = memory.load::<O>(frames, image);
    if let Some(disk) = manifest.extras_of(guest.id).disk {
        memory.fill_store::<O>(disk.bytes, disk.size);
    }
    let (x0, vcpus) = match guest.kind {
        Kind::Unmodified => (image.device_tree.0, unmodified::create(platform, manifest, guest)),
        _ => (kernel_va(BOOT_INFO).0, Vec::new()),
    };
    let mut vcpus = vcpus.into_iter();
    for id in guest.tasks.clone() {
        tasks.push(Box::leak(Box::new(SpinMutex::new(Task {
            id,
            guest,
            memory: memory.clone(),
            pending: false,
            progress: 0,
            unfinished: [0; 4],
            context: Context::at_entry(guest.kind, &roots, image.entry, x0),
            cpu: None,
            is_attended: true,
            is_retired: false,
            events: Default::default(),
            crash: Crash::new(image),
            unmodified: vcpus.next(),
        }))));
    }
}
