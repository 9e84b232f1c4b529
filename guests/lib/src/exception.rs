//! Synchronous exceptions, as values.

use core::fmt;

use aarch64_cpu::registers::{ESR_EL1, FAR_EL1, Readable};

use crate::{Error, Va, layout};

/// A synchronous exception that this guest took.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception {
    /// `ESR_EL1`.
    pub syndrome: u64,
    /// `FAR_EL1`, which means something after an abort only.
    pub address: Va,
}

/// What an [`Exception`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// An undefined or forbidden instruction.
    Undefined,
    /// `svc`, with its immediate.
    SystemCall(u16),
    /// `brk`, with its immediate.
    Breakpoint(u16),
    /// A load aborted.
    Load(Fault),
    /// A store aborted.
    Store(Fault),
    /// An instruction fetch aborted.
    Fetch(Fault),
    /// Anything else, with its exception class.
    Other(u8),
}

/// Why an access aborted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// Nothing is mapped there.
    Unmapped,
    /// The address is reserved for the hypervisor.
    Reserved,
    /// A `PT` page is mapped there.
    PageTable,
    /// The mapping's flags do not allow the access.
    Permission,
    /// Anything else, with its fault status code.
    Other(u8),
}

mod class {
    pub const UNKNOWN: u8 = 0x00;
    pub const SVC: u8 = 0x15;
    pub const FETCH_ABORT_EL0: u8 = 0x20;
    pub const FETCH_ABORT_EL1: u8 = 0x21;
    pub const DATA_ABORT_EL0: u8 = 0x24;
    pub const DATA_ABORT_EL1: u8 = 0x25;
    pub const BRK: u8 = 0x3c;
}

mod abort {
    pub const WRITE: u64 = 1 << 6;
    pub const STATUS: u8 = 0x3f;
    /// The bits of a status code that give the level of the walk.
    pub const LEVEL: u8 = 0b11;
    pub const TRANSLATION: u8 = 0b0100;
    pub const ACCESS_FLAG: u8 = 0b1000;
    pub const PERMISSION: u8 = 0b1100;
}

impl Exception {
    /// The one taken last.
    #[inline]
    pub(crate) fn last() -> Self {
        Self { syndrome: ESR_EL1.get(), address: Va(FAR_EL1.get()) }
    }

    /// Decodes the syndrome.
    pub fn cause(self) -> Cause {
        match ESR_EL1::EC.read(self.syndrome) as u8 {
            class::UNKNOWN => Cause::Undefined,
            class::SVC => Cause::SystemCall(self.syndrome as u16),
            class::BRK => Cause::Breakpoint(self.syndrome as u16),
            class::FETCH_ABORT_EL0 | class::FETCH_ABORT_EL1 => Cause::Fetch(self.fault()),
            class::DATA_ABORT_EL0 | class::DATA_ABORT_EL1 => match self.syndrome & abort::WRITE {
                0 => Cause::Load(self.fault()),
                _ => Cause::Store(self.fault()),
            },
            other => Cause::Other(other),
        }
    }

    fn fault(self) -> Fault {
        let status = self.syndrome as u8 & abort::STATUS;
        let reserved = (layout::RESERVED..layout::LOWER_HALF_END).contains(&self.address);
        match status & !abort::LEVEL {
            abort::TRANSLATION if reserved => Fault::Reserved,
            abort::TRANSLATION => Fault::Unmapped,
            abort::ACCESS_FLAG => Fault::PageTable,
            abort::PERMISSION => Fault::Permission,
            _ => Fault::Other(status),
        }
    }

    /// The model's error for an abort. The model has no permissions: a page that does not allow
    /// the access counts as not mapped for it.
    pub fn error(self) -> Option<Error> {
        let (Cause::Load(fault) | Cause::Store(fault) | Cause::Fetch(fault)) = self.cause() else {
            return None;
        };
        match fault {
            Fault::Unmapped | Fault::Permission => Some(Error::InvalidVadd),
            Fault::Reserved => Some(Error::NoAccessVaOs),
            Fault::PageTable => Some(Error::WrongPageType),
            Fault::Other(_) => None,
        }
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (access, fault) = match self.cause() {
            Cause::Undefined => return f.write_str("undefined instruction"),
            Cause::SystemCall(number) => return write!(f, "svc #{number}"),
            Cause::Breakpoint(number) => return write!(f, "brk #{number}"),
            Cause::Other(_) => return write!(f, "exception with syndrome {:#x}", self.syndrome),
            Cause::Load(fault) => ("load from", fault),
            Cause::Store(fault) => ("store to", fault),
            Cause::Fetch(fault) => ("fetch from", fault),
        };
        write!(f, "{access} {}: ", self.address)?;
        match fault {
            Fault::Unmapped => f.write_str("not mapped"),
            Fault::Reserved => f.write_str("reserved for the hypervisor"),
            Fault::PageTable => f.write_str("a page table"),
            Fault::Permission => f.write_str("not permitted"),
            Fault::Other(status) => write!(f, "fault status {status:#x}"),
        }
    }
}

impl core::error::Error for Exception {}
