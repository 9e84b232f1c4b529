//! Booting Xen with one or two domains that run `xen_guest.s`.

use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use super::package::Scratch;
use crate::bench::system::{carried, instructions};
use crate::machine::process::Process;
use crate::machine::{qemu, signals};
use crate::{Error, Result, Status, output};

/// As in `xen_guest.s`.
const ROUNDS: f64 = 1024.0;
const GUEST_ADDRESS: u64 = 0x4900_0000;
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
    fn parse(words: &str) -> Option<Self> {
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
    cpu: &'a str,
    scratch: Scratch,
    /// The source of the device tree that QEMU gives this machine.
    board: String,
}

impl<'a> Xen<'a> {
    pub fn new(image: &[u8], cpu: &'a str) -> Result<Self> {
        let mut xen = Self { cpu, scratch: Scratch::new()?, board: String::new() };
        output::write_file(&xen.scratch.path("xen"), image)?;
        xen.scratch.run(qemu::PROGRAM, &xen.arguments(&["-machine", "dumpdtb=board.dtb"]))?;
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
        machine.split(' ').chain(["-cpu", self.cpu]).chain(more.iter().copied()).collect()
    }

    /// Boots `N` domains of 64 MiB and no dom0, with `options` on Xen's command line.
    pub fn run<const N: usize>(&self, options: &str) -> Result<[Domain; N]> {
        let guest = carried("xen_guest")?;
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
            Process::spawn(qemu::PROGRAM.as_ref(), [&tree, guest], |[tree, guest]| {
                let fixed = ["-kernel", &image.to_string_lossy(), "-dtb", tree];
                let load =
                    |at| ["-device".into(), format!("loader,force-raw=on,addr={at},file={guest}")];
                let fixed = self.arguments(&fixed).into_iter().map(String::from);
                fixed.chain(addresses.flat_map(load)).collect()
            })?;
        listen(&mut process)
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
fn listen<const N: usize>(process: &mut Process) -> Result<[Domain; N]> {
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
        let counts = lines.filter_map(|line| Domain::parse(line.split_once("bench: counts")?.1));
        if let Ok(domains) = counts.collect::<Vec<_>>().try_into() {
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
