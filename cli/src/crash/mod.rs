//! Reports on guests that crash, are stopped or time out, from the hypervisor's snapshots.

mod backtrace;
mod words;

use std::collections::BTreeMap;
use std::fmt::Write as _;

use tabique_abi::ending::Cause;
use tabique_abi::notice::{Occasion, Snapshot};

use self::backtrace::Frame;
use crate::symbols::{Source, Symbols};
use crate::system::Guest;

/// The most entries of a backtrace that are shown.
const MOST_SHOWN: usize = 24;
/// The longest run of calls that is recognised as repeating.
const LONGEST_CYCLE: usize = 8;

/// A guest's registers, and what could be read of its stack.
pub struct Scene {
    pub snapshot: Snapshot,
    stack: BTreeMap<u64, u64>,
}

impl Scene {
    pub fn new(snapshot: Snapshot) -> Self {
        Self { snapshot, stack: BTreeMap::new() }
    }

    /// Adds the `words` that lie at the address `at`.
    pub fn add_stack(&mut self, at: u64, words: &[u64]) {
        self.stack
            .extend((0..).zip(words).map(|(index, word)| (at.wrapping_add(8 * index), *word)));
    }

    /// What went wrong, in words, if this is the scene of an exception.
    /// `cause` is why the hypervisor stopped the guest, if it did.
    pub fn mistake(&self, guest: &Guest, cause: Option<Cause>) -> Option<String> {
        words::mistake(self, guest.kind, cause)
    }

    /// The lines of the report. A `brief` one has only the innermost call.
    pub fn report(&self, guest: &Guest, cause: Option<Cause>, brief: bool) -> String {
        let mut who = guest.name.clone();
        if self.snapshot.cpu != 0 {
            let _ = write!(who, ", processor {}", self.snapshot.cpu);
        }
        let heading = match (self.mistake(guest, cause), self.snapshot.occasion) {
            (Some(mistake), _) => format!("{who} crashed: {mistake}"),
            (None, Occasion::Exception) => format!("{who} gave up here:"),
            (None, _) => format!("{who} was here:"),
        };
        let symbols = Symbols::new(&guest.file);
        let frames = backtrace::unwind(self, &symbols, if brief { 1 } else { usize::MAX });
        let lines = std::iter::once(heading).chain(list(&frames, &symbols));
        lines.map(|line| format!("tabique: {line}\n")).collect()
    }
}

/// The lines of a backtrace, with what a recursion repeats said once.
fn list(frames: &[Frame], symbols: &Symbols) -> Vec<String> {
    let (mut lines, mut next, mut shown) = (Vec::new(), 0, 0);
    while next < frames.len() {
        if shown >= MOST_SHOWN {
            lines.push(format!("  ... and {} more calls", frames.len() - next));
            break;
        }
        let (length, times) = cycle(&frames[next..]);
        for (frame, number) in frames[next..][..length].iter().zip(next..) {
            let mut sources = symbols.at(frame.linked).into_iter().map(Source::with_short_path);
            let first = sources.next().map(|it| format!(" in {it}")).unwrap_or_default();
            lines.push(format!("  #{number} {:#x}{first}", frame.pc));
            lines.extend(sources.map(|source| format!("      inlined into {source}")));
        }
        match (length, times - 1) {
            (_, 0) => {}
            (1, more) => lines.push(format!("  ... the same call {more} more times")),
            (_, more) => lines.push(format!("  ... the same {length} calls {more} more times")),
        }
        next += length * times;
        shown += length;
    }
    lines
}

/// The length of the run of calls that `frames` starts by repeating, and how often it comes.
fn cycle(frames: &[Frame]) -> (usize, usize) {
    let times = |length| frames.chunks(length).take_while(|run| **run == frames[..length]).count();
    let lengths = 1..=LONGEST_CYCLE.min(frames.len());
    lengths.map(|length| (length, times(length))).find(|(_, times)| *times > 2).unwrap_or((1, 1))
}
