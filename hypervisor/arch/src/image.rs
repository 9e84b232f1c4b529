//! The parts of the hypervisor's own image, from `linker/hypervisor.ld`.

use core::ops::Range;

use tabique_abi::Ma;

macro_rules! symbol {
    ($name:ident) => {{
        unsafe extern "C" {
            static $name: u8;
        }
        Ma(&raw const $name as u64)
    }};
}

pub fn whole() -> Range<Ma> {
    symbol!(__image_start)..symbol!(__image_end)
}

pub fn code() -> Range<Ma> {
    symbol!(__image_start)..symbol!(__text_end)
}

pub fn constants() -> Range<Ma> {
    symbol!(__text_end)..symbol!(__rodata_end)
}

/// Room for the tables of EL2's own map. The first is the root.
pub fn tables() -> Range<Ma> {
    symbol!(__tables_start)..symbol!(__stack_guard)
}

/// The page under the stack, which is never mapped.
pub fn stack_guard() -> Range<Ma> {
    symbol!(__stack_guard)..symbol!(__stack_guard).plus_pages(1)
}

pub fn stack() -> Range<Ma> {
    stack_guard().end..symbol!(__stack_top)
}

pub fn heap() -> Range<Ma> {
    symbol!(__heap_start)..symbol!(__image_end)
}
