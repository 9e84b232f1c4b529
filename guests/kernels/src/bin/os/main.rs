//! A small operating system: EL0 processes in separate address spaces, with system calls and
//! demand paging. It is the same program whether it is trusted or not.
#![no_std]
#![no_main]

extern crate alloc;

mod process;
mod programs;
mod space;

use alloc::collections::VecDeque;

use process::{End, Process};
use space::Frames;
use tabique_guest::{Cause, Error, Fault, boot, entry, println};
use tabique_kernels::args;

entry!(main, heap = 32 * 1024);

const MOST_WORKERS: u64 = 16;

fn main() -> Result<(), Error> {
    args::no_words();
    let [workers] = args::options([("workers", 2)]);
    assert!(workers <= MOST_WORKERS, "there is room for {MOST_WORKERS} workers");
    let faulty =
        (programs::stray as programs::Program, End::Killed(Cause::Store(Fault::Permission)));
    let plan = (1..=workers).map(|pid| (programs::worker as _, End::Exited(programs::sum_of(pid))));

    let mut frames = Frames::default();
    let mut ready = VecDeque::with_capacity(workers as usize + 1);
    for (pid, (program, expected)) in (1..).zip(plan.chain([faulty])) {
        ready.push_back((Process::spawn(pid, program, &mut frames)?, expected));
    }
    println!("{} kernel: {} processes, each in its own address space", boot::kind(), ready.len());

    while let Some((mut process, expected)) = ready.pop_front() {
        match process.run(&mut frames)? {
            None => ready.push_back((process, expected)),
            Some(end) => {
                assert_eq!(end, expected);
                process.destroy(&mut frames)?;
            }
        }
    }
    assert_eq!(frames.in_use(), 0);
    println!("every process ended as it should, and all {} pages are back", frames.most_in_use());
    Ok(())
}
