//! Runs a scenario: hands each step to the guest that it names, and reports how it went.

use tabique_abi::bundle::{Direction, Script};
use tabique_abi::step::{Operation, Outcome, Step};
use tabique_abi::stream::{Command, Query, Record};
use tabique_abi::{Error, GuestId, call};

use super::{Life, Machine, System, Turn};
use crate::Observer;
use tabique_arch::context::Frame;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::devices::{console, gic};
use tabique_memory::frames::Frames;

pub struct Director {
    /// The steps to come. With none, the host sends them.
    script: Option<Script<'static>>,
    /// The step that a guest is doing.
    in_progress: Option<Step>,
}

enum Order {
    Step(Step),
    Query(Query),
    Quit,
}

impl Director {
    pub fn new<O: Observer>(
        machine: &Machine,
        frames: &mut Frames,
        direction: Direction<'static>,
    ) -> Option<Self> {
        let script = match direction {
            Direction::Free => return None,
            Direction::Script(script) => Some(script),
            Direction::Interactive => {
                machine.gic.enable(machine.interrupts.uart);
                None
            }
        };
        O::directed(frames);
        Some(Self { script, in_progress: None })
    }

    /// `guest` has ended.
    pub fn lose(&mut self, guest: GuestId) {
        if self.in_progress.take_if(|step| step.guest == guest).is_some() {
            console::send(&Record::Outcome(Outcome::Lost));
        }
    }

    fn next(&mut self) -> Order {
        if let Some(script) = &mut self.script {
            return script.next().map_or(Order::Quit, Order::Step);
        }
        console::send(&Record::Ready);
        let order = wait_for_host();
        if matches!(order, Order::Quit) {
            self.script = Some(Script(&[]));
        }
        order
    }
}

fn wait_for_host() -> Order {
    timer::set_deadline(Ticks::MAX);
    console::listen(true);
    loop {
        let order = console::receive(|command| match command {
            Command::Step(step) => Some(Order::Step(step)),
            Command::Query(query) => Some(Order::Query(query)),
            Command::Quit => Some(Order::Quit),
            Command::Input { .. } => None,
        });
        match order {
            Some(Some(order)) => {
                console::listen(false);
                return order;
            }
            Some(None) => {}
            None => gic::wait_for_interrupt(),
        }
    }
}

impl System {
    /// The active guest has called `NEXT_STEP`.
    #[cold]
    pub fn report_step<O: Observer>(&mut self, frame: &mut Frame) -> Turn {
        let Some(director) = &mut self.director else {
            frame.x[0] = call::NOT_SUPPORTED;
            return Turn::Continues;
        };
        if let Some(step) = director.in_progress.take() {
            let outcome = match frame.x[1] {
                0 if step.operation == Operation::Read => Outcome::Value(frame.x[2]),
                0 => Outcome::Done,
                status => Error::from_number(status).map_or(Outcome::Lost, Outcome::Refused),
            };
            O::stepped(self, step, outcome);
            console::send(&Record::Outcome(outcome));
        }
        Turn::Parked
    }

    /// Every guest is parked or ended. Starts the next step; false if there will be no more.
    #[cold]
    pub(super) fn direct<O: Observer>(&mut self, frame: &mut Frame) -> bool {
        while let Some(order) = self.director.as_mut().map(Director::next) {
            let step = match order {
                Order::Step(step) => step,
                Order::Query(query) => {
                    O::answer(self, query);
                    continue;
                }
                Order::Quit => match self.guests.iter().position(|guest| guest.life == Life::Alive)
                {
                    Some(guest) => Step {
                        guest: guest as GuestId,
                        operation: Operation::Exit,
                        arguments: [0; 2],
                    },
                    None => break,
                },
            };
            if self
                .guests
                .get(usize::from(step.guest))
                .is_none_or(|guest| guest.life != Life::Alive)
            {
                console::send(&Record::Outcome(Outcome::Lost));
                continue;
            }
            self.switch_to::<O>(step.guest, frame);
            if step.operation.is_hyper() {
                console::send(&Record::Outcome(O::hyper_step(self, step)));
                continue;
            }
            frame.x[..4].copy_from_slice(&[
                0,
                step.operation as u64,
                step.arguments[0],
                step.arguments[1],
            ]);
            if let Some(director) = &mut self.director {
                director.in_progress = (step.operation != Operation::Exit).then_some(step);
            }
            return true;
        }
        false
    }
}
