//! Starting the other processors, and what each one does before its first guest.

use alloc::boxed::Box;
use core::arch::global_asm;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, Release};

use aarch64_cpu::registers::{HCR_EL2, MAIR_EL2, Readable, SCTLR_EL2, TCR_EL2, TTBR0_EL2};
use tabique_abi::Ma;
use tabique_abi::manifest::MAX_CPUS;
use tabique_arch::devices::gic::{self, Gic};
use tabique_arch::devices::timer;
use tabique_arch::primitives::Hardware;
use tabique_arch::{firmware, image, traps};
use tabique_core::{Platform, Processor, System, exits};
use tabique_memory::{Machine, Op, Tlb};

use super::board::Board;
use super::refuse;
use crate::Chosen;

/// How long a processor may take to start.
const PATIENCE_MICROS: u64 = 60_000_000;

/// What a new processor is given. It reads the first six words with its MMU off.
#[repr(C)]
struct Start {
    stack: u64,
    hcr: u64,
    mair: u64,
    tcr: u64,
    ttbr0: u64,
    sctlr: u64,
    id: u8,
    system: &'static System,
    controller: gic::Layout,
    has_started: AtomicBool,
}

// It writes no memory until its caches are on, so it needs no maintenance of its stack.
global_asm!(
    ".section .text.secondary_entry, \"ax\"",
    ".balign 4",
    "secondary_entry:",
    "msr daifset, #0xf",
    "msr spsel, #1",
    "ldp x1, x2, [x0]",
    "mov sp, x1",
    "msr tpidr_el2, x1",
    "msr hcr_el2, x2",
    "isb",
    "ldp x1, x2, [x0, #16]",
    "msr mair_el2, x1",
    "msr tcr_el2, x2",
    "ldp x1, x2, [x0, #32]",
    "msr ttbr0_el2, x1",
    "ic iallu",
    "tlbi alle2",
    "dsb sy",
    "isb",
    "msr sctlr_el2, x2",
    "isb",
    "b {secondary}",
    ".global secondary_entry",
    secondary = sym secondary,
);

unsafe extern "C" {
    fn secondary_entry();
}

/// The affinities of `cpus` processors, this one's first.
pub fn find(board: &Board, cpus: u8) -> [u64; MAX_CPUS] {
    let (affinities, found) = board.processors;
    if found < cpus {
        refuse(&format_args!("the system asks for {cpus} processors, and the machine has {found}"));
    }
    affinities
}

/// Sets this processor's traps, interrupts and timer.
#[inline(never)]
pub fn prepare(platform: &Platform, controller: &gic::Layout) -> Gic {
    traps::configure();
    // SAFETY: the device tree says so, and `map::enable` mapped them.
    let gic = unsafe { Gic::new(controller) }
        .unwrap_or_else(|| refuse(&"the GIC has no redistributor for this processor"));
    let slice_timer = platform.interrupts.slice_timer;
    timer::enable();
    gic.enable_urgent(slice_timer);
    if !timer::interrupts_as(slice_timer) {
        refuse(&format_args!(
            "the EL2 timer does not raise interrupt {slice_timer}, as the device tree says it does"
        ));
    }
    gic.enable(gic::KICK);
    Hardware::invalidate(Tlb::Everything);
    gic
}

/// Starts each of the others, and waits until it is ready to be interrupted.
pub fn start(system: &'static System, cpus: u8, controller: &gic::Layout) {
    for id in 1..cpus {
        let start: &Start = Box::leak(Box::new(Start {
            stack: image::stack(id).end.0,
            hcr: HCR_EL2.get(),
            mair: MAIR_EL2.get(),
            tcr: TCR_EL2.get(),
            ttbr0: TTBR0_EL2.get(),
            sctlr: SCTLR_EL2.get(),
            id,
            system,
            controller: controller.clone(),
            has_started: AtomicBool::new(false),
        }));
        // The heap aligns a block to its size, so the record lies in one frame.
        let address = Ma(&raw const *start as u64);
        Hardware::issue(Op::Clean(address.page()));
        let (affinity, entry) =
            (system.platform.processors[usize::from(id)], secondary_entry as *const ());
        // SAFETY: that is the code above, which the boot protocol has in memory.
        if let Err(error) = unsafe { firmware::start_processor(affinity, entry as u64, address.0) }
        {
            refuse(&format_args!("the firmware will not start processor {id}: PSCI error {error}"));
        }
        let deadline = timer::now() + timer::from_micros(PATIENCE_MICROS);
        while !start.has_started.load(Acquire) {
            if timer::now() > deadline {
                refuse(&format_args!("processor {id} does not start"));
            }
            timer::nap();
        }
    }
    RELEASED.store(true, Release);
    gic::interrupt_processors(&system.platform.processors, u8::MAX >> (8 - cpus) & !1);
}

/// Whether all have started. No guest runs before, so none can be left waiting for one that never does.
static RELEASED: AtomicBool = AtomicBool::new(false);

extern "C" fn secondary(start: &'static Start) -> ! {
    exits::install_vectors();
    let gic = prepare(&start.system.platform, &start.controller);
    start.has_started.store(true, Release);
    while !RELEASED.load(Acquire) {
        gic::wait_for_interrupt();
    }
    Processor::<Chosen>::new(start.system, start.id, gic).run()
}
