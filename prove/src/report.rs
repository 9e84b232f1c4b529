//! What came of a proof.

use std::fmt;

use crate::{Theorem, Variant};

/// A case in which a theorem is false.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// The state, the action and what goes wrong, in words.
    pub text: String,
    /// Whether the model itself was given the case, and failed too.
    pub replayed: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Reason {
    Refuted(Counterexample),
    /// No case was found in which to do this.
    Vacuous(String),
    /// Why the solver gave no answer.
    Undecided(String),
}

/// A part of a theorem that was not proved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    pub theorem: Theorem,
    pub variant: Variant,
    /// The action, or the lemma.
    pub subject: &'static str,
    pub reason: Reason,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (theorem, variant, subject) = (self.theorem.name(), self.variant.name(), self.subject);
        match &self.reason {
            Reason::Refuted(it) => {
                write!(f, "{theorem} fails for {subject}, on {variant}. {}", it.text)
            }
            Reason::Vacuous(what) => {
                write!(
                    f,
                    "{theorem} fails for {subject}, on {variant}: no way was found to {what}."
                )
            }
            Reason::Undecided(why) => {
                write!(f, "{theorem} is undecided for {subject}, on {variant}: {why}.")
            }
        }
    }
}

/// How one theorem stands on one variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    Proved,
    Fails,
    Undecided,
    /// Its proof was not finished, or one of its premises was not proved.
    Unproved,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Proved => "proved",
            Self::Fails => "FAILS",
            Self::Undecided => "UNDECIDED",
            Self::Unproved => "not proved",
        })
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The first in the plan's order. The proof stops there.
    pub failure: Option<Failure>,
    /// How often the solver was started.
    pub queries: usize,
    /// The theorems of which every part was proved, given their premises.
    pub(crate) finished: Vec<(Theorem, Variant)>,
}

impl Report {
    /// How a theorem stands.
    pub fn verdict(&self, theorem: Theorem, variant: Variant) -> Verdict {
        let is_finished = |&it: &Theorem| self.finished.contains(&(it, variant));
        match self.failure.as_ref().filter(|it| (it.theorem, it.variant) == (theorem, variant)) {
            Some(Failure { reason: Reason::Undecided(_), .. }) => Verdict::Undecided,
            Some(_) => Verdict::Fails,
            None if is_finished(&theorem) && theorem.premises().iter().all(is_finished) => {
                Verdict::Proved
            }
            None => Verdict::Unproved,
        }
    }
}
