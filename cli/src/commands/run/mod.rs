//! `tabique run`.

mod debugger;
mod relay;

use std::path::PathBuf;
use std::time::Duration;

use tabique_abi::ending::Verdict;
use tabique_abi::stream::Record;

use self::debugger::Debugger;
use self::relay::Relay;
use crate::machine::{Machine, Settings};
use crate::options::{self, MachineArgs, TraceArgs, WitnessArgs};
use crate::system::{DEMO, System};
use crate::trace::{Header, Line, Writer};
use crate::{Error, Result, Status, overwrite};

#[derive(clap::Args)]
pub struct Args {
    /// The system file [default: the demo]
    #[arg(value_name = "SYSTEM.toml")]
    system: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineArgs,
    /// Give up after this long, with status 124
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    timeout: Option<Duration>,
    /// Count time in instructions, so that every run is the same
    #[arg(long)]
    icount: bool,
    /// Wait for a debugger on a loopback port, and print the command that attaches one
    #[arg(long, value_name = "PORT", num_args = 0..=1, require_equals = true,
        default_missing_value = "0")]
    gdb: Option<u16>,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    witness: WitnessArgs,
}

pub fn run(args: Args) -> Result<Status> {
    let system = System::load(args.system.as_deref())?;
    let inputs: Vec<_> = args.system.iter().chain(&system.files).cloned().collect();
    overwrite::check(&[args.trace.output()], &inputs)?;
    let (mut bundle, settings) = system.prepare(&args.machine)?;
    let debugger = args.gdb.map(|port| Debugger::new(port, &system, settings.build)).transpose()?;
    let gdb = debugger.as_ref().map(Debugger::port);
    let (icount, timeout, witness) = (args.icount, args.timeout, args.witness.witness);
    let settings = Settings { icount, timeout, gdb, witness, ..settings };

    let mut trace = args.trace.open(settings.build)?;
    if let Some(trace) = &mut trace {
        bundle.options.trace = true;
        trace.line(&Line::Header(Header::new(&system.source, &bundle, &settings)))?;
    }

    let mut machine = Machine::start(&bundle, &settings)?;
    if args.system.is_none() {
        // The demo's opening comment says what to look for.
        DEMO.lines()
            .map_while(|line| line.strip_prefix("# "))
            .for_each(|it| outln!("tabique: {it}"));
    }
    let mut relay = Relay::new(&system, &bundle, &settings, machine.sender());
    if let Some(debugger) = &debugger {
        debugger.invite();
    }
    let verdict = listen(&mut machine, &mut relay, &mut trace);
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
    loop {
        while !machine.has_record() {
            if relay.keyboard.wants_to_quit() {
                return Ok(None);
            }
            relay.refresh();
            machine.wait()?;
        }
        let record = machine.receive()?;
        if let Some(trace) = trace {
            trace.record(&record)?;
        }
        match record {
            Record::Done(verdict) => return Ok(Some(verdict)),
            record => relay.show(&record),
        }
    }
}
