//! The table of actions against outcomes, counted from what ran.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use tabique_abi::step::{Move, Operation, Outcome};
use tabique_abi::{Error, Kind};

use crate::scenario::parse::KINDS;
use crate::scenario::{Scenario, operations, verb};

/// `None` is success.
type Row = Option<Error>;

#[derive(Default)]
pub struct Coverage {
    counts: BTreeMap<(Kind, Operation, Row), u64>,
    skipped: BTreeSet<Operation>,
}

/// Every outcome that a line can have, by the model's conditions. The others need a state that no
/// line can bring about: a pending call, the wrong activity, or a table at a reserved address.
fn reachable(operation: Operation) -> impl Iterator<Item = Row> {
    use Error::*;
    let errors: &[Error] = match operation {
        Operation::New => &[NoAccessVaOs, InvalidPadd, VaddInUse],
        Operation::Del => &[NoAccessVaOs, InvalidVadd],
        Operation::Lswitch => &[InvalidPadd, WrongPageType],
        Operation::Pin => &[PaddInUse, OutOfMemory],
        Operation::Unpin => &[InvalidPadd, PageInUse],
        Operation::Read | Operation::Write => &[NoAccessVaOs, InvalidVadd, WrongPageType],
        Operation::HyperNew => &[NoAccessVaHyp, InvalidMadd, VaddInUse],
        Operation::HyperDel | Operation::HyperRead | Operation::HyperWrite => {
            &[NoAccessVaHyp, InvalidVadd]
        }
        Operation::Exit => &[],
    };
    [None, Some(BadArgument)].into_iter().chain(errors.iter().copied().map(Some))
}

fn label(row: Row) -> &'static str {
    row.map_or("success", Error::name)
}

impl Coverage {
    /// Counts the `outcomes` of the first lines of `scenario`.
    pub fn add(&mut self, scenario: &Scenario, outcomes: &[Outcome]) {
        for (line, outcome) in scenario.lines.iter().zip(outcomes) {
            let operation = line.step.operation;
            let row = match *outcome {
                _ if Move::of(line.step).is_some() => continue,
                Outcome::Done | Outcome::Value(_) => None,
                Outcome::Refused(error) => Some(error),
                Outcome::Skipped => {
                    self.skipped.insert(operation);
                    continue;
                }
                Outcome::Lost => continue,
            };
            let kind = scenario.guests[usize::from(line.step.guest)].kind;
            *self.counts.entry((kind, operation, row)).or_default() += 1;
        }
    }

    /// The outcomes that can be reached and were not, leaving aside what was skipped.
    pub fn gaps(&self) -> Vec<String> {
        let mut gaps = Vec::new();
        for kind in KINDS {
            for operation in operations().filter(|it| !self.skipped.contains(it)) {
                let missing = |row: &Row| !self.counts.contains_key(&(kind, operation, *row));
                let rows = reachable(operation).filter(missing);
                gaps.extend(rows.map(|row| format!("{kind} {operation} => {}", label(row))));
            }
        }
        gaps
    }

    fn cell(&self, kind: Kind, operation: Operation, row: Row) -> String {
        match self.counts.get(&(kind, operation, row)) {
            Some(count) => count.to_string(),
            None if !reachable(operation).any(|it| it == row) => ".".into(),
            None if self.skipped.contains(&operation) => "skip".into(),
            None => "GAP".into(),
        }
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seen = self.counts.keys().map(|(_, _, row)| *row);
        let rows: BTreeSet<Row> = operations().flat_map(reachable).chain(seen).collect();
        let digits = self.counts.values().max().map_or(0, |most| most.to_string().len());
        let mut print = |first: &str, cell: &dyn Fn(Operation) -> String| {
            write!(f, "{first:16}")?;
            for operation in operations() {
                let width = verb(operation).len().max(digits).max("hyper".len());
                write!(f, " {:>width$}", cell(operation))?;
            }
            writeln!(f)
        };
        for kind in KINDS {
            print("", &|it| if it.is_hyper() { "hyper".into() } else { String::new() })?;
            print(&format!("{kind} guest"), &|it| verb(it).into())?;
            for &row in &rows {
                print(label(row), &|operation| self.cell(kind, operation, row))?;
            }
        }
        write!(f, "(a dot: in the model, no line can have that outcome)")
    }
}
