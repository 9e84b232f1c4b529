//! Test kernels for `virt`, and a conversation with a running command.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::process::{Child, Command, Stdio};

use crate::support::{self, Ran, Sandbox, TIMEOUT, root};

pub const DEBIAN: &str = "/usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64";
pub const UEFI: &str = "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd";

/// Builds `kernels/NAME.c` into `NAME.elf` and `NAME.bin`, with these macros defined.
pub fn build(sandbox: &Sandbox, name: &str, macros: &[&str]) {
    const FLAGS: &str = "-O1 -Wall -Wextra -Werror -ffreestanding -nostdlib -static -no-pie -fno-pie \
        -mgeneral-regs-only -mstrict-align -Wl,-Ttext=0x40080000,--build-id=none";
    let folder = root().join("cli/tests/unmodified/kernels");
    let [elf, raw] = ["elf", "bin"].map(|extension| format!("{name}.{extension}"));
    let mut gcc = sandbox.program("aarch64-linux-gnu-gcc");
    gcc.args(FLAGS.split_whitespace()).args(macros.iter().map(|it| format!("-D{it}")));
    gcc.args([folder.join("start.S"), folder.join(format!("{name}.c"))]).args(["-o", &elf]);
    Ran::of(&mut gcc).status(0);
    Ran::of(sandbox.program("aarch64-linux-gnu-objcopy").args(["-Obinary", &elf, &raw])).status(0);
}

/// The table of a system file for a test kernel. More keys may follow it.
pub fn kernel(name: &str, image: &str) -> String {
    format!("[[guest]]\nname = '{name}'\nkind = 'unmodified'\nimage = '{image}'\nmemory = '16M'\n")
}

/// The same for Debian's Linux, whose first process is a shell with these `arguments`.
pub fn linux(name: &str, arguments: &str) -> String {
    format!(
        "[[guest]]\nname = '{name}'\nkind = 'unmodified'\nmemory = '512M'\n\
         image = '{DEBIAN}/linux'\ninitrd = '{DEBIAN}/initrd.gz'\n\
         args = 'console=ttyAMA0 rdinit=/bin/sh {arguments}'\n"
    )
}

/// QEMU's board with no hypervisor, under a time-out.
pub fn bare_qemu(sandbox: &Sandbox, release: u32, memory: &str) -> Command {
    let mut qemu = sandbox.program("timeout");
    qemu.args([TIMEOUT, &support::qemu(release), "-m", memory]);
    qemu.args(
        "-M virt,gic-version=3 -cpu cortex-a57 -nic none -nodefaults -display none".split(' '),
    );
    qemu.args(["-icount", "shift=0,sleep=off", "-serial", "stdio"]);
    qemu
}

/// Asserts that a test kernel passes on QEMU's own board, with these further `options`.
#[track_caller]
pub fn passes_on_bare_qemu(sandbox: &Sandbox, image: &str, options: &[&str]) {
    let ran = Ran::of(bare_qemu(sandbox, 10, "16M").args(["-kernel", image]).args(options));
    assert_eq!(ran.status(0).stdout, "passed\n");
}

/// Asserts that the test kernel `name` passed so many `times`, and said nothing else.
#[track_caller]
pub fn passed(ran: &Ran, name: &str, times: usize) {
    // A busy host may show the start of a line early, and then all of it.
    let mut lines = ran.status(0).lines_of(name);
    lines.retain(|line| !"passe".starts_with(line));
    assert_eq!(lines, vec!["passed"; times], "{ran}");
}

/// `tabique run` of the `system` file with this text.
pub fn run_command(sandbox: &Sandbox, system: &str, options: &[&str]) -> Command {
    sandbox.write("system.toml", system);
    sandbox.command(&[&["run", "system.toml", "--timeout", TIMEOUT], options].concat())
}

/// Runs `command` to its end, with all of `input` waiting from the start.
pub fn with_input(sandbox: &Sandbox, command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    Ran::of(command.stdin(File::open(sandbox.write("input", input)).unwrap()))
}

/// A command that is read and answered as it runs. Its own time-out ends every wait.
pub struct Conversation {
    pub child: Child,
    input: File,
    output: File,
    seen: Vec<u8>,
    /// How much of `seen` earlier expectations have used up.
    matched: usize,
}

impl Conversation {
    pub fn over_pipes(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let input = OwnedFd::from(child.stdin.take().unwrap());
        let output = OwnedFd::from(child.stdout.take().unwrap());
        Self::new(child, input.into(), output.into())
    }

    pub fn new(child: Child, input: File, output: File) -> Self {
        Self { child, input, output, seen: Vec::new(), matched: 0 }
    }

    /// Reads up to `text`, and gives what came before it.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        loop {
            let fresh = &self.seen[self.matched..];
            if let Some(at) = fresh.windows(text.len()).position(|it| it == text.as_bytes()) {
                self.matched += at + text.len();
                return String::from_utf8_lossy(&fresh[..at]).into();
            }
            let mut buffer = [0; 4096];
            let count = self.output.read(&mut buffer).unwrap_or(0);
            assert!(count > 0, "expected {text:?} after\n{}", String::from_utf8_lossy(&self.seen));
            self.seen.extend(&buffer[..count]);
        }
    }

    pub fn send(&mut self, text: &str) {
        self.input.write_all(text.as_bytes()).unwrap();
    }

    pub fn status(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Conversation {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
