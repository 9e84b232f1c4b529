//! Whole systems, each beside another way to run it: Linux beside bare QEMU, and the default build
//! beside the release build.

use std::path::Path;
use std::time::Instant;

use clap::Parser;
use serde::Serialize;
use tabique_abi::manifest::Manifest;
use tabique_abi::stream::Record;

use super::table::{Row, number, verdict};
use super::{Target, monitor, ratio, rounded};
use crate::machine::{Machine, Settings, qemu};
use crate::options::MachineArgs;
use crate::system::System;
use crate::units::MIB;
use crate::{Error, Result, Status};

const DEBIAN: &str = "/usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64";
const LINUX_MEMORY: &str = "512M";
/// What the shell prints, which shows that a boot got that far.
const REACHED: &str = "shell=42";
const LINUX_ARGS: &str =
    r#"console=ttyAMA0 rdinit=/bin/sh -- -c "echo shell=$((6*7)); poweroff -f""#;
/// The host's other work only ever adds time, so the shortest of these runs counts.
const RUNS: usize = 3;

#[derive(Serialize)]
pub struct Beside {
    id: &'static str,
    what: &'static str,
    value: f64,
    /// The same for what it is compared with.
    base: f64,
    ratio: f64,
    target: Target,
}

impl Beside {
    fn new(id: &'static str, what: &'static str, [value, base]: [f64; 2], at_most: f64) -> Self {
        // A thousandth, since a hundredth is half of what Linux may add.
        let ratio = ratio(10.0 * value, base) / 10.0;
        let (ratio, target) = (rounded(ratio, 3), Target::new(value / base, at_most));
        Self { id, what, value: rounded(value, 2), base: rounded(base, 2), ratio, target }
    }
}

impl Row for Beside {
    const HEADINGS: &[&str] = &["System", "This", "That", "Ratio", "Target", "Met"];

    fn cells(&self) -> Vec<String> {
        let figures = [self.value, self.base, self.ratio].map(number);
        [self.what.into()].into_iter().chain(figures).chain(verdict(Some(self.target))).collect()
    }
}

/// Debian's Linux, which powers off as soon as it has a shell.
pub fn linux() -> Result<System> {
    if !Path::new(DEBIAN).is_dir() {
        return Err(Error::input(format!("--linux needs Debian's arm64 Linux in {DEBIAN}"))
            .cure("install the package debian-installer-12-netboot-arm64"));
    }
    let text = format!(
        "switch = 'tagged'\n[[guest]]\nname = 'linux'\nkind = 'unmodified'\n\
         memory = '{LINUX_MEMORY}'\nimage = 'linux'\ninitrd = 'initrd.gz'\nargs = '{LINUX_ARGS}'\n"
    );
    System::parse("linux.toml", &text, Path::new(DEBIAN))
}

/// The instructions that `linux` takes to its shell on the release build, and on bare QEMU.
pub fn instructions(base: &Settings, linux: &System) -> Result<[f64; 2]> {
    Ok([hosted_instructions(base, linux)?, bare_instructions(base, linux)?])
}

pub fn measure(base: &Settings, linux: &System) -> Result<Vec<Beside>> {
    let instructions = instructions(base, linux)?;
    let mut times = [f64::MAX; 2];
    for is_release in [false, true].repeat(RUNS) {
        let time = &mut times[usize::from(is_release)];
        *time = time.min(seconds(base, linux, is_release)?);
    }
    let ram = [many_guests(base, false)?, many_guests(base, true)?];
    Ok(vec![
        Beside::new(
            "linux",
            "Linux to its shell, in instructions: release, and bare QEMU",
            instructions,
            1.02,
        ),
        Beside::new(
            "linux-checked",
            "Linux to its shell, in seconds: default build, and release",
            times,
            1.2,
        ),
        Beside::new(
            "ram-checked",
            "RAM for 255 guests, in MiB: default build, and release",
            ram,
            2.0,
        ),
    ])
}

