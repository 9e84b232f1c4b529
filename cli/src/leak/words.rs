//! A difference, in words.

use tabique_abi::GuestId;
use tabique_witness::{Culprit, Observation, Use};

use super::{Cause, Difference, Level, Sequence};

/// The lines that describe the `difference` between two `sequences`, which have these `labels`.
/// The guests have these `names`.
pub fn explain(
    difference: &Difference,
    sequences: [&Sequence; 2],
    labels: [&str; 2],
    names: &[String],
) -> Vec<String> {
    let words = Words { names };
    let number = sequences[0].accesses_in(difference.at) + 1;
    let mut lines = Vec::new();
    match (difference.level, difference.steps) {
        (Some(level), [Some(one), Some(other)]) => {
            lines.push(format!("first at access {number}: {}", access(&one)));
            let sets = [one, other].map(|it| level.set_of(&it));
            let also = if sets[0] == sets[1] { String::new() } else { format!(" or {}", sets[1]) };
            lines.push(format!("level: {}, set {}{also}", level.name(), sets[0]));
            for ((label, sequence), step) in labels.iter().zip(sequences).zip([one, other]) {
                lines.push(format!(
                    "{label}: {}",
                    words.outcome(sequence.miss(&step, level), level)
                ));
            }
        }
        (_, steps) => {
            lines.push(format!("first at access {number}"));
            for (label, step) in labels.iter().zip(steps) {
                lines
                    .push(format!("{label}: {}", step.map_or("it has ended".into(), words.step())));
            }
        }
    }
    lines.push(format!("cause: {}", words.cause(difference, labels)));
    lines
}

fn access(step: &Observation) -> String {
    let what = match step.usage {
        Use::Load => "a load from",
        Use::Store => "a store to",
        Use::Fetch => "a fetch from",
        Use::Walk => "a table walk for",
        Use::Resume => "a return to",
    };
    format!("{what} va {:#x}", step.va)
}

struct Words<'a> {
    names: &'a [String],
}

impl Words<'_> {
    fn name(&self, guest: GuestId) -> &str {
        &self.names[usize::from(guest)]
    }

    fn step(&self) -> impl Fn(Observation) -> String {
        |step| match step.usage {
            Use::Resume => format!("it is interrupted, and goes on {}", self.turn(&step)),
            _ => access(&step),
        }
    }

    fn turn(&self, resume: &Observation) -> String {
        let (processor, after) = resume.turn().unwrap_or_default();
        let after = after.map_or("no other guest", |guest| self.name(guest));
        format!("on processor {processor} after {after}")
    }

    fn outcome(&self, miss: Option<Culprit>, level: Level) -> String {
        let it = if level == Level::Tlb { "the entry" } else { "the line" };
        match miss {
            None => "a hit".into(),
            Some(Culprit::Nobody) => format!("a miss, since nothing had brought {it} in"),
            Some(Culprit::Guest(id)) => format!("a miss, since {} pushed {it} out", self.name(id)),
            Some(Culprit::Hypervisor) => format!("a miss, since the hypervisor pushed {it} out"),
            Some(Culprit::Maintenance) => {
                format!("a miss, since a flush or an invalidation dropped {it}")
            }
        }
    }

    fn cause(&self, difference: &Difference, labels: [&str; 2]) -> String {
        match (&difference.cause, difference.steps) {
            (Cause::SharedState, [Some(one), Some(other)]) if one.ma != other.ma => format!(
                "shared state. The observer was given other frames: this is ma {:#x} or {:#x}",
                one.ma, other.ma
            ),
            (Cause::SharedState, _) => {
                "shared state. Up to here the observer had the same turns in both runs".into()
            }
            (Cause::Turns([one, other]), _) => format!(
                "the schedule. A turn of the observer's began {} with {}, and {} with {}",
                self.turn(one),
                labels[0],
                self.turn(other),
                labels[1]
            ),
            (Cause::Interrupted, _) => {
                "the schedule. The observer lost the processor at another point".into()
            }
            (Cause::Path, _) => "the schedule. The observer took another path after the same hits \
                                 and misses, as one that reads the clock can"
                .into(),
        }
    }
}
