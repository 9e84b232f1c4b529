//! `tabique new`.

use std::path::PathBuf;

use crate::output::{escape, shell_quote};
use crate::project::{self, Language};
use crate::{Result, Status, text};

#[derive(clap::Args)]
pub struct Args {
    /// A new folder, or an empty one
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The guest's language
    #[arg(long, value_enum, ignore_case = true, default_value_t = Language::Rust)]
    lang: Language,
}

pub fn run(args: Args) -> Result<Status> {
    let folder = text::expand_home(args.folder);
    project::create(&folder, args.lang)?;
    let main = folder.join(match args.lang {
        Language::Rust => "src/main.rs",
        Language::C => "main.c",
    });
    let typed = escape(shell_quote(&folder.display().to_string()));
    outln!("tabique: wrote a guest: its code is in {}", escape(main.display().to_string()));
    outln!("tabique: build and boot it with `tabique run {typed}`");
    Ok(Status::Success)
}
