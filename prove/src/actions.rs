//! The 24 actions, on any operands, and what each can answer.

use tabique_model::Error::{self, *};

use crate::logic::{Sort, Term, decide};
use crate::symbolic::{GuestId, Ma, Pa, Request, Va, Value, call};

/// For whom an action is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Actor {
    /// The acting processor's guest does it.
    Active,
    /// It is done for the guest that it names.
    Named,
    /// It is the hypervisor's own.
    Nobody,
}

#[derive(Clone, Copy, Debug)]
pub struct Kind {
    pub name: &'static str,
    pub actor: Actor,
    /// What `docs/model.md` says that it can be refused with, in a valid state.
    errors: &'static [&'static [Error]],
}

const TRUSTED: &[Error] = &[UnknownOs, WrongTrust, OsNonRunning];
const UNTRUSTED: &[Error] = &[UnknownOs, WrongTrust, OsNonWaiting, WrongHcall];
const HYPER: &[Error] = &[NoAccessVaHyp, OsNonWaiting, UnknownOs];
const ACCESS: &[Error] = &[InvalidVadd, WrongPageType];
const NEW: &[Error] = &[NoAccessVaOs, InvalidPadd, VaddInUse];
const DEL: &[Error] = &[NoAccessVaOs, InvalidVadd];
const LSWITCH: &[Error] = &[InvalidPadd, WrongPageType];
const PIN: &[Error] = &[PaddInUse, OutOfMemory, InvalidMadd];
const UNPIN: &[Error] = &[InvalidPadd, PageInUse];

const fn kind(name: &'static str, actor: Actor, errors: &'static [&'static [Error]]) -> Kind {
    Kind { name, actor, errors }
}

pub const KINDS: [Kind; 24] = {
    use Actor::*;
    [
        kind("read", Active, &[&[NoAccessVaOs, OsNonRunning], ACCESS]),
        kind("write", Active, &[&[NoAccessVaOs, OsNonRunning], ACCESS]),
        kind("read_hyper", Nobody, &[HYPER, ACCESS]),
        kind("write_hyper", Nobody, &[HYPER, ACCESS]),
        kind("new_trusted", Active, &[TRUSTED, NEW]),
        kind("new_untrusted", Named, &[UNTRUSTED, NEW]),
        kind("new_hyper", Nobody, &[HYPER, &[InvalidMadd, VaddInUse]]),
        kind("del_trusted", Active, &[TRUSTED, DEL]),
        kind("del_untrusted", Named, &[UNTRUSTED, DEL]),
        kind("del_hyper", Nobody, &[HYPER, &[InvalidVadd]]),
        kind("lswitch_trusted", Active, &[TRUSTED, LSWITCH]),
        kind("lswitch_untrusted", Named, &[UNTRUSTED, LSWITCH]),
        kind("page_pin_trusted", Active, &[TRUSTED, PIN]),
        kind("page_pin_untrusted", Named, &[UNTRUSTED, PIN]),
        kind("page_unpin_trusted", Active, &[TRUSTED, UNPIN]),
        kind("page_unpin_untrusted", Named, &[UNTRUSTED, UNPIN]),
        kind("switch", Nobody, &[&[UnknownOs, PendingHcall, OsNonWaiting]]),
        kind("hcall", Active, &[TRUSTED]),
        kind("ret_ctrl", Active, &[&[OsNonRunning]]),
        kind("chmod", Nobody, &[&[OsNonWaiting, UnknownOs, PendingHcall]]),
        kind("silent", Nobody, &[]),
        kind("reject", Named, &[UNTRUSTED]),
        kind("halt", Named, &[&[UnknownOs, OsNonWaiting]]),
        kind("leave", Nobody, &[&[OsNonWaiting, UnknownOs]]),
    ]
};

impl Kind {
    pub fn can_give(self, error: Error) -> bool {
        self.errors.iter().any(|errors| errors.contains(&error))
    }
}

/// The operands of all actions.
#[derive(Clone, Copy)]
pub struct Operands {
    pub os: GuestId,
    pub va: Va,
    pub pa: Pa,
    pub ma: Ma,
    pub value: Value,
    pub is_table: Term,
    /// Which call `hcall` makes.
    pub call: Term,
}

impl Operands {
    /// Any at all.
    pub fn named() -> Self {
        Self {
            os: GuestId::named("os"),
            va: Va::named("va"),
            pa: Pa::named("pa"),
            ma: Ma::named("ma"),
            value: Value::named("value"),
            is_table: Sort::Bool.constant("is_table"),
            call: Sort::Call.constant("call"),
        }
    }

    pub fn page_type(self) -> tabique_model::PageType {
        if decide(self.is_table) {
            tabique_model::PageType::Pt
        } else {
            tabique_model::PageType::Rw
        }
    }

    pub fn request(self) -> Request {
        call(self.call, self.va, self.pa).unwrap_or(Request::Del { va: self.va })
    }
}

/// The action of this name, for either `Action` type. `None` is `leave`. The last two operands are
/// evaluated only for the actions that have them.
macro_rules! action {
    ($name:expr, $os:expr, $va:expr, $pa:expr, $ma:expr, $value:expr, $page_type:expr, $request:expr) => {{
        let (os, va, pa, ma, value) = ($os, $va, $pa, $ma, $value);
        match $name {
            "read" => Some(Action::Read { va }),
            "write" => Some(Action::Write { va, value }),
            "read_hyper" => Some(Action::ReadHyper { va }),
            "write_hyper" => Some(Action::WriteHyper { va, value }),
            "new_trusted" => Some(Action::NewTrusted { va, pa }),
            "new_untrusted" => Some(Action::NewUntrusted { os, va, pa }),
            "new_hyper" => Some(Action::NewHyper { va, ma }),
            "del_trusted" => Some(Action::DelTrusted { va }),
            "del_untrusted" => Some(Action::DelUntrusted { os, va }),
            "del_hyper" => Some(Action::DelHyper { va }),
            "lswitch_trusted" => Some(Action::LswitchTrusted { pa }),
            "lswitch_untrusted" => Some(Action::LswitchUntrusted { os, pa }),
            "page_pin_trusted" => Some(Action::PagePinTrusted { pa, page_type: $page_type, ma }),
            "page_pin_untrusted" => {
                Some(Action::PagePinUntrusted { os, pa, page_type: $page_type, ma })
            }
            "page_unpin_trusted" => Some(Action::PageUnpinTrusted { pa }),
            "page_unpin_untrusted" => Some(Action::PageUnpinUntrusted { os, pa }),
            "switch" => Some(Action::Switch { os }),
            "hcall" => Some(Action::Hcall { request: $request }),
            "ret_ctrl" => Some(Action::RetCtrl),
            "chmod" => Some(Action::Chmod),
            "silent" => Some(Action::Silent),
            "reject" => Some(Action::Reject { os }),
            "halt" => Some(Action::Halt { os }),
            "leave" => None,
            other => unreachable!("there is no action {other}"),
        }
    }};
}

pub(crate) use action;
