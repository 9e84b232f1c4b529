//! Builds the small programs in `programs/`.

use crate::support::{Ran, Sandbox, root};

/// Where a trusted or untrusted guest starts.
pub const KERNEL_HALF: &str = "-Wl,-Ttext=0xffffff8000100000";
/// Where QEMU's `virt` board loads a raw binary.
pub const VIRT: &str = "-Wl,-Ttext=0x40080000";

/// Builds `programs/SOURCE.S` into `NAME.elf` and `NAME.bin`, with these options of the compiler.
pub fn build(sandbox: &Sandbox, source: &str, name: &str, options: &[&str]) {
    let source = root().join(format!("cli/tests/platform/programs/{source}.S"));
    let [elf, raw] = ["elf", "bin"].map(|extension| format!("{name}.{extension}"));
    let mut gcc = sandbox.program("aarch64-linux-gnu-gcc");
    gcc.args(["-nostdlib", "-static", "-no-pie", "-Wl,--build-id=none", "-o", &elf]);
    Ran::of(gcc.args(options).arg(source)).status(0);
    Ran::of(sandbox.program("aarch64-linux-gnu-objcopy").args(["-Obinary", &elf, &raw])).status(0);
}
