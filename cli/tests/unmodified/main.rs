//! Unmodified guests: the board that they see, their images, their consoles, and Debian's own.

#[path = "../support/mod.rs"]
mod support;

mod audit;
mod board;
mod cost;
mod debian;
mod differential;
mod disk;
mod fixtures;
mod input;
mod loader;
mod processors;
mod screen;
