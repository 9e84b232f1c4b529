//! `tabique prove`.

use crate::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<Status> {
    Err(Error::input("`tabique prove` is not written yet"))
}
