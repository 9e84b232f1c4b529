//! A QEMU machine that runs the hypervisor, and the stream to and from it.

pub(crate) mod process;
pub mod qemu;
pub(crate) mod signals;

use std::io::Write;
use std::process::ChildStdin;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::vec;

use tabique_abi::bundle::Bundle;
use tabique_abi::stream::{self, Command, Deframer, Record};

use self::process::Process;
use crate::embedded::Build;
use crate::{Error, Result, Status, output};

pub const DEFAULT_CPU: &str = "cortex-a57";
/// How long a silent machine is left before the next look at signals and the clock.
const PATIENCE: Duration = Duration::from_millis(20);

/// What QEMU is asked for.
#[derive(Clone, Debug)]
pub struct Settings {
    pub build: Build,
    pub cpu: String,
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
            cpu: DEFAULT_CPU.into(),
            memory: None,
            icount: false,
            gdb: None,
            timeout: None,
        }
    }
}

/// A running machine. Dropping it ends QEMU, and so does every way that this process can end.
pub struct Machine {
    process: Process,
    sender: Sender,
    unread: vec::IntoIter<u8>,
    deframer: Deframer,
    has_spoken: bool,
    timeout: Option<(Instant, Duration)>,
}

impl Machine {
    /// Boots `bundle`.
    pub fn start(bundle: &Bundle, settings: &Settings) -> Result<Self> {
        bundle.validate().map_err(|why| Error::input(format!("the system cannot boot: {why}")))?;
        let encoded = bundle.encode();
        let ram = qemu::ram(bundle, encoded.len() as u64, settings)?;
        let (process, stdin) =
            Process::spawn([settings.build.image(), &encoded], |[image, bundle]| {
                qemu::arguments(settings, ram, image, bundle, qemu::Uart::Pipes)
            })?;
        Ok(Self {
            process,
            sender: Sender(Arc::new(Mutex::new(stdin))),
            unread: Vec::new().into_iter(),
            deframer: Deframer::new(),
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
        self.take_frame();
        self.deframer.push(0).and_then(|frame| frame.ok()).ok_or_else(|| {
            Error::new(Status::Violation, "the hypervisor sent a record that cannot be read")
        })
    }

    /// Whether [`Self::receive`] would return at once.
    pub fn has_record(&self) -> bool {
        self.unread.as_slice().contains(&0)
    }

    /// Waits a moment for more of a record, for a caller that has other things to do meanwhile.
    pub fn wait(&mut self) -> Result<()> {
        if !self.has_record() {
            self.take_frame();
            self.unread = self.read()?.into_iter();
        }
        Ok(())
    }

    /// Passes on the bytes up to the end of a frame, or all that there are.
    fn take_frame(&mut self) {
        for byte in self.unread.by_ref().take_while(|byte| *byte != 0) {
            self.deframer.push::<Record>(byte);
        }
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
                let (status, stderr) = self.process.remains();
                Err(signals::received()
                    .unwrap_or_else(|| qemu::explain_end(status, &stderr, self.has_spoken)))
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
        let frame = stream::frame(command);
        // The only failure is that QEMU has gone, which the receiving side finds and explains.
        let _ = self.0.lock().unwrap_or_else(PoisonError::into_inner).write_all(&frame);
    }
}
