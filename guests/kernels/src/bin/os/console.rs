//! The kernel's messages, which keep clear of the shell's prompt.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tabique_guest::{print, println};

static IS_PROMPTING: AtomicBool = AtomicBool::new(false);

/// Prints a line of its own.
macro_rules! say {
    ($($argument:tt)*) => {{
        $crate::console::leave_prompt();
        tabique_guest::println!($($argument)*)
    }};
}

/// Shows the prompt and what has been `typed` after it, unless they are showing.
pub fn prompt(typed: &str) {
    if !IS_PROMPTING.swap(true, Relaxed) {
        print!("os> {typed}");
    }
}

/// The user has ended the prompt's line.
pub fn answered() {
    IS_PROMPTING.store(false, Relaxed);
}

pub fn leave_prompt() {
    if IS_PROMPTING.swap(false, Relaxed) {
        println!();
    }
}
