//! The model beside the machine, and what happens when they part.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use tabique_abi::bundle::{self, Audit};
use tabique_abi::ending::{Cause, Verdict};
use tabique_abi::plan::{ASSURED_MAPPINGS, Share};
use tabique_abi::stream::{AuditRecord, Record};
use tabique_abi::trace::Event;
use tabique_abi::{Error, GuestId, Kind, Pa, Word};
use tabique_model::{Action, Multiprocessor};

use super::colours::Palette;
use super::duties::Duties;
use super::finding::{Check, Finding, demand, rule};
use super::maintenance::{self, Maintenance};
use super::mirror::Mirror;
use super::observed::{Observed, Registers};
use super::processors::Seat;
use super::tracing::{self, Done};
use crate::view::System;
use tabique_arch::devices::console;

/// How many actions a violation's report shows.
const RECENT: usize = 20;
/// The fewest actions between two periodic audits of everything.
const SHORTEST_PERIOD: u64 = 2048;

/// What the audit keeps of one guest.
pub struct Watched {
    pub image: bundle::Guest<'static>,
    pub at_entry: Registers,
    /// How many lower-level tables it may have: those of its boot, and its budget.
    pub most_tables: u64,
    /// Whether it has run since its pages' values were last read.
    pub has_run: bool,
    /// A trusted guest's tables, as they were at its last exit.
    pub mirror: Mirror,
    /// A trusted guest broke a condition, and the model no longer follows it.
    pub broke: Option<Cause>,
    pub duties: Duties,
    /// How many mappings its tables hold.
    pub mappings: u64,
    /// The `pa` that the MMU has not been asked about since they changed. With `None`, any.
    pub unconfirmed: Option<Vec<Pa>>,
}

/// What has happened in the present exit.
#[derive(Default)]
pub struct Exit {
    /// The guest's `w0` when it trapped.
    pub function: u32,
    /// Whether the model has had an action for it.
    pub has_acted: bool,
    /// The result that the guest must get for its last call.
    pub result: Option<Result<(), Error>>,
}

pub struct Shadow {
    pub model: Multiprocessor,
    pub mode: Audit,
    pub guests: Vec<Watched>,
    pub seats: Vec<Seat>,
    pub palette: Palette,
    /// How many more mappings the heap has room for, beyond those that each guest is assured of.
    pub spare_mappings: u64,
    /// Whether a memory call or edit has been seen since a runner last reported.
    pub saw_operation: bool,
    pub recent: VecDeque<Done>,
    pub actions: u64,
    pub full_audits: u64,
    pub next_full_audit: u64,
}

pub type Answer = Result<Option<u64>, Error>;

fn in_words(answer: Answer) -> String {
    match answer {
        Ok(None) => "success".into(),
        Ok(Some(value)) => Word(value).to_string(),
        Err(error) => error.to_string(),
    }
}

fn is_invariant(finding: &Finding) -> bool {
    tabique_model::Invariant::ALL.iter().any(|it| it.name() == finding.0.rule)
}

impl Shadow {
    pub fn watched(&mut self, id: GuestId) -> &mut Watched {
        &mut self.guests[usize::from(id)]
    }

    pub fn kind(&self, id: GuestId) -> Kind {
        self.guests[usize::from(id)].image.kind
    }

    pub fn observe(&self, system: &System, id: GuestId) -> Observed {
        let guest = Observed::of(system, id);
        let running = self.elsewhere(system, id).and_then(|(_, seat)| seat.registers);
        running.filter(|_| !guest.live).map_or(guest, |registers| Observed { registers, ..guest })
    }

    /// The most mappings that the guest `id` may have now.
    pub fn most_mappings(&self, id: GuestId) -> u64 {
        let watched = &self.guests[usize::from(id)];
        let room = watched.mappings.max(ASSURED_MAPPINGS) + self.spare_mappings;
        room.min(Share::of(&watched.image).max_mappings())
    }

    pub fn count_mappings(&mut self, id: GuestId, count: u64) {
        let before = core::mem::replace(&mut self.watched(id).mappings, count);
        let spare = self.spare_mappings + before.max(ASSURED_MAPPINGS);
        self.spare_mappings = spare.saturating_sub(count.max(ASSURED_MAPPINGS));
    }

    /// The guests that the model has and still follows.
    pub fn followed(&self) -> impl Iterator<Item = GuestId> {
        self.model
            .oss()
            .map(|(id, _)| id)
            .filter(|id| self.guests[usize::from(*id)].broke.is_none())
    }

