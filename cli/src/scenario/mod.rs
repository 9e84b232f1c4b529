//! Scenarios: what a `.scn` file holds, and the two things that can perform it.

pub mod model;
pub mod parse;
pub mod placement;
pub mod reason;
pub mod session;
pub mod words;

use std::fmt;

use tabique_abi::step::{Move, Operation, Outcome, Step};
use tabique_abi::{GuestId, Kind, PageType, Switch};

use crate::error::Place;

/// The quota of a guest that names none.
pub const DEFAULT_QUOTA: u64 = 64;

/// Guests, and what they do in turn. It displays as a file that reads back the same.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scenario {
    /// Its file, as messages name it.
    pub file: String,
    pub guests: Vec<Guest>,
    pub lines: Vec<Line>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Guest {
    pub name: String,
    pub kind: Kind,
    /// In pages.
    pub quota: u64,
    /// Its own policy, in place of the machine's.
    pub switch: Option<Switch>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Line {
    /// Its place in the file, from 1.
    pub number: usize,
    /// It may stand for a [`Move`].
    pub step: Step,
    /// What follows `=>`.
    pub expected: Option<Outcome>,
}

/// What an operation's argument stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Argument {
    Va,
    Pa,
    Type,
    Value,
    Scratch,
}

impl Argument {
    /// The arguments that `operation` takes.
    pub fn of(operation: Operation) -> &'static [Self] {
        match operation {
            Operation::New => &[Self::Va, Self::Pa],
            Operation::Pin => &[Self::Pa, Self::Type],
            Operation::HyperNew => &[Self::Va, Self::Scratch],
            Operation::Write | Operation::HyperWrite => &[Self::Va, Self::Value],
            Operation::Lswitch | Operation::Unpin => &[Self::Pa],
            Operation::Del | Operation::HyperDel | Operation::Read | Operation::HyperRead => {
                &[Self::Va]
            }
            Operation::Exit => &[],
        }
    }

    fn placeholder(self) -> &'static str {
        match self {
            Self::Va => "VA",
            Self::Pa => "PA",
            Self::Type => "rw|pt",
            Self::Value => "VALUE",
            Self::Scratch => "SCRATCH-PAGE",
        }
    }

    fn show(self, number: u64) -> String {
        match (self, PageType::from_number(number)) {
            (Self::Va | Self::Pa, _) => format!("{number:#x}"),
            (Self::Type, Some(page_type)) => page_type.to_string(),
            _ => show_value(number),
        }
    }
}

/// The operations that a line can name.
pub fn operations() -> impl Iterator<Item = Operation> + Clone {
    Operation::ALL.iter().copied().filter(|operation| *operation != Operation::Exit)
}

/// The guest that `step` is about.
pub fn actor(step: Step) -> GuestId {
    Move::of(step).map_or(step.guest, |it| it.guest)
}

/// `step`, for another guest.
pub fn with_actor(step: Step, guest: GuestId) -> Step {
    Move::of(step).map_or(Step { guest, ..step }, |it| Move::new(guest, it.processor).into())
}

/// The word for `operation` that follows a guest's name or `hyper`.
pub fn verb(operation: Operation) -> &'static str {
    let name = operation.name();
    if operation.is_hyper() { &name["hyper ".len()..] } else { name }
}

/// How a line for `operation` is written.
pub fn usage(operation: Operation) -> String {
    let arguments: Vec<_> = Argument::of(operation).iter().map(|it| it.placeholder()).collect();
    let actor = if operation.is_hyper() { "hyper" } else { "GUEST" };
    format!("{actor} {} {}", verb(operation), arguments.join(" "))
}

/// `outcome` as it is written after `=>`.
pub fn show(outcome: Outcome) -> String {
    match outcome {
        Outcome::Done => "ok".into(),
        Outcome::Value(value) => show_value(value),
        Outcome::Refused(error) => error.to_string(),
        Outcome::Skipped => "skipped".into(),
        Outcome::Lost => "no answer".into(),
    }
}

fn show_value(value: u64) -> String {
    if value < 1_000_000 { value.to_string() } else { format!("{value:#x}") }
}

impl Line {
    /// Whether `actual` meets the expectation. Without one, a line must succeed.
    pub fn accepts(&self, actual: Outcome) -> bool {
        match (self.expected, actual) {
            (None | Some(Outcome::Done), Outcome::Done | Outcome::Value(_)) => true,
            (expected, actual) => expected == Some(actual),
        }
    }
}

impl Scenario {
    /// The guest called `name`, in any letter case.
    pub fn guest_named(&self, name: &str) -> Option<GuestId> {
        let place = self.guests.iter().position(|guest| guest.name.eq_ignore_ascii_case(name))?;
        place.try_into().ok()
    }

    /// The guest whose table a `hyper` line would use next. To be moved is not to act.
    pub fn acted_last(&self) -> GuestId {
        self.lines.iter().rfind(|it| Move::of(it.step).is_none()).map_or(0, |it| it.step.guest)
    }

    /// `step` as it is written before `=>`.
    pub fn text(&self, step: Step) -> String {
        let name = &self.guests[usize::from(actor(step))].name;
        if let Some(Move { processor, .. }) = Move::of(step) {
            return format!("{name} on {processor}");
        }
        let mut text = match step.operation {
            operation if operation.is_hyper() => operation.to_string(),
            operation => format!("{name} {operation}"),
        };
        for (argument, number) in Argument::of(step.operation).iter().zip(step.arguments) {
            text = text + " " + &argument.show(number);
        }
        text
    }

    /// Where an error about `line` points.
    pub fn place(&self, line: &Line) -> Place {
        let (file, source) = (self.file.clone(), self.text(line.step));
        Place { file, line: line.number, column: 1, source }
    }

    /// Adds a line, numbered as it will be displayed.
    pub fn push(&mut self, step: Step, expected: Outcome) {
        let number = self.guests.len() + self.lines.len() + 2;
        self.lines.push(Line { number, step, expected: Some(expected) });
    }
}

impl fmt::Display for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "guest {} {}", self.name, self.kind)?;
        if self.quota != DEFAULT_QUOTA {
            write!(f, " pages={}", self.quota)?;
        }
        self.switch.map_or(Ok(()), |policy| write!(f, " switch={policy}"))
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.guests.iter().try_for_each(|guest| writeln!(f, "{guest}"))?;
        writeln!(f)?;
        self.lines.iter().try_for_each(|line| match line.expected {
            None | Some(Outcome::Done) => writeln!(f, "{}", self.text(line.step)),
            Some(expected) => writeln!(f, "{} => {}", self.text(line.step), show(expected)),
        })
    }
}
