//! Guests that never give up the processor.

use core::arch::asm;

use tabique_guest::{cpu, println, yield_now};
use tabique_kernels::{msr, registers};

use crate::{Plan, sandbox};

/// Spins for ever, with interrupts masked.
pub fn spin(_: Plan) {
    println!("spinning with interrupts masked");
    // SAFETY: it only masks, and loops.
    unsafe { asm!("msr daifset, #0xf", "b .", options(noreturn)) }
}

/// Leaves its virtual timer ringing and its interrupts open. None may come, to it or to another.
pub fn ringing_timer(Plan { count, .. }: Plan) {
    const ENABLE: u64 = 1;
    // SAFETY: an interrupt would reach the library's vectors, which panic.
    unsafe {
        msr!("cntv_cval_el0", 0_u64);
        msr!("cntv_ctl_el0", ENABLE);
        asm!("msr daifclr, #0xf");
    }
    registers::count_down(&mut [1000 * count.max(1); _]);
    yield_now();
    cpu::wait();
    println!("no interrupt came");
}

/// Takes an exception with no vectors, so that each fetch of one faults again.
pub fn no_vectors(_: Plan) {
    println!("taking an exception with no vectors");
    raise(0)
}

/// Takes an exception into vectors that are all undefined instructions.
pub fn bad_vectors(Plan { random, .. }: Plan) {
    const UDF: u32 = 0;
    const SMC: u32 = 0xd400_0003;
    sandbox::set_up();
    // The hardware loops by itself on the first; the second goes through the hypervisor each time.
    let instruction = if random.get_seed() % 2 == 1 { UDF } else { SMC };
    sandbox::load(core::iter::repeat(instruction), instruction);
    println!("taking an exception into vectors that raise another");
    raise(sandbox::KERNEL_CODE.0)
}

fn raise(vectors: u64) -> ! {
    // SAFETY: no code of this guest runs again.
    unsafe { asm!("msr vbar_el1, {}", "isb", "udf #0", in(reg) vectors, options(noreturn)) }
}