    /// Does `action` on the model. On the machine it gave `actual`.
    pub fn act(&mut self, system: &System, action: Action, actual: Answer) {
        let guest = action.os().or(self.model.active_os()).unwrap_or(system.active);
        let expected = self.model.step(action);
        self.record(system, Done { action, guest, result: actual });
        self.judge(system, |_| {
            demand(expected == actual, || {
                let detail = format!(
                    "{} gave {} on the machine, and {} on the model",
                    action.name(),
                    in_words(actual),
                    in_words(expected)
                );
                let witness =
                    tabique_abi::trace::Action::from(Done { action, guest, result: actual });
                Finding::new(rule::SAME_RESULT, detail)
                    .guest(guest)
                    .va(witness.va)
                    .pa(witness.pa)
                    .ma(witness.ma)
            })
        });
    }

    /// Notes an action that the model has had, and checks `valid_state` after it.
    pub fn record(&mut self, system: &System, done: Done) {
        if self.recent.len() == RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(done);
        self.check_model(system, || Event::Action(done.into()));
    }

    /// The model has had the action that `event` describes.
    pub fn check_model(&mut self, system: &System, event: impl FnOnce() -> Event) {
        self.actions += 1;
        self.seat(system).exit.iter_mut().for_each(|exit| exit.has_acted = true);
        let valid = match self.mode {
            Audit::Off => Ok(()),
            Audit::Incremental => self.model.valid_all_changes(),
            Audit::Full => self.model.valid_all(),
        };
        self.drain_journal();
        tracing::emit(event);
        self.judge(system, |_| Ok(valid?));
    }

    pub fn drain_journal(&mut self) {
        let (acting, changes) = (self.model.acting(), self.model.drain_changes());
        if tracing::is_on() {
            for (processor, change) in changes {
                tracing::processor(processor);
                tracing::change(change);
            }
            tracing::processor(acting);
        }
    }

    /// The machine is at rest between two actions: `local` holds, and so does all that is due.
    pub fn checkpoint(&mut self, system: &System, local: impl FnOnce(&mut Self) -> Check) {
        self.judge(system, |shadow| {
            local(shadow)?;
            shadow.touched_entries_agree(system)?;
            maintenance::with(Maintenance::settled)
        });
        if self.mode == Audit::Off {
            // Nobody reads these, and they must not pile up.
            maintenance::with(|maintenance| {
                maintenance.touched.clear();
                drop(maintenance.settled());
            });
        } else if self.mode == Audit::Full || self.actions >= self.next_full_audit {
            self.audit_everything(system);
        } else {
            tracing::emit(|| Event::Audited { full: false });
        }
    }

    pub fn audit_everything(&mut self, system: &System) {
        self.judge(system, |shadow| {
            let size = shadow.everything_agrees(system)?;
            shadow.full_audits += 1;
            // The period grows with the state, so these audits add a constant to each action.
            shadow.next_full_audit = shadow.actions + SHORTEST_PERIOD + 2 * size;
            tracing::emit(|| Event::Audited { full: true });
            Ok(())
        });
    }

    /// A guest's memory is all back. Among many guests, auditing all each time would take for ever.
    pub fn released(&mut self, system: &System) {
        let left = system.guests.iter().filter(|it| it.life() != tabique_core::Life::Ended).count();
        if left <= 16 || left.is_power_of_two() {
            self.audit_everything(system);
        }
    }

    /// Ends the run if `check` fails, unless the audit is off.
    pub fn judge(&mut self, system: &System, check: impl FnOnce(&mut Self) -> Check) {
        if self.mode != Audit::Off
            && let Err(finding) = check(self)
        {
            self.report(system, finding)
        }
    }

    /// Reports the deepest cause: a broken invariant, else missing maintenance, else the symptom.
    #[cold]
    fn report(&mut self, system: &System, symptom: Finding) -> ! {
        let mut cause = self.abstraction(system).valid_all().map_err(Finding::from);
        // The abstraction is made from the p2ms, so it says nothing of the auxiliary invariants.
        // And no state of the model describes a guest that is on two processors.
        let is_described = symptom.0.rule != tabique_model::Auxiliary::ActiveOnce.name();
        cause =
            cause.or_else(|it| if is_invariant(&it) && is_described { Err(it) } else { Ok(()) });
        if [rule::SAME_STATE, rule::SAME_RESULT].contains(&symptom.0.rule.as_str()) {
            cause = cause.and_then(|()| maintenance::with(Maintenance::settled));
        }
        let mut violation = *cause.err().unwrap_or(symptom).0;
        violation.recent = self.recent.iter().map(|done| (*done).into()).collect();
        console::send(&Record::Audit(AuditRecord::Violation(violation)));
        self.send_totals();
        console::finish(Verdict::Violation)
    }

    pub fn send_totals(&self) {
        if self.mode != Audit::Off {
            console::send(&Record::Audit(AuditRecord::Totals {
                actions: self.actions,
                full_audits: self.full_audits,
            }));
        }
    }
}
