//! The shell: scenario lines and questions, against a live machine.

mod answers;
pub mod completion;
mod descriptor;
pub mod input;
mod live;
mod save;

use std::path::{Path, PathBuf};

use tabique_abi::step::Outcome;
use tabique_abi::stream::Query;
use tabique_abi::{Kind, Va, layout};

use self::input::Input;
use self::live::{Live, Reply};
use self::save::{Saver, file_name};
use crate::output::escape;
use crate::scenario::parse::{self, DECLARATION, Item, MOVE};
use crate::scenario::session::Setup;
use crate::scenario::words::Words;
use crate::scenario::{DEFAULT_QUOTA, Guest, Line, Scenario, operations, show, usage, verb};
use crate::{Result, Status, trace};

/// The first words that a scenario does not have.
const COMMANDS: [&str; 9] =
    ["walk", "p2m", "owners", "tlb", "audit", "save", "help", "quit", "exit"];

const HELP: &str = "\
A line may end with `=> VALUE` or `=> ERROR`, the result that you expect.

Questions, answered from the real machine:
  walk GUEST VA   the descriptors that take VA to a pa, and that to an ma
  p2m GUEST       its stage-2 table
  owners          who has each page of machine memory
  tlb             the model's TLB, and what the real one may hold
  audit           check the whole machine against the model, now

  save FILE       write the lines so far, with their results, as a scenario
  save! FILE      the same, even if FILE holds something else
  quit            or Ctrl-D

To begin:  a pin 0x10000000 rw
           a new 0x400000 0x10000000
           a write 0x400000 42
           walk a 0x400000";

/// The guests of a session that declares none.
fn default_guests() -> [Guest; 2] {
    [("a", Kind::Untrusted), ("b", Kind::Trusted)].map(|(name, kind)| Guest {
        name: name.into(),
        kind,
        quota: DEFAULT_QUOTA,
        switch: None,
    })
}

pub struct Shell {
    live: Live,
    saver: Saver,
    /// Set by `quit`.
    pub is_over: bool,
}

impl Shell {
    pub fn new(setup: Setup, trace: Option<trace::Writer>) -> Self {
        Self { live: Live::new(setup, trace), saver: Saver::default(), is_over: false }
    }

    pub fn scenario(&self) -> &Scenario {
        &self.live.scenario
    }

    /// Does line `number` of the input. The status says whether it went as expected.
    pub fn execute(&mut self, number: usize, source: &str, input: &mut Input) -> Result<Status> {
        let words = Words::new("shell", number, source);
        let Some(first) = words.clone().next().map(str::to_lowercase) else {
            return Ok(Status::Success);
        };
        // The default guests stay only if a line that needs them is accepted.
        let is_tentative = self.scenario().guests.is_empty() && first != "guest" && first != "help";
        if is_tentative {
            self.live.scenario.guests = default_guests().into();
        }
        let request = self.read(&first, words, source);
        match request {
            Err(_) | Ok(Request::Quit) if is_tentative => self.live.scenario.guests.clear(),
            _ if is_tentative => self.scenario().guests.iter().for_each(|guest| outln!("{guest}")),
            _ => {}
        }
        match request? {
            Request::Item(Item::Line(line)) => return self.perform(&line),
            Request::Item(Item::Guest(guest)) => self.declare(guest)?,
            Request::Query(query) => self.ask(query)?,
            Request::Save(path) => self.saver.save(&self.live.scenario, &path, input)?,
            Request::Replace(path) => self.saver.replace(&self.live.scenario, &path)?,
            Request::Help => help(),
            Request::Quit => self.is_over = true,
        }
        Ok(Status::Success)
    }

