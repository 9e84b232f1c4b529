//! `scripts/package`, on the binary that the tests have already.

use std::fs;

use crate::support::{self, Ran, Sandbox, TIMEOUT};

#[test]
fn both_packages_hold_a_command_that_runs_anywhere() {
    let sandbox = Sandbox::new();
    let mut package = sandbox.program(support::root().join("scripts/package"));
    package.args(["--binary", env!("CARGO_BIN_EXE_tabique"), "out dir"]);
    let packaged = Ran::of(package.env("DPKG_DEB_COMPRESSOR_TYPE", "none"));
    let [tarball, deb] = packaged.status(0).stdout.lines().collect::<Vec<_>>()[..] else {
        panic!("{packaged}");
    };
    let run = |words: &[&str]| Ran::of(sandbox.program(words[0]).args(&words[1..]));
    run(&["dpkg-deb", "--field", deb, "Depends"]).says("qemu-system-arm").says("libc6");
    run(&["dpkg-deb", "--extract", deb, "deb"]).status(0);
    fs::create_dir(sandbox.path("tar")).unwrap();
    run(&["tar", "-xf", tarball, "-C", "tar", "--strip-components=1"]).status(0);

    sandbox.write("hello.toml", support::guest("a", "untrusted", "hello", ""));
    for prefix in ["deb/usr", "tar"] {
        for file in [
            "bash-completion/completions/tabique",
            "fish/vendor_completions.d/tabique.fish",
            "doc/tabique/LICENSE-MIT",
            "doc/tabique/LICENSE-APACHE",
            "doc/tabique/docs/commands.md",
        ] {
            assert_ne!(sandbox.read(&format!("{prefix}/share/{file}")), "");
        }
        let tabique = sandbox.path(&format!("{prefix}/bin/tabique"));
        run(&[tabique.to_str().unwrap(), "run", "hello.toml", "--timeout", TIMEOUT]).status(0);
    }
}
