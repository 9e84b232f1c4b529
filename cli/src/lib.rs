//! The `tabique` command.

pub mod embedded;
