//! Reading traces, and the page that `tabique view` makes of them.

mod browser;
mod command;
mod reader;
#[path = "../support/mod.rs"]
mod support;

/// Written by version 1, and never to be regenerated: it must go on opening.
const VERSION_1: &str = include_str!("version-1.jsonl");
