//! Writing to the terminal and to files, safely.

use std::ffi::OsString;
use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::sync::OnceLock;
use std::{fs, iter};

use nix::unistd::{AccessFlags, access};
use signal_hook::consts::SIGPIPE;

use crate::{Error, Result, Status};

/// `println!` that cannot panic. A failure is kept for [`output::failure`](crate::output::failure).
#[macro_export]
macro_rules! outln {
    () => { $crate::output::print(b"\n") };
    ($($argument:tt)+) => { $crate::output::print((format!($($argument)+) + "\n").as_bytes()) };
}

/// `eprintln!` that cannot panic.
#[macro_export]
macro_rules! errln {
    ($($argument:tt)+) => { $crate::output::complain(format_args!($($argument)+)) };
}

static FAILURE: OnceLock<Error> = OnceLock::new();

/// Writes to standard output, at once.
pub fn print(bytes: &[u8]) {
    let mut stdout = io::stdout().lock();
    if let Err(error) = stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        FAILURE.get_or_init(|| match error.kind() {
            // The reader has all that it wants: end as other commands do, without a word.
            io::ErrorKind::BrokenPipe => Error::new(Status::Interrupted(SIGPIPE as u8), ""),
            _ => Error::input(format!("cannot write to standard output: {error}")),
        });
    }
}

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub fn complain(line: fmt::Arguments) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Why standard output takes no more, if it does not.
pub fn failure() -> Option<Error> {
    FAILURE.get().cloned()
}

/// Makes any bytes one line that a terminal shows and does not obey. Tabs stay.
pub fn escape(text: impl AsRef<[u8]>) -> String {
    let mut shown = String::new();
    for chunk in text.as_ref().utf8_chunks() {
        for character in chunk.valid().chars() {
            let _ = match character {
                '\t' => shown.write_char(character),
                _ if character.is_ascii_control() => write!(shown, "\\x{:02x}", character as u8),
                _ if steers_text(character) => write!(shown, "{}", character.escape_unicode()),
                _ => shown.write_char(character),
            };
        }
        for byte in chunk.invalid() {
            let _ = write!(shown, "\\x{byte:02x}");
        }
    }
    shown
}

/// The C1 controls, the line and paragraph separators, and what hides or changes direction.
fn steers_text(character: char) -> bool {
    matches!(
        character,
        '\u{80}'..='\u{9f}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}'
            | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}'
    )
}

/// Which regular file a path means, through links and other spellings.
#[derive(PartialEq)]
pub struct Identity {
    device: u64,
    /// The file's; or its folder's, if it is yet to be made under `new_name`.
    inode: u64,
    new_name: Option<OsString>,
}

impl Identity {
    /// A device or a pipe has none: writing to one destroys nothing.
    pub fn of(path: &Path) -> Option<Self> {
        let (found, new_name) = match fs::metadata(path) {
            Ok(file) => (file.is_file().then_some(file)?, None),
            Err(_) => (path.with_file_name(".").metadata().ok()?, Some(path.file_name()?.into())),
        };
        Some(Self { device: found.dev(), inode: found.ino(), new_name })
    }
}

/// Whether a file may be written at `path`. It changes nothing.
pub fn check_writable(path: &Path) -> io::Result<()> {
    if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let target = if path.exists() { path } else { &path.with_file_name(".") };
    Ok(access(target, AccessFlags::W_OK)?)
}

/// Writes a whole file, or leaves the old one as it was.
pub fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    // To replace the file that standard output goes to would lose all else that is written there.
    if Identity::of(path).is_some_and(|it| Some(it) == Identity::of(Path::new("/dev/stdout"))) {
        print(bytes);
        return Ok(());
    }
    replace(path, bytes).map_err(|error| Error::file("write", path, error))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // A rename would replace even a read-only file, and its errors would name the temporary one.
    check_writable(path)?;
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A device or a pipe is written to, never replaced.
        return fs::write(path, bytes);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut new = tempfile::Builder::new()
        .permissions(PermissionsExt::from_mode(0o666))
        .tempfile_in(folder)?;
    if let Some(old) = old {
        new.as_file().set_permissions(old.permissions())?;
    }
    new.write_all(bytes)?;
    new.persist(&path)?;
    Ok(())
}

/// `word` as a POSIX shell must be given it.
pub fn shell_quote(word: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./,=:+@".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// The line that makes a POSIX shell run `program` with `arguments`.
pub fn shell_line(program: &str, arguments: &[String]) -> String {
    let words = iter::once(program).chain(arguments.iter().map(String::as_str));
    words.map(shell_quote).collect::<Vec<_>>().join(" ")
}