    fn read(&self, first: &str, line: Words, source: &str) -> Result<Request> {
        let mut words = line.clone();
        words.next();
        // A guest may have a command's name.
        let is_step = self.scenario().guest_named(first).is_some()
            && words.clone().next().is_some_and(|second| {
                operations().map(verb).chain([MOVE.0]).any(|it| it.eq_ignore_ascii_case(second))
            });
        let form = || match first {
            "walk" => "walk GUEST VA".into(),
            "p2m" => "p2m GUEST".into(),
            "save" | "save!" => format!("{first} FILE"),
            _ => first.to_owned(),
        };
        let request = match if is_step { "" } else { first } {
            "walk" => {
                let guest = self.guest(&mut words, form)?;
                let word = words.need("VA", form)?;
                let va = Va(words.number(word)?);
                if (layout::LOWER_HALF_END..layout::KERNEL_HALF).contains(&va) {
                    return Err(
                        words.error(format!("{va} is in neither half of the address space"))
                    );
                }
                Request::Query(Query::Walk { guest, va })
            }
            "p2m" => Request::Query(Query::P2m { guest: self.guest(&mut words, form)? }),
            "owners" => Request::Query(Query::Owners),
            "tlb" => Request::Query(Query::Tlb),
            "audit" => Request::Query(Query::Audit),
            "save" | "save!" => {
                words.need("FILE", form)?;
                let path = file_name(&source.trim_start()[first.len()..]);
                return Ok(if first == "save" {
                    Request::Save(path)
                } else {
                    Request::Replace(path)
                });
            }
            "help" | "?" => return Ok(Request::Help),
            "quit" | "exit" => Request::Quit,
            _ => {
                let item = parse::item(self.scenario(), line, &COMMANDS)?;
                return Ok(Request::Item(item.expect("the line has a first word")));
            }
        };
        words.finish(form).map(|()| request)
    }

    fn guest(&self, words: &mut Words, form: impl Fn() -> String) -> Result<tabique_abi::GuestId> {
        let name = words.need("GUEST", form)?;
        self.scenario().guest_named(name).ok_or_else(|| {
            let names = self.scenario().guests.iter().map(|guest| guest.name.as_str());
            words.error(format!("unknown guest `{name}`")).suggest(name, names)
        })
    }

    fn declare(&mut self, guest: Guest) -> Result<()> {
        let declaration = guest.to_string();
        self.live.declare(guest)?;
        outln!("{declaration}");
        if !self.scenario().lines.is_empty() {
            outln!("  (the machine has restarted with it, and repeated the lines so far)");
        }
        Ok(())
    }

    fn perform(&mut self, line: &Line) -> Result<Status> {
        if self.live.provide_for(line.step)? {
            let cpus = self.live.cpus;
            outln!(
                "(the machine has restarted with {cpus} processors, and repeated the lines so far)"
            );
        }
        let reply = self.live.perform(line)?;
        let outcome = reply.outcome.unwrap_or(Outcome::Lost);
        outln!("{} => {}", self.scenario().text(line.step), show(outcome));
        reply.reason.iter().for_each(|reason| outln!("  ({reason})"));
        for (processor, action) in &reply.actions {
            let name = answers::name(self.scenario(), action.guest);
            let on = if self.live.cpus > 1 { format!(" on {processor}") } else { String::new() };
            outln!("  {name}{on}: {}", escape(action.to_string()));
        }
        complain(&reply);
        if outcome == Outcome::Skipped || reply.verdict.is_some() {
            return Ok(Status::Success);
        }
        let mut status = Status::Success;
        if let Some(expected) = line.expected.filter(|_| !line.accepts(outcome)) {
            outln!("  FAIL: expected {}", show(expected));
            status = Status::Failed;
        }
        match reply.modelled {
            None => {
                outln!("  (the model has no table budget, so this line is not saved)")
            }
            Some(modelled) if modelled != outcome => {
                outln!("  FAIL: the model gives {}", show(modelled));
                status = Status::Failed;
            }
            Some(_) => {}
        }
        Ok(status)
    }

    fn ask(&mut self, query: Query) -> Result<()> {
        let reply = self.live.ask(query)?;
        if reply.verdict.is_none() {
            answers::print(self.scenario(), self.live.cpus, query, &reply.answers);
        }
        complain(&reply);
        Ok(())
    }

    /// Saves the session as it ends.
    pub fn save_on_leaving(&mut self, path: &Path, input: &mut Input) -> Result<()> {
        self.saver.save_somewhere(&self.live.scenario, path, input)
    }

    /// Ends the machine, and gives the status that its runs deserve.
    pub fn finish(&mut self) -> Result<Status> {
        self.live.stop().map(|()| self.live.status)
    }
}

enum Request {
    Item(Item),
    Query(Query),
    Save(PathBuf),
    Replace(PathBuf),
    Help,
    Quit,
}

fn complain(reply: &Reply) {
    reply.complaints.iter().for_each(|complaint| outln!("{complaint}"));
}

fn help() {
    outln!("Scenario lines:\n  {DECLARATION}");
    operations().for_each(|operation| outln!("  {}", usage(operation)));
    outln!("  {}\n{HELP}", MOVE.1);
}
