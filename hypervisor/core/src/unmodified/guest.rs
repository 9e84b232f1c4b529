//! What the hypervisor keeps for an unmodified guest, and how that goes on and off the processor.

use alloc::vec::Vec;

use crate::Observer;
use aarch64_cpu::registers::{CNTHCTL_EL2, Readable, SPSR_EL2, Writeable};
use tabique_abi::bundle::Segment;
use tabique_abi::layout::virt;
use tabique_abi::stream::Record;
use tabique_abi::{Kind, Pa};

use super::cpu_interface::CpuInterface;
use crate::{Guest, Platform};
use tabique_abi::manifest::Manifest;
use tabique_arch::context::{Context, Frame};
use tabique_arch::devices::console;
use tabique_arch::devices::gic::Gic;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::{read_register, write_register};
use tabique_board::Board;
use tabique_board::timers::{Timer, Timers};
use tabique_memory::{Memory, Roots, Sweep};

pub struct Unmodified {
    guest: &'static Guest,
    machine: Platform,
    pub(super) gic: Gic,
    pub board: Board,
    pub(super) cpu_interface: CpuInterface,
    /// The real timer interrupts that are enabled, a bit for each.
    watched_timers: u32,
    /// Work on all of its memory that must be done before it runs again.
    pub(super) sweep: Option<Sweep>,
    /// How often it has polled an empty UART, and a digest of the registers that it did so with.
    pub(super) polls: u32,
    pub(super) polled_with: u64,
    /// What a reset starts from.
    segments: Vec<Segment<'static>>,
    entry: u64,
    device_tree: Pa,
}

/// The virtual processors of `guest`.
#[cold]
pub fn create(
    machine: &Platform,
    manifest: &Manifest<'static>,
    guest: &'static Guest,
) -> Vec<Unmodified> {
    let image = &manifest.guests[usize::from(guest.id)];
    guest.want_input();
    let vcpu = |_| {
        let mut cpu_interface = CpuInterface::default();
        cpu_interface.reset();
        Unmodified {
            guest,
            machine: *machine,
            gic: Gic::ABSENT,
            board: Board::default(),
            cpu_interface,
            watched_timers: 0,
            sweep: None,
            polls: 0,
            polled_with: 0,
            segments: image.segments.clone(),
            entry: image.entry,
            device_tree: image.device_tree,
        }
    };
    guest.tasks.clone().map(vcpu).collect()
}

impl Unmodified {
    /// Gives it its devices, so that it may run. False if this turn went on its sweep instead.
    #[cold]
    pub fn enter<O: Observer>(&mut self, memory: &Memory) -> bool {
        if let Some(sweep) = &mut self.sweep {
            if memory.sweep::<O>(sweep, &self.segments, timer::expired) {
                self.sweep = None;
            }
            return false;
        }
        CNTHCTL_EL2.write(CNTHCTL_EL2::EL1PCTEN::SET + CNTHCTL_EL2::EL1PCEN::SET);
        write_register!("cntp_cval_el0", self.board.timers.physical.compare);
        write_register!("cntp_ctl_el0", self.board.timers.physical.control);
        self.cpu_interface.attach();
        self.resume(true);
        true
    }

    /// Takes its devices off the processor. Its virtual timer goes with its context.
    #[cold]
    pub fn leave(&mut self) {
        self.send_output();
        self.watch_timers(0);
        self.cpu_interface.detach(&mut self.board.interrupts);
        write_register!("cntp_ctl_el0", 0);
        CNTHCTL_EL2.write(CNTHCTL_EL2::EL1PCTEN::SET);
    }

    /// Brings the board up to date with what the guest did without an exit. Gives the time.
    pub(super) fn catch_up(&mut self) -> Ticks {
        self.cpu_interface.fold(&mut self.board.interrupts);
        self.board.timers = Timers {
            virt: Timer {
                control: read_register!("cntv_ctl_el0"),
                compare: read_register!("cntv_cval_el0"),
            },
            physical: Timer {
                control: read_register!("cntp_ctl_el0"),
                compare: read_register!("cntp_cval_el0"),
            },
        };
        let now = timer::now();
        self.board.update_lines(now);
        now
    }

    /// Offers the guest its interrupts.
    ///
    /// A guest that has them masked may silence a timer that has fired, and that causes no exit.
    /// With `look_again`, the timers are sampled once more before it acknowledges anything.
    pub(super) fn resume(&mut self, look_again: bool) {
        while !self.board.uart.input.is_full()
            && let Some(byte) = self.guest.take_input()
        {
            self.board.uart.input.push(byte);
        }
        let now = timer::now();
        self.board.update_lines(now);
        let (timers, real) = (&self.board.timers, self.machine.interrupts);
        let may_go_stale =
            SPSR_EL2.is_set(SPSR_EL2::I) && (timers.virt.fires(now) || timers.physical.fires(now));
        self.cpu_interface.fill(&mut self.board.interrupts, look_again && may_go_stale);
        // A timer that has fired would interrupt for ever. The end of its handler is the next exit.
        let watch = |timer: Timer, intid| u32::from(!timer.fires(now)).wrapping_shl(intid);
        self.watch_timers(
            watch(timers.virt, real.virtual_timer) | watch(timers.physical, real.physical_timer),
        );
    }

    fn watch_timers(&mut self, wanted: u32) {
        let watched = core::mem::replace(&mut self.watched_timers, wanted);
        if watched & !wanted != 0 {
            self.gic.disable_private(watched & !wanted);
        }
        let mut new = wanted & !watched;
        while new != 0 {
            self.gic.enable(new.trailing_zeros());
            new &= new - 1;
        }
    }

    /// `SYSTEM_RESET`, once it has left. Its RAM keeps its frames, and is reloaded before it runs.
    pub(super) fn reset<O: Observer>(&mut self, context: &mut Context, frame: &mut Frame) {
        let roots = Roots { vttbr: context.vttbr, ttbr0: 0, ttbr1: 0 };
        *context = Context::at_entry(Kind::Unmodified, &roots, self.entry, self.device_tree.0);
        context.restore_cold(frame, self.machine.optional);
        O::issue(tabique_memory::Op::Synchronize);
        O::broadcast();
        self.board.reset();
        self.cpu_interface.reset();
        self.sweep = Some(Sweep { next: virt::RAM, reload: true });
    }

    pub(super) fn send_output(&mut self) {
        let bytes = self.board.uart.take_output();
        if !bytes.is_empty() {
            console::send(&Record::Console { guest: self.guest.id, bytes });
        }
    }
}
