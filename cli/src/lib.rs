//! The `tabique` command. This library exists for the command and its tests, and is not an API.

#[macro_use]
pub mod output;

pub mod bench;
pub mod check;
pub mod commands;
pub mod console;
pub mod crash;
pub mod embedded;
pub mod error;
pub mod fuzz;
pub mod image;
pub mod leak;
pub mod machine;
pub mod options;
pub mod overwrite;
pub mod parallel;
pub mod project;
pub mod report;
pub mod scenario;
pub mod serial;
pub mod shell;
pub mod symbols;
pub mod system;
pub mod text;
pub mod trace;
pub mod units;
pub mod view;
pub mod witness;

pub use error::{Error, Result, Status};
