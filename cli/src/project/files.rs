//! The files of a new project, which the command carries.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use super::{C_IMAGE, Language, RUST_TARGET, SYSTEM_FILE};

/// The text of a file of the checkout.
macro_rules! text {
    ($path:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../", $path))
    };
}

static ABI: Dir = include_dir!("$CARGO_MANIFEST_DIR/../abi/src");
static RUST_LIBRARY: Dir = include_dir!("$CARGO_MANIFEST_DIR/../guests/lib/src");
static C_LIBRARY: Dir = include_dir!("$CARGO_MANIFEST_DIR/../guests/lib-c");

const BOTH: &[(&str, &str)] = &[
    (SYSTEM_FILE, text!("guests/templates/system.toml")),
    ("tabique/LICENSE-MIT", text!("LICENSE-MIT")),
    ("tabique/LICENSE-APACHE", text!("LICENSE-APACHE")),
];

const RUST: &[(&str, &str)] = &[
    ("README.md", text!("guests/templates/rust/README.md")),
    ("Cargo.toml", text!("guests/templates/rust/project.toml")),
    ("src/main.rs", text!("guests/templates/rust/main.rs")),
    (".cargo/config.toml", text!("guests/templates/rust/config.toml")),
    (".gitignore", "/target\n"),
    ("tabique/abi/Cargo.toml", text!("guests/templates/rust/abi.toml")),
    ("tabique/guests/lib/Cargo.toml", text!("guests/templates/rust/library.toml")),
    ("tabique/guests/lib/build.rs", text!("guests/lib/build.rs")),
    ("tabique/linker/guest.ld", text!("linker/guest.ld")),
];

const C: &[(&str, &str)] = &[
    ("README.md", text!("guests/templates/c/README.md")),
    ("Makefile", text!("guests/templates/c/Makefile")),
    ("main.c", text!("guests/templates/c/main.c")),
    (".gitignore", "/@IMAGE@\n"),
    ("tabique/guest.ld", text!("linker/guest.ld")),
];

type Files = Vec<(PathBuf, Vec<u8>)>;

/// Each file's path in the project, and its content.
pub fn of(language: Language, name: &str) -> Files {
    let (templates, image) = match language {
        Language::Rust => (RUST, format!("target/{RUST_TARGET}/debug/{name}")),
        Language::C => (C, C_IMAGE.to_owned()),
    };
    let fill = |(path, text): &(&str, &str)| {
        let text = text.replace("@NAME@", name).replace("@IMAGE@", &image);
        (path.into(), text.replace("@VERSION@", env!("CARGO_PKG_VERSION")).into_bytes())
    };
    let mut files: Files = BOTH.iter().chain(templates).map(fill).collect();
    match language {
        Language::Rust => {
            copy(&ABI, Path::new("tabique/abi/src"), &mut files);
            copy(&RUST_LIBRARY, Path::new("tabique/guests/lib/src"), &mut files);
            files.push(("Cargo.lock".into(), lock_file().into_bytes()));
        }
        Language::C => copy(&C_LIBRARY, Path::new("tabique"), &mut files),
    }
    files
}

fn copy(folder: &Dir, to: &Path, files: &mut Files) {
    files.extend(folder.files().map(|file| (to.join(file.path()), file.contents().to_vec())));
    folder.dirs().for_each(|inner| copy(inner, to, files));
}

/// The releases of other crates that the guest library is tested with. Cargo fills in the rest.
fn lock_file() -> String {
    const MARK: &str = "[[package]]\n";
    let mut packages = text!("Cargo.lock").split(MARK);
    let mut lock = packages.next().unwrap_or_default().to_owned();
    let packages: Vec<&str> = packages.collect();
    let (mut wanted, mut seen) = (vec!["tabique-guest"], BTreeSet::from(["tabique-abi"]));
    while let Some(name) = wanted.pop() {
        let heading = format!("name = \"{name}\"\n");
        for package in packages.iter().filter(|package| package.starts_with(&heading)) {
            let needs =
                package.lines().filter_map(|it| it.strip_prefix(" \"")?.split(['"', ' ']).next());
            wanted.extend(needs.filter(|name| seen.insert(name)));
            if package.contains("\nsource = ") {
                lock.extend([MARK, package]);
            }
        }
    }
    lock
}
