//! `tabique run`.

mod debugger;
mod display;
mod relay;
mod scenes;
mod subject;

use std::time::Duration;

use tabique_abi::GuestId;
use tabique_abi::ending::Verdict;
use tabique_abi::notice::{Notice, Request};
use tabique_abi::stream::Record;

use self::debugger::Debugger;
use self::relay::Relay;
use self::subject::Subject;
use crate::machine::{Machine, Settings};
use crate::options::{self, MachineArgs, TraceArgs, WitnessArgs};
use crate::system::{DEMO, System};
use crate::trace::{Header, Line, Writer};
use crate::{Error, Result, Status, overwrite};

/// How long the hypervisor has, after a time-out, to say where the guests are.
const TIME_TO_LOCATE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: Subject,
    #[command(flatten)]
    machine: MachineArgs,
    /// Give up after this long, with status 124
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    timeout: Option<Duration>,
    /// Count time in instructions, so that every run is the same
    #[arg(long)]
    icount: bool,
    /// Wait for a debugger on a loopback port (`--gdb 1234` works too), and print the command that attaches one
    #[arg(long, value_name = "PORT", num_args = 0..=1, require_equals = true,
        default_missing_value = "0")]
    gdb: Option<u16>,
    /// Give the whole terminal to this guest, for full-screen programs (Ctrl-A f does it too)
    #[arg(long, value_name = "NAME")]
    console: Option<String>,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    witness: WitnessArgs,
}

impl Args {
    /// `--gdb 1234` names a port, and `--gdb system.toml` does not. The parser cannot tell.
    fn find_port(&mut self) -> Result<()> {
        let mut after = std::env::args_os().skip_while(|word| word != "--gdb").skip(1);
        let word = after.next().and_then(|word| word.into_string().ok()).unwrap_or_default();
        let is_number = !word.is_empty() && word.bytes().all(|it| it.is_ascii_digit());
        if self.gdb.is_some() && is_number && self.subject.take_back(&word) {
            let no_port = |_| Error::input(format!("{word} is no port: the highest is 65535"));
            self.gdb = Some(word.parse().map_err(no_port)?);
        }
        Ok(())
    }

    /// The guest that `--console` names.
    fn owner(&self, system: &System) -> Result<Option<GuestId>> {
        let Some(typed) = &self.console else { return Ok(None) };
        let names = system.guests.iter().map(|guest| guest.name.as_str());
        match (0..=GuestId::MAX).zip(names.clone()).find(|(_, it)| it.eq_ignore_ascii_case(typed)) {
            Some((id, _)) => Ok(Some(id)),
            None => Err(Error::input(format!("--console: the system has no guest `{typed}`"))
                .suggest(typed, names)),
        }
    }
}

pub fn run(mut args: Args) -> Result<Status> {
    args.find_port()?;
    for system in args.subject.load()? {
        match boot(&system, &args)? {
            Status::Success => {}
            status => return Ok(status),
        }
    }
    Ok(Status::Success)
}

fn boot(system: &System, args: &Args) -> Result<Status> {
    let owner = args.owner(system)?;
    let mut inputs = vec![system.source.clone().into()];
    inputs.extend(args.subject.path().into_iter().chain(&system.files).cloned());
    overwrite::check(&[args.trace.output()], &inputs)?;
    let (mut bundle, settings) = system.prepare(&args.machine)?;
    let debugger = args.gdb.map(|port| Debugger::new(port, system, settings.build)).transpose()?;
    let gdb = debugger.as_ref().map(Debugger::port);
    let (icount, timeout, witness) = (args.icount, args.timeout, args.witness.witness);
    let settings = Settings { icount, timeout, gdb, witness, ..settings };

    let mut trace = args.trace.open(settings.build)?;
    if let Some(trace) = &mut trace {
        bundle.options.trace = true;
        trace.line(&Line::Header(Header::new(&system.source, &bundle, &settings)))?;
    }

    let mut machine = Machine::start(&bundle, &settings)?;
    if args.subject.path().is_none() {
        // The demo's opening comment says what to look for.
        DEMO.lines()
            .map_while(|line| line.strip_prefix("# "))
            .for_each(|it| outln!("tabique: {it}"));
    }
    let mut relay = Relay::new(system, &bundle, &settings, machine.sender());
    if let Some(debugger) = &debugger {
        debugger.invite();
    }
    relay.connect(owner);
    let verdict = listen(&mut machine, &mut relay, &mut trace);
    if verdict.as_ref().is_err_and(|error| error.status == Status::TimedOut) {
        // Whatever cuts this short, the time-out is what to report.
        let _ = locate(&mut machine, &mut relay);
    }
    drop(machine);

    match verdict {
        Ok(Some(verdict)) => Ok(relay.finish(verdict)),
        Ok(None) => {
            if let Some(trace) = &mut trace {
                trace.abort(&Error::new(Status::Success, "the user quit"))?;
            }
            Ok(relay.quit())
        }
        Err(error) => {
            relay.abort(&error);
            if let Some(trace) = &mut trace {
                // The first error is the one to report.
                let _ = trace.abort(&error);
            }
            Err(error)
        }
    }
}

/// Relays the run up to its verdict; or to none, if the user quits.
fn listen(
    machine: &mut Machine,
    relay: &mut Relay,
    trace: &mut Option<Writer>,
) -> Result<Option<Verdict>> {
    let (notices, simulation) = (machine.notices(), machine.simulation());
    loop {
        if relay.keyboard.wants_to_quit() {
            return Ok(None);
        }
        let record = if machine.has_record() { Some(machine.receive()?) } else { None };
        for notice in notices.take() {
            trace.as_mut().map_or(Ok(()), |trace| trace.notice(&notice))?;
            relay.notice(&notice);
        }
        if let (Some(trace), Some(record)) = (trace.as_mut(), &record) {
            trace.simulation(&simulation)?;
            trace.record(record)?;
        }
        match record {
            Some(Record::Done(verdict)) => return Ok(Some(verdict)),
            Some(record) => relay.show(&record),
            None => {
                relay.refresh();
                machine.wait()?;
            }
        }
    }
}

/// Asks where each guest is, and relays the run until that has been said.
fn locate(machine: &mut Machine, relay: &mut Relay) -> Result<()> {
    machine.set_timeout(Some(TIME_TO_LOCATE));
    machine.sender().request(Request::Locate);
    let notices = machine.notices();
    loop {
        machine.wait()?;
        let record = if machine.has_record() { Some(machine.receive()?) } else { None };
        let notices = notices.take();
        notices.iter().for_each(|notice| relay.notice(notice));
        match record {
            Some(Record::Done(_)) => return Ok(()),
            Some(record) => relay.show(&record),
            None => {}
        }
        if notices.contains(&Notice::Located) {
            return Ok(());
        }
    }
}
