//! Reads scenario files. `docs/scenarios.md` has the format.

use std::path::Path;

use tabique_abi::bundle::{self, MAX_GUESTS, MAX_QUOTA};
use tabique_abi::manifest::MAX_CPUS;
use tabique_abi::step::{Move, Operation, Outcome, Step};
use tabique_abi::{BootInfo, GuestId, Kind, PageType, Switch};

use super::words::Words;
use super::{Argument, DEFAULT_QUOTA, Guest, Line, Scenario, operations, usage, verb};
use crate::error::did_you_mean;
use crate::text::FileKind;
use crate::units::MIB;
use crate::{Error, Result, text};

/// The most lines in a file.
pub const MAX_LINES: usize = 1_000_000;
/// The most bytes in a file.
pub const MAX_BYTES: u64 = 64 * MIB;
/// The first words that are not a guest's name.
pub const KEYWORDS: [&str; 2] = ["guest", "hyper"];
/// The kinds of guest that can perform a line.
pub const KINDS: [Kind; 2] = [Kind::Untrusted, Kind::Trusted];
/// How a guest is declared.
pub const DECLARATION: &str = "guest NAME trusted|untrusted [pages=N] [switch=flush|tagged]";
/// The word that moves a guest, and how its line is written.
pub const MOVE: (&str, &str) = ("on", "GUEST on PROCESSOR");

/// What a line that is not blank says.
pub enum Item {
    Guest(Guest),
    Line(Line),
}

/// Reads the file at `path`.
pub fn read(path: &Path) -> Result<Scenario> {
    text::read(path, MAX_BYTES)
        .and_then(|text| parse(&path.display().to_string(), &text))
        .map_err(|error| FileKind::Scenario.explain(path, error))
}

/// Reads `text`, which is the decoded content of `file`.
pub fn parse(file: &str, text: &str) -> Result<Scenario> {
    if text.split_terminator('\n').nth(MAX_LINES).is_some() {
        return Err(Error::input(format!("{file} is longer than the limit of {MAX_LINES} lines"))
            .cure("split it into several scenarios"));
    }
    let mut scenario = Scenario { file: file.into(), ..Scenario::default() };
    for (source, number) in text.split_terminator('\n').zip(1..) {
        match item(&scenario, Words::new(file, number, source), &[])? {
            Some(Item::Guest(guest)) => scenario.guests.push(guest),
            Some(Item::Line(line)) => scenario.lines.push(line),
            None => {}
        }
    }
    if scenario.guests.is_empty() {
        return Err(Error::input(format!("{file} is empty: it declares no guest"))
            .cure("start with a line such as `guest a untrusted`"));
    }
    Ok(scenario)
}

/// Reads the line that follows `scenario`. Its first word may be a misspelling of `commands` too.
pub fn item(scenario: &Scenario, mut words: Words, commands: &[&str]) -> Result<Option<Item>> {
    let Some(first) = words.next() else { return Ok(None) };
    if first.eq_ignore_ascii_case("guest") {
        return declaration(scenario, words).map(|guest| Some(Item::Guest(guest)));
    }
    let is_hyper = first.eq_ignore_ascii_case("hyper");
    let guest = match scenario.guest_named(first) {
        Some(guest) => guest,
        None if !is_hyper => return Err(unknown_actor(scenario, &words, first, commands)),
        None if !scenario.guests.is_empty() => scenario.acted_last(),
        None => {
            return Err(words
                .error("a hyper line uses a guest's table, and there is no guest yet")
                .cure(format!("declare one first: `{DECLARATION}`")));
        }
    };

    let known = operations().filter(|operation| operation.is_hyper() == is_hyper);
    let word = words.need("the operation", || format!("{first} OPERATION ..."))?;
    if !is_hyper && word.eq_ignore_ascii_case(MOVE.0) {
        return moving(guest, words).map(|line| Some(Item::Line(line)));
    }
    let operation = known.clone().find(|known| verb(*known).eq_ignore_ascii_case(word));
    let operation = operation.ok_or_else(|| {
        let verbs = known.map(verb).chain((!is_hyper).then_some(MOVE.0));
        words.error(format!("unknown operation `{word}`")).suggest(word, verbs)
    })?;

    let form = || usage(operation) + " [=> RESULT]";
    let mut arguments = [0; 2];
    for (value, &argument) in arguments.iter_mut().zip(Argument::of(operation)) {
        let word = words.need(argument.placeholder(), form)?;
        *value = match argument {
            Argument::Type => page_type(&words, word)?,
            _ => words.number(word)?,
        };
    }
    let expected = match words.next() {
        None => None,
        Some("=>") => {
            let word = words.need("the result", form)?;
            Some(expectation(&words, word, operation)?)
        }
        Some(word) => return Err(words.unexpected(word, form)),
    };
    words.finish(form)?;
    let step = Step { guest, operation, arguments };
    Ok(Some(Item::Line(Line { number: words.line_number(), step, expected })))
}

/// Reads the rest of a line `NAME on N`.
fn moving(guest: GuestId, mut words: Words) -> Result<Line> {
    let form = || MOVE.1.to_owned();
    let word = words.need("the processor", form)?;
    let number = words.number(word)?;
    if number >= MAX_CPUS as u64 {
        return Err(words
            .error(format!("no machine has a processor {number}"))
            .cure(format!("choose one from 0 to {}", MAX_CPUS - 1)));
    }
    // A move cannot be refused, but like any line it may say that it expects to succeed.
    let mut rest = words.clone();
    if rest.next() == Some("=>") && rest.next().is_some_and(|it| it.eq_ignore_ascii_case("ok")) {
        words = rest;
    }
    words.finish(form)?;
    let step = Move::new(guest, number as u8).into();
    Ok(Line { number: words.line_number(), step, expected: None })
}

