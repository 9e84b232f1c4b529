//! `tabique new`, and `tabique run` of a project or of one image.

use std::process::Command;
use std::{env, fs};

use crate::support::{Ran, Sandbox, TIMEOUT, root};
use crate::system::KINDS;

/// A project that `tabique new` wrote. Commands run in its folder.
pub struct Project {
    pub sandbox: Sandbox,
    name: &'static str,
}

impl Project {
    pub fn new(name: &'static str, language: &str) -> Self {
        let sandbox = Sandbox::new();
        let ran = sandbox.tabique(&["new", name, "--lang", language]);
        ran.status(0).says(&format!("`tabique run {name}`"));
        Self { sandbox, name }
    }

    pub fn write(&self, file: &str, content: &str) {
        self.sandbox.write(&format!("{}/{file}", self.name), content);
    }

    pub fn read(&self, file: &str) -> String {
        self.sandbox.read(&format!("{}/{file}", self.name))
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let commands = std::path::Path::new(env!("CARGO_BIN_EXE_tabique")).parent().unwrap();
        let mut command = self.sandbox.program(program);
        command.current_dir(self.sandbox.path(self.name)).env_remove("CARGO_TARGET_DIR");
        command.env("PATH", format!("{}:{}", commands.display(), env::var("PATH").unwrap()));
        // Outside the sandbox, other crates are compiled once for all projects.
        command
            .env("CARGO_BUILD_BUILD_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/outside-guests"));
        command.env("CARGO_NET_OFFLINE", "true");
        command
    }

    /// `tabique run . ARGUMENTS`, ready to run.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program("tabique");
        command.args(["run", "."]).args(arguments);
        if !arguments.contains(&"--timeout") {
            command.args(["--timeout", TIMEOUT]);
        }
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }
}

#[test]
fn a_rust_project_runs_and_is_tested_by_tabique_and_by_cargo() {
    let project = Project::new("mine", "rust");
    let cargo = |arguments: &[&str]| {
        Ran::of(project.program(root().join("scripts/bare-cargo")).args(arguments))
    };
    let greeting = ["Hello from mine.", "My page at 0x400000 holds 42."];
    for kind in KINDS {
        let ran = project.run(&["--kind", kind]);
        ran.status(0).says(&format!("({kind}, as expected)")).never_says("warning");
        assert_eq!(ran.lines_of("mine"), greeting);
    }
    assert_eq!(cargo(&["run", "--", "--timeout", TIMEOUT]).status(0).lines_of("mine"), greeting);

    let second = "guest_test! { fn wrong() { assert_eq!(1 + 1, 3); } }";
    project.write("src/main.rs", &(project.read("src/main.rs") + second));
    project
        .run(&["--test"])
        .status(1)
        .says("[mine] test wrong ...\n[mine] panicked at src/main.rs");
    let ran = cargo(&["test", "zeros", "--", "--timeout", TIMEOUT]);
    ran.status(0).says("[mine] test result: ok. 1 passed; 1 filtered out").never_says("Hello");

    let ran = Ran::of(project.program("cargo").args(["check", "--target", "host-tuple"]));
    ran.says("--target aarch64-unknown-none-softfloat").says("due to 1 previous error");

    // The image of the last good build is still there, and must not boot.
    project.write("src/main.rs", "not Rust");
    project.run(&[]).status(2).says("the build of . failed").never_says("booting");
    assert!(!project.read("Cargo.toml").contains(root().to_str().unwrap()));
}

const C_CALLS: &str = r#"
#include <tabique.h>
#define SHOW(call) printf("%s\n", tabique_status_name(call))
int main(void)
{
    const uint64_t pa = TABIQUE_PINNABLE, table = pa + TABIQUE_PAGE_SIZE;
    struct tabique_entry entries[] = {
        {TABIQUE_CALL_PAGE_PIN, {pa, TABIQUE_RW}},
        {TABIQUE_CALL_PAGE_PIN, {table, TABIQUE_PT}},
        {TABIQUE_CALL_PAGE_PIN, {table, TABIQUE_PT}},
    };
    size_t done;
    SHOW(tabique_batch(entries, 3, &done));
    SHOW(tabique_lswitch(table));
    SHOW(tabique_new(0x1000, pa, TABIQUE_WRITABLE));
    SHOW(tabique_page_unpin(pa));
    SHOW(tabique_del(0x1000));
    SHOW(tabique_del(0x1000));
    SHOW(tabique_call(0x1234, 0, 0, 0).status);
    tabique_yield();
    printf("%zu %lu %s\n", done, tabique_version(), tabique_boot->args);
    return 7;
}
"#;

/// It needs only `printf`, so the host's C library can say what is right.
const C_PRINTING: &str = r#"
int printf(const char *, ...);
int main(void)
{
    int count = printf("%d %i %u %ld %lu|", -5, 0, -1, -9223372036854775807L - 1, -1UL);
    printf("%5d|%-5d|%05d|%*d|%d\n", -42, 42, -42, 4, 7, count);
    printf("%x %#x %#X %#o %08lx %#x %p %c%%\n", 255, 255, 255, 8, 0xabcdefUL, 0, (void *)16, 'c');
    printf("%6s|%-6s|%.2s|%300s|\n", "ab", "ab", "abc", "far");
    printf("%f %.2f %8.3f %.0f %.1f %f\n", 1.5 * 3, -0.126, 3.14159, 2.7, 9.96, -1.0 / 0.0);
    return 0;
}
"#;

