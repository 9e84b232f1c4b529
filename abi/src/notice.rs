//! The messages that share the [`stream`](crate::stream) with its records and commands.
//!
//! Their frames start with [`MARK`], which is the number of no record and no command. A notice
//! belongs with the records that follow it.

use serde::{Deserialize, Serialize};

use crate::GuestId;

/// The first byte of a [`Notice`] or a [`Request`].
pub const MARK: u8 = 0x7f;

/// A message as it is framed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Marked<T>(u8, T);

impl<T> Marked<T> {
    pub const fn new(message: T) -> Self {
        Self(MARK, message)
    }

    pub fn into_inner(self) -> T {
        self.1
    }
}

/// Whether `frame`, still stuffed, holds a [`Marked`] message.
pub fn is_marked(frame: &[u8]) -> bool {
    matches!(frame, [2..=0xff, MARK, ..])
}

/// From the hypervisor to the host.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Notice {
    /// The trace events that follow happened on this processor. At first they are processor 0's.
    Processor(u8),
    /// The guest has written to its disk, for the first time.
    DiskWritten { guest: GuestId },
    /// Where a guest is. Its [`Notice::Stack`]s follow.
    Snapshot(Snapshot),
    /// The words at the address `at` of the last snapshot's stack.
    Stack { at: u64, words: [u64; 32] },
    /// Every guest's snapshot has been sent, as [`Request::Locate`] asked.
    Located,
}

/// From the host to the hypervisor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// Send a [`Snapshot`] of each guest that has not ended, and then [`Notice::Located`].
    Locate,
}

/// A guest's registers, at a moment that the host explains to the user.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    pub guest: GuestId,
    /// Which of its virtual processors.
    pub cpu: u8,
    pub occasion: Occasion,
    pub pc: u64,
    pub sp: u64,
    pub x: [u64; 31],
    /// In the form of `SPSR_EL1`.
    pub pstate: u64,
    /// In the form of `ESR_EL1`; 0 if there was no exception.
    pub syndrome: u64,
    /// The `va` that the exception was about, if its syndrome has one.
    pub address: u64,
    /// The `pa` of an access that no memory and no device answered.
    pub unanswered: Option<u64>,
}

/// Why a [`Snapshot`] was taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Occasion {
    /// The host asked.
    #[default]
    Asked,
    /// The guest took an exception that it cannot handle. The registers are from before it.
    Exception,
    /// The hypervisor is about to stop the guest.
    Stopped,
}
