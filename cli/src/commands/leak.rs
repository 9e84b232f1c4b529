//! `tabique leak`.

use crate::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<Status> {
    Err(Error::input("`tabique leak` is not written yet"))
}
