//! Links the image position-independent, so that a loader may put it at any 2 MiB boundary.

fn main() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../linker/hypervisor.ld");
    println!("cargo::rerun-if-changed={script}");
    // `core` is not compiled as PIC, so its constants need relocating too: hence `notext`.
    let options =
        ["--pie", "--no-dynamic-linker", "-znotext", "-znorelro", "--pack-dyn-relocs=relr"];
    for option in options.into_iter().chain(["-T", script]) {
        println!("cargo::rustc-link-arg-bins={option}");
    }
}
