//! The consoles of guests that take input, joined to standard input and output.

mod keyboard;
mod line;
mod screen;
mod style;
pub mod terminal;
mod whole;

pub use self::keyboard::{KEYS, Keyboard};
pub use self::screen::Screen;
pub use self::whole::Whole;
