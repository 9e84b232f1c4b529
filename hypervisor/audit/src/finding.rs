//! What a failed check says.

use alloc::boxed::Box;
use alloc::string::{String, ToString};

use tabique_abi::trace::Violation;
use tabique_abi::{GuestId, Ma, Pa, Va};

/// The audit's rules beyond the model's 12 invariants.
pub mod rule {
    /// The guest got the model's result.
    pub const SAME_RESULT: &str = "same_result";
    /// The machine is the model's state.
    pub const SAME_STATE: &str = "same_state";
    /// No guest can write a table that only the hypervisor may edit, or see one of stage 2.
    pub const TABLE_PROTECTION: &str = "table_protection";
    /// A guest's kernel half is what its image asks for.
    pub const KERNEL_HALF: &str = "kernel_half";
    /// A frame is zeroed before it is mapped.
    pub const SCRUBBED_BEFORE_USE: &str = "scrubbed_before_use";
    /// An entry is invalid, and out of the TLB, before it gets a new value.
    pub const BREAK_BEFORE_MAKE: &str = "break_before_make";
    /// EL2's own map is on, has no writable code, and guards its stack.
    pub const HYPERVISOR_MAP: &str = "hypervisor_map";
    /// Every control of EL2's has the value that confines the guest.
    pub const EL2_CONTROLS: &str = "el2_controls";
    /// Every frame of a guest's has one of its colours.
    pub const OWN_COLOURS: &str = "own_colours";
}

#[derive(Clone)]
pub struct Finding(pub Box<Violation>);

pub type Check = Result<(), Finding>;

impl Finding {
    #[cold]
    pub fn new(rule: &str, detail: impl Into<String>) -> Self {
        Self(Box::new(Violation {
            rule: rule.to_string(),
            detail: detail.into(),
            ..Violation::default()
        }))
    }

    pub fn guest(mut self, guest: GuestId) -> Self {
        self.0.guest = Some(guest);
        self
    }

    pub fn va(mut self, va: impl Into<Option<Va>>) -> Self {
        self.0.va = va.into();
        self
    }

    pub fn pa(mut self, pa: impl Into<Option<Pa>>) -> Self {
        self.0.pa = pa.into();
        self
    }

    pub fn ma(mut self, ma: impl Into<Option<Ma>>) -> Self {
        self.0.ma = ma.into();
        self
    }
}

impl From<tabique_model::Breach> for Finding {
    fn from(broken: tabique_model::Breach) -> Self {
        let place = broken.processor.map(|it| alloc::format!(", on processor {it}"));
        let (statement, place) = (broken.statement, place.unwrap_or_default());
        let detail = alloc::format!("it no longer holds that {statement}{place}");
        let mut finding = Self::new(broken.name, detail).va(broken.va).pa(broken.pa).ma(broken.ma);
        finding.0.guest = broken.guest;
        finding
    }
}

pub fn demand(holds: bool, otherwise: impl FnOnce() -> Finding) -> Check {
    if holds { Ok(()) } else { Err(otherwise()) }
}
