//! The host's side of the witness: it gives QEMU the plugin and the system, and reads the report.

mod explain;
mod system;

use std::collections::VecDeque;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use tabique_abi::manifest::Manifest;
use tabique_abi::trace::Violation;
use tabique_witness::arm::{Cache, probe};
use tabique_witness::{Finding, Message, Observation, Simulated, Wire};

use self::explain::Code;
use crate::machine::process::{nameless_file, path_of};
use crate::machine::{Settings, qemu};
use crate::{Error, Result};

const PLUGIN: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/witness.so"));
/// The release of QEMU that the witness is tested on. Those before 9 let no plugin read a register.
const QEMU: u32 = 10;

/// The newest picture of the simulated TLBs and caches. Every clone sees the same one.
#[derive(Clone, Default)]
pub struct Simulation(Arc<Mutex<Option<Simulated>>>);

impl Simulation {
    /// The picture, if it has changed since the last call.
    pub fn take(&self) -> Option<Simulated> {
        self.replace(None)
    }

    fn replace(&self, new: Option<Simulated>) -> Option<Simulated> {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), new)
    }
}

/// The witness of one machine.
pub struct Watch {
    plugin: File,
    probe: File,
    system: File,
    report: File,
    /// How much of the report has been read, and what of that is not a whole message yet.
    read: u64,
    unfinished: Vec<u8>,
    code: Code,
    /// The machine's caches, once the witness has said that it sees the machine.
    caches: Option<Vec<Cache>>,
    /// The pictures for records still to come, each with its place in the stream.
    pictures: VecDeque<(u64, Simulated)>,
    shown: Simulated,
    simulation: Simulation,
    observed: Vec<Observation>,
    finding: Option<Finding>,
}

impl Watch {
    /// For a machine with `ram` bytes.
    pub fn new(manifest: &Manifest, settings: &Settings, ram: u64) -> Result<Self> {
        let mut system = Vec::new();
        system::describe(manifest, settings, ram).put(&mut system);
        let probe: Vec<u8> = probe::code().into_iter().flat_map(u32::to_le_bytes).collect();
        Ok(Self {
            plugin: nameless_file(PLUGIN)?,
            probe: nameless_file(&probe)?,
            system: nameless_file(&system)?,
            report: nameless_file(&[])?,
            read: 0,
            unfinished: Vec::new(),
            code: Code::new(manifest, settings),
            caches: None,
            pictures: VecDeque::new(),
            shown: Simulated::default(),
            simulation: Simulation::default(),
            observed: Vec::new(),
            finding: None,
        })
    }

    /// The files that QEMU must inherit.
    pub fn files(&self) -> [&File; 4] {
        [&self.plugin, &self.probe, &self.system, &self.report]
    }

    /// What QEMU's command line gains.
    pub fn arguments(&self) -> [String; 4] {
        let [plugin, probe, system, report] = self.files().map(path_of);
        let address = qemu::RAM + probe::OFFSET;
        [
            "-plugin".into(),
            format!("{plugin},system={system},report={report}"),
            "-device".into(),
            format!("loader,file={probe},addr={address:#x},cpu-num=0,force-raw=on"),
        ]
    }

    pub fn simulation(&self) -> Simulation {
        self.simulation.clone()
    }

    /// The first-level instruction cache, and then the data caches from the first level out.
    pub fn caches(&self) -> &[Cache] {
        self.caches.as_deref().unwrap_or_default()
    }

    /// The observer's accesses since the last call.
    pub fn observed(&mut self) -> Vec<Observation> {
        self.read_on();
        std::mem::take(&mut self.observed)
    }

    /// The record that ends `end` bytes into the stream has been received.
    pub fn catch_up(&mut self, end: u64) -> Result<()> {
        // A machine may be far ahead of its reader, and its pictures can wait in the file.
        while self.pictures.back().is_none_or(|(at, _)| *at <= end) && self.read_more() {}
        if self.caches.is_none() {
            return Err(Error::input("the machine runs, and the witness has seen nothing of it")
                .cure(format!("use QEMU {QEMU}, which `scripts/qemu {QEMU}` fetches")));
        }
        while let Some((_, picture)) = self.pictures.pop_front_if(|(at, _)| *at <= end) {
            if picture != self.shown {
                self.shown.clone_from(&picture);
                self.simulation.replace(Some(picture));
            }
        }
        Ok(())
    }

    /// What the witness found, if that is why QEMU has ended.
    pub fn violation(&mut self) -> Option<Violation> {
        self.read_on();
        self.finding.take().map(|finding| self.code.explain(&finding))
    }

    fn read_on(&mut self) {
        while self.read_more() {}
    }

    /// False at the end of what has been written.
    fn read_more(&mut self) -> bool {
        let mut buffer = [0; 1 << 14];
        let Ok(count @ 1..) = self.report.read_at(&mut buffer, self.read) else { return false };
        self.read += count as u64;
        self.unfinished.extend_from_slice(&buffer[..count]);
        let mut rest = &self.unfinished[..];
        while let Some(message) = Message::unframe(&mut rest) {
            match message {
                Message::Watching(caches) => self.caches = Some(caches),
                Message::Picture(at, picture) => self.pictures.push_back((at, picture)),
                Message::Observed(more) => self.observed.extend(more),
                Message::Found(finding) => self.finding = Some(finding),
            }
        }
        self.unfinished.drain(..self.unfinished.len() - rest.len());
        true
    }
}

/// Whether a QEMU of this release, which complained so, has ended because it cannot have a witness.
pub fn is_too_old((major, _): (u32, u32), complaint: &str) -> bool {
    major < QEMU && complaint.contains("plugin") || complaint.contains("-plugin: invalid option")
}

pub fn explain_too_old(program: &Path, (major, minor): (u32, u32)) -> Error {
    Error::input(format!(
        "the witness needs QEMU {QEMU} or later, with plugins that can read registers, and {} is \
         {major}.{minor}",
        program.display()
    ))
    .cure(format!(
        "install a newer one; or in a checkout on Debian, which fetches one and installs nothing, \
         add --qemu \"$(scripts/qemu {QEMU})\""
    ))
}
