//! Unmodified guests' serial lines, joined to standard input and output.

mod keyboard;
mod line;
mod screen;
mod style;
pub mod terminal;

pub use self::keyboard::{KEYS, Keyboard};
pub use self::screen::Screen;
