//! QEMU's command line, the RAM that it is given, and what its failures mean.

use std::io;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};

use tabique_abi::manifest::Manifest;
use tabique_abi::{PAGE_SIZE, plan};

use super::Settings;
use crate::embedded::Build;
use crate::units::{GIB, MIB, show_size};
use crate::{Error, Result, Status, witness};

pub const PROGRAM: &str = "qemu-system-aarch64";
/// The oldest release of QEMU that Tabique is tested on.
const OLDEST: (u32, u32) = (7, 2);
/// Where the machine's RAM starts, and where its UART's data register is.
pub const RAM: u64 = 0x4000_0000;
pub const UART: u64 = 0x0900_0000;
/// Where QEMU puts the hypervisor's image, which is linked at 0.
pub const LOAD_ADDRESS: u64 = 0x4020_0000;
/// What fits between the start of RAM and the `virt` board's high devices.
pub const MAX_RAM: u64 = 255 * GIB;
const DEFAULT_RAM: u64 = 256 * MIB;

/// What the UART is joined to.
#[derive(Clone, Copy, PartialEq)]
pub enum Uart {
    /// Standard input and output, byte for byte.
    Pipes,
    /// The user's terminal, where Ctrl-C ends QEMU.
    Terminal,
}

/// The least RAM that runs `bundle`, whose file has `bundle_bytes`, in whole MiB.
pub fn needed_ram(bundle: &Manifest, bundle_bytes: u64) -> u64 {
    // QEMU loads the initrd half-way into RAM, or at 128 MiB if that is lower, and the device tree
    // (1 MiB) at the next multiple of 2 MiB.
    let loaded = bundle_bytes + 3 * MIB;
    let to_load = loaded + loaded.min(128 * MIB);
    (plan::machine_pages(bundle, bundle_bytes) * PAGE_SIZE).max(to_load).next_multiple_of(MIB)
}

/// The machine's RAM, in bytes.
pub fn ram(bundle: &Manifest, bundle_bytes: u64, settings: &Settings) -> Result<u64> {
    let needed = needed_ram(bundle, bundle_bytes);
    let ram = settings.memory.unwrap_or(needed.max(DEFAULT_RAM));
    if ram < needed {
        let (needed, ram) = (show_size(needed), show_size(ram));
        return Err(Error::input(format!(
            "the guests' quotas do not fit in RAM: with their images and tables and the \
             hypervisor they need {needed}, and the machine has {ram}"
        ))
        .cure(format!("raise the machine's memory to \"{needed}\", or give the guests less")));
    }
    let extra = plan::board_pages(bundle)
        + match settings.build {
            Build::Checked => plan::checked_extra_pages(bundle),
            Build::Release => 0,
        };
    let mut total = ram.saturating_add((extra * PAGE_SIZE).next_multiple_of(MIB));
    // A size that the user chose stays, and the hypervisor refuses colours that do not fit it.
    if settings.memory.is_none() {
        let besides = extra + bundle_bytes.div_ceil(PAGE_SIZE);
        total = total.max(coloured_pages(bundle, besides, &settings.cpu) * PAGE_SIZE);
    }
    if total > MAX_RAM {
        let (total, most) = (show_size(total), show_size(MAX_RAM));
        return Err(Error::input(format!(
            "the machine needs {total} of RAM, and {most} is the most"
        ))
        .cure("ask for less memory"));
    }
    Ok(total.next_multiple_of(MIB))
}

/// The pages in which every guest finds room among its own colours. Only the machine knows how
/// many colours its cache has, so this is enough for any number that QEMU's `cpu` may report.
fn coloured_pages(bundle: &Manifest, besides: u64, cpu: &str) -> u64 {
    let most: u64 = if cpu.starts_with("a64fx") { 128 } else { 32 };
    let taken: u64 = bundle.extras.guests.iter().map(|guest| u64::from(guest.colours)).sum();
    let totals = (1..=most.ilog2()).map(|power| 1 << power).filter(|total| *total > taken);
    totals.map(|total| plan::coloured_pages(bundle, total, besides)).max().unwrap_or(0)
}

/// The arguments that boot the files `image` and `bundle` on `cpus` processors, in `ram` bytes.
pub fn arguments(
    settings: &Settings,
    ram: u64,
    cpus: u8,
    [image, bundle]: [&str; 2],
    uart: Uart,
) -> Vec<String> {
    let size = show_size(ram);
    let mut line = format!(
        // Unreserved RAM costs the host only what the machine touches.
        "-machine virt,virtualization=on,gic-version=3,memory-backend=ram \
         -object memory-backend-ram,id=ram,size={size},reserve=off -m {size} \
         -nodefaults -no-user-config -no-reboot -display none -nic none "
    );
    line += match uart {
        Uart::Pipes => "-chardev stdio,id=uart,signal=off -serial chardev:uart",
        Uart::Terminal => "-serial stdio",
    };
    if cpus > 1 {
        line += &format!(" -smp {cpus}");
    }
    if settings.icount {
        // Without sleeping, QEMU can hang once a debugger has stopped the machine.
        let sleep = if settings.gdb.is_some() { "on" } else { "off" };
        line += &format!(" -icount shift=0,sleep={sleep}");
        line += " -rtc base=2025-01-01T00:00:00,clock=vm";
    }
    if let Some(port) = settings.gdb {
        line += &format!(" -S -gdb tcp:127.0.0.1:{port}");
    }
    let cpu = if cpus > 1 { without_pmu(&settings.cpu) } else { settings.cpu.clone() };
    let given = ["-cpu", &cpu, "-kernel", image, "-initrd", bundle];
    line.split(' ').chain(given).map(String::from).collect()
}

