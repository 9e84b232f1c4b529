//! Builds the hypervisor and the guests for the bare-metal target, and the witness's plugin for
//! the host, so that `tabique` carries them.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSegment};

const TARGET: &str = "aarch64-unknown-none-softfloat";

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the workspace is above cli/");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    for source in
        ["Cargo.toml", "Cargo.lock", "abi", "guests", "hypervisor", "linker", "model", "witness"]
    {
        println!("cargo::rerun-if-changed={}", root.join(source).display());
    }
    // OUT_DIR is TARGET_DIR/PROFILE/build/PACKAGE/out. Every host profile shares one bare-metal build.
    let target_dir =
        out.ancestors().nth(4).expect("OUT_DIR is inside the target directory").join("bare");
    let plugin = start_plugin(root, &target_dir.with_file_name("plugin"));
    let build = |package: &str, profile: &str, features: &str| {
        cross_build(root, &target_dir, package, profile, features);
        target_dir.join(TARGET).join(profile)
    };

    for (name, profile, features) in
        [("release", "bare", "image"), ("checked", "checked", "image,checked")]
    {
        let elf = read(&build("tabique-hypervisor", profile, features).join("hypervisor"));
        write(&out.join(format!("{name}.img")), &flatten(&elf));
        write(&out.join(format!("{name}.elf")), &elf);
    }

    let kernels = build("tabique-kernels", "checked", "image");
    let mut table = String::from("&[\n");
    for name in kernel_names(root) {
        let _ = writeln!(table, "    ({name:?}, include_bytes!({:?})),", kernels.join(&name));
    }
    write(&out.join("guests.rs"), (table + "]").as_bytes());
    write(&out.join("witness.so"), &plugin());
}

/// Starts to build the plugin beside the rest, and gives a way to wait for it. It depends on no
/// other crate, so it takes a few seconds.
fn start_plugin(root: &Path, target_dir: &Path) -> impl FnOnce() -> Vec<u8> + use<> {
    let host = env::var("TARGET").expect("cargo sets TARGET");
    let mut cargo = Command::new(env::var_os("CARGO").expect("cargo sets CARGO"));
    cargo.current_dir(root).args(["rustc", "--locked", "--release", "--target", &host]);
    cargo.args(["--package", "tabique-witness-plugin", "--target-dir"]).arg(target_dir);
    // A panic must not unwind into QEMU, and every copy of the command carries these bytes.
    for setting in ["panic='abort'", "lto=true", "strip=true", "opt-level=2"] {
        cargo.args(["--config", &format!("profile.release.{setting}")]);
    }
    if host.contains("apple") {
        cargo.args(["--", "-Clink-arg=-Wl,-undefined,dynamic_lookup"]);
    }
    let mut building = isolate(&mut cargo).spawn().expect("cargo runs");
    let name = format!("{DLL_PREFIX}tabique_witness_plugin{DLL_SUFFIX}");
    let library = target_dir.join(host).join("release").join(name);
    move || {
        assert!(building.wait().is_ok_and(|it| it.success()), "could not build the plugin");
        read(&library)
    }
}

/// Drops the variables that describe this build, or would make the next a run of clippy.
fn isolate(cargo: &mut Command) -> &mut Command {
    let names = ["CARGO_ENCODED_RUSTFLAGS", "RUSTFLAGS", "RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS"];
    names.into_iter().fold(cargo, Command::env_remove)
}

fn cross_build(root: &Path, target_dir: &Path, package: &str, profile: &str, features: &str) {
    let mut cargo = Command::new("bash");
    cargo.arg(root.join("scripts/bare-cargo")).current_dir(root);
    cargo.args([
        "build",
        "--locked",
        "--package",
        package,
        "--profile",
        profile,
        "--features",
        features,
    ]);
    cargo.arg("--target-dir").arg(target_dir);
    if !isolate(&mut cargo).status().expect("bash runs scripts/bare-cargo").success() {
        eprintln!("could not build {package} for {TARGET}");
        std::process::exit(1);
    }
}

/// Each file or folder in `src/bin` is a built-in guest.
fn kernel_names(root: &Path) -> Vec<String> {
    let entries = fs::read_dir(root.join("guests/kernels/src/bin")).expect("the kernels' folder");
    let mut names: Vec<String> = entries
        .filter_map(|entry| Some(entry.ok()?.path().file_stem()?.to_str()?.to_owned()))
        .collect();
    names.sort();
    names
}

/// The arm64 `Image` of a hypervisor, which is linked at address 0.
fn flatten(elf: &[u8]) -> Vec<u8> {
    let file = ElfFile64::<Endianness>::parse(elf).expect("the linker wrote an ELF file");
    let mut image = Vec::new();
    for segment in file.segments() {
        let bytes = segment.data().expect("the segment is inside the file");
        if !bytes.is_empty() {
            image.resize(segment.elf_program_header().p_paddr.get(file.endian()) as usize, 0);
            image.extend_from_slice(bytes);
        }
    }
    image
}

fn read(path: &Path) -> Vec<u8> {
    fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

fn write(path: &Path, bytes: &[u8]) {
    fs::write(path, bytes).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
}
