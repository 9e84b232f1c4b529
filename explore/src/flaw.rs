//! Deliberate mistakes, which show that the search can fail. Each undoes part of a correct step.

use tabique_model::{Action, Error, Indexing, Line, Request, State};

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

    pub(crate) fn step(self, state: &mut State, action: Action) -> Answer {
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
