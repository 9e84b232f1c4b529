//! Hands `linker/guest.ld` to every guest that depends on this crate.

use std::env;
use std::path::Path;

fn main() {
    let linker = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../linker");
    println!("cargo::rerun-if-changed={}", linker.join("guest.ld").display());
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "none") {
        // Cargo passes libraries on to dependents, but not linker flags. A linker reads a
        // "library" that is text as a script, so a guest needs no build set-up of its own.
        println!("cargo::rustc-link-search=native={}", linker.display());
        println!("cargo::rustc-link-lib=static:-bundle,+verbatim=guest.ld");
    }
}
