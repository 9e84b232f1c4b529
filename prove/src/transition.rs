//! One action on a symbolic state: all its paths, as one new state and one answer.

use tabique_explore::MultiFlaw;
use tabique_model::Error;

use crate::actions::{Kind, Operands, action};
use crate::logic::{Term, all, any, define, paths};
use crate::symbolic::{Action, Cell, State, Value, WAIVED};
use crate::{Mistake, flaws};

pub type Outcome = Result<Option<Value>, Error>;

/// An [`Outcome`] as terms: whether it is each error, whether it has a value, and the value.
#[derive(Clone)]
pub struct Answer(Vec<Term>);

impl From<Outcome> for Answer {
    fn from(outcome: Outcome) -> Self {
        let errors = Error::ALL.iter().map(|&error| (outcome.err() == Some(error)).into());
        let value = outcome.ok().flatten();
        Self(errors.chain([value.is_some().into(), value.unwrap_or_default().0]).collect())
    }
}

impl Answer {
    pub fn errors(&self) -> impl Iterator<Item = (Error, Term)> {
        Error::ALL.iter().copied().zip(self.0.iter().copied())
    }

    pub fn is_ok(&self) -> Term {
        !any(self.errors().map(|(_, is)| is))
    }

    /// Whether there is a value, and which.
    pub fn value(&self) -> (Term, Value) {
        (self.0[Error::ALL.len()], Value(self.0[Error::ALL.len() + 1]))
    }

    pub fn is(&self, other: &Self) -> Term {
        all(self.0.iter().zip(&other.0).map(|(&this, &other)| this.is(other)))
    }
}

#[derive(Clone)]
pub struct Step {
    pub before: State,
    pub kind: Kind,
    pub operands: Operands,
    pub after: State,
    pub answer: Answer,
}

/// Something that does actions: the symbolic rules, or in a replay the model itself.
pub trait Stepper {
    /// `name` is for the new state.
    fn step(&mut self, name: &str, before: State, kind: Kind, operands: Operands) -> Step;
}

/// The model's rules, with a mistake or none.
pub struct Rules(pub Option<Mistake>);

impl Stepper for Rules {
    fn step(&mut self, name: &str, before: State, kind: Kind, operands: Operands) -> Step {
        let (flaw, waived): (Option<MultiFlaw>, _) = match self.0 {
            Some(Mistake::Flaw(flaw)) => (Some(flaw), None),
            Some(Mistake::Without(condition)) => (None, Some(condition.line())),
            None => (None, None),
        };
        WAIVED.set(waived);
        let (after, answer) = change(name, before, |state| {
            let Operands { os, va, pa, ma, value, .. } = operands;
            let action =
                action!(kind.name, os, va, pa, ma, value, operands.page_type(), operands.request());
            let outcome = match flaw {
                Some(flaw) => flaws::perform(flaw, state, action),
                None => perform(state, action),
            };
            Answer::from(outcome).0
        });
        Step { before, kind, operands, after, answer: Answer(answer) }
    }
}

/// `None` is `leave`.
pub fn perform(state: &mut State, action: Option<Action>) -> Outcome {
    match action {
        Some(action) => state.step(action),
        None => state.leave().map(|()| None),
    }
}

/// What `code` makes of a state, on whichever path it takes, and what it gives.
pub fn change(
    name: &str,
    before: State,
    code: impl Fn(&mut State) -> Vec<Term>,
) -> (State, Vec<Term>) {
    let mut terms = paths(|| {
        let mut state = before;
        let results = code(&mut state);
        Cell::ALL.iter().map(|&cell| state[cell]).chain(results).collect()
    });
    let mut after = before;
    for (&cell, term) in Cell::ALL.iter().zip(terms.drain(..Cell::ALL.len())) {
        after[cell] = term;
    }
    let named = |term: Term| match term.known() {
        Some(_) => term,
        None => define(&format!("{name}.answer"), term),
    };
    (after.define(name, &before), terms.into_iter().map(named).collect())
}
