//! Deliberate mistakes, which show that the search can fail. Each undoes part of a correct step.

use tabique_model::{Action, Error, Indexing, Line, MultiAction, Multiprocessor, Request, State};

use crate::system::Answer;

/// A mistake to add to the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// `write` leaves the page's other lines in the cache.
    NoSynonymRemoval,
    /// `lswitch` leaves the cache and the TLB as they are.
    NoFlushOnLswitch,
    /// `switch` leaves the cache and the TLB as they are.
    NoFlushOnSwitch,
    /// There is no `reject`, as in the papers.
    NoReject,
    /// A refused call stops being pending.
    RefusalClearsCall,
}

impl Flaw {
    /// All of them.
    pub const ALL: &[Self] = &[
        Self::NoSynonymRemoval,
        Self::NoFlushOnLswitch,
        Self::NoFlushOnSwitch,
        Self::NoReject,
        Self::RefusalClearsCall,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::NoSynonymRemoval => "no-synonym-removal",
            Self::NoFlushOnLswitch => "no-flush-on-lswitch",
            Self::NoFlushOnSwitch => "no-flush-on-switch",
            Self::NoReject => "no-reject",
            Self::RefusalClearsCall => "refusal-clears-call",
        }
    }

    fn step(self, state: &mut State, action: Action) -> Answer {
        let served = action.request().filter(|_| !matches!(action, Action::Hcall { .. }));
        match (self, action, served) {
            (Self::NoSynonymRemoval, Action::Write { va, .. }, _) => {
                let (context, ma) = (state.context(), state.resolve(va));
                let same_key = |line: &Line| match context.indexing {
                    Indexing::Vivt => line.va == va,
                    _ => context.cache_set(line.va) == context.cache_set(va),
                };
                let synonyms: Vec<_> =
                    state.cache().filter(|line| Some(line.ma) == ma && !same_key(line)).collect();
                state.step(action)?;
                let room = state.context().max_cache - state.cache().count();
                for line in synonyms.into_iter().take(room) {
                    state.edit().add_line(Line { dirty: false, ..line });
                }
                Ok(None)
            }
            (Self::NoFlushOnLswitch, _, Some(Request::Lswitch { .. }))
            | (Self::NoFlushOnSwitch, Action::Switch { .. }, _) => {
                let (cache, tlb): (Vec<_>, Vec<_>) =
                    (state.cache().collect(), state.tlb().collect());
                state.step(action)?;
                let mut edit = state.edit();
                cache.into_iter().fold(&mut edit, |edit, line| edit.add_line(line));
                tlb.into_iter().fold(&mut edit, |edit, entry| edit.add_tlb_entry(entry));
                Ok(None)
            }
            (Self::NoReject, Action::Reject { .. }, _) => Err(Error::WrongHcall),
            (Self::RefusalClearsCall, _, Some(_)) => state.step(action).inspect_err(|&error| {
                if let Some(os) = action.os().filter(|_| error != Error::WrongHcall) {
                    let _ = state.step(Action::Reject { os });
                }
            }),
            _ => state.step(action),
        }
    }
}

/// A mistake to add to the model, on any number of processors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MultiFlaw {
    /// One that a single processor shows.
    Single(Flaw),
    /// `del`, `page_unpin` and `halt` reach only the TLB of the processor that does them.
    NoShootdown,
    /// `switch` takes a guest that another processor has.
    ActiveTwice,
}

impl MultiFlaw {
    /// All of them.
    pub const ALL: &[Self] = &[
        Self::Single(Flaw::NoSynonymRemoval),
        Self::Single(Flaw::NoFlushOnLswitch),
        Self::Single(Flaw::NoFlushOnSwitch),
        Self::Single(Flaw::NoReject),
        Self::Single(Flaw::RefusalClearsCall),
        Self::NoShootdown,
        Self::ActiveTwice,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Single(flaw) => flaw.name(),
            Self::NoShootdown => "no-shootdown",
            Self::ActiveTwice => "active-twice",
        }
    }

    /// As [`Multiprocessor::perform`], with the mistake.
    ///
    /// # Errors
    ///
    /// Why the action is refused.
    pub fn perform(self, state: &mut Multiprocessor, action: MultiAction) -> Answer {
        let acting = state.acting();
        let others = state.processors().filter(|&other| other != acting);
        match (self, action) {
            (Self::Single(flaw), MultiAction::Action(action)) => flaw.step(state, action),
            (Self::NoShootdown, _) => {
                let tlbs: Vec<(_, Vec<_>)> =
                    others.map(|other| (other, state.tlb_on(other).collect())).collect();
                let answer = state.perform(action)?;
                for (other, entries) in tlbs {
                    let mut edit = state.on(other).edit();
                    entries.into_iter().fold(edit.empty_tlb(), |edit, it| edit.add_tlb_entry(it));
                }
                state.on(acting);
                Ok(answer)
            }
            (Self::ActiveTwice, MultiAction::Action(Action::Switch { os })) => {
                let holders: Vec<_> =
                    others.filter(|&it| state.active_on(it) == Some(os)).collect();
                let set = |state: &mut Multiprocessor, active| {
                    holders.iter().for_each(|&it| _ = state.on(it).edit().set_active_os(active));
                    state.on(acting);
                };
                set(state, None);
                let answer = state.perform(action);
                set(state, Some(os));
                answer
            }
            _ => state.perform(action),
        }
    }
}
