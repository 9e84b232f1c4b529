//! The options that several commands share, and the rules between them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tabique_abi::Switch;
use tabique_abi::bundle::{Audit, Options};
use tabique_abi::fault::Fault;

use crate::embedded::Build;
use crate::machine::{DEFAULT_CPU, Settings};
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
        value_parser = named(Fault::ALL, Fault::name))]
    pub fault: Option<Fault>,
}

impl MachineArgs {
    pub fn build(&self) -> Build {
        if self.release { Build::Release } else { Build::Checked }
    }

    /// The settings that these options decide, and the defaults of the others.
    pub fn settings(&self) -> Settings {
        Settings { build: self.build(), cpu: self.cpu.clone(), ..Settings::default() }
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
            fault: self.fault,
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

/// Where the trace goes.
#[derive(clap::Args, Clone, Debug)]
pub struct TraceArgs {
    /// Write what the machine does to FILE, as JSON Lines (`tabique view` draws it)
    #[arg(long, value_name = "FILE")]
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
