//! The processes, and whose turn it is.

use alloc::collections::VecDeque;

use tabique_guest::{Error, Events, events};

use crate::process::{End, Process};
use crate::programs::Program;
use crate::space::Frames;

/// As many as the heap has room for.
pub const MOST_PROCESSES: usize = 18;

pub struct Kernel {
    frames: Frames,
    /// The next to run is first.
    ready: VecDeque<Process>,
    last_pid: u64,
    /// What ends a turn early, beside the timer.
    pub urgent: Events,
}

impl Kernel {
    pub fn new(urgent: Events) -> Self {
        let ready = VecDeque::with_capacity(MOST_PROCESSES);
        Self { frames: Frames::default(), ready, last_pid: 0, urgent }
    }

    pub fn processes(&self) -> impl ExactSizeIterator<Item = &Process> {
        self.ready.iter()
    }

    pub fn pages_in_use(&self) -> u64 {
        self.frames.in_use()
    }

    /// Returns the new process's id.
    pub fn spawn(&mut self, program: Program) -> Result<u64, Error> {
        self.last_pid += 1;
        self.ready.push_back(Process::spawn(self.last_pid, program, &mut self.frames)?);
        Ok(self.last_pid)
    }

    /// Gives one process its turn. If it ends, returns its id and how.
    pub fn run_next(&mut self) -> Result<Option<(u64, End)>, Error> {
        let Some(mut process) = self.ready.pop_front() else { return Ok(None) };
        let end = process.run(&mut self.frames, self.urgent)?.map(|end| (process.pid, end));
        events::cancel_timer();
        match end {
            None => self.ready.push_back(process),
            Some(_) => process.destroy(&mut self.frames)?,
        }
        Ok(end)
    }

    /// Returns whether there was such a process.
    pub fn kill(&mut self, pid: u64) -> Result<bool, Error> {
        let place = self.ready.iter().position(|process| process.pid == pid);
        let Some(process) = place.and_then(|at| self.ready.remove(at)) else { return Ok(false) };
        say!("process {pid} was still running, and is killed");
        process.destroy(&mut self.frames).map(|()| true)
    }

    /// Kills what is left, and returns the most pages that were ever in use.
    pub fn shut_down(mut self) -> Result<u64, Error> {
        while let Some(process) = self.ready.front() {
            self.kill(process.pid)?;
        }
        assert_eq!(self.frames.in_use(), 0);
        Ok(self.frames.most_in_use())
    }
}
