//! `tabique new`.

use crate::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<Status> {
    Err(Error::input("`tabique new` is not written yet"))
}
