//! `tabique faults`.

use tabique_abi::fault::Bug;

use crate::{Result, Status};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<Status> {
    let width = Bug::ALL.iter().map(|fault| fault.name().len()).max().unwrap_or_default();
    for fault in Bug::ALL {
        let policy = fault.policy().map(|policy| format!("; {policy} only")).unwrap_or_default();
        outln!("{fault:width$}  {} (caught by {}{policy})", fault.description(), fault.rule());
    }
    Ok(Status::Success)
}
