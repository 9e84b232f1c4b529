//! Counting the instructions of a loop, less those of the same loop with nothing in it.

use core::hint::black_box;

use tabique_guest::{Error, cpu};

/// The instructions in `ticks` of the counter.
pub fn instructions(ticks: u64) -> u64 {
    (u128::from(ticks) * 1_000_000_000 / u128::from(cpu::counter_frequency())) as u64
}

/// The instructions of a loop, and of the empty loop.
pub struct Loops {
    pub full: u64,
    pub empty: u64,
}

impl Loops {
    pub fn net(&self) -> u64 {
        self.full - self.empty
    }
}

/// Makes these hypercalls `rounds` times, and panics unless each leaves `expected` in `x0`.
///
/// The empty loop keeps the checks. So a call counts one `mov` for each register given, the `hvc`,
/// and all that the hypervisor does.
macro_rules! hypercalls {
    ($rounds:expr, $expected:expr, $([$($register:ident = $value:expr),+]),+) => {{
        let (rounds, expected): (u64, u64) = ($rounds, $expected);
        let full = $crate::clock::hypercalls!(@loop rounds, expected,
            [$(concat!($("mov ", stringify!($register), ", {}\n",)+ "hvc #0")),+],
            $($(in(reg) u64::from($value),)+)+);
        let empty = $crate::clock::hypercalls!(@loop rounds, expected,
            [$(concat!("// ", $(stringify!($register)),+)),+],);
        $crate::clock::Loops { full, empty }
    }};
    (@loop $rounds:ident, $expected:ident, [$($call:expr),+], $($operands:tt)*) => {{
        let (began, ended, status): (u64, u64, u64);
        // SAFETY: the ABI preserves all other registers, and no call writes to the image. A trusted
        // guest's pins and unpins do not come this way.
        unsafe {
            core::arch::asm!(
                "isb",
                "mrs {began}, cntvct_el0",
                "2:",
                $($call, "cmp x0, {expected}", "b.ne 3f",)+
                "subs {rounds}, {rounds}, #1",
                "b.ne 2b",
                "3: isb",
                "mrs {ended}, cntvct_el0",
                $($operands)*
                began = out(reg) began,
                ended = out(reg) ended,
                rounds = inout(reg) $rounds => _,
                expected = in(reg) $expected,
                inout("x0") $expected => status,
                out("x1") _,
                out("x2") _,
                out("x3") _,
                options(nostack),
            );
        }
        assert_eq!(status, $expected, "a call was refused");
        $crate::clock::instructions(ended - began)
    }};
}
pub(crate) use hypercalls;

/// Runs `round` `rounds` times. `input` is hidden from the compiler, so no check is folded away.
pub fn library<T: Copy>(
    rounds: u64,
    input: T,
    round: impl Fn(T) -> Result<(), Error>,
) -> Result<Loops, Error> {
    Ok(Loops { full: time(rounds, input, round)?, empty: time(rounds, input, |_| Ok(()))? })
}

#[inline(never)]
fn time<T: Copy>(
    rounds: u64,
    input: T,
    round: impl Fn(T) -> Result<(), Error>,
) -> Result<u64, Error> {
    let began = cpu::counter();
    for _ in 0..rounds {
        round(*black_box(&input))?;
    }
    Ok(instructions(cpu::counter() - began))
}
