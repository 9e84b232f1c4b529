//! A QEMU machine that runs the hypervisor, and the stream to and from it.

mod frames;
pub(crate) mod process;
pub mod qemu;
pub(crate) mod signals;

use std::io::Write;
use std::path::PathBuf;
use std::process::ChildStdin;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tabique_abi::GuestId;
use tabique_abi::bundle::Bundle;
use tabique_abi::ending::Verdict;
use tabique_abi::fault::Bug;
use tabique_abi::manifest::{GuestExtras, Manifest};
use tabique_abi::notice::{Marked, Request};
use tabique_abi::stream::{self, AuditRecord, Command, Record};

use self::frames::Frames;
pub use self::frames::Notices;
use self::process::Process;
use crate::embedded::Build;
pub use crate::witness::Simulation;
use crate::witness::Watch;
use crate::{Error, Result, Status, output};

pub const DEFAULT_CPU: &str = "cortex-a57";
/// How long a silent machine is left before the next look at signals and the clock.
const PATIENCE: Duration = Duration::from_millis(20);

/// What QEMU is asked for.
#[derive(Clone, Debug)]
pub struct Settings {
    pub build: Build,
    /// An image to boot in place of the build's own.
    pub hypervisor: Option<Arc<[u8]>>,
    /// The ELF file that it was made from, for the names of its functions.
    pub hypervisor_elf: Option<Arc<[u8]>>,
    /// The same for each guest, in order. A built-in guest needs none.
    pub guest_elfs: Vec<Option<Arc<[u8]>>>,
    /// The QEMU to start.
    pub qemu: PathBuf,
    pub cpu: String,
    /// The number of processors, whatever the system asks for.
    pub cpus: Option<u8>,
    /// The bug that the checked build is given.
    pub bug: Option<Bug>,
    /// The witness judges the run.
    pub witness: bool,
    /// The guest whose hits and misses the witness notes.
    pub observer: Option<GuestId>,
    /// The RAM, in bytes, without what the checked build adds. `None`: as much as is needed.
    pub memory: Option<u64>,
    /// Time is counted in instructions, so that runs repeat.
    pub icount: bool,
    /// Wait, before the first instruction, for a debugger on this loopback port.
    pub gdb: Option<u16>,
    pub timeout: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            build: Build::Checked,
            hypervisor: None,
            hypervisor_elf: None,
            guest_elfs: Vec::new(),
            qemu: qemu::PROGRAM.into(),
            cpu: DEFAULT_CPU.into(),
            cpus: None,
            bug: None,
            witness: false,
            observer: None,
            memory: None,
            icount: false,
            gdb: None,
            timeout: None,
        }
    }
}

impl Settings {
    /// The hypervisor's arm64 `Image`.
    pub fn image(&self) -> &[u8] {
        self.hypervisor.as_deref().unwrap_or(self.build.image())
    }

    /// What boots `bundle`, which asks for `cpus` processors and has these `guests`.
    pub fn manifest<'a>(
        &self,
        bundle: Bundle<'a>,
        cpus: u8,
        guests: Vec<GuestExtras<'a>>,
    ) -> Manifest<'a> {
        let mut manifest = Manifest::from(bundle);
        manifest.extras.cpus = self.cpus.unwrap_or(cpus);
        manifest.extras.bug = self.bug.filter(|bug| bug.as_fault().is_none());
        manifest.extras.guests = guests;
        manifest
    }
}

/// A running machine. Dropping it ends QEMU, and so does every way that this process can end.
pub struct Machine {
    process: Process,
    sender: Sender,
    frames: Frames,
    watch: Option<Watch>,
    /// The RAM that QEMU was asked for, in bytes.
    ram: u64,
    settings: Settings,
    has_spoken: bool,
    timeout: Option<(Instant, Duration)>,
}

impl Machine {
    /// Boots `manifest`.
    pub fn start(manifest: &Manifest, settings: &Settings) -> Result<Self> {
        let cannot_boot = |why| Error::input(format!("the system cannot boot: {why}"));
        manifest.validate().map_err(cannot_boot)?;
        let encoded = manifest.encode();
        let ram = qemu::ram(manifest, encoded.len() as u64, settings)?;
        let watch = settings.witness.then(|| Watch::new(manifest, settings, ram)).transpose()?;
        let other: Vec<_> = watch.iter().flat_map(Watch::files).collect();
        let (process, stdin) =
            Process::spawn_with(&settings.qemu, [settings.image(), &encoded], &other, |files| {
                let cpus = manifest.extras.cpus;
                let mut arguments = qemu::arguments(settings, ram, cpus, files, qemu::Uart::Pipes);
                arguments.extend(watch.iter().flat_map(Watch::arguments));
                arguments
            })?;
        Ok(Self {
            process,
            sender: Sender(Arc::new(Mutex::new(stdin))),
            frames: Frames::default(),
            watch,
            ram,
            settings: settings.clone(),
            has_spoken: false,
            timeout: settings.timeout.map(|timeout| (Instant::now(), timeout)),
        })
    }

