//! The command line. Each command is a module with its `Args` and its `run`.

mod bench;
mod check;
mod completions;
mod explore;
mod export;
mod faults;
mod fuzz;
mod leak;
mod new;
mod prove;
mod run;
mod shell;
mod view;

use std::process::ExitCode;

use clap::Parser;

use crate::{Result, Status, output};

const STATUSES: &str = "\
Exit status: 0 all as expected; 1 a guest or an expectation failed; 2 bad usage or input;
3 a violation was found, or the hypervisor failed; 124 timed out.";

/// A paravirtualizing ARMv8 hypervisor that checks itself against a formal model
#[derive(Parser)]
#[command(name = "tabique", version, after_help = STATUSES)]
enum Command {
    /// Boot a system, or the demo
    Run(run::Args),
    /// Write a guest project that needs no checkout
    New(new::Args),
    /// Run scenarios, or the built-in suite, on the model and the machine
    Check(check::Args),
    /// Compare the model and the machine on random scenarios
    Fuzz(fuzz::Args),
    /// Type scenario lines against a live machine, and look at its tables
    Shell(shell::Args),
    /// Draw a trace as one self-contained HTML page
    View(view::Args),
    /// Check the model's properties in every state of small systems
    Explore(explore::Args),
    /// Prove the model's properties for systems of every size
    Prove(prove::Args),
    /// See whether a guest's secret shows in another's cache hits and misses
    Leak(leak::Args),
    /// Count the instructions that calls, switches and booting take
    Bench(bench::Args),
    /// List the bugs that `--fault` can give the hypervisor
    Faults(faults::Args),
    /// Write the hypervisor, a system's bundle and the QEMU command that boots them
    Export(export::Args),
    /// Print the completion script for a shell
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> Result<Status> {
        match self {
            Self::Explore(args) => explore::run(args),
            Self::Prove(args) => prove::run(args),
            Self::Leak(args) => leak::run(args),
            Self::New(args) => new::run(args),
            Self::Run(args) => run::run(args),
            Self::Check(args) => check::run(args),
            Self::Fuzz(args) => fuzz::run(args),
            Self::Shell(args) => shell::run(args),
            Self::Bench(args) => bench::run(args),
            Self::View(args) => view::run(args),
            Self::Faults(args) => faults::run(args),
            Self::Export(args) => export::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let result = Command::parse().run().and_then(|status| match output::failure() {
        Some(failure) if status == Status::Success => Err(failure),
        _ => Ok(status),
    });
    let status = result.unwrap_or_else(|error| {
        if !error.message.is_empty() {
            errln!("tabique: {error}");
        }
        error.status
    });
    ExitCode::from(status.code())
}
