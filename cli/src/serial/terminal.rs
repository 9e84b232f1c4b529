//! The terminal's raw mode, in which every key goes to a guest, and the way back from it.

use std::io::{stdin, stdout};
use std::sync::{Mutex, PoisonError};

use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::{getpgrp, tcgetpgrp, write};

/// The user's settings, while ours are in force.
static SAVED: Mutex<Option<Termios>> = Mutex::new(None);
/// What undoes the modes of a guest that has the whole screen.
static FAREWELL: Mutex<Option<String>> = Mutex::new(None);

/// Raw mode lasts as long as this does.
pub struct Raw(());

impl Raw {
    /// `None` if the terminal is not ours to change: a background job would be stopped for it.
    pub fn enter() -> Option<Self> {
        if tcgetpgrp(stdin()).is_ok_and(|foreground| foreground != getpgrp()) {
            return None;
        }
        let mut saved = SAVED.lock().unwrap_or_else(PoisonError::into_inner);
        let old = tcgetattr(stdin()).ok()?;
        let mut new = old.clone();
        cfmakeraw(&mut new);
        new.output_flags = old.output_flags;
        tcsetattr(stdin(), SetArg::TCSANOW, &new).ok()?;
        *saved = Some(old);
        Some(Self(()))
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        leave_raw_mode();
    }
}

/// Sets what must be written to the terminal before anyone else uses it.
pub fn set_farewell(text: Option<String>) {
    *FAREWELL.lock().unwrap_or_else(PoisonError::into_inner) = text;
}

/// Writes it, once. Returns whether there was any.
pub fn say_farewell() -> bool {
    let text = FAREWELL.lock().unwrap_or_else(PoisonError::into_inner).take();
    // Past standard output's lock, which a blocked thread may hold.
    text.map(|text| write(stdout(), text.as_bytes())).is_some()
}

/// Leaves the terminal as it was found. A way out that runs no destructors calls this.
pub fn restore() {
    leave_raw_mode();
    say_farewell();
}

fn leave_raw_mode() {
    if let Some(old) = SAVED.lock().unwrap_or_else(PoisonError::into_inner).take() {
        // It fails only if the terminal has gone.
        let _ = tcsetattr(stdin(), SetArg::TCSANOW, &old);
    }
}
