//! † Several processors, and a cache policy for each guest. The rules are those of [`State`].

use alloc::sync::Arc;
use core::fmt;
use core::ops::{Deref, DerefMut, Range};

use crate::{Action, Activity, Change, Context, Error, ExecMode, GuestId, Line, State, TlbEntry};

/// A processor's place in its machine, from 0.
pub type ProcessorId = u8;

/// What is fixed about a [`Multiprocessor`], beyond its [`Context`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Topology {
    processors: u8,
    /// A bit for each guest.
    flushed: [u64; 4],
}

impl Topology {
    /// So many processors, but at least one, and no flushed guest.
    pub const fn new(processors: u8) -> Self {
        Self { processors: if processors == 0 { 1 } else { processors }, flushed: [0; 4] }
    }

    /// Has these guests flushed before and after they run, even under VIPT. VIVT flushes all.
    #[must_use]
    pub fn flushing(mut self, guests: impl IntoIterator<Item = GuestId>) -> Self {
        for os in guests {
            self.flushed[usize::from(os / 64)] |= 1 << (os % 64);
        }
        self
    }

    /// How many processors there are.
    pub const fn processors(self) -> u8 {
        self.processors
    }

    /// Whether `os` was named to [`flushing`](Self::flushing).
    pub fn flushes(&self, os: GuestId) -> bool {
        self.flushed[usize::from(os / 64)] >> (os % 64) & 1 == 1
    }
}

/// What one of several processors can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MultiAction {
    Action(Action),
    /// Give up the active guest, so that another processor may `switch` to it.
    Leave,
}

impl MultiAction {
    /// The model's name for it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Action(action) => action.name(),
            Self::Leave => "leave",
        }
    }

    /// The action, if a single processor has it too.
    pub const fn action(self) -> Option<Action> {
        match self {
            Self::Action(action) => Some(action),
            Self::Leave => None,
        }
    }
}

impl From<Action> for MultiAction {
    fn from(action: Action) -> Self {
        Self::Action(action)
    }
}

impl fmt::Display for MultiAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Action(action) => action.fmt(f),
            Self::Leave => f.write_str(self.name()),
        }
    }
}

/// A platform with several processors, one of which is *acting*.
///
/// It dereferences to the [`State`] as that processor has it: `step`, `edit`, `active_os`, `cache`
/// and `tlb` are the acting processor's. The checks of the invariants cover all processors.
/// A method that is given a processor that does not exist panics.
#[derive(Clone, Debug, PartialEq)]
pub struct Multiprocessor(State);

impl Multiprocessor {
    /// As [`State::blank`]. [`Boot::on`](crate::Boot::on) makes a first state.
    pub fn blank(context: impl Into<Arc<Context>>, topology: Topology) -> Self {
        Self(State::blank_on(context.into(), topology))
    }

    /// The number of processors, and the guests' policies.
    pub fn topology(&self) -> Topology {
        self.0.topology
    }

    /// Every processor.
    pub fn processors(&self) -> Range<ProcessorId> {
        self.0.processor_ids()
    }

    /// The acting processor. At first that is 0.
    pub fn acting(&self) -> ProcessorId {
        self.0.acting
    }

    /// Makes `processor` the acting one, in O(1).
    pub fn on(&mut self, processor: ProcessorId) -> &mut Self {
        assert!(self.processors().contains(&processor), "there is no processor {processor}");
        self.0.acting = processor;
        self
    }

    /// The acting processor gives up its guest, and flushes as `switch` would.
    ///
    /// # Errors
    ///
    /// `os-non-waiting` while the guest runs, and `unknown-os` if there is none.
    pub fn leave(&mut self) -> Result<(), Error> {
        self.0.leave()
    }

    /// [`step`](State::step) or [`leave`](Self::leave).
    ///
    /// # Errors
    ///
    /// Theirs.
    pub fn perform(&mut self, action: impl Into<MultiAction>) -> Result<Option<u64>, Error> {
        match action.into() {
            MultiAction::Action(action) => self.step(action),
            MultiAction::Leave => self.leave().map(|()| None),
        }
    }

    /// The processor on which a guest is active.
    pub fn processor_of(&self, os: GuestId) -> Option<ProcessorId> {
        self.processors().find(|&processor| self.active_on(processor) == Some(os))
    }

    /// Any processor's `active_os`.
    pub fn active_on(&self, processor: ProcessorId) -> Option<GuestId> {
        self.0.active_on(processor)
    }

    /// Any processor's `aos_exec_mode`.
    pub fn exec_mode_on(&self, processor: ProcessorId) -> ExecMode {
        self.0.exec_mode_on(processor)
    }

    /// Any processor's `aos_activity`.
    pub fn activity_on(&self, processor: ProcessorId) -> Activity {
        self.0.activity_on(processor)
    }

    /// Any processor's `cache`. Under VIPT they all have the same one.
    pub fn cache_on(&self, processor: ProcessorId) -> impl Iterator<Item = Line> + Clone {
        self.0.lines_on(processor).map(|(_, line)| line)
    }

    /// Any processor's `tlb`.
    pub fn tlb_on(&self, processor: ProcessorId) -> impl Iterator<Item = TlbEntry> + Clone {
        self.0.processor(processor).tlb.iter()
    }

    /// As [`drain_journal`](State::drain_journal), and says of each change which processor's field
    /// it is. A change to what they share comes with the processor that made it.
    pub fn drain_changes(&mut self) -> impl Iterator<Item = (ProcessorId, Change)> {
        self.0.journal.drain()
    }
}

impl From<State> for Multiprocessor {
    fn from(state: State) -> Self {
        Self(state)
    }
}

impl Deref for Multiprocessor {
    type Target = State;

    fn deref(&self) -> &State {
        &self.0
    }
}

impl DerefMut for Multiprocessor {
    fn deref_mut(&mut self) -> &mut State {
        &mut self.0
    }
}
