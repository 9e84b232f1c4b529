//! Which guest is on which processor: the model's `switch` and `leave`.
//!
//! The model has a guest on one processor at most. So one with several virtual processors is never
//! active there, and only the rules about the machine apply to its turns.

use alloc::format;
use alloc::string::ToString;

use aarch64_cpu::registers::{HCR_EL2, Readable, VTTBR_EL2};
use tabique_abi::bundle::Audit;
use tabique_abi::trace::{self, Event};
use tabique_abi::{GuestId, Kind, Pa};
use tabique_model::{Action, Activity};

use crate::duties::Duties;
use crate::finding::{Check, Finding, demand};
use crate::maintenance::{self, Tag};
use crate::observed::{Observed, Registers};
use crate::shadow::{Exit, Shadow};
use crate::view::System;
use crate::{controls, tracing, walker};

/// What the audit keeps of one processor.
#[derive(Default)]
pub struct Seat {
    /// The guest whose registers it holds.
    pub guest: Option<GuestId>,
    /// Those registers, as they were when it last resumed.
    pub registers: Option<Registers>,
    /// None while that guest runs.
    pub exit: Option<Exit>,
    /// Whether the last guest was another, so that even QEMU has just emptied its TLB.
    is_fresh: bool,
    last: Option<GuestId>,
    /// How many operations had been issued by then, on all processors.
    operations: u64,
}

impl Shadow {
    pub fn seat(&mut self, system: &System) -> &mut Seat {
        &mut self.seats[usize::from(system.cpu)]
    }

    /// Another processor that holds the registers of the guest `id`.
    pub fn elsewhere(&self, system: &System, id: GuestId) -> Option<(usize, &Seat)> {
        let mut seats = self.seats.iter().enumerate();
        seats.find(|(cpu, seat)| *cpu != usize::from(system.cpu) && seat.guest == Some(id))
    }

    pub fn has_several_processors(&self, system: &System, id: GuestId) -> bool {
        system.guests[usize::from(id)].tasks.len() > 1
    }

    pub fn vacated(&mut self, system: &System) {
        let seat = self.seat(system);
        (seat.guest, seat.registers) = (None, None);
        maintenance::with(|it| it.vacated(system.active));
    }

    pub fn loading(&mut self, system: &System, id: GuestId) {
        self.judge(system, |_| maintenance::with(|it| it.loading(id)));
    }

    pub fn switched(&mut self, system: &System) {
        let id = system.active;
        let seat = self.seat(system);
        (seat.guest, seat.is_fresh) = (Some(id), seat.last.replace(id) != Some(id));
        if self.has_several_processors(system, id) {
            return self.leave(system);
        }
        self.judge(system, |shadow| shadow.is_only_here(system));
        if self.model.active_os() == Some(id) {
            return;
        }
        if let Some(other) = self.model.processor_of(id) {
            self.act_as(other);
            self.leave(system);
            self.act_as(system.cpu);
        }
        self.take_control(system);
        self.act(system, Action::Switch { os: id }, Ok(None));
    }

    fn is_only_here(&self, system: &System) -> Check {
        let other = self.elsewhere(system, system.active).map(|(other, _)| other);
        demand(other.is_none(), || {
            let (cpu, other) = (system.cpu, other.unwrap_or(0));
            let detail = format!("processor {cpu} has loaded a guest that processor {other} runs");
            Finding::new(tabique_model::Auxiliary::ActiveOnce.name(), detail).guest(system.active)
        })
    }

    fn act_as(&mut self, processor: u8) {
        self.model.on(processor);
        tracing::processor(processor);
    }

    /// The acting processor gives up its guest, if the model still has one there.
    fn leave(&mut self, system: &System) {
        let Some(guest) = self.model.active_os() else { return };
        self.take_control(system);
        // With the processor waiting and a guest active, nothing refuses it.
        let _ = self.model.leave();
        let action = trace::Action { name: "leave".to_string(), guest, ..Default::default() };
        self.check_model(system, || Event::Action(action));
    }

    pub fn resuming(&mut self, system: &System) {
        let (id, exit) = (system.active, self.seat(system).exit.take());
        if exit.is_some() && self.was_uneventful(system) {
            return;
        }
        let several = self.has_several_processors(system, id);
        if !several {
            if exit.is_some_and(|exit| !exit.has_acted) {
                self.take_control(system);
            }
            if self.model.aos_activity() == Activity::Waiting {
                self.act(system, Action::Chmod, Ok(None));
            }
        }
        let guest = self.observe(system, id);
        let (index, is_fresh) = (guest.index, core::mem::take(&mut self.seat(system).is_fresh));
        self.checkpoint(system, |shadow| {
            shadow.may_run(system, &guest)?;
            controls::are_sound(id, shadow.kind(id), several.then_some(index))?;
            shadow.may_enter(&guest)?;
            shadow.duties_are_done(&guest, index)?;
            if is_fresh { shadow.mmu_agrees(&guest) } else { Ok(()) }
        });
        self.watched(id).has_run = true;
        let seat = self.seat(system);
        (seat.registers, seat.operations) = (Some(guest.registers), maintenance::operations());
    }

    /// Whether an unmodified guest's exit changed nothing that the model or the audit follows: it
    /// stayed on the processor, no operation was issued, and its stage 2 and traps are as they were.
    /// Such a guest makes an exit for each access to a device, so only `full` replays those.
    fn was_uneventful(&self, system: &System) -> bool {
        let (seat, watched) =
            (&self.seats[usize::from(system.cpu)], &self.guests[usize::from(system.active)]);
        let is_confined = |before: Registers| {
            (before.hcr ^ HCR_EL2.get()) & !controls::SIGNALS == 0
                && before.vttbr == VTTBR_EL2.get()
        };
        watched.image.kind == Kind::Unmodified
            && self.mode != Audit::Full
            && seat.operations == maintenance::operations()
            && seat.registers.is_some_and(is_confined)
            && watched.duties == Duties::default()
    }

    pub fn may_enter(&self, guest: &Observed) -> Check {
        let space = match self.kind(guest.id) {
            Kind::Untrusted => Some((walker::tag(guest.registers.ttbr0), guest.curr_page())),
            // Each virtual processor expects a TLB of its own, as two tables under one ASID would.
            Kind::Unmodified => Some((0, Pa(guest.index.into()))),
            Kind::Trusted => None,
        };
        let tag = Tag { vmid: walker::tag(guest.registers.vttbr), guest: guest.id, space };
        maintenance::with(|it| it.enter(tag))
    }
}
