//! Unmodified guests: the board that they see, their images, their consoles, and Debian's Linux and U-Boot.

#[path = "../support/mod.rs"]
mod support;

mod board;
mod cost;
mod debian;
mod fixtures;
mod input;
mod loader;
mod screen;
