//! The files that a system file names.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use super::table::{Table, Value};
use crate::{Error, Result, image, text};

/// Those that a guest's `table` names, unless they are built in.
pub fn named_by(table: &Table, folder: &Path) -> Vec<PathBuf> {
    let path = |key| Some(locate(table.get(key)?.text().ok()?, folder));
    ["image", "initrd", "disk"].into_iter().filter_map(path).filter(|it| it.is_file()).collect()
}

/// Where the path `named` leads from a system file in `folder`.
pub fn locate(named: &str, folder: &Path) -> PathBuf {
    folder.join(text::expand_home(named))
}

/// The bytes of the file, or the built-in guest, that `value` names.
pub fn read(value: &Value, folder: &Path, limit: u64) -> Result<Cow<'static, [u8]>> {
    const PATHS: &str = "give a path relative to the system file, or \"builtin:NAME\"";
    /// Where the shipped system files' images come from.
    const PACKAGES: [(&str, &str); 3] = [
        ("/usr/lib/debian-installer/images/12/arm64/", "debian-installer-12-netboot-arm64"),
        ("/usr/lib/u-boot/qemu_arm64/", "u-boot-qemu"),
        ("/usr/share/qemu-efi-aarch64/", "qemu-efi-aarch64"),
    ];
    let named = value.text()?;
    let bytes = match named.split_once(':') {
        _ if named.is_empty() => Err(Error::input("the path is empty").cure(PATHS)),
        Some((scheme, name)) if scheme.trim().eq_ignore_ascii_case("builtin") => {
            image::builtin_file(name.trim()).map(Cow::Borrowed)
        }
        _ => read_regular(&locate(named, folder), limit).map(Cow::Owned).map_err(|error| {
            match image::builtin_file(named) {
                Ok(_) => error.cure(format!("did you mean \"builtin:{named}\"?")),
                Err(_) => match PACKAGES.iter().find(|(folder, _)| named.starts_with(folder)) {
                    Some((_, package)) => {
                        error.cure(format!("Debian has it: sudo apt-get install {package}"))
                    }
                    None => error.cure(PATHS),
                },
            }
        }),
    };
    bytes.map_err(|error| error.at(value.place()))
}

/// A pipe or a device might never end.
fn read_regular(path: &Path, limit: u64) -> Result<Vec<u8>> {
    if path.exists() && !path.is_file() {
        return Err(Error::file("read", path, "it is not a regular file"));
    }
    text::read_bytes(path, limit)
}