#[test]
fn a_c_project_runs_and_has_every_call() {
    let project = Project::new("cee", "c");
    for kind in KINDS {
        let ran = project.run(&["--kind", kind]);
        ran.status(0).says("[cee] Hello from cee.").says("holds 42.").never_says("warning");
    }
    project.write("main.c", C_CALLS);
    let ran = project.run(&["two", "words"]);
    ran.status(1).says("cee: exited with 7");
    assert_eq!(
        ran.lines_of("cee").join(" "),
        "padd-in-use ok ok page-in-use ok invalid-vadd not-supported 2 1 two words"
    );

    project.write("main.c", C_PRINTING);
    let host = Ran::of(project.program("sh").args(["-c", "cc main.c && ./a.out"]));
    let expected: Vec<&str> = host.status(0).stdout.lines().collect();
    assert_eq!(project.run(&[]).status(0).lines_of("cee"), expected);

    let strict = "CFLAGS=-std=gnu11 -O2 -Wall -Wextra -Wconversion -Werror";
    project.write("main.c", C_CALLS);
    Ran::of(project.program("make").arg(strict)).status(0);
    project.run(&["--test"]).status(2).says("only a project in Rust has tests");
}

#[test]
fn a_new_project_replaces_nothing_and_takes_any_folders_name() {
    let sandbox = Sandbox::new();
    sandbox.write("used/main.c", "mine");
    for taken in ["used", "used/main.c"] {
        sandbox.tabique(&["new", taken, "--lang", "c"]).status(2).says("is not an empty folder");
    }
    assert_eq!(sandbox.read("used/main.c"), "mine");
    assert_eq!(fs::read_dir(sandbox.path("used")).unwrap().count(), 1);

    fs::create_dir_all(sandbox.path("cloned/.git")).unwrap();
    for (folder, name) in [
        ("cloned/.", "cloned"),
        ("a/1 \"os\"", "my-1--os"),
        ("Tabique", "my-Tabique"),
        ("ñ", "guest"),
    ] {
        sandbox.tabique(&["new", folder]).status(0);
        for file in ["Cargo.toml", "system.toml"] {
            assert!(
                sandbox.read(&format!("{folder}/{file}")).contains(&format!("name = {name:?}"))
            );
        }
    }
}

#[test]
fn an_image_needs_no_system_file() {
    const FOR_VIRT: &str = ".global _start\n_start: mov x1, #0x9000000; mov w0, #'V'; strb w0, [x1]
        mov w0, #8; movk w0, #0x8400, lsl #16; hvc #0\n";
    let sandbox = Sandbox::new();
    let run = |words: &[&str]| sandbox.tabique(&[&["run", "--timeout", TIMEOUT], words].concat());
    sandbox.write("it's \"mine\".elf", tabique::embedded::guest("hello").unwrap());
    run(&["it's \"mine\".elf"]).status(0).says("Hello from it-s--mine, a guest of the untrusted");
    run(&["builtin:hello", "--kind", "trusted"]).status(0).says("of the trusted kind");
    run(&["builtin:keeper", "rounds=3", "pages=1"]).status(0).says("after 3 turns");

    sandbox.write("virt.s", FOR_VIRT);
    let build = "aarch64-linux-gnu-gcc -nostdlib -static -no-pie -o virt.elf virt.s \
        -Wl,-Ttext=0x40080000,--build-id=none && aarch64-linux-gnu-objcopy -Obinary virt.elf virt.bin";
    Ran::of(sandbox.program("sh").args(["-c", build])).status(0);
    for image in ["virt.elf", "virt.bin"] {
        run(&[image, "--release"]).status(0).says("[virt] V").says("(unmodified, as expected)");
    }
    sandbox.write("virt.toml", "[[guest]]\nname = 'a'\nimage = 'virt.elf'");
    sandbox.write("good.toml", crate::support::guest("a", "untrusted", "hello", ""));
    sandbox.write("labs/a.scn", "guest a untrusted");
    for (words, advice) in [
        (&["virt.toml"][..], "kind = \"unmodified\""),
        (&["virt.elf", "--kind", "trusted"], "--kind unmodified"),
        (&["good.toml", "--kind", "trusted"], "unexpected `--kind`"),
        (&["labs/a.scn"], "`tabique check labs/a.scn`"),
        (&["labs"], "`tabique check labs`"),
        (&["builtin:helo"], "did you mean `hello`?"),
        (&["builtin:hello", "extra", "--console", "helo"], "did you mean `hello`?"),
        (&["virt.elf", "--trace", "virt.elf"], "which is an input"),
    ] {
        run(words).status(2).says(advice).never_says("[[guest]]\n").never_says("booting");
    }
}
