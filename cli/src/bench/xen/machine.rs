//! Booting Xen with one or two domains that run `xen_guest.s` or `interrupt_guest.s`.

use std::path;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use crate::bench::interrupts::{self, Interrupts};
use crate::bench::scratch::Scratch;
use crate::bench::system::{carried, instructions};
use crate::machine::process::Process;
use crate::machine::{Settings, signals};
use crate::{Error, Result, Status, output};

/// As in `xen_guest.s`.
const ROUNDS: f64 = 1024.0;
const GUEST_ADDRESS: u64 = 0x4900_0000;
/// A domain's distributor, redistributor and UART.
const DEVICES: [u64; 3] = [0x0300_1000, 0x0302_0000, 0x2200_0000];
const TIMEOUT: Duration = Duration::from_secs(300);

/// What one domain counted, in instructions.
pub struct Domain {
    pub boot: f64,
    /// The length of its loop of yields, and when that began.
    pub yields: f64,
    pub yields_began: f64,
    no_yields: f64,
    pub psci_version: f64,
    pub page: f64,
}

impl Domain {
    fn parse(line: &str) -> Option<Self> {
        let (_, words) = line.split_once("bench: counts")?;
        let ticks = words.split_whitespace().map(|word| u64::from_str_radix(word, 16).ok());
        let ticks: [u64; 9] = ticks.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let [_, boot, yields_began, yields, no_yields, psci, no_psci, page, no_page] =
            ticks.map(|count| instructions(count, ticks[0]));
        let (psci_version, page) = ((psci - no_psci) / ROUNDS, (page - no_page) / ROUNDS);
        Some(Self { boot, yields, yields_began, no_yields, psci_version, page })
    }

    /// Given that another domain ran the same loop meanwhile.
    pub fn yield_one_way(&self) -> f64 {
        (self.yields / 2.0 - self.no_yields) / ROUNDS
    }
}

pub struct Xen<'a> {
    base: &'a Settings,
    scratch: Scratch,
    /// The source of the device tree that QEMU gives this machine.
    board: String,
}

impl<'a> Xen<'a> {
    pub fn new(image: &[u8], base: &'a Settings) -> Result<Self> {
        let mut xen = Self { base, scratch: Scratch::new()?, board: String::new() };
        output::write_file(&xen.scratch.path("xen"), image)?;
        // A relative path would be taken from the scratch folder.
        let qemu = path::absolute(&base.qemu).ok().filter(|_| base.qemu.components().count() > 1);
        let dump = xen.arguments(&["-machine", "dumpdtb=board.dtb"]);
        xen.scratch.run(qemu.as_ref().unwrap_or(&base.qemu), &dump)?;
        xen.board = String::from_utf8_lossy(&xen.dtc("board.dtb", "dts")?).into();
        Ok(xen)
    }

    fn dtc(&self, file: &str, format: &str) -> Result<Vec<u8>> {
        self.scratch
            .run("dtc", &["-q", "-O", format, file])
            .map_err(|error| error.cure("dtc is in the package device-tree-compiler"))
    }

    fn arguments<'b>(&'b self, more: &[&'b str]) -> Vec<&'b str> {
        let machine = "-machine virt,virtualization=on,gic-version=3 -m 1G -nodefaults \
             -no-user-config -no-reboot -display none -nic none -icount shift=0,sleep=off \
             -chardev stdio,id=uart,signal=off -serial chardev:uart";
        machine.split(' ').chain(["-cpu", &self.base.cpu]).chain(more.iter().copied()).collect()
    }

    /// What `N` domains count of their calls, with `options` on Xen's command line.
    pub fn run<const N: usize>(&self, options: &str) -> Result<[Domain; N]> {
        self.boot(carried("xen_guest")?, options, Domain::parse)
    }

    /// With the scheduler that gives a domain a processor of its own, and so does least.
    pub fn interrupts(&self) -> Result<Interrupts> {
        let [counts] = self.boot(&interrupts::guest(DEVICES)?, "sched=null", Interrupts::parse)?;
        Ok(counts)
    }

    /// Boots `N` domains of 64 MiB and no dom0. Each runs `guest`, and prints a line for `parse`.
    fn boot<T, const N: usize>(
        &self,
        guest: &[u8],
        options: &str,
        parse: fn(&str) -> Option<T>,
    ) -> Result<[T; N]> {
        // Xen refuses modules that overlap, and frees each domain's own.
        let addresses = (0..N as u64).map(|index| GUEST_ADDRESS + (index << 21));
        let domains: String = addresses.clone().map(|at| domain_node(at, guest.len())).collect();
        let source = format!(
            "{}/ {{ chosen {{ #address-cells = <2>; #size-cells = <2>; \
             xen,xen-bootargs = \"{options}\"; {domains} }}; }};",
            self.board
        );
        output::write_file(&self.scratch.path("xen.dts"), source.as_bytes())?;
        let tree = self.dtc("xen.dts", "dtb")?;

        let image = self.scratch.path("xen");
        let (mut process, _stdin) =
            Process::spawn(&self.base.qemu, [&tree, guest], |[tree, guest]| {
                let fixed = ["-kernel", &image.to_string_lossy(), "-dtb", tree];
                let load =
                    |at| ["-device".into(), format!("loader,force-raw=on,addr={at},file={guest}")];
                let fixed = self.arguments(&fixed).into_iter().map(String::from);
                fixed.chain(addresses.flat_map(load)).collect()
            })?;
        listen(&mut process, parse)
    }
}

fn domain_node(address: u64, size: usize) -> String {
    format!(
        "domain-{address:x} {{ compatible = \"xen,domain\"; #address-cells = <2>; \
         #size-cells = <2>; memory = <0 0x10000>; cpus = <1>; vpl011; \
         module@{address:x} {{ compatible = \"multiboot,kernel\", \"multiboot,module\"; \
         reg = <0 {address:#x} 0 {size:#x}>; }}; }};"
    )
}

/// Reads Xen's console until `N` domains have given their counts.
fn listen<T, const N: usize>(
    process: &mut Process,
    parse: fn(&str) -> Option<T>,
) -> Result<[T; N]> {
    const LAST_LINES: usize = 12;
    let (began, mut console) = (Instant::now(), String::new());
    let (status, why) = loop {
        match process.output.recv_timeout(Duration::from_millis(20)) {
            Ok(bytes) => console += &String::from_utf8_lossy(&bytes),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                break (Status::Failed, format!("QEMU ended {}", process.remains().1));
            }
        }
        let lines = console.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        if let Ok(domains) = lines.filter_map(parse).collect::<Vec<_>>().try_into() {
            return Ok(domains);
        } else if console.contains("bench: refused") {
            break (Status::Failed, "it refused a call".into());
        } else if began.elapsed() > TIMEOUT || signals::received().is_some() {
            break (Status::TimedOut, format!("no guest answered in {TIMEOUT:?}"));
        }
    };
    let lines: Vec<&str> = console.lines().collect();
    let last = lines[lines.len().saturating_sub(LAST_LINES)..].join("\n");
    let error = Error::new(status, format!("cannot measure Xen: {why}\n{last}"));
    Err(signals::received().unwrap_or(error))
}
