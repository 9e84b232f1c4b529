//! What Ctrl-C and its kin do once a machine has been started.

use std::sync::Once;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;
use std::{ptr, thread};

use nix::libc;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, signal_name};

use super::process;
use crate::{Error, Status};

/// How long a command has to close its trace and say what happened. One that is blocked, on a full
/// pipe say, is then ended all the same.
const GRACE: Duration = Duration::from_secs(2);

static RECEIVED: AtomicU8 = AtomicU8::new(0);

/// Starts to watch for signals, once.
pub fn watch() {
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
        // Without the handlers a signal still ends this process, and QEMU with it.
        let Ok(mut signals) = Signals::new([SIGINT, SIGQUIT, SIGTERM].into_iter().chain(hangup))
        else {
            return;
        };
        thread::spawn(move || {
            for signal in &mut signals {
                RECEIVED.store(signal as u8, Ordering::Relaxed);
                if process::any_live() {
                    thread::sleep(GRACE);
                }
                process::end_all();
                crate::serial::terminal::restore();
                let _ = emulate_default_handler(signal);
            }
        });
    });
}

/// The error for the signal that has come, if one has.
pub fn received() -> Option<Error> {
    let signal = RECEIVED.load(Ordering::Relaxed);
    let name = signal_name(signal.into())?;
    Some(Error::new(Status::Interrupted(signal), format!("interrupted by {name}")))
}

/// Whether our parent, `nohup` say, has asked that `signal` do nothing.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills in the old.
    unsafe {
        let mut old: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, ptr::null(), &raw mut old) == 0 && old.sa_sigaction == libc::SIG_IGN
    }
}
