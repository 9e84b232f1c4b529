//! What the page is given. `viewer/src/types.d.ts` describes the same from the other side.

use serde::Serialize;
use tabique_abi::GuestId;
use tabique_abi::ending::Verdict;
use tabique_abi::fault::Bug;
use tabique_abi::step::{Operation, Outcome, Step};
use tabique_abi::trace::{Action, Event, Violation};
use tabique_model::Invariant;

use crate::report::with_names;
use crate::scenario::reason::Ledger;
use crate::trace::{End, Header, Line, Run};

#[derive(Serialize)]
struct Data<'a> {
    invariants: Vec<(&'static str, &'static str)>,
    runs: Vec<Shown<'a>>,
}

#[derive(Serialize)]
struct Shown<'a> {
    header: &'a Header,
    /// What the injected fault does.
    bug: Option<&'static str>,
    cut: Option<&'a str>,
    verdict: Option<Verdict>,
    items: Vec<Item<'a>>,
}

/// A line, with events unwrapped, and endings and refusals put into words.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Item<'a> {
    Ended {
        guest: GuestId,
        text: String,
    },
    Action {
        #[serde(flatten)]
        action: &'a Action,
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<String>,
    },
    Violation(Violation),
    #[serde(untagged)]
    Event(&'a Event),
    #[serde(untagged)]
    Other(&'a Line),
}

fn items<'a>(run: &'a Run) -> Vec<Item<'a>> {
    let guests = &run.header.guests;
    let names: Vec<&str> = guests.iter().map(|guest| guest.name.as_str()).collect();
    let mut ledger = Ledger::default();
    let item = |line: &'a Line| match line {
        Line::Ended { guest, ending } => Item::Ended { guest: *guest, text: ending.to_string() },
        Line::Event(Event::Action(action)) => {
            let guest = &guests[usize::from(action.guest)];
            let outcome = action.error.map_or(Outcome::Done, Outcome::Refused);
            let reason =
                step_of(action).and_then(|it| ledger.enter(it, outcome, &guest.name, guest.quota));
            Item::Action { action, reason }
        }
        Line::Violation(it) => {
            Item::Violation(Violation { detail: with_names(&it.detail, &names), ..it.clone() })
        }
        Line::Event(event) => Item::Event(event),
        other => Item::Other(other),
    };
    run.lines.iter().map(item).collect()
}

/// The line of a scenario that would cause `action`, if one would.
fn step_of(action: &Action) -> Option<Step> {
    let (va, pa) = (action.va.map(|va| va.0), action.pa.map(|pa| pa.0));
    let name = action.name.trim_end_matches("_untrusted").trim_end_matches("_trusted");
    let (operation, arguments) = match name {
        "new" => (Operation::New, [va?, pa?]),
        "del" => (Operation::Del, [va?, 0]),
        "lswitch" => (Operation::Lswitch, [pa?, 0]),
        "page_pin" => (Operation::Pin, [pa?, action.page_type? as u64]),
        "page_unpin" => (Operation::Unpin, [pa?, 0]),
        "read" | "write" => (Operation::Read, [va?, 0]),
        "new_hyper" => (Operation::HyperNew, [va?, 0]),
        "del_hyper" => (Operation::HyperDel, [va?, 0]),
        "read_hyper" | "write_hyper" => (Operation::HyperRead, [va?, 0]),
        _ => return None,
    };
    Some(Step { guest: action.guest, operation, arguments })
}

impl<'a> From<&'a Run> for Shown<'a> {
    fn from(run: &'a Run) -> Self {
        Self {
            header: &run.header,
            bug: run.header.fault.as_deref().and_then(Bug::from_name).map(Bug::description),
            cut: run.cut_short(),
            verdict: match run.end {
                Some(End::Verdict(verdict)) => Some(verdict),
                _ => None,
            },
            items: items(run),
        }
    }
}

pub fn json(runs: &[Run]) -> String {
    let data = Data {
        invariants: Invariant::ALL.iter().map(|it| (it.name(), it.statement())).collect(),
        runs: runs.iter().map(Shown::from).collect(),
    };
    serde_json::to_string(&data).expect("no map has keys that JSON lacks")
}
