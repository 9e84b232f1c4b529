//! Hypercalls: their numbers, their arguments, and what makes an argument bad.

use core::ops::BitOr;

use crate::layout::{LOWER_HALF_END, PA_END};
use crate::named::named_enum;
use crate::{Error, PAGE_SIZE, Pa, Va};

/// What `version` answers.
pub const ABI_VERSION: u64 = 1;

/// `version()`.
pub const VERSION: u32 = 0xC600_0000;
/// `new(va, pa, flags)`.
pub const NEW: u32 = 0xC600_0001;
/// `del(va)`.
pub const DEL: u32 = 0xC600_0002;
/// `lswitch(pa)`.
pub const LSWITCH: u32 = 0xC600_0003;
/// `page_pin(pa, type)`.
pub const PAGE_PIN: u32 = 0xC600_0004;
/// `page_unpin(pa)`.
pub const PAGE_UNPIN: u32 = 0xC600_0005;
/// `yield()`.
pub const YIELD: u32 = 0xC600_0006;
/// `exit(status)`.
pub const EXIT: u32 = 0xC600_0007;
/// `console_write(va, length)`.
pub const CONSOLE_WRITE: u32 = 0xC600_0008;
/// `batch(va, count)`.
pub const BATCH: u32 = 0xC600_0009;
/// `events(mask)`.
pub const EVENTS: u32 = 0xC600_0010;
/// `console_read()`.
pub const CONSOLE_READ: u32 = 0xC600_0011;
/// `report_exception(va)`: tells the host of an exception that the guest cannot handle. At `va` are
/// [`EXCEPTION_WORDS`] words from before it: `x0` to `x30`, `sp`, `pc`, `PSTATE`, then `ESR_EL1`
/// and `FAR_EL1`. Only a guest's first report is passed on.
pub const REPORT_EXCEPTION: u32 = 0xC600_0012;
/// A scenario runner's request for its next line: see [`step`](crate::step). Unknown elsewhere.
pub const NEXT_STEP: u32 = 0xC600_8000;

/// `SMCCC_VERSION`.
pub const SMCCC_VERSION: u32 = 0x8000_0000;
/// `SMCCC_ARCH_FEATURES`, which SMCCC 1.1 requires.
pub const SMCCC_ARCH_FEATURES: u32 = 0x8000_0001;
/// The UID query of the vendor-specific hypervisor service.
pub const VENDOR_UID: u32 = 0x8600_FF01;
/// `PSCI_VERSION`.
pub const PSCI_VERSION: u32 = 0x8400_0000;
/// `PSCI_SYSTEM_OFF`.
pub const PSCI_SYSTEM_OFF: u32 = 0x8400_0008;

/// Version 1.1, as both `SMCCC_VERSION` and `PSCI_VERSION` answer it in `x0`.
pub const VERSION_1_1: u64 = 0x1_0001;
/// What [`VENDOR_UID`] answers in `w0` to `w3`: 6f1c52d3-8e47-4b0a-9d35-7ab1c0e4f269.
pub const UID: [u32; 4] = [0xd352_1c6f, 0x0a4b_478e, 0xb17a_359d, 0x69f2_e4c0];
/// The status of an unknown function: -1.
pub const NOT_SUPPORTED: u64 = u64::MAX;

/// In the mask of `events`: the virtual timer has fired.
pub const EVENT_TIMER: u64 = 1;
/// In the mask of `events`: console input is waiting.
pub const EVENT_INPUT: u64 = 2;
/// How many words `report_exception` reads.
pub const EXCEPTION_WORDS: usize = 36;

/// The most bytes in one `console_write`.
pub const MAX_CONSOLE_WRITE: u64 = 4096;
/// The most entries in one `batch`.
pub const MAX_BATCH: u64 = 512;

named_enum! {
    /// What a pinned page is for.
    PageType {
        /// Data.
        Rw = 0, "rw";
        /// The root of a page table.
        Pt = 1, "pt";
    }
}

/// What a mapping allows beyond reading from EL1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "wire", derive(serde::Serialize, serde::Deserialize))]
pub struct Flags(pub u64);

impl Flags {
    /// Reading only.
    pub const READ_ONLY: Self = Self(0);
    /// Stores.
    pub const WRITABLE: Self = Self(1);
    /// Instruction fetches: from EL0 with [`Self::USER`], else from EL1.
    pub const EXECUTABLE: Self = Self(2);
    /// Use from EL0.
    pub const USER: Self = Self(4);
    /// Every known flag.
    pub const ALL: Self = Self(7);

    /// Whether all of `other` is set.
    #[inline]
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// One of the five memory calls, with arguments that are not bad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// Map `pa` at `va` in the current table.
    New { va: Va, pa: Pa, flags: Flags },
    /// Unmap `va` from the current table.
    Del { va: Va },
    /// Make `pa` the current table.
    Lswitch { pa: Pa },
    /// Back `pa` with a zeroed page.
    PagePin { pa: Pa, page_type: PageType },
    /// Give `pa`'s page back.
    PageUnpin { pa: Pa },
}

impl Call {
    /// Reads a function and its three arguments: `x0` to `x3`, or an entry of a batch.
    #[inline(always)]
    pub fn decode([function, a, b, c]: [u64; 4]) -> Result<Self, Error> {
        match u32::try_from(function) {
            Ok(NEW) if Flags::ALL.contains(Flags(c)) => {
                Ok(Self::New { va: page_va(a)?, pa: page_pa(b)?, flags: Flags(c) })
            }
            Ok(DEL) => Ok(Self::Del { va: page_va(a)? }),
            Ok(LSWITCH) => Ok(Self::Lswitch { pa: page_pa(a)? }),
            Ok(PAGE_PIN) => {
                let page_type = PageType::from_number(b).ok_or(Error::BadArgument)?;
                Ok(Self::PagePin { pa: page_pa(a)?, page_type })
            }
            Ok(PAGE_UNPIN) => Ok(Self::PageUnpin { pa: page_pa(a)? }),
            _ => Err(Error::BadArgument),
        }
    }

    /// The inverse of [`Self::decode`].
    #[inline]
    pub const fn encode(self) -> [u64; 4] {
        match self {
            Self::New { va, pa, flags } => [NEW as u64, va.0, pa.0, flags.0],
            Self::Del { va } => [DEL as u64, va.0, 0, 0],
            Self::Lswitch { pa } => [LSWITCH as u64, pa.0, 0, 0],
            Self::PagePin { pa, page_type } => [PAGE_PIN as u64, pa.0, page_type as u64, 0],
            Self::PageUnpin { pa } => [PAGE_UNPIN as u64, pa.0, 0, 0],
        }
    }
}

/// A page of the lower half.
#[inline(always)]
pub fn page_va(raw: u64) -> Result<Va, Error> {
    page_below(raw, LOWER_HALF_END.0).map(Va)
}

/// A page that a call may name.
#[inline(always)]
pub fn page_pa(raw: u64) -> Result<Pa, Error> {
    page_below(raw, PA_END.0).map(Pa)
}

/// `end` is a power of two, so one mask tests alignment and range.
#[inline(always)]
fn page_below(raw: u64, end: u64) -> Result<u64, Error> {
    if raw & !(end - PAGE_SIZE) == 0 { Ok(raw) } else { Err(Error::BadArgument) }
}
