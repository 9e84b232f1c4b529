//! One line of a scenario, as the machine gets it.
//!
//! In a directed system every guest is a runner that loops on
//! [`NEXT_STEP`](crate::call::NEXT_STEP). It passes the status of its last step in `x1` and the
//! value that it read in `x2`; its first call reports nothing. The call returns when the next step
//! is that guest's, with an [`Operation`]'s number in `x1` and its two arguments in `x2` and `x3`.

use crate::named::named_enum;
use crate::{Error, GuestId};

named_enum! {
    /// What a step does. The arguments are as the scenario gave them, bad ones too.
    Operation {
        /// `new va pa`, readable and writable.
        New = 0, "new";
        /// `del va`.
        Del = 1, "del";
        /// `lswitch pa`.
        Lswitch = 2, "lswitch";
        /// `pin pa type`.
        Pin = 3, "pin";
        /// `unpin pa`.
        Unpin = 4, "unpin";
        /// `read va`.
        Read = 5, "read";
        /// `write va value`.
        Write = 6, "write";
        /// The scenario is over: the runner exits with 0.
        Exit = 7, "exit";
        /// `hyper new va scratch-page`. The hypervisor does these four itself.
        HyperNew = 8, "hyper new";
        /// `hyper del va`.
        HyperDel = 9, "hyper del";
        /// `hyper read va`.
        HyperRead = 10, "hyper read";
        /// `hyper write va value`.
        HyperWrite = 11, "hyper write";
    }
}

impl Operation {
    /// Whether the hypervisor does it, in the guest's current table.
    pub const fn is_hyper(self) -> bool {
        matches!(self, Self::HyperNew | Self::HyperDel | Self::HyperRead | Self::HyperWrite)
    }
}

/// An operation, and who does it or has it done in its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "wire", derive(serde::Serialize, serde::Deserialize))]
pub struct Step {
    pub guest: GuestId,
    pub operation: Operation,
    pub arguments: [u64; 2],
}

/// `NAME on N`: the guest's later steps run on this processor.
///
/// It travels as a [`Step`] of a guest that no system has, and its outcome is [`Outcome::Done`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Move {
    pub guest: GuestId,
    pub processor: u8,
}

impl Move {
    const NOBODY: GuestId = GuestId::MAX;

    pub const fn new(guest: GuestId, processor: u8) -> Self {
        Self { guest, processor }
    }

    /// The move that `step` stands for, if it stands for one.
    pub fn of(step: Step) -> Option<Self> {
        let [guest, processor] = step.arguments.map(u8::try_from);
        (step.guest == Self::NOBODY).then_some(Self::new(guest.ok()?, processor.ok()?))
    }
}

impl From<Move> for Step {
    fn from(Move { guest, processor }: Move) -> Self {
        let arguments = [guest.into(), processor.into()];
        Self { guest: Move::NOBODY, operation: Operation::Exit, arguments }
    }
}

/// How a step went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "wire", derive(serde::Serialize, serde::Deserialize))]
pub enum Outcome {
    /// It succeeded, and has no value.
    Done,
    /// A read gave this.
    Value(u64),
    /// It was refused.
    Refused(Error),
    /// A `hyper` step, on the release build.
    Skipped,
    /// Its guest ended before it could answer, or answered nonsense.
    Lost,
}
