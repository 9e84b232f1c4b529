//! How a guest ended, and how a run did.

use core::fmt;

use serde::{Deserialize, Serialize};

use crate::named::named_enum;
use crate::{Error, Pa, Va};

/// How a guest ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    /// It called `exit` with this status, or powered off (0).
    Exited(i64),
    /// The hypervisor stopped it.
    Stopped { pc: Va, cause: Cause },
}

/// Why the hypervisor stopped a guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// Stage 2 refused an access to `pa`, which the guest reached through `va`.
    Stage2 { access: Access, va: Va, pa: Pa, mapped: bool },
    /// An untrusted guest wrote an MMU control register.
    MmuRegister(MmuRegister),
    /// A trusted guest broke a condition of the model. Only the checked build sees this.
    BrokeCondition { error: Error, address: crate::Word },
    /// Fetching its exception vector raises an exception, for ever.
    ExceptionLoop,
    /// It used up its `time_limit`.
    TimeLimit,
    /// The hardware reported an error, with this syndrome, while it ran.
    HardwareError(crate::Word),
}

named_enum! {
    /// What a guest was doing when stage 2 refused.
    Access {
        Read = 0, "read";
        Write = 1, "write";
        Fetch = 2, "instruction fetch";
        Walk = 3, "table walk";
    }
}

named_enum! {
    /// The registers that control stage 1.
    MmuRegister {
        Sctlr = 0, "SCTLR_EL1";
        Ttbr0 = 1, "TTBR0_EL1";
        Ttbr1 = 2, "TTBR1_EL1";
        Tcr = 3, "TCR_EL1";
        Mair = 4, "MAIR_EL1";
        Amair = 5, "AMAIR_EL1";
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exited(status) => write!(f, "exited with {status}"),
            Self::Stopped { pc, cause } => write!(f, "stopped at pc {pc}: {cause}"),
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stage2 { access, va, pa, mapped } => {
                let why = if *mapped { "does not allow it" } else { "is not its memory" };
                write!(f, "stage-2 fault on a {access} at va {va}: pa {pa} {why}")
            }
            Self::MmuRegister(register) => {
                write!(f, "it wrote {register}, and an untrusted guest may not control its MMU")
            }
            Self::BrokeCondition { error, address } => {
                write!(f, "it broke a condition of the model at {address}: {error}")
            }
            Self::ExceptionLoop => {
                f.write_str("it took an exception, and its vectors (VBAR_EL1) are not executable")
            }
            Self::TimeLimit => f.write_str("it used up its time limit"),
            Self::HardwareError(syndrome) => write!(f, "hardware error, syndrome {syndrome}"),
        }
    }
}

/// The hypervisor's last word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// Every guest has ended. The counts are of free frames, before the first guest and now.
    Finished { free_at_start: u64, free_at_end: u64 },
    /// The machine or the bundle will not do. A log record has said why.
    Refused,
    /// The audit found a violation. A violation record has named it.
    Violation,
    /// The hypervisor panicked. A log record has said where.
    Panicked,
}
