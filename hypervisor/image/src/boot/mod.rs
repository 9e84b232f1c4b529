//! From the loader's jump to the first guest.

mod board;
mod heap;
mod map;
mod ram;

use core::arch::global_asm;
use core::fmt::{Display, Write};

use aarch64_cpu::registers::{CurrentEL, Readable};
use tabique_abi::Ma;
use tabique_abi::bundle::Bundle;
use tabique_abi::ending::Verdict;

use self::board::Board;
use crate::Chosen;
use tabique_arch::devices::gic::Gic;
use tabique_arch::devices::uart::Uart;
use tabique_arch::devices::{console, timer};
use tabique_arch::features::Optional;
use tabique_arch::image;
use tabique_arch::{power_off, traps};
use tabique_core::{exits, guests};
use tabique_memory::{Machine, Tlb};

global_asm!(include_str!("entry.s"), boot = sym boot);

extern "C" fn boot(device_tree: u64) -> ! {
    // With the MMU off, all memory is device memory: no lock and no unaligned access works yet.
    // SAFETY: the boot protocol passes a device tree in x0.
    let board = unsafe { Board::discover(Ma(device_tree)) };
    let Some(uart) = board.uart else { power_off() };
    // SAFETY: the device tree says so, and `map::enable` maps it.
    let mut uart = unsafe { Uart::new(uart) };
    let problem = if CurrentEL.matches_all(CurrentEL::EL::EL2) {
        board.lack()
    } else {
        Some("it must start at EL2: give QEMU -M virt,virtualization=on,gic-version=3")
    };
    if let Some(problem) = problem {
        let _ = write!(uart, "tabique: cannot boot: {problem}\r\n");
        power_off();
    }

    exits::install_vectors();
    map::enable(&board);
    heap::add(image::heap());
    console::open(uart);
    start(&board);
    exits::start_guests()
}

fn start(board: &Board) {
    // SAFETY: the loader put it there, and its frames are never handed out.
    let file = unsafe {
        core::slice::from_raw_parts(
            board.bundle.start.0 as *const u8,
            (board.bundle.end.0 - board.bundle.start.0) as usize,
        )
    };
    let bundle = Bundle::decode(file)
        .unwrap_or_else(|invalid| refuse(&format_args!("the bundle: {invalid}")));
    console::set_form(
        bundle.options.plain.then(|| bundle.guests.iter().map(|guest| guest.name).collect()),
    );

    let optional = Optional::detect();
    traps::configure(optional);
    // SAFETY: the device tree says so, and `map::enable` mapped them.
    let gic = unsafe { Gic::new(board.distributor.start, board.redistributors.clone()) }
        .unwrap_or_else(|| refuse(&"the GIC has no redistributor for this processor"));
    timer::enable();
    gic.enable(board.interrupts.slice_timer);
    Chosen::invalidate(Tlb::Everything);

    let frames =
        ram::frames(board, &bundle).unwrap_or_else(|| refuse(&"the machine has too little RAM"));
    let machine = guests::Machine { optional, gic, interrupts: board.interrupts };
    if let Err(problem) = guests::create_all::<Chosen>(machine, frames, bundle) {
        refuse(&problem);
    }
}

fn refuse(problem: &dyn Display) -> ! {
    log::error!("cannot boot: {problem}");
    console::finish(Verdict::Refused)
}
