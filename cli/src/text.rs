//! The one place that reads an input file, and turns bytes into text.

mod kind;

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::WINDOWS_1252;

pub use self::kind::FileKind;
use crate::error::Place;
use crate::{Error, Result, units};

/// `path` with a leading `~` replaced by the user's home folder, as a shell would have it.
pub fn expand_home(path: impl AsRef<Path>) -> PathBuf {
    let path = path.as_ref();
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.to_owned(),
    }
}

/// Reads a file of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let failed = |error| Error::file("read", path, error);
    let too_large = || {
        let limit = units::show_size(limit);
        Error::input(format!("{} is larger than the limit of {limit}", path.display()))
    };
    let file = File::open(path).map_err(failed)?;
    if file.metadata().map_err(failed)?.len() > limit {
        return Err(too_large());
    }
    // A pipe or a device has no length to ask for.
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Reads a text file of at most `limit` bytes, as [`decode`] does.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    decode(path.display(), &read_bytes(path, limit)?)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252. Every line end
/// becomes `\n`.
pub fn decode(file: impl Display, bytes: &[u8]) -> Result<String> {
    let decoded = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // All our formats start with an ASCII character, whose other half in UTF-16 is zero.
        [1..=0xff, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes),
        _ => eight_bit(bytes),
    };
    let (Ok(text) | Err(text)) = &decoded;
    // Files that were joined have marks in the middle, and some tools write two.
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let text = text.replace("\n\u{feff}", "\n");
    match text.find('\0').or(decoded.is_err().then_some(text.len())) {
        None => Ok(text),
        Some(offset) => Err(Error::input("this is not UTF-8, UTF-16 or Windows-1252 text")
            .at(Place::of_offset(file, &text[..offset], offset))
            .cure("check that it is the right file, and save it as UTF-8")),
    }
}

/// All the text, or the part before the first fault.
type Decoded = std::result::Result<String, String>;

fn utf8(bytes: &[u8]) -> Decoded {
    match bytes.utf8_chunks().next() {
        Some(chunk) if !chunk.invalid().is_empty() => Err(chunk.valid().to_owned()),
        chunk => Ok(chunk.map(|chunk| chunk.valid().to_owned()).unwrap_or_default()),
    }
}

/// A line that is not UTF-8 is Windows-1252, so a file that two editors have touched reads well.
fn eight_bit(bytes: &[u8]) -> Decoded {
    let mut text = String::new();
    for line in bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
        if let Ok(line) = str::from_utf8(line) {
            text += line;
            continue;
        }
        // Any bytes decode, so it is control characters that tell what is not text.
        let (line, _) = WINDOWS_1252.decode_without_bom_handling(line);
        if let Some(at) = line.find(|it: char| it.is_control() && !it.is_ascii_whitespace()) {
            return Err(text + &line[..at]);
        }
        text += &line;
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (units, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(text),
        }
    }
    if odd.is_empty() { Ok(text) } else { Err(text) }
}

/// The length of `bytes` without the start of a UTF-8 character that more bytes could finish.
pub fn whole_characters(bytes: &[u8]) -> usize {
    let is_unfinished = |start: &usize| {
        str::from_utf8(&bytes[*start..])
            .is_err_and(|error| error.valid_up_to() == 0 && error.error_len().is_none())
    };
    (bytes.len().saturating_sub(3)..bytes.len()).find(is_unfinished).unwrap_or(bytes.len())
}
