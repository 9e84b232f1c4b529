//! `tabique view`.

use std::path::{Path, PathBuf};

use crate::output::escape;
use crate::{Result, Status, output, overwrite, trace, view};

#[derive(clap::Args)]
pub struct Args {
    /// The file that --trace wrote
    #[arg(value_parser = overwrite::path())]
    trace: PathBuf,
    /// The page to write, or - for standard output [default: the trace's name, with .html]
    #[arg(short, long, value_name = "PAGE.html", value_parser = overwrite::path())]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<Status> {
    let runs = trace::read(&args.trace)?;
    let page = args.output.unwrap_or_else(|| args.trace.with_extension("html"));
    let file = Some(page.as_path()).filter(|page| *page != Path::new("-"));
    overwrite::check(&[(overwrite::PAGE, file)], &[args.trace])?;
    for (number, run) in (1..).zip(&runs) {
        if let Some(reason) = run.cut_short() {
            let (source, reason) = (escape(&run.header.source), escape(reason));
            errln!("tabique: run {number} ({source}) was cut short: {reason}");
        }
    }
    let html = view::page(&runs);
    if file.is_none() {
        output::print(html.as_bytes());
    } else {
        output::write_file(&page, html.as_bytes())?;
        errln!("tabique: wrote {}: open it in a browser", escape(page.display().to_string()));
    }
    Ok(Status::Success)
}
