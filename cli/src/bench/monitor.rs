//! Asks QEMU's monitor how many instructions a whole run took.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::scratch::Scratch;
use crate::machine::process::Process;
use crate::machine::signals;
use crate::{Error, Result, Status};

/// Only a hang takes this long.
pub const TIMEOUT: Duration = Duration::from_secs(600);
/// After this much silence, the machine may have powered off.
const QUIET: Duration = Duration::from_millis(200);

/// Runs QEMU, as [`Process::spawn`] does, until its machine powers off. Gives its output, and the
/// instructions at every exception level, to which time asleep adds none.
pub fn count(
    program: &Path,
    contents: [&[u8]; 2],
    arguments: impl FnOnce([&str; 2]) -> Vec<String>,
) -> Result<(f64, Vec<u8>)> {
    let scratch = Scratch::new()?;
    let socket = scratch.path("monitor");
    let monitor =
        format!("unix:{},server=on,wait=off", socket.to_string_lossy().replace(',', ",,"));
    let (mut process, _stdin) = Process::spawn(program, contents, |files| {
        [arguments(files), vec!["-no-shutdown".into(), "-qmp".into(), monitor]].concat()
    })?;
    let (began, mut output) = (Instant::now(), Vec::new());
    let (status, why) = loop {
        match process.output.recv_timeout(QUIET) {
            Ok(bytes) => output.extend(bytes),
            Err(RecvTimeoutError::Disconnected) => {
                break (Status::Failed, format!("QEMU ended\n{}", process.remains().1));
            }
            // A monitor that does not answer yet is asked again.
            Err(RecvTimeoutError::Timeout) => {
                if let Ok(Some(count)) = final_count(&socket) {
                    output.extend(
                        std::iter::from_fn(|| process.output.recv_timeout(QUIET).ok()).flatten(),
                    );
                    return Ok((count, output));
                }
            }
        }
        if began.elapsed() > TIMEOUT || signals::received().is_some() {
            break (Status::TimedOut, format!("the machine did not power off in {TIMEOUT:?}"));
        }
    };
    Err(signals::received().unwrap_or_else(|| Error::new(status, format!("cannot measure: {why}"))))
}

/// `None` while the machine runs.
fn final_count(socket: &Path) -> io::Result<Option<f64>> {
    let stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    let mut lines = BufReader::new(&stream).lines();
    let mut ask = |command: &str| -> io::Result<Value> {
        writeln!(&stream, r#"{{"execute": "{command}"}}"#)?;
        loop {
            let line = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
            if let Some(answer) = serde_json::from_str::<Value>(&line)?.get("return") {
                return Ok(answer.clone());
            }
        }
    };
    ask("qmp_capabilities")?;
    if ask("query-status")?["status"] != "shutdown" {
        return Ok(None);
    }
    Ok(ask("query-replay")?["icount"].as_f64())
}
