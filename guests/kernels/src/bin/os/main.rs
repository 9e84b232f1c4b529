//! A small operating system: EL0 processes in separate address spaces, with system calls, demand
//! paging and preemption. It is the same program whether it is trusted or not.
#![no_std]
#![no_main]

extern crate alloc;

#[macro_use]
mod console;
mod kernel;
mod process;
mod programs;
mod shell;
mod space;

use kernel::{Kernel, MOST_PROCESSES};
use process::End;
use programs::{LOOP, STRAY, WORKER};
use tabique_guest::{Cause, Error, Events, Fault, boot, entry};
use tabique_kernels::args;

entry!(main, heap = 32 * 1024);

const MOST_WORKERS: u64 = MOST_PROCESSES as u64 - 2;

fn main() -> Result<(), Error> {
    let [workers] = args::options([("workers", 2)]);
    args::words().for_each(|word| args::choose(word, &[("shell", ())]));
    if args::words().next().is_some() { shell::run() } else { demonstrate(workers) }
}

/// Runs some workers beside a process that faults and one that never gives up the processor.
fn demonstrate(workers: u64) -> Result<(), Error> {
    assert!(workers <= MOST_WORKERS, "there is room for {MOST_WORKERS} workers");
    let mut kernel = Kernel::new(Events::NONE);
    for _ in 0..workers {
        kernel.spawn(WORKER)?;
    }
    let (stray, endless) = (kernel.spawn(STRAY)?, kernel.spawn(LOOP)?);
    say!("{} kernel: {endless} processes, each in its own address space", boot::kind());

    // Each worker yields once, so none could finish if the loop kept the processor.
    while kernel.processes().any(|process| process.pid != endless) {
        match kernel.run_next()? {
            Some((pid, end)) if pid == stray => {
                assert_eq!(end, End::Killed(Cause::Store(Fault::Permission)));
            }
            Some((pid, end)) => assert_eq!(end, End::Exited(programs::sum_of(pid))),
            None => {}
        }
    }
    kernel.kill(endless)?;
    let pages = kernel.shut_down()?;
    say!("every process ended as it should, and all {pages} pages are back");
    Ok(())
}
