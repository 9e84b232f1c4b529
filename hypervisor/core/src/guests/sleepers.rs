//! Unmodified guests that wait outside the ready queue, and the time and the input that wake them.
//!
//! One that wakes joins the back of the queue, so no timer and no input shortens another's turn.

use tabique_abi::stream::Command;

use super::{Guest, Life, System};
use crate::unmodified::Unmodified;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::devices::{console, gic};

impl Guest {
    fn living_unmodified(&mut self) -> Option<&mut Unmodified> {
        self.unmodified.as_deref_mut().filter(|_| self.life == Life::Alive)
    }
}

impl System {
    /// Some guest wakes at `deadline`.
    pub fn set_alarm(&mut self, deadline: Ticks) {
        self.scheduler.alarm = self.scheduler.alarm.min(deadline);
    }

    /// Makes ready every guest whose time has come. False if none was asleep.
    #[cold]
    pub(super) fn wake_sleepers(&mut self) -> bool {
        let (now, mut any) = (timer::now(), false);
        self.scheduler.alarm = Ticks::MAX;
        for (id, guest) in self.guests.iter_mut().enumerate() {
            let Some(guest) = guest.living_unmodified() else { continue };
            let Some(deadline) = guest.wakes_at else { continue };
            any = true;
            if deadline <= now {
                guest.wakes_at = None;
                self.scheduler.make_ready(id as u8);
            } else {
                self.scheduler.alarm = self.scheduler.alarm.min(deadline);
            }
        }
        any
    }

    /// No guest is ready, so the machine sleeps until one may be.
    #[cold]
    pub(super) fn sleep(&mut self) {
        timer::set_deadline(self.scheduler.alarm);
        gic::wait_for_interrupt();
        self.take_interrupt();
    }

    /// Only input needs an answer here. Every other interrupt has done its work by causing an exit.
    #[cold]
    pub fn take_interrupt(&mut self) {
        if gic::take_interrupt() != Some(self.machine.interrupts.uart) {
            return;
        }
        if console::is_plain() {
            self.take_plain_input();
        } else {
            console::receive(|command| {
                if let Command::Input { guest, bytes } = command
                    && let Some(guest) = self.guests.get_mut(usize::from(guest))
                    && let Some(guest) = guest.living_unmodified()
                {
                    guest.receive(bytes);
                }
            });
        }
        self.set_alarm(0);
    }

    /// With no host to say whose it is, it is the first unmodified guest's. The rest waits in the UART.
    fn take_plain_input(&mut self) {
        let guest = self.guests.iter_mut().find_map(Guest::living_unmodified);
        match (guest, console::uart()) {
            (Some(guest), Some(uart)) if !guest.board.uart.input.is_full() => {
                if let Some(byte) = uart.read() {
                    guest.receive(&[byte]);
                }
            }
            _ => console::listen(false),
        }
    }
}
