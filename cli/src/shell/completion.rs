//! What Tab offers.

use rustyline::Context;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use tabique_abi::{Kind, PageType, Switch};

use super::COMMANDS;
use crate::scenario::parse::{KEYWORDS, KINDS, MOVE, results};
use crate::scenario::{Argument, Scenario, operations, verb};

/// How many lines back an address is remembered.
const RECENT_LINES: usize = 200;

/// Completes words by their place in the line, and addresses from the lines before.
pub struct Completion {
    guests: Vec<String>,
    addresses: Vec<(Argument, u64)>,
}

impl Completion {
    pub fn new(scenario: &Scenario) -> Self {
        let guests = if scenario.guests.is_empty() {
            &super::default_guests()[..]
        } else {
            &scenario.guests
        };
        let recent = scenario.lines.iter().rev().take(RECENT_LINES).map(|line| line.step);
        let arguments =
            recent.flat_map(|it| Argument::of(it.operation).iter().copied().zip(it.arguments));
        Self {
            guests: guests.iter().map(|guest| guest.name.clone()).collect(),
            addresses: arguments.collect(),
        }
    }

    /// The words that may follow `before`, in order.
    pub fn candidates(&self, before: &str) -> Vec<String> {
        let before = before.to_lowercase();
        let mut found = match before.split_whitespace().collect::<Vec<_>>()[..] {
            [] => [owned(KEYWORDS), owned(COMMANDS), self.guests.clone()].concat(),
            [.., "=>"] => owned(results()),
            ["guest", _] => owned(KINDS.map(Kind::name)),
            ["guest", _, _, ..] => {
                let policies = Switch::ALL.iter().map(|policy| format!("switch={policy}"));
                policies.chain(["pages=".into()]).collect()
            }
            ["walk" | "p2m"] => self.guests.clone(),
            ["walk", _] => self.values(Argument::Va),
            [actor, ref rest @ ..] => self.in_step(actor, rest),
        };
        found.sort();
        found.dedup();
        found
    }

    fn in_step(&self, actor: &str, rest: &[&str]) -> Vec<String> {
        let is_guest = self.guests.iter().any(|name| name.eq_ignore_ascii_case(actor));
        let mut known =
            operations().filter(|it| if it.is_hyper() { actor == "hyper" } else { is_guest });
        let [typed, given @ ..] = rest else {
            return owned(known.map(verb).chain(is_guest.then_some(MOVE.0)));
        };
        let arguments = known.find(|it| verb(*it) == *typed).map(Argument::of).unwrap_or_default();
        arguments.get(given.len()).map(|argument| self.values(*argument)).unwrap_or_default()
    }

    fn values(&self, argument: Argument) -> Vec<String> {
        let used = self.addresses.iter().filter(|(kind, _)| *kind == argument);
        match argument {
            Argument::Type => owned(PageType::ALL.iter().map(|it| it.name())),
            Argument::Va | Argument::Pa => used.map(|(_, it)| format!("{it:#x}")).collect(),
            Argument::Value | Argument::Scratch => Vec::new(),
        }
    }
}

fn owned(words: impl IntoIterator<Item = &'static str>) -> Vec<String> {
    words.into_iter().map(String::from).collect()
}

impl Completer for Completion {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let before = line[..at].trim_end_matches(|it: char| !it.is_whitespace());
        if before.trim().trim_end_matches('!').eq_ignore_ascii_case("save") {
            return FilenameCompleter::new().complete_path(line, at);
        }
        let typed = line[before.len()..at].to_lowercase();
        let mut words = self.candidates(before);
        words.retain(|word| word.to_lowercase().starts_with(&typed));
        let pair = |word: String| {
            let space = if word.ends_with('=') { "" } else { " " };
            Pair { replacement: format!("{word}{space}"), display: word }
        };
        Ok((before.len(), words.into_iter().map(pair).collect()))
    }
}

impl rustyline::hint::Hinter for Completion {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completion {}
impl rustyline::validate::Validator for Completion {}
impl rustyline::Helper for Completion {}
