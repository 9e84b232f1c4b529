//! The actions, and the calls that an untrusted guest can make.

use core::fmt;

use super::{GuestId, Ma, Pa, PageType, Va, Value};

/// One of the five operations on a guest's memory. A trusted guest does it, and an untrusted one
/// asks for it with `hcall`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    /// Map `va` to the page at `pa`, in the current table.
    New { va: Va, pa: Pa },
    /// Remove `va` from the current table.
    Del { va: Va },
    /// Make `pa` the current table.
    Lswitch { pa: Pa },
    /// Back `pa` with a fresh page.
    PagePin { pa: Pa, page_type: PageType },
    /// Give back the page at `pa`.
    PageUnpin { pa: Pa },
}

/// The model's 21 actions, then † `reject` and † `halt`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Read { va: Va },
    Write { va: Va, value: Value },
    ReadHyper { va: Va },
    WriteHyper { va: Va, value: Value },
    NewTrusted { va: Va, pa: Pa },
    NewUntrusted { os: GuestId, va: Va, pa: Pa },
    NewHyper { va: Va, ma: Ma },
    DelTrusted { va: Va },
    DelUntrusted { os: GuestId, va: Va },
    DelHyper { va: Va },
    LswitchTrusted { pa: Pa },
    LswitchUntrusted { os: GuestId, pa: Pa },
    PagePinTrusted { pa: Pa, page_type: PageType, ma: Ma },
    PagePinUntrusted { os: GuestId, pa: Pa, page_type: PageType, ma: Ma },
    PageUnpinTrusted { pa: Pa },
    PageUnpinUntrusted { os: GuestId, pa: Pa },
    Switch { os: GuestId },
    Hcall { request: Request },
    RetCtrl,
    Chmod,
    Silent,
    Reject { os: GuestId },
    Halt { os: GuestId },
}

impl Request {
    /// The model's name for it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::New { .. } => "new",
            Self::Del { .. } => "del",
            Self::Lswitch { .. } => "lswitch",
            Self::PagePin { .. } => "page_pin",
            Self::PageUnpin { .. } => "page_unpin",
        }
    }

    /// The action by which a trusted guest does it. Only `page_pin` uses `ma`, the page to give.
    pub const fn trusted(self, ma: Ma) -> Action {
        match self {
            Self::New { va, pa } => Action::NewTrusted { va, pa },
            Self::Del { va } => Action::DelTrusted { va },
            Self::Lswitch { pa } => Action::LswitchTrusted { pa },
            Self::PagePin { pa, page_type } => Action::PagePinTrusted { pa, page_type, ma },
            Self::PageUnpin { pa } => Action::PageUnpinTrusted { pa },
        }
    }

    /// The action that serves it for `os`. Only `page_pin` uses `ma`, the page to give.
    pub const fn untrusted(self, os: GuestId, ma: Ma) -> Action {
        match self {
            Self::New { va, pa } => Action::NewUntrusted { os, va, pa },
            Self::Del { va } => Action::DelUntrusted { os, va },
            Self::Lswitch { pa } => Action::LswitchUntrusted { os, pa },
            Self::PagePin { pa, page_type } => Action::PagePinUntrusted { os, pa, page_type, ma },
            Self::PageUnpin { pa } => Action::PageUnpinUntrusted { os, pa },
        }
    }

    fn write_operands(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::New { va, pa } => write!(f, " va {va} pa {pa}"),
            Self::Del { va } => write!(f, " va {va}"),
            Self::Lswitch { pa } | Self::PageUnpin { pa } => write!(f, " pa {pa}"),
            Self::PagePin { pa, page_type } => write!(f, " pa {pa} {page_type}"),
        }
    }
}

impl Action {
    /// The model's name for it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Read { .. } => "read",
            Self::Write { .. } => "write",
            Self::ReadHyper { .. } => "read_hyper",
            Self::WriteHyper { .. } => "write_hyper",
            Self::NewTrusted { .. } => "new_trusted",
            Self::NewUntrusted { .. } => "new_untrusted",
            Self::NewHyper { .. } => "new_hyper",
            Self::DelTrusted { .. } => "del_trusted",
            Self::DelUntrusted { .. } => "del_untrusted",
            Self::DelHyper { .. } => "del_hyper",
            Self::LswitchTrusted { .. } => "lswitch_trusted",
            Self::LswitchUntrusted { .. } => "lswitch_untrusted",
            Self::PagePinTrusted { .. } => "page_pin_trusted",
            Self::PagePinUntrusted { .. } => "page_pin_untrusted",
            Self::PageUnpinTrusted { .. } => "page_unpin_trusted",
            Self::PageUnpinUntrusted { .. } => "page_unpin_untrusted",
            Self::Switch { .. } => "switch",
            Self::Hcall { .. } => "hcall",
            Self::RetCtrl => "ret_ctrl",
            Self::Chmod => "chmod",
            Self::Silent => "silent",
            Self::Reject { .. } => "reject",
            Self::Halt { .. } => "halt",
        }
    }

    /// The operation that it does, serves or asks for.
    pub const fn request(self) -> Option<Request> {
        Some(match self {
            Self::NewTrusted { va, pa } | Self::NewUntrusted { va, pa, .. } => {
                Request::New { va, pa }
            }
            Self::DelTrusted { va } | Self::DelUntrusted { va, .. } => Request::Del { va },
            Self::LswitchTrusted { pa } | Self::LswitchUntrusted { pa, .. } => {
                Request::Lswitch { pa }
            }
            Self::PagePinTrusted { pa, page_type, .. }
            | Self::PagePinUntrusted { pa, page_type, .. } => Request::PagePin { pa, page_type },
            Self::PageUnpinTrusted { pa } | Self::PageUnpinUntrusted { pa, .. } => {
                Request::PageUnpin { pa }
            }
            Self::Hcall { request } => request,
            _ => return None,
        })
    }

    /// The guest that it names. The other actions concern the active guest.
    pub const fn os(self) -> Option<GuestId> {
        match self {
            Self::NewUntrusted { os, .. }
            | Self::DelUntrusted { os, .. }
            | Self::LswitchUntrusted { os, .. }
            | Self::PagePinUntrusted { os, .. }
            | Self::PageUnpinUntrusted { os, .. }
            | Self::Switch { os }
            | Self::Reject { os }
            | Self::Halt { os } => Some(os),
            _ => None,
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        self.write_operands(f)
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        if let Some(os) = self.os() {
            write!(f, " guest {os}")?;
        }
        match (*self, self.request()) {
            (Self::Hcall { request }, _) => return write!(f, " {request}"),
            (_, Some(request)) => request.write_operands(f)?,
            (_, None) => {}
        }
        match *self {
            Self::Read { va } | Self::ReadHyper { va } | Self::DelHyper { va } => {
                write!(f, " va {va}")
            }
            Self::Write { va, value } | Self::WriteHyper { va, value } => {
                write!(f, " va {va} value {value}")
            }
            Self::NewHyper { va, ma } => write!(f, " va {va} ma {ma}"),
            Self::PagePinTrusted { ma, .. } | Self::PagePinUntrusted { ma, .. } => {
                write!(f, " ma {ma}")
            }
            _ => Ok(()),
        }
    }
}
