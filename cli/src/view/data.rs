//! What the page is given. `viewer/src/types.d.ts` describes the same from the other side.

use serde::Serialize;
use tabique_abi::GuestId;
use tabique_abi::ending::Verdict;
use tabique_abi::fault::Bug;
use tabique_abi::trace::Event;
use tabique_model::Invariant;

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

/// A line, with events unwrapped and endings put into words.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Item<'a> {
    Ended {
        guest: GuestId,
        text: String,
    },
    #[serde(untagged)]
    Event(&'a Event),
    #[serde(untagged)]
    Other(&'a Line),
}

impl<'a> From<&'a Line> for Item<'a> {
    fn from(line: &'a Line) -> Self {
        match line {
            Line::Ended { guest, ending } => {
                Self::Ended { guest: *guest, text: ending.to_string() }
            }
            Line::Event(event) => Self::Event(event),
            other => Self::Other(other),
        }
    }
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
            items: run.lines.iter().map(Item::from).collect(),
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
