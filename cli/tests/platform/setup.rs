//! `scripts/setup` and `scripts/qemu` harm nothing. They run with only `mocks/` and a few plain
//! tools on `PATH`, so they cannot reach the real package manager.

use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::{env, fs};

use crate::support::{Ran, Sandbox, root};

const TOOLS: &str = "bash cat chmod dirname env grep ln mkdir mktemp mv rm sed touch true uname";
const BACKPORT: &str = "1:10.0.2+ds-2~bpo12+1";
const REMOVES: (&str, &str) = ("MOCK_CLASH", "Remv qemu-utils [1:10.0.2+ds-2~bpo12+1]");
const DOWNGRADES: (&str, &str) = ("MOCK_CLASH", "The following packages will be DOWNGRADED:");
const TEN: (&str, &str) = ("MOCK_QEMU", "10.0.2");
const PRIVATE_QEMU: &str = ".cache/tabique/qemu-10/bin/qemu-system-aarch64";

/// A Debian machine with Rust. It is a folder, which is also its user's home.
struct Debian(Sandbox);

fn mocks() -> PathBuf {
    root().join("cli/tests/platform/mocks")
}

impl Debian {
    /// It has a C compiler and QEMU too, but for the programs that it `lacks`.
    fn without(lacks: &[&str]) -> Self {
        let home = Sandbox::new();
        home.write("rust/libcore-0.rlib", "");
        fs::create_dir(home.path("bin")).unwrap();
        let link = |name: &str, program: PathBuf| {
            if !lacks.contains(&name) {
                symlink(program, home.path("bin").join(name)).unwrap();
            }
        };
        let path = env::var_os("PATH").unwrap();
        let find = |tool| env::split_paths(&path).map(|it| it.join(tool)).find(|it| it.is_file());
        TOOLS.split(' ').for_each(|tool| link(tool, find(tool).unwrap()));
        link("cc", find("true").unwrap());
        for mock in fs::read_dir(mocks()).unwrap().map(Result::unwrap) {
            link(mock.file_name().to_str().unwrap(), mock.path());
        }
        Self(home)
    }

    /// Runs a script with its arguments. The `variables` steer the mocks.
    fn run(&self, line: &str, variables: &[(&str, &str)]) -> Ran {
        let mut words = line.split(' ');
        let mut script = self.0.program(root().join("scripts").join(words.next().unwrap()));
        script.args(words).env_clear().envs(variables.iter().copied()).env("MOCKS", mocks());
        Ran::of(script.env("PATH", self.0.path("bin")).env("HOME", self.0.path("")))
    }

    /// The commands of `apt-get` that changed its packages or their lists.
    fn changes(&self) -> Vec<String> {
        let log = fs::read_to_string(self.0.path("changes")).unwrap_or_default();
        log.lines().map(String::from).collect()
    }
}

#[test]
fn with_nothing_missing_it_says_and_does_nothing() {
    let debian = Debian::without(&[]);
    let ran = debian.run("setup", &[TEN, REMOVES]);
    assert_eq!([&ran.status(0).stdout, &ran.stderr], ["", ""]);
    assert_eq!(debian.changes(), [""; 0]);
}

#[test]
fn it_says_what_it_installs_in_a_few_lines() {
    let debian = Debian::without(&["cc", "qemu-system-aarch64"]);
    let ran = debian.run("setup", &[]);
    ran.status(0).says("installing gcc libc6-dev\n").says("installing qemu-system-arm\n");
    assert!(ran.stdout.is_empty() && ran.stderr.lines().count() <= 5, "{ran}");
    let installs = ["install --no-remove gcc libc6-dev", "install --no-remove qemu-system-arm"];
    assert_eq!(debian.changes(), ["update", installs[0], installs[1]]);
}

#[test]
fn a_failure_shows_all_that_apt_said_after_what_was_to_be_installed() {
    let ran = Debian::without(&["cc"]).run("setup", &[("MOCK_FAILS", "install")]);
    ran.status(100).says("installing gcc libc6-dev\ninstall: progress 1\n");
    ran.says("install: progress 350\ntabique: this failed with status 100").never_says("update: ");
}

#[test]
fn it_stops_sooner_than_remove_or_downgrade() {
    for clash in [REMOVES, DOWNGRADES] {
        let debian = Debian::without(&["cc"]);
        debian.run("setup", &[clash]).status(2).says(clash.1).says("nothing was changed");
        assert_eq!(debian.changes(), ["update"]);
    }
}

#[test]
fn beside_a_newer_qemu_utils_it_installs_the_matching_qemu() {
    let debian = Debian::without(&["qemu-system-aarch64"]);
    let ran =
        debian.run("setup", &[REMOVES, ("MOCK_UTILS", BACKPORT), ("MOCK_MATCHING", BACKPORT)]);
    ran.status(0).says(&format!("installing qemu-system-arm {BACKPORT}, which matches"));
    let packages = ["arm", "common", "data"].map(|it| format!("qemu-system-{it}={BACKPORT}"));
    assert_eq!(
        debian.changes(),
        ["update", &format!("install --no-remove {}", packages.join(" "))]
    );
}

#[test]
fn if_no_qemu_can_be_installed_it_unpacks_one_and_only_once() {
    for (clash, utils) in [(REMOVES, BACKPORT), (DOWNGRADES, "1:9.2.0-local")] {
        let debian = Debian::without(&["qemu-system-aarch64"]);
        let variables = [clash, ("MOCK_UTILS", utils), TEN];
        debian.run("setup", &variables).status(0).says("no package is installed");
        assert!(debian.0.path(PRIVATE_QEMU).exists());
        assert_eq!(debian.run("setup", &variables).status(0).stderr, "");
        assert_eq!(debian.changes(), ["update"]);
    }
}

#[test]
fn without_apt_it_names_what_to_install() {
    let debian = Debian::without(&["apt-get", "cc", "qemu-system-aarch64"]);
    debian.run("setup", &[]).status(2).says("try again: gcc libc6-dev qemu-system-arm");
    debian.run("qemu 10", &[]).status(2).says("QEMU 10 is needed");
}

#[test]
fn the_qemu_on_path_is_used_if_it_is_the_release_asked_for() {
    let debian = Debian::without(&[]);
    let ran = debian.run("qemu 10", &[TEN]);
    assert_eq!(
        PathBuf::from(ran.status(0).stdout.trim_end()),
        debian.0.path("bin/qemu-system-aarch64")
    );
    assert!(ran.stderr.is_empty() && !debian.0.path(".cache").exists(), "{ran}");
}

#[test]
fn another_release_is_unpacked_with_its_libraries_and_changes_no_package() {
    let debian = Debian::without(&["qemu-system-aarch64"]);
    let ran = debian.run("qemu 10", &[TEN, REMOVES]);
    assert_eq!(PathBuf::from(ran.status(0).stdout.trim_end()), debian.0.path(PRIVATE_QEMU));
    assert_eq!(ran.stderr.lines().count(), 1, "{ran}");
    assert!(debian.0.read(".cache/tabique/qemu-10/root/packages").contains("libmock1.deb"));
    assert_eq!(debian.changes(), [""; 0]);
}

#[test]
fn a_download_that_fails_is_shown_and_leaves_nothing() {
    let debian = Debian::without(&[]);
    let ran = debian.run("qemu 10", &[("MOCK_FAILS", "download")]);
    ran.status(100).says("download: progress 350");
    assert_eq!(ran.stdout, "");
    assert_eq!(fs::read_dir(debian.0.path(".cache/tabique")).unwrap().count(), 0);
}
