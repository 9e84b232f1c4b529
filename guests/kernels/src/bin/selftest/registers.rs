//! Registers survive every way of losing the processor, and the harmless trapped ones work.

use core::array;

use tabique_guest::abi::call::{CONSOLE_WRITE, YIELD};
use tabique_guest::{Context, Error, boot, cpu};
use tabique_kernels::registers::{self, General, Special};
use tabique_kernels::{code, mrs, msr};

use crate::ask;

/// Long enough for a few preemptions at a slice of a millisecond, if an instruction takes 1 ns.
const SPINS: u64 = 2_000_000;

pub fn check() -> Result<(), Error> {
    trapped_writes();
    cpu::enable_fp();
    let mark = |index: u64| (boot::info().id + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ index << 8;
    let special = Special::write(mark);

    let trips: [(extern "C" fn(&mut General), u64, u64); 3] = [
        (registers::call, YIELD.into(), 0),
        (registers::wait, 7, 7),
        (registers::count_down, SPINS, 0),
    ];
    for (trip, x0_before, x0_after) in trips {
        let with_x0 = |x0| array::from_fn(|n| if n == 0 { x0 } else { mark(n as u64) });
        let mut general = with_x0(x0_before);
        trip(&mut general);
        assert_eq!(general, with_x0(x0_after));
        assert_eq!(special.changed(), None);
    }
    // To check a buffer, the hypervisor may translate an address, which writes PAR_EL1.
    assert_eq!(ask(CONSOLE_WRITE, [0, 1, 0]), Err(Error::InvalidVadd));
    assert_eq!(special.changed(), None);
    Ok(())
}

/// The hypervisor makes these writes for an untrusted guest. Register 31 is zero there, not `sp`.
fn trapped_writes() {
    macro_rules! works {
        ($($name:literal keeps $bits:expr),+) => {$(
            // SAFETY: these registers only record things.
            unsafe { msr!($name, 0x1234_5678_u64) };
            assert_eq!(mrs!($name) & $bits, 0x1234_5678 & $bits, $name);
            let mut context = Context::new(code!(
                concat!("msr ", $name, ", x30"),
                concat!("mrs x0, ", $name),
                concat!("msr ", $name, ", xzr"),
                concat!("mrs x1, ", $name)
            ));
            (context.x, context.sp) = ([0x1111; _], 0x2220);
            context.x[30] = 0x3333;
            // SAFETY: as above.
            unsafe { context.run_kernel() };
            assert_eq!([context.x[0] & $bits, context.x[1], context.sp], [0x3333 & $bits, 0, 0x2220]);
        )+};
    }
    // What the auxiliary fault status registers keep is up to the processor.
    let (all, none) = (u64::MAX, 0);
    works!("esr_el1" keeps all, "far_el1" keeps all, "contextidr_el1" keeps all);
    works!("afsr0_el1" keeps none, "afsr1_el1" keeps none);
}
