//! What the hypervisor tells a guest about itself.

use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use tabique_abi::BootInfo;

use crate::{Kind, Pa, Switch, layout};

// A guest may map its boot info and write over it, so what the library relies on is copied.
static TRUSTED: AtomicBool = AtomicBool::new(false);
static TAGGED: AtomicBool = AtomicBool::new(false);
static TABLE_BUDGET: AtomicU64 = AtomicU64::new(0);

pub(crate) fn remember() {
    TRUSTED.store(info().kind == Kind::Trusted as u64, Relaxed);
    TAGGED.store(info().switch == Switch::Tagged as u64, Relaxed);
    TABLE_BUDGET.store(info().table_budget, Relaxed);
}

/// The boot info page.
pub fn info() -> &'static BootInfo {
    // SAFETY: the ABI puts a `BootInfo` there, for the guest's whole life.
    unsafe { &*(layout::kernel_va(layout::BOOT_INFO).0 as *const BootInfo) }
}

/// Whether this guest is trusted or untrusted.
#[inline]
pub fn kind() -> Kind {
    if TRUSTED.load(Relaxed) { Kind::Trusted } else { Kind::Untrusted }
}

/// The system's switch policy.
#[inline]
pub fn switch() -> Switch {
    if TAGGED.load(Relaxed) { Switch::Tagged } else { Switch::Flush }
}

/// How many pages of lower-level tables this guest may have.
#[inline]
pub fn table_budget() -> u64 {
    TABLE_BUDGET.load(Relaxed)
}

/// How many pages this guest may pin.
pub fn quota() -> u64 {
    info().quota
}

/// Its `name` in the system file.
pub fn name() -> &'static str {
    text(&info().name, info().name_length)
}

/// Its `args` in the system file.
pub fn args() -> &'static str {
    text(&info().args, info().args_length)
}

// From the linker script.
unsafe extern "C" {
    static tabique_stack_top: u8;
    static tabique_code_end: u8;
    static tabique_image_end: u8;
}

/// Where its image lies: the stack, [`code`], and the data.
#[inline]
pub fn image() -> Range<Pa> {
    layout::IMAGE..pa_of(&raw const tabique_image_end)
}

/// The whole pages of the image that hold instructions and constants.
pub fn code() -> Range<Pa> {
    pa_of(&raw const tabique_stack_top)..pa_of(&raw const tabique_code_end)
}

#[inline]
fn pa_of(symbol: *const u8) -> Pa {
    Pa(symbol as u64 & !layout::KERNEL_HALF.0)
}

fn text(bytes: &[u8], length: u64) -> &str {
    bytes.get(..length as usize).and_then(|bytes| str::from_utf8(bytes).ok()).unwrap_or_default()
}
