//! Judges a scenario's lines one by one: what was expected, and what the model and the machine gave.

use tabique_abi::step::Outcome;

use crate::scenario::reason::Ledger;
use crate::scenario::{Line, Scenario, actor, show};
use crate::trace::Marker;

/// What each performer gave for a line, if it was asked and answered.
#[derive(Clone, Copy)]
pub struct Answers {
    pub model: Option<Outcome>,
    pub machine: Option<Outcome>,
}

impl Answers {
    pub fn new(model: Option<Outcome>, machine: Option<Outcome>) -> Self {
        Self { model, machine: machine.filter(|outcome| *outcome != Outcome::Skipped) }
    }

    pub fn differ(self) -> bool {
        self.model.zip(self.machine).is_some_and(|(model, machine)| model != machine)
    }

    pub fn fail(self, line: &Line) -> bool {
        self.differ() || self.actual().is_some_and(|it| !line.accepts(it))
    }

    fn actual(self) -> Option<Outcome> {
        self.machine.or(self.model)
    }

    /// Enters them in `ledger`, and gives the reason of the machine's refusal, or else the model's.
    pub fn reason(self, ledger: &mut Ledger, scenario: &Scenario, line: &Line) -> Option<String> {
        let guest = &scenario.guests[usize::from(actor(line.step))];
        let models = match self.model {
            Some(Outcome::Refused(error)) if self.differ() => {
                ledger.reason(line.step, error, &guest.name, guest.quota)
            }
            _ => None,
        };
        ledger.enter(line.step, self.actual()?, &guest.name, guest.quota).or(models)
    }

    /// What a trace says of `line`. With no `expected`, only a difference from the model fails it.
    pub fn marker(self, scenario: &Scenario, line: &Line, reason: Option<String>) -> Marker {
        let is_unexpected = line.expected.is_some() && self.fail(line);
        Marker {
            file: scenario.file.clone(),
            line: line.number,
            text: scenario.text(line.step),
            outcome: show(self.machine.unwrap_or(Outcome::Skipped)),
            expected: line.expected.map(show),
            model: self.model.filter(|model| Some(*model) != self.machine).map(show),
            failed: self.differ() || is_unexpected,
            reason,
        }
    }
}
