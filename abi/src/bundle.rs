//! The bundle: a system and its guests' images, which the hypervisor gets as its initrd.
//!
//! It is [`MAGIC`], [`FORMAT`] as a little-endian `u32`, and a [`Bundle`] in the postcard encoding.
//! The host has read the images already, so the hypervisor copies segments and parses no ELF.

use alloc::vec::Vec;
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::fault::Fault;
use crate::layout::{self, virt};
use crate::named::named_enum;
use crate::step::Step;
use crate::{BootInfo, Flags, GuestId, Kind, PAGE_SIZE, Pa, Switch, manifest};

/// The first bytes of a bundle.
pub const MAGIC: &[u8; 8] = b"TABIQUE\0";
/// The version of the format that holds a [`Bundle`] alone. [`manifest`] has the next.
pub const FORMAT: u32 = 1;
/// Each guest has a VMID of its own, and 8 bits are all that ARMv8.0 has.
pub const MAX_GUESTS: usize = 255;
/// The most segments in one image.
pub const MAX_SEGMENTS: usize = 32;
/// The largest quota of a paravirtual guest: every `pa` that it can pin.
pub const MAX_QUOTA: u64 = (layout::PA_END.0 - layout::PINNABLE.0) / PAGE_SIZE;
/// The most RAM of an unmodified guest, in pages.
pub const MAX_RAM_PAGES: u64 = (16 << 30) / PAGE_SIZE;
/// The shortest and the longest time slice, in microseconds.
pub const SLICE_MICROS: core::ops::RangeInclusive<u64> = 100..=10_000_000;

/// A system, ready to boot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundle<'a> {
    pub options: Options,
    #[serde(borrow, deserialize_with = "at_most::<_, _, MAX_GUESTS>")]
    pub guests: Vec<Guest<'a>>,
    /// Who tells the guests what to do.
    #[serde(borrow)]
    pub direction: Direction<'a>,
}

/// How the hypervisor runs the system. The release build ignores `audit`, `trace` and `fault`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub switch: Switch,
    pub slice_micros: u64,
    /// The UART carries text for a person, not a [`stream`](crate::stream) for the host.
    pub plain: bool,
    pub audit: Audit,
    /// Send [`trace`](crate::trace) events.
    pub trace: bool,
    pub fault: Option<Fault>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            switch: Switch::Flush,
            slice_micros: 10_000,
            plain: false,
            audit: Audit::Incremental,
            trace: false,
            fault: None,
        }
    }
}

named_enum! {
    /// How much the checked build checks after an action.
    Audit {
        /// Nothing.
        Off = 0, "off";
        /// What the action touched; and everything at boot, at a guest's end, and periodically.
        Incremental = 1, "incremental";
        /// Everything.
        Full = 2, "full";
    }
}

/// Who tells the guests what to do.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Direction<'a> {
    /// Nobody: they run their own programs.
    Free,
    /// These steps, and then they exit.
    Script(#[serde(borrow)] Script<'a>),
    /// The host, one [`Command`](crate::stream::Command) at a time.
    Interactive,
}

/// Steps that stay encoded until they run, so that a long scenario needs no heap.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Script<'a>(#[serde(serialize_with = "as_bytes")] pub &'a [u8]);

impl Script<'_> {
    /// The bytes of a script of `steps`.
    pub fn encode(steps: impl IntoIterator<Item = Step>) -> Vec<u8> {
        steps.into_iter().fold(Vec::new(), |bytes, step| append(&step, bytes))
    }
}

impl Iterator for Script<'_> {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        let (step, rest) = postcard::take_from_bytes(self.0).ok()?;
        self.0 = rest;
        Some(step)
    }
}

/// One guest of a system.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guest<'a> {
    pub name: &'a str,
    pub kind: Kind,
    /// How many pages it may pin; an unmodified guest's RAM.
    pub quota: u64,
    /// A paravirtual guest's arguments. An unmodified guest's are in its device tree.
    pub args: &'a str,
    /// It is stopped once it has had the processor for this long.
    pub time_limit_micros: Option<u64>,
    /// Its first `pc`.
    pub entry: u64,
    /// An unmodified guest's first `x0`.
    pub device_tree: Pa,
    /// In ascending order, and no two overlap, though they may share a page.
    #[serde(borrow, deserialize_with = "at_most::<_, _, MAX_SEGMENTS>")]
    pub segments: Vec<Segment<'a>>,
}

/// A stretch of a guest's memory at boot: `bytes`, then zeros up to `size`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment<'a> {
    pub pa: Pa,
    pub size: u64,
    /// What an untrusted guest's kernel half allows there.
    pub flags: Flags,
    #[serde(serialize_with = "as_bytes")]
    pub bytes: &'a [u8],
}

impl Segment<'_> {
    /// The numbers of the pages that it touches.
    pub fn pages(&self) -> core::ops::Range<u64> {
        self.pa.0 / PAGE_SIZE..(self.pa.0 + self.size).div_ceil(PAGE_SIZE)
    }
}

