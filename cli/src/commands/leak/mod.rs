//! `tabique leak`.

mod built_in;
mod own;

use std::path::PathBuf;
use std::time::Duration;

use crate::leak::{self, Experiment, Picture};
use crate::options::{self, MachineArgs};
use crate::output::{self, escape};
use crate::{Error, Result, Status, overwrite};

#[derive(clap::Args)]
// The audit would fill the caches with its own lines, so only the release build is measured.
#[command(
    mut_arg("release", |it| it.hide(true)),
    mut_arg("audit", |it| it.hide(true)),
    mut_arg("no_audit", |it| it.hide(true)),
    mut_arg("fault", |it| it.hide(true)),
    after_help = "It measures the release hypervisor on simulated caches, and needs QEMU 10.\n\
        With a system, the status is 0 if the observer's hits and misses are the same for every \
        secret, and 1 if not."
)]
pub struct Args {
    /// The system to run once for each secret [default: a built-in spy and victim, on five machines]
    #[arg(value_name = "SYSTEM.toml", value_parser = overwrite::path(),
        requires_all = ["observer", "victim", "secret"])]
    system: Option<PathBuf>,
    /// The guest whose hits and misses are compared
    #[arg(long, value_name = "NAME", requires = "system")]
    observer: Option<String>,
    /// The guest that has the secret
    #[arg(long, value_name = "NAME", requires = "system")]
    victim: Option<String>,
    /// The victim's `args` for one run. Give two or more
    #[arg(long, value_name = "ARGS", requires = "system", allow_hyphen_values = true)]
    secret: Vec<String>,
    /// The same seed gives the built-in victim the same keys [default: a random one]
    #[arg(long, value_name = "N", conflicts_with = "system")]
    seed: Option<u64>,
    /// Draw cache sets against time, as a page; or as the picture alone, if the name ends in .svg
    #[arg(short, long, value_name = "PAGE.html", value_parser = overwrite::path())]
    output: Option<PathBuf>,
    /// Give up on a run after this long, with status 124
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds, default_value = "300")]
    timeout: Duration,
    #[command(flatten)]
    machine: MachineArgs,
}

/// What has been printed, for the page.
#[derive(Default)]
struct Report(Vec<String>);

impl Report {
    fn say(&mut self, line: impl AsRef<str>) {
        outln!("{}", escape(line.as_ref()));
        self.0.push(line.as_ref().into());
    }
}

pub fn run(mut args: Args) -> Result<Status> {
    args.choose_release()?;
    let output = (overwrite::PAGE, args.output.as_deref());
    let mut report = Report::default();
    let (status, picture) = match (&args.system, &args.observer, &args.victim) {
        (Some(path), Some(observer), Some(victim)) => {
            let experiment = Experiment::load(path, observer, victim)?;
            let inputs: Vec<_> = experiment.system.files.iter().chain([path]).cloned().collect();
            overwrite::check(&[output], &inputs)?;
            own::compare(&experiment, &args, &mut report)?
        }
        _ => {
            overwrite::check(&[output], &[])?;
            built_in::show(&args, &mut report)?
        }
    };
    args.draw(&picture, &report)?;
    Ok(status)
}

impl Args {
    fn choose_release(&mut self) -> Result<()> {
        if self.machine.fault.is_some() || self.machine.audit.is_some() {
            return Err(Error::input(
                "`leak` measures the release build, which has no audit or faults",
            )
            .cure("leave out --audit and --fault"));
        }
        self.machine.release = true;
        Ok(())
    }

    fn draw(&self, picture: &Picture, report: &Report) -> Result<()> {
        let Some(path) = &self.output else { return Ok(()) };
        let is_alone = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("svg"));
        let text = if is_alone { picture.to_string() } else { leak::page(picture, &report.0) };
        output::write_file(path, text.as_bytes())?;
        errln!("tabique: wrote {}: open it in a browser", escape(path.display().to_string()));
        Ok(())
    }
}
