//! A process, its system calls and its faults.

use alloc::string::String;
use alloc::vec::Vec;

use tabique_guest::{Cause, Context, Error, Fault, Va, memory, println};

use crate::programs::{EXIT, PRINT, Program, YIELD};
use crate::space::{self, DATA, Frames, Space};

const LONGEST_TEXT: u64 = 120;
/// What a system call returns if it is unknown, or if its arguments are bad.
const REFUSED: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Exited(u64),
    Killed(Cause),
}

pub struct Process {
    pid: u64,
    context: Context,
    space: Space,
}

impl Process {
    pub fn spawn(pid: u64, program: Program, frames: &mut Frames) -> Result<Self, Error> {
        let mut context = Context::new(space::user_address(program as usize as u64));
        context.x[0] = pid;
        context.sp = DATA.end.0;
        Ok(Self { pid, context, space: Space::new(frames)? })
    }

    /// Runs it until it yields or ends.
    pub fn run(&mut self, frames: &mut Frames) -> Result<Option<End>, Error> {
        self.space.enter()?;
        let pid = self.pid;
        loop {
            let exception = self.context.run_user();
            let [first, second, ..] = self.context.x;
            match exception.cause() {
                Cause::SystemCall(YIELD) => return Ok(None),
                Cause::SystemCall(EXIT) => {
                    let pages = self.space.paged_in();
                    println!("process {pid} exited with {first}, after {pages} page faults");
                    return Ok(Some(End::Exited(first)));
                }
                Cause::SystemCall(PRINT) => {
                    let text = copy_text(Va(first), second);
                    let printed = text.map(|text| println!("process {pid} says: {text}"));
                    self.context.x[0] = printed.map_or(REFUSED, |()| 0);
                }
                Cause::SystemCall(_) => self.context.x[0] = REFUSED,
                Cause::Load(Fault::Unmapped) | Cause::Store(Fault::Unmapped)
                    if DATA.contains(&exception.address) =>
                {
                    self.space.page_in(exception.address, frames)?;
                }
                cause => {
                    println!("process {pid} is killed, and the rest go on: {exception}");
                    return Ok(Some(End::Killed(cause)));
                }
            }
        }
    }

    /// Frees all that it has, once it has ended.
    pub fn destroy(self, frames: &mut Frames) -> Result<(), Error> {
        self.space.destroy(frames)
    }
}

/// A pointer from a process is only a claim. `read` refuses the kernel half, and recovers.
fn copy_text(start: Va, length: u64) -> Option<String> {
    let end = start.0.checked_add(length).filter(|_| length <= LONGEST_TEXT)?;
    let byte = |at: u64| Some(memory::read(Va(at & !7)).ok()?.to_le_bytes()[at as usize % 8]);
    String::from_utf8((start.0..end).map(byte).collect::<Option<Vec<u8>>>()?).ok()
}
