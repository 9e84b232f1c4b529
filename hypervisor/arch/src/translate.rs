//! Asking the MMU where an address leads, with `AT`.

use core::arch::asm;

use aarch64_cpu::registers::{PAR_EL1, Readable, Writeable};
use tabique_abi::{Ma, Pa, Va};

use tabique_memory::descriptor;

/// Lends out `PAR_EL1`, where `AT` answers, and gives the guest its own value back afterwards.
/// Otherwise the guest could read a machine address there.
pub struct Translator {
    guests_par: u64,
}

macro_rules! translate {
    ($operation:literal, $va:expr) => {{
        let par: u64;
        // SAFETY: it writes only PAR_EL1. Faults are reported there, not taken.
        // The first ISB makes it see table and register changes made since the exception.
        unsafe {
            asm!("isb", concat!("at ", $operation, ", {}"), "isb", "mrs {}, par_el1", in(reg) $va.0, lateout(reg) par, options(nostack, preserves_flags));
        }
        (!PAR_EL1::F.is_set(par)).then(|| descriptor::address(par) | $va.offset())
    }};
}

impl Translator {
    #[inline(always)]
    pub fn borrow() -> Self {
        Self { guests_par: PAR_EL1.get() }
    }

    /// Where the current guest's kernel would read `va`, if it can.
    #[inline(always)]
    pub fn readable(&self, va: Va) -> Option<Ma> {
        translate!("s12e1r", va).map(Ma)
    }

    /// Where it would write `va`, if it can.
    pub fn writable(&self, va: Va) -> Option<Ma> {
        translate!("s12e1w", va).map(Ma)
    }

    /// What its stage 1 alone makes of `va`.
    pub fn stage1(&self, va: Va) -> Option<Pa> {
        translate!("s1e1r", va).map(Pa)
    }

    /// Where the hypervisor would read `va`, if it can.
    pub fn el2_readable(&self, va: Va) -> Option<Ma> {
        translate!("s1e2r", va).map(Ma)
    }
}

impl Drop for Translator {
    #[inline(always)]
    fn drop(&mut self) {
        PAR_EL1.set(self.guests_par);
    }
}
