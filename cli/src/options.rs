//! The options that several commands share, and the rules between them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tabique_abi::Switch;
use tabique_abi::bundle::{Audit, Options};
use tabique_abi::fault::Bug;
use tabique_abi::manifest::MAX_CPUS;

use crate::embedded::Build;
use crate::machine::{DEFAULT_CPU, Settings, qemu};
use crate::overwrite::{self, Product};
use crate::{Error, Result, trace, units};

/// Which hypervisor runs, how, and on what.
#[derive(clap::Args, Clone, Debug)]
pub struct MachineArgs {
    /// Use the release hypervisor, which has no model, audit or faults
    #[arg(long)]
    pub release: bool,
    /// QEMU's processor: cortex-a53, cortex-a57, neoverse-n1, max, ...
    #[arg(long, value_name = "MODEL", default_value = DEFAULT_CPU, value_parser = cpu)]
    pub cpu: String,
    /// The machine's processors, 1 to 8, whatever the system file says
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=MAX_CPUS as i64))]
    pub cpus: Option<u8>,
    #[command(flatten)]
    pub qemu: QemuArgs,
    /// Boot this image, as `export` writes it, in place of the built-in hypervisor
    #[arg(long, value_name = "IMAGE", value_parser = overwrite::path().try_map(hypervisor))]
    pub hypervisor: Option<Arc<[u8]>>,
    /// What a switch does to the TLB and the caches
    #[arg(long, value_name = "POLICY", ignore_case = true,
        value_parser = named(Switch::ALL, Switch::name))]
    pub switch: Option<Switch>,
    /// How much the audit checks after each action
    #[arg(long, value_name = "DEPTH", ignore_case = true,
        value_parser = named(Audit::ALL, Audit::name))]
    pub audit: Option<Audit>,
    /// The same as `--audit off`
    #[arg(long, conflicts_with = "audit")]
    pub no_audit: bool,
    /// Give the hypervisor this bug (`tabique faults` lists them)
    #[arg(long, value_name = "NAME", ignore_case = true, hide_possible_values = true,
        value_parser = named(Bug::ALL, Bug::name))]
    pub fault: Option<Bug>,
}

impl MachineArgs {
    pub fn build(&self) -> Build {
        if self.release { Build::Release } else { Build::Checked }
    }

    /// The settings that these options decide, and the defaults of the others.
    pub fn settings(&self) -> Settings {
        Settings {
            build: self.build(),
            hypervisor: self.hypervisor.clone(),
            qemu: self.qemu.program.clone(),
            cpu: self.cpu.clone(),
            cpus: self.cpus,
            bug: self.fault,
            ..Settings::default()
        }
    }

    /// `defaults`, overridden by these options.
    pub fn options(&self, defaults: Options) -> Result<Options> {
        let lacks = |option: &str, what: &str| {
            Err(Error::input(format!("{option} needs the checked build: --release has no {what}"))
                .cure("leave out one of the two"))
        };
        if self.release && self.fault.is_some() {
            return lacks("--fault", "faults");
        }
        if self.release && self.audit.is_some_and(|audit| audit != Audit::Off) {
            return lacks("--audit", "audit");
        }
        let audit = if self.no_audit { Some(Audit::Off) } else { self.audit };
        Ok(Options {
            switch: self.policy(None)?.unwrap_or(defaults.switch),
            audit: audit.unwrap_or(defaults.audit),
            fault: self.fault.and_then(Bug::as_fault),
            ..defaults
        })
    }

    /// The policy that `--switch` asks for, or else a file (`written`), or else the fault.
    pub fn policy(&self, written: Option<Switch>) -> Result<Option<Switch>> {
        let needed = self.fault.and_then(|fault| Some((fault, fault.policy()?)));
        match (self.switch.or(written), needed) {
            (Some(chosen), Some((fault, needed))) if chosen != needed => Err(Error::input(
                format!("the fault {fault} exists only under the {needed} policy, not {chosen}"),
            )
            .cure(format!("use --switch {needed}"))),
            (chosen, needed) => Ok(chosen.or(needed.map(|(_, policy)| policy))),
        }
    }
}

/// Which QEMU is started.
#[derive(clap::Args, Clone, Debug)]
pub struct QemuArgs {
    /// The QEMU to start
    #[arg(long = "qemu", value_name = "PROGRAM", default_value = qemu::PROGRAM, value_parser = overwrite::path())]
    pub program: PathBuf,
}

/// Whether the witness judges the run.
#[derive(clap::Args, Clone, Copy, Debug)]
pub struct WitnessArgs {
    /// Judge every instruction by the architecture's rules for TLBs, caches and registers (QEMU 10)
    #[arg(long)]
    pub witness: bool,
}

/// Where the trace goes.
#[derive(clap::Args, Clone, Debug)]
pub struct TraceArgs {
    /// Write what the machine does to FILE, as JSON Lines (`tabique view` draws it)
    #[arg(long, value_name = "FILE", value_parser = overwrite::path())]
    pub trace: Option<PathBuf>,
}

impl TraceArgs {
    /// The trace, for [`overwrite::check`].
    pub fn output(&self) -> (Product, Option<&Path>) {
        (overwrite::TRACE, self.trace.as_deref())
    }

    /// Opens the trace, if one is wanted. [`Options::trace`] makes the hypervisor send its events.
    pub fn open(&self, build: Build) -> Result<Option<trace::Writer>> {
        let writer = self.trace.as_deref().map(trace::Writer::create).transpose()?;
        if writer.is_some() && build == Build::Release {
            errln!(
                "tabique: the release build reports no events: \
                 the trace will hold only console text and endings"
            );
        }
        Ok(writer)
    }
}

/// A parser for one of `all`, by its name in any letter case.
pub fn named<T: Copy + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(all.iter().copied().map(name)).try_map(move |typed| {
        all.iter().copied().find(|it| name(*it).eq_ignore_ascii_case(&typed)).ok_or("unknown name")
    })
}

/// A parser for a time-out: seconds, or a duration with its unit.
pub fn seconds(typed: &str) -> std::result::Result<Duration, &'static str> {
    units::parse_duration(typed)
        .or_else(|| units::parse_duration(&format!("{typed}s")))
        .filter(|duration| !duration.is_zero())
        .ok_or("expected a number of seconds above 0, such as 10 or 0.5")
}

/// QEMU judges the name, but it would start these two, and they would hang.
pub fn cpu(typed: &str) -> std::result::Result<String, &'static str> {
    let cpu = typed.trim().to_lowercase();
    match cpu.split(',').next() {
        Some("cortex-a7" | "cortex-a15") => Err("that processor is 32-bit; try cortex-a57"),
        Some("" | "help" | "?") => Err("try cortex-a53, cortex-a57, neoverse-n1 or max"),
        _ => Ok(cpu),
    }
}

/// Reads a hypervisor's image.
fn hypervisor(path: PathBuf) -> std::result::Result<Arc<[u8]>, String> {
    const MAX_IMAGE: u64 = 64 * units::MIB;
    /// Where an arm64 `Image` has its magic number.
    const MAGIC: std::ops::Range<usize> = 56..60;
    let mut image = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_IMAGE + 1).read_to_end(&mut image))
        .map_err(|error| format!("cannot read it: {error}"))?;
    if image.get(MAGIC) != Some(b"ARM\x64") || image.len() as u64 > MAX_IMAGE {
        return Err("it is not a hypervisor's image; `tabique export` writes one".into());
    }
    Ok(image.into())
}
