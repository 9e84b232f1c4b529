//! `tabique shell`.

use std::path::PathBuf;

use tabique_abi::bundle::Options;

use crate::options::{MachineArgs, TraceArgs};
use crate::scenario::session::Setup;
use crate::shell::Shell;
use crate::shell::input::Input;
use crate::{Result, Status, output, overwrite};

const WELCOME: &str = "\
Type scenario lines, and a real machine performs them. `help` lists them, Tab completes, and
Ctrl-D leaves. Unless you declare guests first, there are two: a (untrusted) and b (trusted).";

#[derive(clap::Args)]
pub struct Args {
    /// On leaving, write the lines and their results to FILE, as a scenario
    #[arg(long, value_name = "FILE", value_parser = overwrite::path())]
    save: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineArgs,
    #[command(flatten)]
    trace: TraceArgs,
}

pub fn run(args: Args) -> Result<Status> {
    // The actions that a line caused come as trace events.
    let options = args.machine.options(Options { trace: true, ..Options::default() })?;
    let setup = Setup::new(options, args.machine.settings())?;
    overwrite::check(&[args.trace.output(), (overwrite::SCENARIO, args.save.as_deref())], &[])?;
    let mut shell = Shell::new(setup, args.trace.open(args.machine.build())?);

    let mut input = Input::open()?;
    let conversation = converse(&mut shell, &mut input);
    // A session with no line would only empty the file.
    let path = args.save.filter(|_| !shell.scenario().guests.is_empty());
    let saved = path.map_or(Ok(()), |path| shell.save_on_leaving(&path, &mut input));
    let status = conversation?.max(shell.finish()?);
    saved.map(|()| status)
}

/// Gives the worst status of a piped line. A person has seen their mistakes, and gone on.
fn converse(shell: &mut Shell, input: &mut Input) -> Result<Status> {
    if input.is_terminal() {
        outln!("{WELCOME}");
    }
    let (mut worst, mut number) = (Status::Success, 0);
    while !shell.is_over
        && let Some(text) = input.line(shell.scenario())?
    {
        // A paste arrives as one text of several lines.
        let lines = match &text {
            Ok(text) => text.split('\n').map(Ok).collect(),
            Err(error) => vec![Err(error.clone())],
        };
        for line in lines {
            number += 1;
            let status = match line.and_then(|line| shell.execute(number, line, input)) {
                Ok(status) => status,
                Err(error) if matches!(error.status, Status::Interrupted(_)) => return Err(error),
                Err(error) => {
                    errln!("tabique: {error}");
                    error.status
                }
            };
            worst = worst.max(status);
        }
        output::failure().map_or(Ok(()), Err)?;
    }
    Ok(if input.is_terminal() { Status::Success } else { worst })
}
