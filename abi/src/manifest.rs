//! A bundle together with what format 2 adds to it: processors, policies and devices.
//!
//! Format 2 is format 1 followed by [`Extras`]. A system that needs none of them is still written
//! in format 1, which every release boots.

use alloc::vec::Vec;
use core::ops::{Deref, DerefMut};

use serde::{Deserialize, Serialize};

use crate::bundle::{self, Bundle, Invalid, MAGIC, MAX_GUESTS, append, as_bytes, at_most};
use crate::fault::Bug;
use crate::{GuestId, Kind, Switch};

/// The newest version of the bundle's format.
pub const FORMAT: u32 = 2;
/// The most processors of a machine, and of an unmodified guest.
pub const MAX_CPUS: usize = 8;

/// A system, ready to boot.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Manifest<'a> {
    pub bundle: Bundle<'a>,
    pub extras: Extras<'a>,
}

/// What a system has beyond its [`Bundle`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Extras<'a> {
    /// The machine's processors.
    pub cpus: u8,
    /// An injected bug that [`Options::fault`](bundle::Options::fault) cannot name.
    pub bug: Option<Bug>,
    /// In the order of the bundle's guests. One that is missing has the defaults.
    #[serde(borrow, deserialize_with = "at_most::<_, _, MAX_GUESTS>")]
    pub guests: Vec<GuestExtras<'a>>,
}

impl Default for Extras<'_> {
    fn default() -> Self {
        Self { cpus: 1, bug: None, guests: Vec::new() }
    }
}

/// What a guest has beyond its [`Guest`](bundle::Guest).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GuestExtras<'a> {
    /// Bit `n` is set if it may run on processor `n`.
    pub affinity: u8,
    /// Its own policy, in place of the machine's.
    pub switch: Option<Switch>,
    /// How many colours of the last-level cache it has to itself. With 0 it shares the rest.
    pub colours: u16,
    /// An unmodified guest's virtual processors.
    pub cpus: u8,
    /// The version of an unmodified guest's interrupt controller: 2 or 3.
    pub gic: u8,
    /// An unmodified guest's block device.
    #[serde(borrow)]
    pub disk: Option<Disk<'a>>,
    /// Its virtio devices have the interface of version 1.0, not the legacy one.
    pub modern_virtio: bool,
}

impl GuestExtras<'_> {
    /// What a guest of a format-1 bundle has.
    pub const DEFAULT: Self = Self {
        affinity: u8::MAX,
        switch: None,
        colours: 0,
        cpus: 1,
        gic: 3,
        disk: None,
        modern_virtio: false,
    };
}

impl Default for GuestExtras<'_> {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// What a disk holds at boot: `bytes`, then zeros up to `size`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Disk<'a> {
    pub size: u64,
    #[serde(serialize_with = "as_bytes")]
    pub bytes: &'a [u8],
}

impl<'a> Disk<'a> {
    /// The size of the largest disk.
    pub const MAX_SIZE: u64 = 2 << 30;

    pub const fn new(bytes: &'a [u8], size: u64) -> Self {
        Self { size, bytes }
    }
}

impl<'a> From<Bundle<'a>> for Manifest<'a> {
    fn from(bundle: Bundle<'a>) -> Self {
        Self { bundle, extras: Extras::default() }
    }
}

impl<'a> Deref for Manifest<'a> {
    type Target = Bundle<'a>;

    fn deref(&self) -> &Bundle<'a> {
        &self.bundle
    }
}

impl DerefMut for Manifest<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.bundle
    }
}

impl<'a> Manifest<'a> {
    /// The extras of the guest `id`.
    pub fn extras_of(&self, id: GuestId) -> &GuestExtras<'a> {
        self.extras.guests.get(usize::from(id)).unwrap_or(&GuestExtras::DEFAULT)
    }

    /// The policy of the guest `id`: its own, or else the machine's.
    pub fn switch_of(&self, id: GuestId) -> Switch {
        self.extras_of(id).switch.unwrap_or(self.options.switch)
    }

    /// The bug that the checked build is to have.
    pub fn bug(&self) -> Option<Bug> {
        self.extras.bug.or(self.options.fault.map(Bug::from))
    }

    /// The bundle's file, in the oldest format that can hold it.
    pub fn encode(&self) -> Vec<u8> {
        let Extras { cpus, bug, guests } = &self.extras;
        if *cpus == 1 && bug.is_none() && guests.iter().all(|it| *it == GuestExtras::DEFAULT) {
            return self.bundle.encode();
        }
        append(&(&self.bundle, &self.extras), [MAGIC.as_slice(), &FORMAT.to_le_bytes()].concat())
    }

    /// Reads and validates a bundle's file, of any format.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, Invalid> {
        let (format, body) = bundle::split_header(bytes)?;
        if !(bundle::FORMAT..=FORMAT).contains(&format) {
            return Err(Invalid::Format(format));
        }
        let (bundle, rest) = postcard::take_from_bytes(body).map_err(|_| Invalid::Damaged)?;
        let extras = match format {
            bundle::FORMAT => Extras::default(),
            _ => postcard::from_bytes(rest).map_err(|_| Invalid::Damaged)?,
        };
        let manifest = Self { bundle, extras };
        manifest.validate().map(|()| manifest)
    }

    /// Checks all that the hypervisor relies on, but for the size of the machine.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.bundle.validate()?;
        let cpus = self.extras.cpus;
        if !is_processor_count(cpus) || self.extras.guests.len() > self.guests.len() {
            return Err(Invalid::Damaged);
        }
        for ((guest, extras), id) in self.guests.iter().zip(&self.extras.guests).zip(0..=u8::MAX) {
            extras.validate(guest.kind, cpus).map_err(|problem| Invalid::Guest(id, problem))?;
        }
        Ok(())
    }
}

fn is_processor_count(count: u8) -> bool {
    (1..=MAX_CPUS).contains(&usize::from(count))
}

impl GuestExtras<'_> {
    fn validate(&self, kind: Kind, machine_cpus: u8) -> Result<(), &'static str> {
        if self.affinity.trailing_zeros() >= machine_cpus.into() {
            return Err("its affinity names none of the machine's processors");
        }
        let has_board = self.cpus != 1 || self.gic != 3 || self.disk.is_some();
        if has_board && kind != Kind::Unmodified {
            return Err("only an unmodified guest has a board");
        }
        let is_sound = |disk: Disk| (disk.bytes.len() as u64..=Disk::MAX_SIZE).contains(&disk.size);
        if !is_processor_count(self.cpus)
            || !matches!(self.gic, 2 | 3)
            || !self.disk.is_none_or(is_sound)
        {
            return Err("its board is not valid");
        }
        Ok(())
    }
}
