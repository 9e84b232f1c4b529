//! What `tabique export` writes boots without `tabique`.

use std::fs;

use crate::fixtures::assemble;
use crate::support::{Ran, Sandbox, TIMEOUT};

#[test]
fn the_printed_line_and_the_script_both_boot() {
    let sandbox = Sandbox::new();
    sandbox.write("system.toml", assemble(&sandbox, "a", r#"say "exported\n"; exit 0"#, &[]));
    let folder = "it's a, b $HOME/out";
    for build in [&[][..], &["--release"]] {
        let export = sandbox.tabique(&[&["export", "system.toml", "-o", folder], build].concat());
        let line = format!("cd / && exec {}", export.status(0).stdout);
        let ran = Ran::of(sandbox.program("timeout").args([TIMEOUT, "sh", "-c", &line]));
        ran.status(0).says("[a] exported").never_says("\0");
    }
    fs::rename(sandbox.path(folder), sandbox.path("moved")).unwrap();
    let ran = Ran::of(sandbox.program("timeout").args([TIMEOUT, "sh", "moved/qemu.sh"]));
    ran.status(0).says("[a] exported");
}
