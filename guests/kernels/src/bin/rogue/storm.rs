//! Abuse of events, input and reports.

use core::array;

use tabique_guest::abi::call::{EVENTS, EXCEPTION_WORDS, REPORT_EXCEPTION};
use tabique_guest::{Context, Error, Events, Trap, cpu, events, input, layout, println, yield_now};
use tabique_kernels::{code, hvc, msr};

use crate::{Plan, pick};

/// Keeps its timer ringing or about to, changes its mask at every step, and sleeps and reads.
pub fn events(Plan { mut random, count }: Plan) {
    /// EL1t, with no interrupt masked.
    const OPEN: u64 = 0x4;
    let masks = [Events::NONE, Events::TIMER, Events::INPUT, Events::TIMER | Events::INPUT];
    let microsecond = (cpu::counter_frequency() / 1_000_000).max(1);
    let (mut interrupts, mut bytes) = (0, 0);
    for _ in 0..count {
        let soon = cpu::counter() + random.u64(..4 * microsecond);
        let deadline = pick(&mut random, &[0, soon, soon]);
        match random.u8(..8) {
            0 => {
                let mask = pick(&mut random, &masks);
                assert!(mask.contains(events::watch(mask)));
            }
            1 => assert_eq!(hvc(EVENTS, [random.u64(4..); 3])[0], Error::BadArgument as u64),
            2 => bytes += input::read().count(),
            // SAFETY: the timer is this guest's own, and its interrupt is masked here.
            3 => unsafe { msr!("cntv_ctl_el0", random.u64(..8)) },
            4 => yield_now(),
            5 => {
                events::set_deadline(deadline);
                assert_eq!(events::wait(Events::TIMER), Events::TIMER);
            }
            _ => {
                events::set_deadline(deadline);
                events::watch(Events::TIMER | Events::INPUT);
                let pc = pick(&mut random, &[code!("b ."), code!("wfi", "b .-4")]);
                let mut thread = Context { pc, pstate: OPEN, ..Context::default() };
                // SAFETY: the code only waits.
                assert_eq!(unsafe { thread.run_to_trap() }, Trap::Interrupt);
                interrupts += 1;
            }
        }
    }
    // It ends with the IRQ raised, which must not reach whoever runs next.
    events::set_deadline(0);
    events::watch(Events::TIMER);
    println!("took {interrupts} interrupts, and read {bytes} bytes");
}

/// Reports exceptions that never happened, from buffers good and bad.
pub fn reports(Plan { mut random, count }: Plan) {
    for bad in [0, u64::MAX, layout::RESERVED.0 - 8] {
        assert_eq!(hvc(REPORT_EXCEPTION, [bad, 0, 0])[0], Error::InvalidVadd as u64);
    }
    for _ in 0..count {
        let stack = (&raw const count).addr() as u64;
        let words: [u64; EXCEPTION_WORDS] = array::from_fn(|_| {
            let (any, near) = (random.u64(..), stack + random.u64(..64));
            pick(&mut random, &[any, near, u64::MAX, code!("nop").0])
        });
        assert_eq!(hvc(REPORT_EXCEPTION, [words.as_ptr() as u64, 0, 0])[0], 0);
    }
    println!("made {count} false reports");
}
