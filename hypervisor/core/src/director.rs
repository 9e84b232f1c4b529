//! Runs a scenario: hands each step to the guest that it names, and reports how it went.
//!
//! A step starts only when every guest is at rest, and on the processor that is its guest's home.
//! An idle processor that holds another's step interrupts that one, and goes back to sleep.

use alloc::vec::Vec;

use tabique_abi::bundle::{Direction, Script};
use tabique_abi::manifest::Manifest;
use tabique_abi::step::{Move, Operation, Outcome, Step};
use tabique_abi::stream::{Command, Query, Record};
use tabique_abi::{Error, GuestId, call};
use tabique_arch::devices::console;
use tabique_memory::frames::Frames;
use tabique_scheduler::{Cpu, Kick};

use crate::processor::After;
use crate::{Life, Observer, Processor, System, Turn};

/// The processor that gets the UART's interrupt.
const LISTENER: Cpu = 0;

pub(crate) struct Director {
    /// The steps to come. With none, the host sends them.
    script: Option<Script<'static>>,
    /// Whether the host has been told that its next command is awaited.
    has_asked: bool,
    /// The step that waits for its guest's processor.
    held: Option<Step>,
    /// The step that a guest is doing.
    in_progress: Option<Step>,
    /// How many guests run, or are being freed.
    busy: usize,
    homes: Vec<Cpu>,
    cpus: u8,
}

enum Order {
    Step(Step),
    Query(Query),
    /// There is nothing for this processor to do, and perhaps something for these.
    Wait(Kick),
    Finish,
}

impl Director {
    pub fn new<O: Observer>(frames: &Frames, manifest: &Manifest<'static>) -> Option<Self> {
        let script = match manifest.direction {
            Direction::Free => return None,
            Direction::Script(script) => Some(script),
            Direction::Interactive => None,
        };
        O::directed(frames);
        let busy = manifest.guests.len();
        let first = |id| manifest.extras_of(id as GuestId).affinity.trailing_zeros() as Cpu;
        let (homes, cpus) = ((0..busy).map(first).collect(), manifest.extras.cpus);
        Some(Self { script, has_asked: false, held: None, in_progress: None, busy, homes, cpus })
    }

    pub fn home(&self, guest: GuestId) -> Cpu {
        self.homes[usize::from(guest)]
    }

    /// What `cpu` is to do next. After a step, its guest counts as busy.
    fn order(&mut self, system: &System, cpu: Cpu) -> Order {
        if self.busy != 0 {
            return Order::Wait(Kick(0));
        }
        loop {
            let step = match self.held.take().map_or_else(|| self.next(system, cpu), Order::Step) {
                Order::Step(step) => step,
                other => return other,
            };
            let is_alive = |guest: GuestId| {
                system.guests.get(usize::from(guest)).is_some_and(|it| it.life() == Life::Alive)
            };
            match Move::of(step) {
                Some(to) if is_alive(to.guest) && to.processor < self.cpus => {
                    self.homes[usize::from(to.guest)] = to.processor;
                    console::send(&Record::Outcome(Outcome::Done));
                }
                _ if !is_alive(step.guest) => console::send(&Record::Outcome(Outcome::Lost)),
                _ if self.home(step.guest) != cpu => {
                    self.held = Some(step);
                    return Order::Wait(Kick(1 << self.home(step.guest)));
                }
                _ => {
                    self.busy += 1;
                    let is_reported =
                        step.operation != Operation::Exit && !step.operation.is_hyper();
                    self.in_progress = is_reported.then_some(step);
                    return Order::Step(step);
                }
            }
        }
    }

    fn next(&mut self, system: &System, cpu: Cpu) -> Order {
        if self.script.is_none()
            && let Some(order) = self.ask_host(cpu)
        {
            return order;
        }
        let exit = || {
            let guest = system.guests.iter().find(|guest| guest.life() == Life::Alive)?.id;
            Some(Step { guest, operation: Operation::Exit, arguments: [0; 2] })
        };
        self.script
            .get_or_insert(Script(&[]))
            .next()
            .or_else(exit)
            .map_or(Order::Finish, Order::Step)
    }

    /// `None` when the host has said `Quit`.
    fn ask_host(&mut self, cpu: Cpu) -> Option<Order> {
        if cpu != LISTENER {
            return Some(Order::Wait(Kick(1 << LISTENER)));
        }
        if !core::mem::replace(&mut self.has_asked, true) {
            console::send(&Record::Ready);
            console::listen(true);
        }
        let order = console::receive(|command| match command {
            Ok(Command::Step(step)) => Some(Some(Order::Step(step))),
            Ok(Command::Query(query)) => Some(Some(Order::Query(query))),
            Ok(Command::Quit) => Some(None),
            _ => None,
        });
        let Some(Some(order)) = order else { return Some(Order::Wait(Kick(0))) };
        self.has_asked = false;
        console::listen(false);
        order
    }
}

/// A guest is parked, or all its memory is back. The processor that says so looks for work next.
#[cold]
pub(crate) fn rested(system: &System) {
    if let Some(director) = &system.director {
        director.lock().busy -= 1;
    }
}

/// `guest` has ended.
pub(crate) fn lose(system: &System, guest: GuestId) {
    if let Some(director) = &system.director
        && director.lock().in_progress.take_if(|step| step.guest == guest).is_some()
    {
        console::send(&Record::Outcome(Outcome::Lost));
    }
}

impl<O: Observer> Processor<O> {
    /// The task has called `NEXT_STEP`.
    #[cold]
    pub(crate) fn report_step(&mut self) -> Turn {
        let Some(director) = &self.system.director else {
            self.frame.x[0] = call::NOT_SUPPORTED;
            return Turn::Continues;
        };
        let step = director.lock().in_progress.take();
        if let Some(step) = step {
            let outcome = match self.frame.x[1] {
                0 if step.operation == Operation::Read => Outcome::Value(self.frame.x[2]),
                0 => Outcome::Done,
                status => Error::from_number(status).map_or(Outcome::Lost, Outcome::Refused),
            };
            O::stepped(self, step, outcome);
            console::send(&Record::Outcome(outcome));
        }
        Turn::Parked
    }

    /// The processor is idle. Puts on it the guest of the next step, if that step is for it.
    #[cold]
    pub(crate) fn direct(&mut self) -> bool {
        let system = self.system;
        let Some(director) = &system.director else { return false };
        loop {
            let order = director.lock().order(system, self.id);
            let step = match order {
                Order::Step(step) => step,
                Order::Query(query) => {
                    O::answer(self, query);
                    continue;
                }
                Order::Wait(kick) => {
                    self.kick(kick);
                    return false;
                }
                Order::Finish => self.finish(),
            };
            self.pick_up(system.guests[usize::from(step.guest)].tasks.start);
            if !step.operation.is_hyper() {
                let [first, second] = step.arguments;
                self.frame.x[..4].copy_from_slice(&[0, step.operation as u64, first, second]);
                return true;
            }
            console::send(&Record::Outcome(O::hyper_step(self, step)));
            self.put_down(After::Parked);
        }
    }
}
