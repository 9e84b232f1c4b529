//! Compares a file, the model and the machine, and words the differences.

use tabique_abi::Error as Refusal;
use tabique_abi::step::{Operation, Outcome};

use super::Run;
use crate::output::escape;
use crate::scenario::{Line, Scenario, show};

/// After one difference, many more tend to follow from it.
const MAX_SHOWN: usize = 10;

/// The lines that say what went wrong, and the index of the first scenario line concerned.
pub fn list(
    scenario: &Scenario,
    model: Option<&[Outcome]>,
    machine: Option<&Run>,
) -> (Vec<String>, Option<usize>) {
    let outcomes = |index: usize| {
        let machine = machine.and_then(|run| run.outcomes.get(index).copied());
        (model.map(|all| all[index]), machine.filter(|outcome| *outcome != Outcome::Skipped))
    };
    let fails = |index: &usize| match (outcomes(*index), &scenario.lines[*index]) {
        ((Some(model), Some(machine)), _) if model != machine => true,
        ((model, machine), line) => model.or(machine).is_some_and(|it| !line.accepts(it)),
    };
    let failures: Vec<usize> = (0..scenario.lines.len()).filter(fails).collect();

    let mut findings = Vec::new();
    for &index in failures.iter().take(MAX_SHOWN) {
        let (line, (model, machine)) = (&scenario.lines[index], outcomes(index));
        findings.push(format!("{}: {}", place(scenario, line), difference(line, model, machine)));
        findings.extend(remark(scenario, index, model, machine).map(|it| format!("  ({it})")));
    }
    if let Some(more @ 1..) = failures.len().checked_sub(MAX_SHOWN) {
        findings.push(format!("and {more} more"));
    }

    let unfinished = machine.map(|run| run.outcomes.len()).filter(|it| *it < scenario.lines.len());
    if let Some(index) = unfinished {
        let place = place(scenario, &scenario.lines[index]);
        findings.push(format!("{place}: the machine got no further"));
    }
    if let Some(run) = machine {
        findings.extend(run.complaints.iter().flat_map(|it| it.lines()).map(String::from));
        findings.extend(run.end.as_ref().err().map(|error| format!("tabique: {error}")));
    }
    (findings, failures.first().copied().into_iter().chain(unfinished).min())
}

fn place(scenario: &Scenario, line: &Line) -> String {
    format!("{}:{}: {}", escape(&scenario.file), line.number, scenario.text(line.step))
}

fn difference(line: &Line, model: Option<Outcome>, machine: Option<Outcome>) -> String {
    let actual = match (model, machine) {
        (Some(model), Some(machine)) if model == machine => {
            format!("{} on the model and the machine", both_ways(model))
        }
        _ => [(machine, "machine"), (model, "model")]
            .iter()
            .filter_map(|(outcome, on)| Some(format!("{} on the {on}", both_ways((*outcome)?))))
            .collect::<Vec<_>>()
            .join(", "),
    };
    format!("expected {}, actual {actual}", both_ways(line.expected.unwrap_or(Outcome::Done)))
}

/// A value in both bases, since the file may have had either.
fn both_ways(outcome: Outcome) -> String {
    match outcome {
        Outcome::Value(value @ 10..) => format!("{value} ({value:#x})"),
        _ => show(outcome),
    }
}

/// What may explain an outcome that only the machine gave.
fn remark(
    scenario: &Scenario,
    index: usize,
    model: Option<Outcome>,
    machine: Option<Outcome>,
) -> Option<String> {
    let operation = scenario.lines[index].step.operation;
    match machine.filter(|machine| model != Some(*machine))? {
        Outcome::Refused(Refusal::OutOfMemory)
            if model == Some(Outcome::Done) || operation != Operation::Pin =>
        {
            Some(
                "the guest's table budget is spent, and the model has none: keep the addresses \
                 closer together, raise its pages=, or expect the error with --on machine"
                    .into(),
            )
        }
        Outcome::Value(value @ 1..) => {
            let wrote = |line: &&Line| {
                matches!(line.step.operation, Operation::Write | Operation::HyperWrite)
                    && line.step.arguments[1] == value
            };
            let source = scenario.lines[..index].iter().rfind(wrote)?;
            Some(format!("the value of line {}: {}", source.number, scenario.text(source.step)))
        }
        _ => None,
    }
}
