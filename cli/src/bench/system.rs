//! Booting the `bench` guest, and reading what it counted.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSection, ObjectSymbol};
use tabique_abi::bundle::{Bundle, Direction, Guest, Options, SLICE_MICROS};
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::layout::kernel_va;
use tabique_abi::manifest::GuestExtras;
use tabique_abi::stream::Record;
use tabique_abi::{Kind, PAGE_SIZE, Switch};

use crate::embedded::Build;
use crate::image::{self, Image};
use crate::machine::{Machine, Settings};
use crate::units::{GIB, MIB};
use crate::{Error, Result, Status};

/// Only a hang takes this long.
const TIMEOUT: Duration = Duration::from_secs(1800);
/// What a guest may pin for its measurements, beyond the pages that it starts with.
pub const SPARE_PAGES: u64 = 520;

/// A machine to measure on.
pub struct System {
    pub settings: Settings,
    pub options: Options,
    pub kind: Kind,
    /// How many of the cache's colours each guest has to itself.
    pub colours: u16,
}

/// What one `bench` guest does.
#[derive(Clone)]
pub struct Job {
    /// How many pages it pins and maps first.
    pub pages: u64,
    pub args: String,
}

/// What a run reported.
#[derive(Default)]
pub struct Counts {
    /// The first guest's console.
    text: Vec<u8>,
    statuses: BTreeMap<u8, i64>,
    /// The frames that the hypervisor had left for guests.
    pub free_at_start: u64,
    /// By the host's clock, from QEMU's start to the verdict.
    pub elapsed: Duration,
}

impl System {
    /// The release build, `tagged`, with untrusted guests and a slice that no loop outlasts,
    /// on the QEMU and the processor of `base`.
    pub fn new(base: &Settings) -> Self {
        Self {
            settings: Settings {
                build: Build::Release,
                icount: true,
                timeout: Some(TIMEOUT),
                ..base.clone()
            },
            options: Options {
                switch: Switch::Tagged,
                slice_micros: *SLICE_MICROS.end(),
                ..Options::default()
            },
            kind: Kind::Untrusted,
            colours: 0,
        }
    }

    /// Takes the `measurements` in the first of `guests` guests, which has `pages` pages.
    pub fn calls(&self, measurements: &[&str], pages: u64, guests: usize) -> Result<Counts> {
        let args = format!("{} guests={guests}", measurements.join(" "));
        let mut jobs = vec![Job { pages, args }];
        jobs.resize(guests, Job { pages: 1, args: "partner".into() });
        self.run(&jobs)
    }

    /// Runs a guest for each job. All must succeed.
    pub fn run(&self, jobs: &[Job]) -> Result<Counts> {
        let image = Image::builtin("bench")?;
        let texts: Vec<(String, String)> = (jobs.iter().enumerate())
            .map(|(id, job)| (format!("bench-{id}"), format!("{} pages={}", job.args, job.pages)))
            .collect();
        let guests = jobs.iter().zip(&texts).map(|(job, (name, args))| Guest {
            args,
            ..image.guest(name, self.kind, job.pages + SPARE_PAGES)
        });
        let counts = self.boot(guests.collect())?;
        match counts.statuses.iter().find(|(_, status)| **status != 0) {
            Some((&id, status)) => Err(counts.failure(&format!(
                "the guest with `{}` exited with {status}",
                jobs[usize::from(id)].args
            ))),
            None => Ok(counts),
        }
    }

    /// The instructions from reset to the first of `hello`, with 64 MiB on a machine of 1 GiB.
    pub fn boot_count(mut self) -> Result<f64> {
        let (mut hello, probe) = (Image::builtin("hello")?, carried("boot_probe")?);
        let entry = hello.entry;
        let code = hello.pieces.iter_mut().find_map(|piece| {
            let offset = entry.checked_sub(kernel_va(piece.pa).0)?;
            piece.bytes.get_mut(offset as usize..)?.get_mut(..probe.len())
        });
        code.expect("hello is longer than the probe").copy_from_slice(probe);

        self.settings.memory = Some(GIB);
        self.options.slice_micros = Options::default().slice_micros;
        let status = self.boot(vec![hello.guest("hello", self.kind, 64 * MIB / PAGE_SIZE)])?;
        let status = status.statuses[&0].cast_unsigned();
        Ok(instructions(status & u64::from(u32::MAX), status >> 32))
    }

    pub fn boot(&self, guests: Vec<Guest>) -> Result<Counts> {
        let mut extras = vec![GuestExtras::DEFAULT; guests.len()];
        extras.iter_mut().for_each(|it| it.colours = self.colours);
        let bundle = Bundle { options: self.options, guests, direction: Direction::Free };
        let (manifest, start) = (self.settings.manifest(bundle, 1, extras), Instant::now());
        let mut machine = Machine::start(&manifest, &self.settings)?;
        let mut counts = Counts::default();
        loop {
            match machine.receive()? {
                Record::Console { guest: 0, bytes } => counts.text.extend(bytes),
                Record::Log { error: true, text } => counts.text.extend(text.bytes().chain(*b"\n")),
                Record::Ended { guest, ending: Ending::Exited(status) } => {
                    counts.statuses.insert(guest, status);
                }
                Record::Ended { ending, .. } => {
                    return Err(counts.failure(&format!("a guest was {ending}")));
                }
                Record::Done(Verdict::Finished { free_at_start, .. }) => {
                    return Ok(Counts { free_at_start, elapsed: start.elapsed(), ..counts });
                }
                Record::Done(verdict) => {
                    let error = counts.failure(&format!("the hypervisor's verdict is {verdict:?}"));
                    return Err(Error { status: Status::Violation, ..error });
                }
                _ => {}
            }
        }
    }
}

impl Counts {
    /// The mean that the first guest gave for `measurement`. A tenth is what its loops resolve.
    pub fn mean(&self, measurement: &str) -> Result<f64> {
        let mean = |line: &str| {
            let (total, operations) =
                line.strip_prefix(measurement)?.strip_prefix(' ')?.split_once(' ')?;
            Some(total.parse::<f64>().ok()? / operations.parse::<f64>().ok()?)
        };
        self.find(measurement, mean).map(|mean| super::rounded(mean, 1))
    }

    /// What `parse` makes of the first of that guest's lines that it can read.
    pub fn find<T>(&self, measurement: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T> {
        (String::from_utf8_lossy(&self.text).lines().find_map(parse))
            .ok_or_else(|| self.failure(&format!("the guest gave no figure for {measurement}")))
    }

    fn failure(&self, why: &str) -> Error {
        let text = String::from_utf8_lossy(&self.text);
        let lines: Vec<&str> = text.lines().filter(|line| !line.is_empty()).collect();
        Error::new(Status::Failed, format!("cannot measure: {why}\n{}", lines.join("\n")))
    }
}

/// The instructions in `ticks` of a counter. Under `-icount shift=0`, each takes a nanosecond.
pub fn instructions(ticks: u64, frequency: u64) -> f64 {
    ticks as f64 * 1e9 / frequency as f64
}

/// The code at `symbol`, which the `bench` guest carries but does not run.
pub fn carried(symbol: &str) -> Result<&'static [u8]> {
    let file = image::builtin_file("bench")?;
    let find = || {
        let elf = ElfFile64::<LittleEndian>::parse(file).ok()?;
        let symbol = elf.symbol_by_name(symbol)?;
        let section = elf.section_by_index(symbol.section_index()?).ok()?;
        section.data_range(symbol.address(), symbol.size()).ok()?
    };
    Ok(find().expect("the bench guest keeps its symbols"))
}
