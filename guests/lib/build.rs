//! Hands `linker/guest.ld` to every guest that depends on this crate.

use std::env;
use std::path::Path;

fn main() {
    let linker = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../linker");
    println!("cargo::rerun-if-changed={}", linker.join("guest.ld").display());
    println!("cargo::rustc-check-cfg=cfg(bare_metal)");
    let is = |variable, value| env::var(variable).is_ok_and(|it| it == value);
    if is("CARGO_CFG_TARGET_OS", "none") && is("CARGO_CFG_TARGET_ARCH", "aarch64") {
        println!("cargo::rustc-cfg=bare_metal");
        // Cargo passes libraries on to dependents, but not linker flags. A linker reads a
        // "library" that is text as a script, so a guest needs no build set-up of its own.
        println!("cargo::rustc-link-search=native={}", linker.display());
        println!("cargo::rustc-link-lib=static:-bundle,+verbatim=guest.ld");
    }
}
