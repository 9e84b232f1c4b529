//! From the loader's jump to the first guest.

mod board;
mod heap;
mod map;
mod processors;
mod ram;
mod tree;

use core::arch::global_asm;
use core::fmt::Display;

use aarch64_cpu::registers::{CNTFRQ_EL0, CurrentEL, Readable, TPIDR_EL2, Writeable};
use tabique_abi::Ma;
use tabique_abi::ending::Verdict;
use tabique_abi::manifest::Manifest;
use tabique_arch::devices::uart::Uart;
use tabique_arch::devices::{console, gic, timer};
use tabique_arch::features::Optional;
use tabique_arch::firmware::power_off;
use tabique_arch::image;
use tabique_core::{Platform, Processor, System, exits};

use self::board::Board;
use self::tree::Tree;
use crate::Chosen;

global_asm!(include_str!("entry.s"), boot = sym boot);

extern "C" fn boot(device_tree: u64) -> ! {
    // With the MMU off, all memory is device memory: no lock and no unaligned access works yet.
    // SAFETY: the boot protocol passes a device tree in x0, and nothing reads it after this.
    let Some(tree) = (unsafe { Tree::at(Ma(device_tree)) }) else { power_off() };
    let mut board = Board::default();
    board.discover(tree);
    let Some(uart) = board.uart else { power_off() };
    // SAFETY: the device tree says so, and `map::enable` maps it.
    let uart = unsafe { Uart::new(uart) };
    let problem = if !CurrentEL.matches_all(CurrentEL::EL::EL2) {
        Some("it must start at EL2: give QEMU -M virt,virtualization=on,gic-version=3")
    } else if !map::leave_host_mode() {
        Some("this processor has HCR_EL2.E2H fixed at 1, and Tabique needs it to be 0")
    } else if CNTFRQ_EL0.get() < 1000 {
        Some("the firmware has not set CNTFRQ_EL0 to the counter's frequency")
    } else {
        board.lack()
    };
    if let Some(problem) = problem {
        for part in ["tabique: cannot boot: ", problem, "\r\n"] {
            uart.write(part.as_bytes());
        }
        uart.drain();
        power_off();
    }

    TPIDR_EL2.set(image::stack(0).end.0);
    exits::install_vectors();
    map::enable(&board);
    heap::add(image::heap());
    console::open(uart);
    start(&board).run()
}

fn start(board: &Board) -> Processor<Chosen> {
    // SAFETY: the loader put it there, and its frames are never handed out.
    let file = unsafe {
        core::slice::from_raw_parts(
            board.bundle.start.0 as *const u8,
            (board.bundle.end.0 - board.bundle.start.0) as usize,
        )
    };
    let manifest = Manifest::decode(file)
        .unwrap_or_else(|invalid| refuse(&format_args!("the bundle: {invalid}")));
    console::set_form(
        manifest.options.plain.then(|| manifest.guests.iter().map(|guest| guest.name).collect()),
    );

    let cpus = manifest.extras.cpus;
    let platform = Platform {
        optional: Optional::detect(),
        interrupts: board.interrupts(),
        processors: processors::find(board, cpus),
        date: board.clock.map_or(0, date),
    };
    // SAFETY: the device tree says so, and `map::enable` mapped it.
    unsafe { gic::reset_distributor(&board.gic) };
    let gic = processors::prepare(&platform, &board.gic);
    if platform.interrupts.uart != 0 {
        gic.enable(platform.interrupts.uart);
    }

    let partitions = ram::partitions(&manifest).unwrap_or_else(|[asked, total]| {
        refuse(&format_args!(
            "the guests ask for {asked} colours, the cache has {total}, and one stays the hypervisor's"
        ))
    });
    let frames = ram::frames(board, &manifest, &partitions)
        .unwrap_or_else(|| refuse(&"the machine has too little RAM"));
    let system =
        System::create::<Chosen>(platform, frames, manifest).unwrap_or_else(|why| refuse(&why));
    console::listen(system.takes_input());
    processors::start(system, cpus, &board.gic);
    Processor::new(system, 0, gic)
}

/// What the PL031 at `clock` said when the counter was 0.
fn date(clock: Ma) -> u32 {
    // SAFETY: the device tree says so, and `map::enable` mapped it. Its first register is the time.
    let seconds = unsafe { (clock.0 as *const u32).read_volatile() };
    seconds.wrapping_sub(timer::now().checked_div(CNTFRQ_EL0.get()).unwrap_or(0) as u32)
}

fn refuse(problem: &dyn Display) -> ! {
    log::error!("cannot boot: {problem}");
    console::finish(Verdict::Refused)
}
