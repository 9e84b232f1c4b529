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

/// The page under the stack of the processor `cpu`, which is never mapped.
pub fn stack_guard(cpu: u8) -> Range<Ma> {
    const STACK_PAGES: u64 = 16;
    let guard = symbol!(__stack_guard).plus_pages(u64::from(cpu) * (1 + STACK_PAGES));
    guard..guard.plus_pages(1)
}

pub fn stack(cpu: u8) -> Range<Ma> {
    stack_guard(cpu).end..stack_guard(cpu + 1).start
}

/// The part of the first stack that is used with the MMU off.
pub fn boot_stack() -> Range<Ma> {
    symbol!(__boot_stack)..stack(0).end
}

pub fn heap() -> Range<Ma> {
    symbol!(__heap_start)..symbol!(__image_end)
}