/// Why a bundle cannot boot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    NotABundle,
    Format(u32),
    Damaged,
    NoGuests,
    Slice,
    /// The guest at this place, and what is wrong with it.
    Guest(GuestId, &'static str),
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotABundle => f.write_str("it is not a Tabique bundle"),
            Self::Format(format) => {
                write!(f, "its format is {format}, and {} is the newest known", manifest::FORMAT)
            }
            Self::Damaged => f.write_str("it is truncated or damaged"),
            Self::NoGuests => f.write_str("it has no guests"),
            Self::Slice => f.write_str("its time slice is out of range"),
            Self::Guest(id, problem) => write!(f, "guest {id}: {problem}"),
        }
    }
}

impl core::error::Error for Invalid {}

impl<'a> Bundle<'a> {
    /// The bundle's file.
    pub fn encode(&self) -> Vec<u8> {
        append(self, [MAGIC.as_slice(), &FORMAT.to_le_bytes()].concat())
    }

    /// Reads and validates a bundle's file of format 1.
    /// [`Manifest::decode`](crate::manifest::Manifest::decode) reads every format.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, Invalid> {
        let (format, body) = split_header(bytes)?;
        if format != FORMAT {
            return Err(Invalid::Format(format));
        }
        let bundle: Self = postcard::from_bytes(body).map_err(|_| Invalid::Damaged)?;
        bundle.validate().map(|()| bundle)
    }

    /// Checks all that the hypervisor relies on, but for the size of the machine.
    pub fn validate(&self) -> Result<(), Invalid> {
        if self.guests.is_empty() {
            return Err(Invalid::NoGuests);
        }
        if !SLICE_MICROS.contains(&self.options.slice_micros) {
            return Err(Invalid::Slice);
        }
        let directed = self.direction != Direction::Free;
        for (guest, id) in self.guests.iter().zip(0..=GuestId::MAX) {
            if directed && guest.kind == Kind::Unmodified {
                return Err(Invalid::Guest(id, "an unmodified guest cannot run a scenario"));
            }
            guest.validate().map_err(|problem| Invalid::Guest(id, problem))?;
        }
        Ok(())
    }
}

/// Whether `name` can stand in `[name] text` without passing for anything else.
pub fn is_valid_name(name: &str) -> bool {
    (1..=BootInfo::MAX_NAME).contains(&name.len())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.'))
}

impl Guest<'_> {
    fn validate(&self) -> Result<(), &'static str> {
        let unmodified = self.kind == Kind::Unmodified;
        if !is_valid_name(self.name) {
            return Err("its name is not valid");
        }
        if self.args.len() > BootInfo::MAX_ARGS {
            return Err("its arguments are too long");
        }
        if self.quota > if unmodified { MAX_RAM_PAGES } else { MAX_QUOTA } {
            return Err("its memory is too large");
        }
        let mut previous_end = Pa(0);
        for segment in &self.segments {
            let end = Pa(segment.pa.0.saturating_add(segment.size));
            let within = |from, to| from <= segment.pa && end <= to;
            let placed = if unmodified {
                within(virt::FLASH, virt::FLASH_END)
                    || within(virt::RAM, virt::RAM.plus_pages(self.quota))
            } else {
                within(layout::IMAGE, layout::PINNABLE)
            };
            if !placed || segment.pa < previous_end {
                return Err("a segment overlaps another, or lies outside its memory");
            }
            if segment.size == 0 || segment.bytes.len() as u64 > segment.size {
                return Err("a segment has the wrong size");
            }
            previous_end = end;
        }
        Ok(())
    }
}

/// A file's format, and what follows it.
pub(crate) fn split_header(bytes: &[u8]) -> Result<(u32, &[u8]), Invalid> {
    let rest = bytes.strip_prefix(MAGIC).ok_or(Invalid::NotABundle)?;
    let (format, body) = rest.split_first_chunk().ok_or(Invalid::Damaged)?;
    Ok((u32::from_le_bytes(*format), body))
}

pub(crate) fn append(value: &impl Serialize, bytes: Vec<u8>) -> Vec<u8> {
    postcard::to_extend(value, bytes).expect("every wire type has a postcard encoding")
}

/// Copies a slice whole, where serde would go byte by byte.
pub(crate) fn as_bytes<S: serde::Serializer>(bytes: &&[u8], to: S) -> Result<S::Ok, S::Error> {
    to.serialize_bytes(bytes)
}

/// A list that allocates for what it has read, up to `LIMIT`, never for what its length claims.
pub(crate) fn at_most<'de, D, T, const LIMIT: usize>(from: D) -> Result<Vec<T>, D::Error>
where
    D: serde::Deserializer<'de>,
    T: Deserialize<'de>,
{
    struct List<T, const LIMIT: usize>(Vec<T>);

    impl<'de, T: Deserialize<'de>, const LIMIT: usize> serde::de::Visitor<'de> for List<T, LIMIT> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: serde::de::SeqAccess<'de>>(
            mut self,
            mut items: A,
        ) -> Result<Vec<T>, A::Error> {
            while let Some(item) = items.next_element()? {
                if self.0.len() == LIMIT {
                    return Err(serde::de::Error::custom("too long"));
                }
                self.0.push(item);
            }
            Ok(self.0)
        }
    }

    from.deserialize_seq(List::<T, LIMIT>(Vec::new()))
}