    /// Replaces the time-out with one that starts now.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) {
        self.timeout = timeout.map(|timeout| (Instant::now(), timeout));
    }

    /// Waits for the next record. [`Record::Done`] is the last.
    ///
    /// The error's status tells a time-out from a signal, from a QEMU that would not start
    /// ([`Status::BadInput`]), and from one that died or talked nonsense ([`Status::Violation`]).
    pub fn receive(&mut self) -> Result<Record<'_>> {
        while !self.has_record() {
            self.wait()?;
        }
        let (record, end) = self.frames.next_record().ok_or_else(|| {
            Error::new(Status::Violation, "the hypervisor sent a record that cannot be read")
        })?;
        if let Some(watch) = &mut self.watch {
            watch.catch_up(end)?;
        }
        Ok(record)
    }

    /// Whether [`Self::receive`] would return at once.
    pub fn has_record(&self) -> bool {
        self.frames.has_record()
    }

    /// Waits a moment for more of a record, for a caller that has other things to do meanwhile.
    pub fn wait(&mut self) -> Result<()> {
        if !self.has_record() {
            let bytes = self.read()?;
            self.frames.extend(&bytes);
        }
        Ok(())
    }

    /// Where the notices appear: those before a record, by the time that it is received.
    pub fn notices(&self) -> Notices {
        self.frames.notices.clone()
    }

    /// Where the witness's simulated TLBs and caches appear, when the run is traced.
    pub fn simulation(&self) -> Simulation {
        self.watch.as_ref().map(Watch::simulation).unwrap_or_default()
    }

    /// The witness, if there is one.
    pub fn watch(&mut self) -> Option<&mut Watch> {
        self.watch.as_mut()
    }

    /// Sends a command. If the machine has ended, [`Self::receive`] says why.
    pub fn send(&self, command: &Command) {
        self.sender.send(command);
    }

    /// A way to send commands from another thread, or while a record is borrowed.
    pub fn sender(&self) -> Sender {
        self.sender.clone()
    }

    /// What arrives within [`PATIENCE`], which may be nothing.
    fn read(&mut self) -> Result<Vec<u8>> {
        if let Some(error) = signals::received().or_else(output::failure) {
            return Err(error);
        }
        if let Some((_, limit)) = self.timeout.filter(|(from, limit)| from.elapsed() >= *limit) {
            return Err(Error::new(Status::TimedOut, format!("timed out after {limit:?}")));
        }
        match self.process.output.recv_timeout(PATIENCE) {
            Ok(bytes) => {
                self.has_spoken = true;
                Ok(bytes)
            }
            Err(RecvTimeoutError::Timeout) => Ok(Vec::new()),
            Err(RecvTimeoutError::Disconnected) => {
                if let Some(violation) = self.watch.as_mut().and_then(Watch::violation) {
                    self.frames.add(&Record::Audit(AuditRecord::Violation(violation)));
                    self.frames.add(&Record::Done(Verdict::Violation));
                    return Ok(Vec::new());
                }
                let (status, stderr) = self.process.remains();
                Err(signals::received().unwrap_or_else(|| {
                    let early = (!self.has_spoken).then_some((&self.settings, self.ram));
                    qemu::explain_end(status, &stderr, early)
                }))
            }
        }
    }
}

/// The way into a [`Machine`].
#[derive(Clone)]
pub struct Sender(Arc<Mutex<ChildStdin>>);

impl Sender {
    /// Sends a command. It blocks while the pipe is full, so read the answers as they come.
    pub fn send(&self, command: &Command) {
        self.write(&stream::frame(command));
    }

    /// The same for a request.
    pub fn request(&self, request: Request) {
        self.write(&stream::frame(&Marked::new(request)));
    }

    fn write(&self, frame: &[u8]) {
        // The only failure is that QEMU has gone, which the receiving side finds and explains.
        let _ = self.0.lock().unwrap_or_else(PoisonError::into_inner).write_all(frame);
    }
}
