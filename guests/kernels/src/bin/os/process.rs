//! A process, its system calls and its faults.

use alloc::string::String;
use alloc::vec::Vec;

use tabique_guest::{
    Cause, Context, Error, Events, Exception, Fault, Trap, Va, cpu, events, memory,
};

use crate::programs::{EXIT, PRINT, Program, YIELD};
use crate::space::{self, DATA, Frames, Space};

const TICKS_IN_A_SECOND: u64 = 1000;
const TICKS_IN_A_TURN: u64 = 4;
const LONGEST_TEXT: u64 = 120;
/// What a system call returns if it is unknown, or if its arguments are bad.
const REFUSED: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Exited(u64),
    Killed(Cause),
}

pub struct Process {
    pub pid: u64,
    pub program: Program,
    /// How many of its turns the timer has ended.
    pub preemptions: u64,
    context: Context,
    space: Space,
}

impl Process {
    pub fn spawn(pid: u64, program: Program, frames: &mut Frames) -> Result<Self, Error> {
        let mut context = Context::new(space::user_address(program.entry as usize as u64));
        context.x[0] = pid;
        context.sp = DATA.end.0;
        Ok(Self { pid, program, preemptions: 0, context, space: Space::new(frames)? })
    }

    pub fn pages(&self) -> usize {
        self.space.paged_in()
    }

    /// Runs it until it yields or ends, its turn is over, or an `urgent` event is pending.
    pub fn run(&mut self, frames: &mut Frames, urgent: Events) -> Result<Option<End>, Error> {
        self.space.enter()?;
        let pid = self.pid;
        let mut time_left = TICKS_IN_A_TURN * tick();
        loop {
            let Some(exception) = self.next_exception(&mut time_left, urgent) else {
                return Ok(None);
            };
            let [first, second, ..] = self.context.x;
            match exception.cause() {
                Cause::SystemCall(YIELD) => return Ok(None),
                Cause::SystemCall(EXIT) => {
                    let pages = self.space.paged_in();
                    say!("process {pid} exited with {first}, after {pages} page faults");
                    return Ok(Some(End::Exited(first)));
                }
                Cause::SystemCall(PRINT) => {
                    let text = copy_text(Va(first), second);
                    let printed = text.map(|text| say!("process {pid} says: {text}"));
                    self.context.x[0] = printed.map_or(REFUSED, |()| 0);
                }
                Cause::SystemCall(_) => self.context.x[0] = REFUSED,
                Cause::Load(Fault::Unmapped) | Cause::Store(Fault::Unmapped)
                    if DATA.contains(&exception.address) =>
                {
                    self.space.page_in(exception.address, frames)?;
                }
                cause => {
                    say!("process {pid} is killed, and the rest go on: {exception}");
                    return Ok(Some(End::Killed(cause)));
                }
            }
        }
    }

    /// `None` if its turn ends first.
    fn next_exception(&mut self, time_left: &mut u64, urgent: Events) -> Option<Exception> {
        while *time_left > 0 {
            let start = cpu::counter();
            events::set_deadline(start + tick());
            // With the timer set anew, this call also lowers the IRQ of the last tick.
            let pending = events::watch(Events::TIMER | urgent);
            if urgent != Events::NONE && pending.contains(urgent) {
                return None;
            }
            let trap = self.context.run_preemptible();
            // The counter runs while other guests do, so more than a tick is not this process's doing.
            *time_left = time_left.saturating_sub(tick().min(cpu::counter() - start));
            if let Trap::Exception(exception) = trap {
                return Some(exception);
            }
        }
        self.preemptions += 1;
        if self.preemptions == 1 {
            say!("process {} does not yield, so the timer takes the processor from it", self.pid);
        }
        None
    }

    /// Frees all that it has.
    pub fn destroy(self, frames: &mut Frames) -> Result<(), Error> {
        self.space.destroy(frames)
    }
}

/// The time between two interrupts, in the counter's units.
fn tick() -> u64 {
    cpu::counter_frequency() / TICKS_IN_A_SECOND
}

/// A pointer from a process is only a claim. `read` refuses the kernel half, and recovers.
fn copy_text(start: Va, length: u64) -> Option<String> {
    let end = start.0.checked_add(length).filter(|_| length <= LONGEST_TEXT)?;
    let byte = |at: u64| Some(memory::read(Va(at & !7)).ok()?.to_le_bytes()[at as usize % 8]);
    String::from_utf8((start.0..end).map(byte).collect::<Option<Vec<u8>>>()?).ok()
}
