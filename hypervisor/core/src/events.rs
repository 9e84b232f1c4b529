//! A paravirtual guest's interrupts: `events` and `console_read`.
//!
//! Its IRQ is the processor's virtual IRQ line itself, so there is no controller to acknowledge.

use aarch64_cpu::registers::{CNTV_CTL_EL0, CNTV_CVAL_EL0, HCR_EL2, ReadWriteable, Readable};
use tabique_abi::Error;
use tabique_abi::call::{EVENT_INPUT, EVENT_TIMER};
use tabique_arch::devices::timer::Ticks;

use crate::{Observer, Processor, Turn};

#[derive(Default)]
pub(crate) struct Events {
    mask: u64,
    /// Whether its IRQ is raised.
    is_raised: bool,
    /// Whether it is in a `wfi`.
    is_waiting: bool,
}

impl Events {
    pub fn is_on(&self) -> bool {
        self.mask != 0
    }
}

/// Whether the virtual timer is on and not masked.
#[inline(always)]
fn timer_is_armed() -> bool {
    CNTV_CTL_EL0.matches_all(CNTV_CTL_EL0::ENABLE::SET + CNTV_CTL_EL0::IMASK::CLEAR)
}

impl<O: Observer> Processor<O> {
    /// `events(mask)`: gives those that are pending.
    pub(crate) fn events(&mut self, mask: u64) -> Result<u64, Error> {
        if mask & !(EVENT_TIMER | EVENT_INPUT) != 0 {
            return Err(Error::BadArgument);
        }
        if mask & EVENT_INPUT != 0 {
            self.task.guest.want_input();
        }
        self.attend_from_now();
        self.task.events.mask = mask;
        let pending = self.pending_events();
        self.set_line(pending != 0);
        Ok(pending)
    }

    /// `console_read()`: gives the count and the bytes.
    pub(crate) fn console_read(&mut self) -> [u64; 2] {
        let guest = self.task.guest;
        guest.want_input();
        let typed = core::iter::from_fn(|| guest.take_input()).take(8);
        typed.fold([0, 0], |[count, bytes], byte| {
            [count + 1, bytes | u64::from(byte) << (8 * count)]
        })
    }

    fn pending_events(&self) -> u64 {
        let mask = self.task.events.mask;
        let timer = timer_is_armed() && CNTV_CTL_EL0.is_set(CNTV_CTL_EL0::ISTATUS);
        let input = mask & EVENT_INPUT != 0 && self.task.guest.has_input();
        mask & (u64::from(timer) * EVENT_TIMER + u64::from(input) * EVENT_INPUT)
    }

    /// Raises or lowers the IRQ. While it is raised the timer has nothing to add, and would interrupt for ever.
    #[inline(always)]
    fn set_line(&mut self, raised: bool) {
        let (events, timer) =
            (&mut self.task.events, self.system.platform.interrupts.virtual_timer);
        events.is_raised = raised;
        HCR_EL2.modify(HCR_EL2::VI.val(raised.into()));
        if !raised && events.mask & EVENT_TIMER != 0 {
            self.gic.enable_private(1 << timer);
        } else {
            self.gic.disable_private(1 << timer);
        }
    }

    /// The virtual timer has interrupted a paravirtual guest.
    #[inline(always)]
    pub(crate) fn on_guest_timer(&mut self) {
        // The interrupt may be from before the guest set the timer again.
        if self.task.events.mask & EVENT_TIMER != 0
            && timer_is_armed()
            && CNTV_CTL_EL0.is_set(CNTV_CTL_EL0::ISTATUS)
        {
            self.set_line(true);
        }
    }

    /// Raises the IRQ if an event has become pending.
    pub(crate) fn refresh_events(&mut self) {
        if self.task.events.is_on() {
            self.set_line(self.task.events.is_raised || self.pending_events() != 0);
        }
    }

    /// The guest has executed `wfi`.
    pub(crate) fn wait_for_events(&mut self) -> Turn {
        if !self.task.events.is_on() {
            return Turn::Idle;
        }
        self.task.events.is_waiting = true;
        self.enter_events()
    }

    pub(crate) fn enter_events(&mut self) -> Turn {
        let is_due = self.task.events.is_raised || self.pending_events() != 0;
        if self.task.events.is_waiting && !is_due {
            let has_deadline = self.task.events.mask & EVENT_TIMER != 0 && timer_is_armed();
            return Turn::Sleeps(if has_deadline { CNTV_CVAL_EL0.get() } else { Ticks::MAX });
        }
        self.task.events.is_waiting = false;
        self.refresh_events();
        Turn::Continues
    }

    pub(crate) fn leave_events(&mut self) {
        HCR_EL2.modify(HCR_EL2::VI::CLEAR);
        self.gic.disable_private(1 << self.system.platform.interrupts.virtual_timer);
    }
}
