//! `events` and `console_read`.

use core::time::Duration;

use tabique_guest::abi::call::{CONSOLE_READ, EVENT_INPUT, EVENT_TIMER, EVENTS};
use tabique_guest::{Context, Error, Events, Trap, cpu, events, input, println, yield_now};
use tabique_kernels::{code, msr};

use crate::smccc::answers;

/// What the test that boots the group `input` types: more than one `Command::Input` holds.
const TYPED: core::ops::RangeInclusive<u8> = 0..=u8::MAX;
const SOON: Duration = Duration::from_micros(300);

/// Whether the IRQ is raised: it then comes before the first instruction of a thread that allows it.
fn is_raised() -> bool {
    run_unmasked(Context::new(code!("isb"))) == Trap::Interrupt
}

fn run_unmasked(mut thread: Context) -> Trap {
    /// EL1t, with all but the IRQ masked.
    const PSTATE: u64 = 0x344;
    thread.pstate = PSTATE;
    // SAFETY: the callers' code touches nothing.
    unsafe { thread.run_to_trap() }
}

pub fn timer() -> Result<(), Error> {
    events::set_deadline(0);
    assert!(!is_raised(), "no event is watched at first");
    answers(EVENTS, &[0], &[0, 0]);
    for mask in [4, EVENT_TIMER | 8, 1 << 32, u64::MAX] {
        answers(EVENTS, &[mask], &[Error::BadArgument as u64]);
        assert!(!is_raised(), "a refused call changes nothing");
    }

    // The IRQ outlasts its cause, and other guests' turns, until a call finds nothing.
    answers(EVENTS, &[EVENT_TIMER], &[0, EVENT_TIMER]);
    assert!(is_raised());
    events::cancel_timer();
    yield_now();
    assert!(is_raised());
    answers(EVENTS, &[EVENT_TIMER], &[0, 0]);
    assert!(!is_raised());

    const ENABLED_AND_MASKED: u64 = 0b11;
    // SAFETY: the timer is this guest's own.
    unsafe { msr!("cntv_ctl_el0", ENABLED_AND_MASKED) };
    assert_eq!(events::watch(Events::TIMER), Events::NONE);

    // A loop is interrupted, never early; and again, since nothing is left latched.
    for _ in 0..3 {
        let deadline = set_timer();
        events::watch(Events::TIMER);
        assert_eq!(run_unmasked(Context::new(code!("b ."))), Trap::Interrupt);
        assert!(cpu::counter() >= deadline);
        assert_eq!(events::watch(Events::TIMER), Events::TIMER);
    }

    // One `wfi` sleeps through the other guests' turns.
    let deadline = set_timer();
    events::watch(Events::TIMER);
    cpu::wait();
    assert!(cpu::counter() >= deadline);
    // With the event pending it does not sleep, and with no mask the IRQ goes.
    cpu::wait();
    assert!(is_raised());
    assert_eq!(events::watch(Events::NONE), Events::NONE);
    assert!(!is_raised());
    events::cancel_timer();
    Ok(())
}

/// Returns a count that is no later than the deadline.
fn set_timer() -> u64 {
    let earliest = cpu::counter() + cpu::counter_frequency() * SOON.as_micros() as u64 / 1_000_000;
    events::set_timer(SOON);
    earliest
}

/// It must be given [`TYPED`], and nothing more.
pub fn typing() -> Result<(), Error> {
    let mut expected = TYPED.peekable();
    let mut longest = 0;
    while expected.peek().is_some() {
        assert_eq!(events::wait(Events::INPUT), Events::INPUT);
        assert!(is_raised());
        assert_eq!(events::watch(Events::TIMER), Events::NONE, "only what is watched counts");
        assert!(!is_raised());
        let count = input::read().map(|byte| assert_eq!(Some(byte), expected.next())).count();
        assert!((1..=8).contains(&count));
        longest = longest.max(count);
    }
    answers(CONSOLE_READ, &[], &[0, 0, 0]);
    answers(EVENTS, &[EVENT_INPUT], &[0, 0]);
    assert!(!is_raised());
    events::watch(Events::NONE);
    println!("read every byte, up to {longest} at a time");
    Ok(())
}
