//! What the hypervisor keeps of an unmodified guest, and of each of its virtual processors.

use alloc::boxed::Box;
use alloc::vec::Vec;

use tabique_abi::PAGE_SIZE;
use tabique_abi::bundle::Segment;
use tabique_abi::layout::virt;
use tabique_abi::manifest::{MAX_CPUS, Manifest};
use tabique_arch::lock::Lock;
use tabique_board::{Board, Design};
use tabique_memory::Sweep;

use super::debug::Debug;
use super::wiring::Wiring;
use crate::{Guest, Platform, Task};

/// What a guest's virtual processors share.
pub(super) struct Machine {
    pub guest: &'static Guest,
    pub has_gic_v2: bool,
    /// Where its flash starts in its store, after the disk.
    pub flash_offset: u64,
    /// What a reset starts from.
    pub segments: Vec<Segment<'static>>,
    pub boot: Start,
    /// They get it in the order that they ask, so none can keep another's processor waiting.
    pub state: Lock<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub board: Board,
    /// Where each virtual processor that was turned on is to start.
    pub starts: [Option<Start>; MAX_CPUS],
    /// A bit for each virtual processor that has its devices on a real one.
    pub entered: u8,
    /// None runs until all have left, and the first has reloaded the RAM.
    pub is_resetting: bool,
    pub has_written_disk: bool,
    pub was_told_of_gic: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Start {
    pub pc: u64,
    pub x0: u64,
    /// The bits of `SCTLR_EL1` that it takes from the processor that started it, if one did.
    pub inherited: Option<u64>,
}

/// The part of a virtual processor that a paravirtual guest lacks.
pub struct Vcpu {
    pub(super) machine: &'static Machine,
    pub(super) wiring: Wiring,
    pub(super) debug: Debug,
    /// Work on all of the guest's memory that must be done before it runs again.
    pub(super) sweep: Option<Sweep>,
    /// Whether it is in a `wfi`.
    pub(super) is_waiting: bool,
    /// How often in a row the guest had found no input, at this one's last access to a device.
    pub(super) looks: u32,
    /// How many rounds of polling an empty UART left its registers with this digest.
    pub(super) idle_rounds: (u32, u64),
}

impl Task {
    #[inline(always)]
    pub(super) fn vcpu(&mut self) -> &mut Vcpu {
        self.unmodified.as_deref_mut().unwrap_or_else(|| paravirtual())
    }
}

#[cold]
fn paravirtual() -> ! {
    panic!("the guest has no board")
}

/// The virtual processors of `guest`.
#[cold]
pub fn create(
    platform: &Platform,
    manifest: &Manifest<'static>,
    guest: &'static Guest,
) -> Vec<Box<Vcpu>> {
    let (image, extras) = (&manifest.guests[usize::from(guest.id)], manifest.extras_of(guest.id));
    let disk = extras.disk.map(|disk| disk.size);
    let machine = &*Box::leak(Box::new(Machine {
        guest,
        has_gic_v2: extras.gic == 2,
        flash_offset: disk.unwrap_or(0).next_multiple_of(PAGE_SIZE),
        segments: image.segments.clone(),
        boot: Start { pc: image.entry, x0: image.device_tree.0, inherited: None },
        state: Default::default(),
    }));
    let bank = virt::FLASH_END.0 / 2;
    let banks = |it: &Segment| u8::from(it.pa.0 < bank) | u8::from(it.pa.0 + it.size > bank) << 1;
    let firmware = image.segments.iter().filter(|segment| segment.pa < virt::FLASH_END);
    let state = &mut *machine.state.lock();
    state.board.build(Design {
        cpus: extras.cpus,
        gic_v2: machine.has_gic_v2,
        disk,
        modern_virtio: extras.modern_virtio,
        firmware_banks: firmware.fold(0, |all, segment| all | banks(segment)),
        date: platform.date,
    });
    state.starts[0] = Some(machine.boot);
    let vcpu = |index| {
        Box::new(Vcpu {
            machine,
            wiring: Wiring::new(index, &platform.interrupts),
            debug: Debug::new(),
            sweep: None,
            is_waiting: false,
            looks: 0,
            idle_rounds: (0, 0),
        })
    };
    (0..extras.cpus.into()).map(vcpu).collect()
}