fn unknown_actor(scenario: &Scenario, words: &Words, typed: &str, commands: &[&str]) -> Error {
    let names = scenario.guests.iter().map(|guest| guest.name.as_str());
    let error = words.error(format!("unknown guest `{typed}`"));
    if operations().any(|operation| verb(operation).eq_ignore_ascii_case(typed)) {
        return error.cure("a line starts with the guest that acts, or with `hyper`");
    }
    let declare = format!("`guest {typed} untrusted`");
    match did_you_mean(typed, names.chain(KEYWORDS).chain(commands.iter().copied())) {
        Some(word) if scenario.guest_named(word).is_some() => {
            error.cure(format!("did you mean `{word}`? Or declare it first: {declare}"))
        }
        Some(word) => {
            words.error(format!("unknown word `{typed}`")).cure(format!("did you mean `{word}`?"))
        }
        None if bundle::is_valid_name(typed) => error.cure(format!("declare it first: {declare}")),
        None => error.cure("a line starts with `guest`, `hyper` or a guest's name; a comment, `#`"),
    }
}

fn declaration(scenario: &Scenario, mut words: Words) -> Result<Guest> {
    let form = || DECLARATION.to_owned();
    let name = words.need("the name", form)?;
    check_name(scenario, &words, name)?;

    let word = words.need("the kind", form)?;
    let kind = Kind::from_name(word).filter(|kind| KINDS.contains(kind)).ok_or_else(|| {
        words
            .error(format!("`{word}` is not a kind of guest that a scenario can have"))
            .suggest(word, KINDS.map(Kind::name))
    })?;

    let (mut pages, mut switch) = (None, None);
    while let Some(word) = words.next() {
        match word.to_lowercase().as_str() {
            "pages" if pages.is_none() => pages = Some(quota(&mut words)?),
            "switch" if switch.is_none() => switch = Some(policy(&mut words)?),
            "pages" | "switch" => return Err(words.error(format!("`{word}` is given twice"))),
            _ => return Err(words.unexpected(word, form)),
        }
    }
    Ok(Guest { name: name.into(), kind, quota: pages.unwrap_or(DEFAULT_QUOTA), switch })
}

fn check_name(scenario: &Scenario, words: &Words, name: &str) -> Result<()> {
    let (problem, cure) = if KEYWORDS.iter().any(|word| word.eq_ignore_ascii_case(name)) {
        (format!("`{name}` is a keyword, and cannot name a guest"), "choose another name".into())
    } else if !bundle::is_valid_name(name) {
        let most = BootInfo::MAX_NAME;
        let cure = format!("use up to {most} ASCII letters, digits, `-`, `_` and `.`");
        (format!("`{name}` cannot name a guest"), cure)
    } else if scenario.guest_named(name).is_some() {
        let cure = "choose another name; letter case makes no difference";
        (format!("the guest `{name}` is declared twice"), cure.into())
    } else if scenario.guests.len() == MAX_GUESTS {
        (format!("too many guests: the limit is {MAX_GUESTS}"), "split the scenario".into())
    } else {
        return Ok(());
    };
    Err(words.error(problem).cure(cure))
}

/// The word after `=`, which is `what`, and is written as in `example`.
fn setting<'a>(words: &mut Words<'a>, what: &str, example: &str) -> Result<&'a str> {
    if words.next() != Some("=") {
        return Err(words.error("`=` is missing").cure(format!("write {what} as `{example}`")));
    }
    words.need(what, || DECLARATION.into())
}

fn policy(words: &mut Words) -> Result<Switch> {
    let word = setting(words, "the policy", "switch=flush")?;
    Switch::from_name(word).ok_or_else(|| {
        let names = Switch::ALL.iter().map(|known| known.name());
        words.error(format!("unknown policy `{word}`")).suggest(word, names)
    })
}

fn quota(words: &mut Words) -> Result<u64> {
    let word = setting(words, "the quota", "pages=8")?;
    match words.number(word)? {
        quota @ ..=MAX_QUOTA => Ok(quota),
        _ => Err(words.error(format!("the quota is too large: the limit is {MAX_QUOTA} pages"))),
    }
}

fn is_numeric(word: &str) -> bool {
    word.trim_start_matches(['-', '+']).starts_with(|first: char| first.is_ascii_digit())
}

/// A number is passed on as it is, so that a line can give an unknown type.
fn page_type(words: &Words, word: &str) -> Result<u64> {
    match PageType::from_name(word) {
        Some(page_type) => Ok(page_type as u64),
        None if is_numeric(word) => words.number(word),
        None => Err(words
            .error(format!("unknown page type `{word}`"))
            .suggest(word, PageType::ALL.iter().map(|known| known.name()))),
    }
}

/// The words that may follow `=>`.
pub fn results() -> impl Iterator<Item = &'static str> {
    ["ok"].into_iter().chain(tabique_abi::Error::ALL.iter().map(|error| error.name()))
}

fn expectation(words: &Words, word: &str, operation: Operation) -> Result<Outcome> {
    match tabique_abi::Error::from_name(word) {
        Some(error) => Ok(Outcome::Refused(error)),
        None if word.eq_ignore_ascii_case("ok") => Ok(Outcome::Done),
        None if !is_numeric(word) => {
            Err(words.error(format!("unknown result `{word}`")).suggest(word, results()))
        }
        None if matches!(operation, Operation::Read | Operation::HyperRead) => {
            words.number(word).map(Outcome::Value)
        }
        None => Err(words
            .error(format!("`{operation}` gives no value"))
            .cure("expect an error by its name, or leave out `=>` to expect success")),
    }
}
