//! Compares a file, the model and the machine, and words the differences.

use tabique_abi::Error as Refusal;
use tabique_abi::step::{Operation, Outcome};

use super::Run;
use super::verdicts::Answers;
use crate::output::escape;
use crate::scenario::reason::Ledger;
use crate::scenario::{Line, Scenario, show};

/// After one difference, many more tend to follow from it.
const MAX_SHOWN: usize = 10;

/// The lines that say what went wrong, and the index of the first scenario line concerned.
pub fn list(
    scenario: &Scenario,
    cpus: u8,
    model: Option<&[Outcome]>,
    machine: Option<&Run>,
) -> (Vec<String>, Option<usize>) {
    let answers = |index: usize| {
        let machine = machine.and_then(|run| run.outcomes.get(index).copied());
        Answers::new(model.map(|all| all[index]), machine)
    };
    let fails = |index: &usize| answers(*index).fail(&scenario.lines[*index]);
    let failures: Vec<usize> = (0..scenario.lines.len()).filter(fails).collect();
    let shown = &failures[..failures.len().min(MAX_SHOWN)];
    let processors = (cpus > 1).then(|| scenario.placement(cpus));
    let on = |index: usize| processors.as_ref().map(|all| format!("on processor {}", all[index]));

    let (mut findings, mut ledger) = (Vec::new(), Ledger::default());
    for index in 0..shown.last().map_or(0, |last| last + 1) {
        let (line, answers) = (&scenario.lines[index], answers(index));
        let reason = answers.reason(&mut ledger, scenario, line);
        if shown.contains(&index) {
            findings.push(format!("{}: {}", place(scenario, line), difference(line, answers)));
            let remarks = [reason, remark(scenario, index, answers), on(index)];
            findings.extend(remarks.iter().flatten().map(|it| format!("  ({it})")));
        }
    }
    if let Some(more @ 1..) = failures.len().checked_sub(MAX_SHOWN) {
        findings.push(format!("and {more} more"));
    }

    let unfinished = machine.map(|run| run.outcomes.len()).filter(|it| *it < scenario.lines.len());
    if let Some(index) = unfinished {
        let place = place(scenario, &scenario.lines[index]);
        findings.push(format!("{place}: the machine got no further"));
        findings.extend(on(index).map(|it| format!("  ({it})")));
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

fn difference(line: &Line, Answers { model, machine }: Answers) -> String {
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
    Answers { model, machine }: Answers,
) -> Option<String> {
    let operation = scenario.lines[index].step.operation;
    match machine.filter(|machine| model != Some(*machine))? {
        Outcome::Refused(Refusal::OutOfMemory)
            if model == Some(Outcome::Done) || operation != Operation::Pin =>
        {
            Some(
                "the model has no table budget: keep the addresses closer together, \
                 raise the guest's pages=, or expect the error with --on machine"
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
