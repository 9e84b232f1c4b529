//! What release 0.1.0 promised: its programs go on building, and its files go on opening.
//!
//! `names`, `programs`, `guest.rs` and `stored/` were written against that release. If one of them
//! fails, mend the change that broke it, and never the file. In the two binary files, dots stand for
//! the folders that the guest was built in, which only its panic messages name.

#[path = "../support/mod.rs"]
mod support;

mod formats;
mod names;
mod programs;
