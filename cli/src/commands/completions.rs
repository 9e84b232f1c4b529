//! `tabique completions`.

use clap::CommandFactory;

use crate::{Result, Status, output};

#[derive(clap::Args)]
pub struct Args {
    #[arg(ignore_case = true)]
    shell: clap_complete::Shell,
}

pub fn run(args: Args) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut super::Command::command(), "tabique", &mut script);
    output::print(&script);
    Ok(Status::Success)
}
