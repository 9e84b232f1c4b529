//! `tabique export`.

use std::fs;
use std::path::{self, PathBuf};

use crate::machine::Settings;
use crate::machine::qemu::{self, Uart};
use crate::options::MachineArgs;
use crate::system::System;
use crate::{Error, Result, Status, output};

const IMAGE: &str = "tabique.img";
const BUNDLE: &str = "system.bundle";
const SCRIPT: &str = "qemu.sh";

#[derive(clap::Args)]
pub struct Args {
    /// The system file [default: the demo]
    #[arg(value_name = "SYSTEM.toml", value_parser = crate::overwrite::path())]
    system: Option<PathBuf>,
    /// The folder for the files, which is made if it is missing
    #[arg(short, long, value_name = "DIR", value_parser = crate::overwrite::path())]
    output: PathBuf,
    #[command(flatten)]
    machine: MachineArgs,
    /// Count time in instructions, so that every run is the same
    #[arg(long)]
    icount: bool,
}

pub fn run(args: Args) -> Result<Status> {
    let system = System::load(args.system.as_deref())?;
    let (mut bundle, settings) = system.prepare(&args.machine)?;
    let settings = Settings { icount: args.icount, ..settings };
    bundle.options.plain = true;
    let (encoded, cpus) = (bundle.encode(), bundle.extras.cpus);
    let ram = qemu::ram(&bundle, encoded.len() as u64, &settings)?;

    let failed = |cause: &dyn std::fmt::Display| Error::file("write to", &args.output, cause);
    let folder = path::absolute(&args.output).map_err(|error| failed(&error))?;
    let prefix = folder.join("");
    let prefix = prefix.to_str().ok_or_else(|| failed(&"its path is not UTF-8"))?;
    // A bare name is looked up on PATH. Any other must still be found from the script's folder.
    let program = match settings.qemu.components().count() {
        1 => settings.qemu.clone(),
        _ => path::absolute(&settings.qemu).map_err(|error| failed(&error))?,
    };
    let program = program.to_string_lossy();
    let line = |prefix: &str| {
        let [image, bundle] = [IMAGE, BUNDLE].map(|name| [prefix, name].concat());
        let arguments = qemu::arguments(&settings, ram, cpus, [&image, &bundle], Uart::Terminal);
        output::shell_line(&program, &arguments)
    };
    // The script finds its files beside it, so the folder can move.
    let script =
        format!("#!/bin/sh\ncd -- \"$(dirname -- \"$0\")\" || exit\nexec {} \"$@\"\n", line(""));

    fs::create_dir_all(&folder).map_err(|error| failed(&error))?;
    output::write_file(&folder.join(IMAGE), settings.image())?;
    output::write_file(&folder.join(BUNDLE), &encoded)?;
    output::write_file(&folder.join(SCRIPT), script.as_bytes())?;
    let executable = std::os::unix::fs::PermissionsExt::from_mode(0o755);
    fs::set_permissions(folder.join(SCRIPT), executable).map_err(|error| failed(&error))?;
    errln!(
        "tabique: wrote {IMAGE}, {BUNDLE} and {SCRIPT} in {}. This boots them:",
        output::escape(prefix)
    );
    outln!("{}", line(prefix));
    Ok(Status::Success)
}
