//! What the host sends while guests run: typed bytes, and its request to know where they are.

use spin::Mutex;
use tabique_abi::notice::Request;
use tabique_abi::stream::{Command, MAX_INPUT, Record};
use tabique_arch::devices::gic::Intid;
use tabique_arch::devices::{console, gic};

use crate::{Guest, Life, Observer, Processor};

/// The bytes that were typed for a guest, and that it has not taken yet.
#[derive(Default)]
pub struct Input(Mutex<Waiting>);

struct Waiting {
    bytes: [u8; MAX_INPUT],
    front: usize,
    back: usize,
    is_wanted: bool,
}

impl Default for Waiting {
    fn default() -> Self {
        Self { bytes: [0; MAX_INPUT], front: 0, back: 0, is_wanted: false }
    }
}

impl Guest {
    /// From now on, the host may send it input.
    pub fn want_input(&self) {
        if !core::mem::replace(&mut self.input.0.lock().is_wanted, true) {
            self.ask_for_input();
        }
    }

    fn ask_for_input(&self) {
        console::send(&Record::InputTaken { guest: self.id });
        console::listen(true);
    }

    pub fn has_input(&self) -> bool {
        let waiting = self.input.0.lock();
        waiting.front != waiting.back
    }

    /// The next typed byte. After the last, the host is asked for more.
    pub fn take_input(&self) -> Option<u8> {
        let mut waiting = self.input.0.lock();
        let byte = *waiting.bytes[..waiting.back].get(waiting.front)?;
        waiting.front += 1;
        if waiting.front == waiting.back {
            (waiting.front, waiting.back) = (0, 0);
            self.ask_for_input();
        }
        Some(byte)
    }

    /// The host sends no more than fits.
    fn add_input(&self, bytes: &[u8]) {
        let waiting = &mut *self.input.0.lock();
        for (place, byte) in waiting.bytes[waiting.back..].iter_mut().zip(bytes) {
            *place = *byte;
            waiting.back += 1;
        }
    }
}

impl<O: Observer> Processor<O> {
    /// Takes a pending interrupt, while no task runs.
    pub(crate) fn take_interrupt(&mut self) {
        gic::acknowledge().inspect(|intid| self.answer_interrupt(*intid));
    }

    /// Only input needs an answer here. Every other interrupt has done its work by causing an exit.
    #[cold]
    pub(crate) fn answer_interrupt(&self, intid: Intid) {
        if intid == self.system.platform.interrupts.uart && self.system.takes_input() {
            if console::is_plain() { self.take_plain_input() } else { self.take_command() }
        }
        gic::deactivate(intid);
    }

    fn take_command(&self) {
        console::receive(|command| match command {
            Ok(Command::Input { guest, bytes }) => {
                self.system.guests.get(usize::from(guest)).inspect(|it| self.give(it, bytes));
            }
            Err(Request::Locate) => self.locate_all(),
            _ => {}
        });
    }

    /// With no host to say whose it is, it is the first guest's that wants any. The rest waits in the UART.
    fn take_plain_input(&self) {
        let wants = |guest: &&&Guest| guest.life() == Life::Alive && guest.input.0.lock().is_wanted;
        // First, so that it cannot undo the `listen` of a guest that takes its last byte meanwhile.
        console::listen(false);
        if let Some(guest) = self.system.guests.iter().find(wants)
            && guest.input.0.lock().back < MAX_INPUT
        {
            console::uart().and_then(|uart| uart.read()).inspect(|byte| self.give(guest, &[*byte]));
            console::listen(true);
        }
    }

    fn give(&self, guest: &Guest, bytes: &[u8]) {
        guest.add_input(bytes);
        guest.tasks.clone().for_each(|task| self.wake(task));
    }
}
