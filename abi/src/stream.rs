//! What passes over the UART between the hypervisor and the host.
//!
//! Each message is one frame: its postcard encoding, COBS-stuffed, then a zero byte. A guest's
//! bytes travel only inside a [`Record::Console`] that the hypervisor made, so it can forge nothing.
//! Both ends come from one build, so this format is not versioned.

use alloc::vec::Vec;

use postcard::ser_flavors::{Cobs, Flavor, Slice};
use serde::{Deserialize, Serialize};

use crate::bundle::as_bytes;
use crate::ending::{Ending, Verdict};
use crate::step::{Outcome, Step};
#[cfg(feature = "audit")]
use crate::trace::{Event, Violation};
use crate::{GuestId, Va};

/// The longest frame. A [`Deframer`] drops longer ones.
pub const MAX_FRAME: usize = 8192;

/// From the hypervisor to the host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record<'a> {
    /// A line of the hypervisor's own.
    Log { error: bool, text: &'a str },
    /// Bytes that a guest wrote: any bytes, and not always whole lines.
    Console {
        guest: GuestId,
        #[serde(serialize_with = "as_bytes")]
        bytes: &'a [u8],
    },
    /// A guest ended.
    Ended { guest: GuestId, ending: Ending },
    /// How the next step of a directed system went.
    Outcome(Outcome),
    /// An interactive system has answered the last command, and waits for the next.
    Ready,
    /// The guest has asked for input, or has read all of the last [`Command::Input`]: it can take more.
    InputTaken { guest: GuestId },
    /// The last record.
    Done(Verdict),
    /// What only the checked build sends.
    #[cfg(feature = "audit")]
    Audit(AuditRecord),
}

/// What only the checked build sends.
#[cfg(feature = "audit")]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum AuditRecord {
    /// Something happened. Sent when tracing.
    Event(Event),
    /// Part of the answer to a query: a fact of the present state, in a trace's terms.
    Answer(Event),
    /// The audit found this, and the run ends.
    Violation(Violation),
    /// How much the audit did. Sent at the end of a run.
    Totals { actions: u64, full_audits: u64 },
}

/// From the host to the hypervisor. Only the checked build answers queries.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command<'a> {
    /// At most [`MAX_INPUT`] typed bytes for a guest that reads them. Wait for [`Record::InputTaken`].
    Input {
        guest: GuestId,
        #[serde(serialize_with = "as_bytes")]
        bytes: &'a [u8],
    },
    /// Do this step.
    Step(Step),
    /// Answer this.
    Query(Query),
    /// Let every guest exit.
    Quit,
}

/// The most bytes in one [`Command::Input`].
pub const MAX_INPUT: usize = 64;

/// A question about the real state of an interactive system.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Query {
    /// The `Descriptor`s that translate `va`: stage 1's, then stage 2's for the `pa` that they give.
    /// Each stage ends at its first invalid one.
    Walk { guest: GuestId, va: Va },
    /// The level-3 `Descriptor`s of the guest's stage 2, below the table window.
    P2m { guest: GuestId },
    /// An `Owner` for each run of frames that are not free.
    Owners,
    /// A `ModelTlb` for each entry of the model's TLB, oldest first, and a `LiveTag` for each
    /// table whose entries the real TLB may hold. No instruction reads the real one.
    Tlb,
    /// A full audit, now: `Audited`, or a violation.
    Audit,
}

/// The frame of `message`.
pub fn frame(message: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec_cobs(message).expect("every wire type has a postcard encoding")
}

/// The frame of `message`, made in `buffer` without allocating, if it fits.
pub fn encode<'a>(message: &impl Serialize, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let stuffed = Cobs::try_new(Slice::new(buffer)).ok()?;
    postcard::serialize_with_flavor(message, OutOfLine(stuffed)).ok().map(|frame| &*frame)
}

/// Postcard would inline the stuffing at every variant of every enum: a sixth of the release image.
struct OutOfLine<F>(F);

impl<F: Flavor> Flavor for OutOfLine<F> {
    type Output = F::Output;

    #[inline(never)]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.try_push(byte)
    }

    #[inline(never)]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.try_extend(bytes)
    }

    fn finalize(self) -> postcard::Result<F::Output> {
        self.0.finalize()
    }
}

/// Collects bytes into frames.
#[derive(Default)]
pub struct Deframer {
    frame: Vec<u8>,
    complete: bool,
}

/// A frame that is too long or holds no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Garbled;

impl Deframer {
    /// An empty one.
    pub const fn new() -> Self {
        Self { frame: Vec::new(), complete: false }
    }

    /// Whether the frame that is being collected holds a [`Marked`](crate::notice::Marked) message.
    pub fn is_marked(&self) -> bool {
        !self.complete && crate::notice::is_marked(&self.frame)
    }

    /// Takes the next byte, and gives the message that it completes, if it does.
    pub fn push<'a, T: Deserialize<'a>>(&'a mut self, byte: u8) -> Option<Result<T, Garbled>> {
        if core::mem::replace(&mut self.complete, byte == 0) {
            self.frame.clear();
        }
        if byte != 0 {
            if self.frame.len() <= MAX_FRAME {
                self.frame.push(byte);
            }
            return None;
        }
        if self.frame.len() > MAX_FRAME {
            return Some(Err(Garbled));
        }
        Some(postcard::from_bytes_cobs(&mut self.frame).map_err(|_| Garbled))
    }
}
