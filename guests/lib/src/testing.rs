//! Tests that run in a guest, under `cargo test`.

use crate::{boot, println};

/// Declares a test. It may return what a main function may, and passes with status 0.
///
/// ```text
/// tabique_guest::guest_test! {
///     fn nothing_is_mapped_at_first() {
///         assert_eq!(memory::read(Va(0x40_0000)), Err(Error::InvalidVadd));
///     }
/// }
/// ```
///
/// Under `cargo test`, with `harness = false`, [`entry!`](crate::entry) runs the tests in place of
/// the main function. They share one guest, and the first that fails ends it.
#[macro_export]
macro_rules! guest_test {
    ($($(#[$meta:meta])* fn $name:ident() $(-> $Result:ty)? $body:block)+) => {$(
        #[cfg(test)]
        $(#[$meta])*
        fn $name() $(-> $Result)? {
            #[used]
            #[unsafe(link_section = ".tabique_tests")]
            static TEST: $crate::internal::Test = $crate::internal::Test {
                name: concat!(module_path!(), "::", stringify!($name)),
                run: || $crate::Status::code($name()),
            };
            $body
        }
    )+};
}

/// What [`guest_test!`](crate::guest_test) leaves for the linker to collect.
pub struct Test {
    /// Its path, from the crate's name on.
    pub name: &'static str,
    /// Gives its status.
    pub run: fn() -> i64,
}

/// Runs the tests whose names hold a word of the guest's `args`, or all, and gives the exit status.
/// `None` if the image has no tests.
pub fn run_tests() -> Option<i64> {
    // From the linker script.
    unsafe extern "C" {
        static tabique_tests_start: u8;
        static tabique_tests_end: u8;
    }
    let start = &raw const tabique_tests_start;
    let count = (&raw const tabique_tests_end).addr().abs_diff(start.addr()) / size_of::<Test>();
    // SAFETY: the linker puts every `Test`, and nothing else, between the two aligned symbols.
    let tests = unsafe { core::slice::from_raw_parts(start.cast::<Test>(), count) };
    tests.first()?;

    let words = || boot::args().split_whitespace();
    let mut passed = 0;
    for test in tests {
        let name = test.name.split_once("::").map_or(test.name, |(_, name)| name);
        if words().next().is_none() || words().any(|word| name.contains(word)) {
            println!("test {name} ...");
            match (test.run)() {
                0 => passed += 1,
                status => return Some(status),
            }
        }
    }
    println!("test result: ok. {passed} passed; {} filtered out", count - passed);
    Some(0)
}
