//! The QEMU process, which never outlives this one and leaves no file behind.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{env, thread};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::signal::Signal;
use nix::unistd::{Pid, getppid};

use super::{qemu, signals};
use crate::{Error, Result};

/// Every QEMU that has not been reaped, by its process id.
static LIVE: Mutex<BTreeMap<u32, Child>> = Mutex::new(BTreeMap::new());

fn live() -> MutexGuard<'static, BTreeMap<u32, Child>> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn any_live() -> bool {
    !live().is_empty()
}

pub fn end_all() {
    for child in std::mem::take(&mut *live()).into_values() {
        end(child);
    }
}

fn end(mut child: Child) -> Option<ExitStatus> {
    let _ = child.kill();
    child.wait().ok()
}

pub struct Process {
    id: u32,
    /// What it writes to standard output. It disconnects when QEMU ends.
    pub output: Receiver<Vec<u8>>,
    stderr: File,
}

impl Process {
    /// Starts `program` with the `arguments` made from the paths of two files that have `contents`.
    pub fn spawn(
        program: &Path,
        contents: [&[u8]; 2],
        arguments: impl FnOnce([&str; 2]) -> Vec<String>,
    ) -> Result<(Self, ChildStdin)> {
        Self::spawn_with(program, contents, &[], arguments)
    }

    /// The same, where the arguments also name the `other` files, by [`path_of`].
    pub fn spawn_with(
        program: &Path,
        contents: [&[u8]; 2],
        other: &[&File],
        arguments: impl FnOnce([&str; 2]) -> Vec<String>,
    ) -> Result<(Self, ChildStdin)> {
        signals::watch();
        let files = [nameless_file(contents[0])?, nameless_file(contents[1])?];
        let stderr = nameless_file(&[])?;
        let inherited = files.iter().chain(other.iter().copied());
        let descriptors: Vec<_> = inherited.map(File::as_raw_fd).collect();
        let paths = files.each_ref().map(path_of);

        let mut command = Command::new(program);
        command.args(arguments([&paths[0], &paths[1]]));
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command.stderr(stderr.try_clone().map_err(cannot_write)?);
        let parent = Pid::this();
        // SAFETY: `prepare` makes only async-signal-safe system calls, and does not allocate.
        unsafe { command.pre_exec(move || prepare(parent, &descriptors)) };

        // The parent-death signal comes when the spawning *thread* ends, so that has to be the one
        // that lasts as long as QEMU does.
        let (started, start) = mpsc::channel();
        let (chunks, output) = mpsc::sync_channel(256);
        let program = program.to_owned();
        thread::spawn(move || match command.spawn() {
            Ok(mut child) => {
                let pipes = child.stdin.take().zip(child.stdout.take());
                let (stdin, stdout) = pipes.expect("both were asked to be pipes");
                let id = child.id();
                live().insert(id, child);
                let _ = started.send(Ok((id, stdin)));
                relay(stdout, &chunks);
            }
            Err(error) => drop(started.send(Err(qemu::explain_spawn(&program, &error)))),
        });
        let (id, stdin) = start.recv().expect("the thread always answers")?;
        Ok((Self { id, output, stderr }, stdin))
    }

    /// The exit status and the complaints of a QEMU that has closed its output.
    pub fn remains(&mut self) -> (Option<ExitStatus>, String) {
        let status = self.end();
        let mut bytes = Vec::new();
        let _ =
            self.stderr.rewind().and_then(|()| (&self.stderr).take(4096).read_to_end(&mut bytes));
        (status, String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    fn end(&self) -> Option<ExitStatus> {
        let child = live().remove(&self.id);
        child.and_then(end)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end();
    }
}

/// A temporary file that holds `bytes`, and goes when it is closed.
pub fn nameless_file(bytes: &[u8]) -> Result<File> {
    let mut file = tempfile::tempfile().map_err(cannot_write)?;
    file.write_all(bytes).and_then(|()| file.rewind()).map_err(cannot_write)?;
    Ok(file)
}

fn cannot_write(error: io::Error) -> Error {
    Error::file("write a temporary file in", &env::temp_dir(), error)
}

/// The name that QEMU opens an inherited file by.
pub fn path_of(file: &File) -> String {
    format!("/dev/fd/{}", file.as_raw_fd())
}

/// Runs in the child, between `fork` and `exec`.
fn prepare(parent: Pid, inherited: &[RawFd]) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
    if getppid() != parent {
        return Err(io::ErrorKind::Interrupted.into());
    }
    // The terminal signals the whole process group, and it is for us to decide what follows.
    (Signal::SIGINT | Signal::SIGHUP).thread_block()?;
    for &descriptor in inherited {
        // SAFETY: the files stay open until the child has started.
        let descriptor = unsafe { BorrowedFd::borrow_raw(descriptor) };
        fcntl(descriptor, FcntlArg::F_SETFD(FdFlag::empty()))?;
    }
    Ok(())
}

fn relay(mut stdout: ChildStdout, chunks: &SyncSender<Vec<u8>>) {
    // QEMU writes each byte alone. A reader that is asleep for a moment, and not waiting on the
    // pipe, spares it a wake-up for every one.
    const GATHER: Duration = Duration::from_micros(500);
    let mut buffer = vec![0; 1 << 16];
    loop {
        match stdout.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Ok(count @ 1..) if chunks.send(buffer[..count].to_vec()).is_ok() => {
                thread::sleep(GATHER)
            }
            _ => return,
        }
    }
}
