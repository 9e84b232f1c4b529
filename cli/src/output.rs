//! Writing to the terminal and to files, safely.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::OnceLock;
use std::{fs, iter};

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

/// Writes a whole file, or leaves the old one as it was.
pub fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    replace(path, bytes).map_err(|error| Error::file("write", path, error))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A device or a pipe is written to, never replaced.
        return fs::write(path, bytes);
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    // Reported here, a missing folder's error does not name the temporary file.
    fs::metadata(folder)?;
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
