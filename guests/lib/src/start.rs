//! From the first instruction to `main`, and from its end to `exit`.

use core::arch::global_asm;
use core::fmt::Display;

use crate::{boot, exit, println};

global_asm!(
    ".section .text.tabique_start, \"ax\"",
    ".global tabique_start",
    // A guest that must see the entry state defines `_start`, and branches to `tabique_start`.
    ".weak _start",
    "_start:",
    "tabique_start:",
    "    adrp x1, tabique_stack_top",
    "    mov  sp, x1",
    "    adrp x1, tabique_vectors",
    "    msr  vbar_el1, x1",
    "    isb",
    "    b    {start}",
    start = sym start,
);

extern "C" fn start() -> ! {
    // SAFETY: `entry!` defines it, with this signature.
    unsafe extern "Rust" {
        safe fn tabique_main() -> i64;
    }
    boot::remember();
    exit(tabique_main())
}

/// Names the guest's main function, which returns a [`Status`].
///
/// `entry!(main, heap = 64 * 1024)` also gives the `alloc` crate that many bytes.
#[macro_export]
macro_rules! entry {
    ($main:path $(, heap = $bytes:expr)? $(,)?) => {
        #[unsafe(no_mangle)]
        fn tabique_main() -> i64 {
            $(
                static ARENA: $crate::internal::Arena<{ $bytes }> = $crate::internal::Arena::EMPTY;
                ARENA.give_to_heap();
            )?
            #[cfg(test)]
            if let ::core::option::Option::Some(status) = $crate::internal::run_tests() {
                return status;
            }
            $crate::Status::code($main())
        }
    };
}

/// What a main function may return.
pub trait Status {
    /// The guest's exit status.
    fn code(self) -> i64;
}

impl Status for () {
    fn code(self) -> i64 {
        0
    }
}

impl Status for i64 {
    fn code(self) -> i64 {
        self
    }
}

/// An error is printed, and gives 1.
impl<T: Status, E: Display> Status for Result<T, E> {
    fn code(self) -> i64 {
        self.map_or_else(
            |error| {
                println!("error: {error}");
                1
            },
            T::code,
        )
    }
}
