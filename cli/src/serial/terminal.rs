//! The terminal's raw mode, in which every key goes to a guest.

use std::io::stdin;
use std::sync::{Mutex, PoisonError};

use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::{getpgrp, tcgetpgrp};

/// The user's settings, while ours are in force.
static SAVED: Mutex<Option<Termios>> = Mutex::new(None);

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
        restore();
    }
}

/// Ends raw mode, if it is on. A way out that runs no destructors calls this.
pub fn restore() {
    if let Some(old) = SAVED.lock().unwrap_or_else(PoisonError::into_inner).take() {
        // It fails only if the terminal has gone.
        let _ = tcsetattr(stdin(), SetArg::TCSANOW, &old);
    }
}
