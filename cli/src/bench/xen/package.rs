//! Debian's Xen, fetched once into the user's cache.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::bench::scratch::Scratch;
use crate::units::MIB;
use crate::{Error, Result, output, text};

const PACKAGE: &str = "xen-hypervisor-4.17-arm64";
const IMAGE: &str = "xen-4.17-arm64";

/// The arm64 `Image` at `path`, or else Debian's.
pub fn image(path: Option<&Path>) -> Result<Vec<u8>> {
    const MAGIC_AT: usize = 56;
    let path = path.map_or_else(cached, |path| Ok(path.to_owned()))?;
    let image = text::read_bytes(&path, 64 * MIB)?;
    if !image.get(MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"ARM\x64")) {
        return Err(Error::input(format!("{} is not an arm64 Image", path.display()))
            .cure(format!("give --xen the file boot/{IMAGE} of Debian's {PACKAGE}")));
    }
    Ok(image)
}

fn cached() -> Result<PathBuf> {
    let absolute = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")));
    let folder = cache.map(|cache| cache.join("tabique")).ok_or_else(|| {
        Error::input("there is no place to keep Xen").cure("set HOME or XDG_CACHE_HOME")
    })?;
    let path = folder.join(IMAGE);
    if !path.exists() {
        errln!(
            "tabique: fetching Debian's {PACKAGE} into {}",
            output::escape(folder.to_string_lossy().as_bytes())
        );
        fs::create_dir_all(&folder).map_err(|error| Error::file("create", &folder, error))?;
        let image = fetch().map_err(|error| {
            error.cure(format!(
                "this needs Debian 12's package sources; elsewhere, unpack {PACKAGE} \
                 and give --xen its boot/{IMAGE}"
            ))
        })?;
        output::write_file(&path, &image)?;
    }
    Ok(path)
}

/// It installs nothing and needs no privilege: apt keeps its arm64 lists in a temporary folder.
fn fetch() -> Result<Vec<u8>> {
    let scratch = Scratch::new()?;
    let folder = scratch.folder().display();
    let partial = scratch.path("lists/partial");
    fs::create_dir_all(&partial).map_err(|error| Error::file("create", &partial, error))?;
    let private = [
        "-oAPT::Architecture=arm64",
        "-oAPT::Architectures=arm64",
        "-oAcquire::Languages=none",
        "-oDir::State::status=/dev/null",
        &format!("-oDir::State={folder}"),
        &format!("-oDir::Cache={folder}"),
    ];
    scratch.run("apt-get", &[&private[..], &["-qq", "--error-on=any", "update"]].concat())?;
    scratch.run("apt-get", &[&private[..], &["-qq", "download", PACKAGE]].concat())?;
    let files = fs::read_dir(scratch.folder()).into_iter().flatten().flatten();
    let package = (files.filter_map(|file| file.file_name().into_string().ok()))
        .find(|name| name.ends_with(".deb"))
        .ok_or_else(|| Error::input(format!("apt-get did not download {PACKAGE}")))?;
    scratch.run("dpkg-deb", &["-x", &package, "root"])?;
    scratch.read(&format!("root/boot/{IMAGE}"))
}