/// `cpu` with no performance counters, unless it says itself whether to have them.
///
/// QEMU updates them at each exception and return, under a lock that all its processors share.
/// No guest may use them, so on several processors they only make calls wait for each other.
pub fn without_pmu(cpu: &str) -> String {
    if cpu.contains("pmu") { cpu.into() } else { format!("{cpu},pmu=off") }
}

/// The major and minor numbers of the release of the QEMU `program`, if it is one.
pub fn release(program: &Path) -> Option<(u32, u32)> {
    let output = Command::new(program).arg("--version").stdin(Stdio::null()).output().ok()?;
    let text = String::from_utf8_lossy(&output.stdout);
    let (_, version) = text.split_once("QEMU emulator version ")?;
    let mut numbers = version.split(|it: char| !it.is_ascii_digit()).map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

pub(super) fn explain_spawn(program: &Path, error: &io::Error) -> Error {
    if error.kind() != io::ErrorKind::NotFound || program != Path::new(PROGRAM) {
        return Error::input(format!("cannot start {}: {error}", program.display()))
            .cure(format!("give --qemu the path of a {PROGRAM}"));
    }
    Error::input(format!("{PROGRAM} is not installed, or not on PATH")).cure(
        "install it: `sudo apt-get install qemu-system-arm` (Debian, Ubuntu), \
         `sudo dnf install qemu-system-aarch64` (Fedora)",
    )
}

/// Why QEMU ended before the hypervisor's verdict. If the hypervisor never spoke, `early` has what
/// QEMU was asked for: the settings and the RAM.
pub(super) fn explain_end(
    status: Option<ExitStatus>,
    stderr: &str,
    early: Option<(&Settings, u64)>,
) -> Error {
    if stderr.contains("Terminated via GDBstub") {
        return Error::new(Status::Failed, "the debugger ended the machine");
    }
    if let Some(error) = early.and_then(|asked| explain_refusal(status, stderr, asked)) {
        return error;
    }
    let status = status.map(|status| format!(" ({status})")).unwrap_or_default();
    let message = format!("QEMU ended{status} before the hypervisor gave its verdict\n{stderr}");
    Error::new(Status::Violation, message)
}

/// Why QEMU did not start the machine, if that is what happened.
fn explain_refusal(
    status: Option<ExitStatus>,
    stderr: &str,
    (settings, ram): (&Settings, u64),
) -> Option<Error> {
    let program = settings.qemu.display();
    let complaint = stderr.to_lowercase();
    if ["cannot allocate memory", "failed to allocate"].iter().any(|it| complaint.contains(it)) {
        let less = "lower `memory` in the system file, for the machine or for its guests";
        let cure = match settings.build {
            Build::Checked => {
                format!("{less}; or use --release, which needs no room for the audit")
            }
            Build::Release => less.into(),
        };
        let asked = show_size(ram);
        let message =
            format!("QEMU cannot get the {asked} of RAM that it was asked for:\n{stderr}");
        return Some(Error::input(message).cure(cure));
    }
    match release(&settings.qemu) {
        None => Some(
            Error::input(format!("{program} is not QEMU, or does not work\n{stderr}"))
                .cure(format!("give --qemu the path of a {PROGRAM}")),
        ),
        Some(release) if settings.witness && witness::is_too_old(release, stderr) => {
            Some(witness::explain_too_old(&settings.qemu, release))
        }
        Some((major, minor)) if (major, minor) < OLDEST => Some(
            Error::input(format!(
                "QEMU {major}.{minor} is too old: Tabique needs {}.{} or later\n{stderr}",
                OLDEST.0, OLDEST.1
            ))
            .cure("install a newer one, or name one with --qemu; `scripts/qemu 10` fetches one"),
        ),
        _ if status?.code() == Some(1) => {
            let error = Error::input(format!("QEMU would not start:\n{stderr}"));
            let cure = "give --cpu a 64-bit model: cortex-a53, cortex-a57, neoverse-n1 or max";
            Some(if complaint.contains("cpu") { error.cure(cure) } else { error })
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::without_pmu;

    #[test]
    fn the_users_word_on_the_counters_stands() {
        assert_eq!(without_pmu("max,sve=off"), "max,sve=off,pmu=off");
        assert_eq!(without_pmu("cortex-a57,pmu=on"), "cortex-a57,pmu=on");
    }
}
