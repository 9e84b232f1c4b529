//! Says hello.
#![no_std]
#![no_main]

use tabique_guest::{boot, entry, println};

entry!(main);

fn main() {
    println!("Hello from {}, a guest of the {} kind.", boot::name(), boot::kind());
}
