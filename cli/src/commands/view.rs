//! `tabique view`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::output::escape;
use crate::{Error, Result, Status, output, trace, view};

#[derive(clap::Args)]
pub struct Args {
    /// The file that --trace wrote
    trace: PathBuf,
    /// The page to write, or - for standard output [default: the trace's name, with .html]
    #[arg(short, long, value_name = "PAGE.html")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<Status> {
    let runs = trace::read(&args.trace)?;
    let page = args.output.unwrap_or_else(|| args.trace.with_extension("html"));
    if is_same_file(&args.trace, &page) || is_another_trace(&page) {
        return Err(Error::input(format!("the page would overwrite the trace {}", page.display()))
            .cure("give -o a name of its own, such as page.html"));
    }
    for (number, run) in (1..).zip(&runs) {
        if let Some(reason) = run.cut_short() {
            let (source, reason) = (escape(&run.header.source), escape(reason));
            errln!("tabique: run {number} ({source}) was cut short: {reason}");
        }
    }
    let html = view::page(&runs);
    if page == Path::new("-") {
        output::print(html.as_bytes());
    } else {
        output::write_file(&page, html.as_bytes())?;
        errln!("tabique: wrote {}: open it in a browser", escape(page.display().to_string()));
    }
    Ok(Status::Success)
}

/// Links and other spellings of a path count.
fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}

/// A slip of completion can name another trace.
fn is_another_trace(page: &Path) -> bool {
    page.is_file() && page.extension().is_some_and(|it| it.eq_ignore_ascii_case("jsonl"))
}