/// What `tabique run` would boot, with or without `--release`.
fn prepare<'a>(
    base: &Settings,
    system: &'a System,
    is_release: bool,
) -> Result<(Manifest<'a>, Settings)> {
    #[derive(Parser)]
    struct Defaults {
        #[command(flatten)]
        machine: MachineArgs,
    }
    let mut args = Defaults::parse_from(["tabique"]).machine;
    (args.release, args.cpu, args.qemu.program) = (is_release, base.cpu.clone(), base.qemu.clone());
    let (manifest, settings) = system.prepare(&args)?;
    Ok((manifest, Settings { timeout: Some(monitor::TIMEOUT), ..settings }))
}

fn many_guests(base: &Settings, is_release: bool) -> Result<f64> {
    let guest = |number| format!("[[guest]]\nname = 'g{number}'\nimage = 'builtin:hello'\n");
    let system =
        System::parse("many.toml", &(0..255).map(guest).collect::<String>(), Path::new(""))?;
    let (manifest, settings) = prepare(base, &system, is_release)?;
    Ok((qemu::ram(&manifest, manifest.encode().len() as u64, &settings)? / MIB) as f64)
}

fn seconds(base: &Settings, linux: &System, is_release: bool) -> Result<f64> {
    let (manifest, settings) = prepare(base, linux, is_release)?;
    let (start, mut console) = (Instant::now(), Vec::new());
    let mut machine = Machine::start(&manifest, &settings)?;
    while !has_reached(&console) {
        match machine.receive()? {
            Record::Console { bytes, .. } => {
                console.drain(..console.len().saturating_sub(REACHED.len()));
                console.extend(bytes);
            }
            Record::Done(verdict) => return Err(no_shell(verdict)),
            _ => {}
        }
    }
    Ok(start.elapsed().as_secs_f64())
}

fn hosted_instructions(base: &Settings, linux: &System) -> Result<f64> {
    let (manifest, settings) = prepare(base, linux, true)?;
    let (settings, bundle) = (Settings { icount: true, ..settings }, manifest.encode());
    let ram = qemu::ram(&manifest, bundle.len() as u64, &settings)?;
    let (count, stream) = monitor::count(&settings.qemu, [settings.image(), &bundle], |files| {
        qemu::arguments(&settings, ram, 1, files, qemu::Uart::Pipes)
    })?;
    let (mut deframer, mut console) = (tabique_abi::stream::Deframer::new(), Vec::new());
    for byte in stream {
        if let Some(Ok(Record::Console { bytes, .. })) = deframer.push(byte) {
            console.extend(bytes);
        }
    }
    if has_reached(&console) { Ok(count) } else { Err(no_shell("it powered off")) }
}

/// The tree decides what Linux probes, so bare QEMU gets the guest's.
fn bare_instructions(base: &Settings, linux: &System) -> Result<f64> {
    let image = &linux.guests[0].image;
    let tree = image.pieces.iter().find(|piece| piece.pa == image.device_tree);
    let tree = &tree.expect("an unmodified guest has a device tree").bytes;
    let (count, console) = monitor::count(&base.qemu, [tree, &[]], |[tree, _]| {
        let fixed = format!(
            "-machine virt,gic-version=3 -m {LINUX_MEMORY} -nodefaults -no-user-config -no-reboot \
             -display none -nic none -icount shift=0,sleep=off \
             -chardev stdio,id=uart,signal=off -serial chardev:uart \
             -kernel {DEBIAN}/linux -initrd {DEBIAN}/initrd.gz"
        );
        let given = ["-cpu", &base.cpu, "-dtb", tree, "-append", LINUX_ARGS];
        fixed.split(' ').chain(given).map(String::from).collect()
    })?;
    if has_reached(&console) { Ok(count) } else { Err(no_shell("it powered off")) }
}

fn has_reached(console: &[u8]) -> bool {
    console.windows(REACHED.len()).any(|it| it == REACHED.as_bytes())
}

fn no_shell(why: impl std::fmt::Debug) -> Error {
    Error::new(Status::Failed, format!("cannot measure: Linux did not reach its shell ({why:?})"))
}
