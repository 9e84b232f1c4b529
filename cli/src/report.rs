//! The words for what the hypervisor says of itself, and the status that its verdict deserves.

use tabique_abi::GuestId;
use tabique_abi::bundle::Bundle;
use tabique_abi::ending::Verdict;
use tabique_abi::stream::{AuditRecord, Record};
use tabique_abi::trace::Violation;

use crate::Status;
use crate::output::escape;

/// Knows the guests of one run by name.
#[derive(Clone, Debug)]
pub struct Reporter {
    names: Vec<String>,
}

impl Reporter {
    pub fn new(bundle: &Bundle) -> Self {
        Self { names: bundle.guests.iter().map(|guest| guest.name.to_owned()).collect() }
    }

    pub fn name(&self, guest: GuestId) -> String {
        self.names.get(usize::from(guest)).cloned().unwrap_or_else(|| format!("#{guest}"))
    }

    /// The lines for a log record, a violation or a bad verdict. Other records have none.
    pub fn describe(&self, record: &Record) -> Option<String> {
        let lines = match record {
            Record::Log { text, .. } => text.lines().map(String::from).collect(),
            Record::Audit(AuditRecord::Violation(violation)) => self.violation(violation),
            Record::Done(verdict) => vec![complaint(*verdict)?],
            _ => return None,
        };
        let lines: Vec<_> = lines.iter().map(|line| format!("tabique: {}", escape(line))).collect();
        Some(lines.join("\n"))
    }

    /// Prints what [`Self::describe`] gives: the hypervisor's errors go to standard error.
    pub fn print(&self, record: &Record) {
        match (self.describe(record), record) {
            (Some(lines), Record::Log { error: true, .. }) => errln!("{lines}"),
            (Some(lines), _) => outln!("{lines}"),
            (None, _) => {}
        }
    }

    fn violation(&self, violation: &Violation) -> Vec<String> {
        let detail = with_names(&violation.detail, &self.names);
        let headline = format!("VIOLATION of {}: {detail}", violation.rule);
        // The witness gives each instruction a line of its own.
        let mut lines: Vec<_> = match violation.rule.starts_with("witness_") {
            true => headline.lines().map(String::from).collect(),
            false => vec![headline],
        };
        let witness = [
            violation.guest.map(|guest| format!("guest {}", self.name(guest))),
            violation.va.map(|va| format!("va {va}")),
            violation.pa.map(|pa| format!("pa {pa}")),
            violation.ma.map(|ma| format!("ma {ma}")),
        ];
        let witness: Vec<String> = witness.into_iter().flatten().collect();
        if !witness.is_empty() {
            lines.push(format!("  witness: {}", witness.join(", ")));
        }
        if !violation.recent.is_empty() {
            lines.push("  last actions, oldest first:".into());
        }
        let actions = violation.recent.iter();
        lines.extend(actions.map(|action| format!("    {}: {action}", self.name(action.guest))));
        lines
    }
}

/// `detail`, in which the hypervisor says "guest 0", with the guests' `names` for their numbers.
pub fn with_names(detail: &str, names: &[impl AsRef<str>]) -> String {
    const WORD: &str = "guest ";
    let name = |part: &str| {
        let (number, rest) =
            part.split_at(part.find(|it: char| !it.is_ascii_alphanumeric()).unwrap_or(part.len()));
        Some(format!("{}{rest}", names.get(number.parse::<usize>().ok()?)?.as_ref()))
    };
    let mut parts = detail.split(WORD);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| text + WORD + name(part).as_deref().unwrap_or(part))
}

/// The status for `verdict`, if the guests did as expected.
pub fn status(verdict: Verdict) -> Status {
    match verdict {
        Verdict::Finished { free_at_start, free_at_end } if free_at_start == free_at_end => {
            Status::Success
        }
        Verdict::Refused => Status::BadInput,
        Verdict::Finished { .. } | Verdict::Violation | Verdict::Panicked => Status::Violation,
    }
}

/// What is wrong, if `verdict` says that something is.
pub fn complaint(verdict: Verdict) -> Option<String> {
    match verdict {
        _ if status(verdict) == Status::Success => None,
        Verdict::Finished { free_at_start, free_at_end } => Some(format!(
            "the hypervisor lost count of its memory: {free_at_start} pages were free at the \
             start, and {free_at_end} at the end"
        )),
        Verdict::Refused => Some("the hypervisor refused to boot this system".into()),
        Verdict::Violation => Some("a violation was found, and the machine was stopped".into()),
        Verdict::Panicked => Some("the hypervisor panicked".into()),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_guests_number_becomes_its_name() {
        assert_eq!(
            super::with_names("1 of guest 1: guest 0's, guest 0x10, guest 7, guest 0", &["a", "b"]),
            "1 of guest b: guest a's, guest 0x10, guest 7, guest a"
        );
    }
}
