//! The eight properties, each as a check of one step.

use std::sync::Arc;

use tabique_model::{Action, Activity, Context, Error, GuestId, Ma, Multiprocessor, Owner, Page};

use crate::alone::{Alone, AloneId};
use crate::pack::{Packed, pack_uncached, pack_view};
use crate::property::describe;
use crate::system::{Answer, Move, System, is_elsewhere};
use crate::{GUESTS, Map, Property, Set};

/// Names a state without its cache and TLB.
pub type UncachedId = u32;
/// Names what a guest can tell of a state.
type ViewId = u32;

/// A state of the search, and a move from it.
#[derive(Clone, Copy)]
pub struct Edge {
    pub from: u32,
    pub number: u32,
}

pub struct Failure {
    pub property: Property,
    pub detail: String,
    /// An earlier step that this one is at odds with.
    pub other: Option<Edge>,
}

/// One step. If it was refused, `after` is `before`.
pub struct Step<'a> {
    pub edge: Edge,
    pub it: Move,
    pub answer: Answer,
    pub before: &'a Multiprocessor,
    pub after: &'a Multiprocessor,
    pub uncached: [UncachedId; 2],
    /// Whether no earlier step led to `after`.
    pub first_visit: bool,
}

pub struct Checker<'a> {
    system: &'a System<'a>,
    alone: Alone<'a>,
    plain: Arc<Context>,
    uncached: Set<Packed>,
    /// For each uncached state: each guest's view.
    views_of: Vec<[ViewId; GUESTS]>,
    views: Set<Packed>,
    /// For each uncached state, once needed: what each move gives on a machine with no cache.
    expected: Vec<Box<[(Brief, UncachedId)]>>,
    /// The first step in each situation: its result, and the actor's view after it.
    precedents: Map<Situation, (Answer, ViewId, Edge)>,
}

/// A class of move, the actor's view, whether the actor is active on the acting processor and
/// whether on another, and the activity.
type Situation = (usize, ViewId, [bool; 2], Activity);

/// An [`Answer`] in two bytes: values are small.
type Brief = Result<Option<u8>, Error>;

impl<'a> Checker<'a> {
    pub fn new(system: &'a System<'a>, alone: Alone<'a>) -> Self {
        Self {
            system,
            alone,
            plain: Arc::new(system.plain_context()),
            uncached: Set::default(),
            views_of: Vec::new(),
            views: Set::default(),
            expected: Vec::new(),
            precedents: Map::default(),
        }
    }

    pub fn uncached_id(&mut self, state: &Multiprocessor) -> UncachedId {
        let (id, is_new) = self.uncached.insert_full(pack_uncached(state));
        if is_new {
            let view = |os| self.views.insert_full(pack_view(state, os as GuestId)).0 as ViewId;
            self.views_of.push(std::array::from_fn(view));
            self.expected.push(Box::default());
        }
        id as UncachedId
    }

    /// Follows a move on its actor's own machine, whose states are in `alone`. Gives that
    /// machine's answer, if non-interference is being checked and the guest observes the move.
    pub fn follow(
        &mut self,
        before: &Multiprocessor,
        it: Move,
        answer: Answer,
        alone: &mut [AloneId; GUESTS],
    ) -> Option<Answer> {
        let os = observer(before, it, answer)
            .filter(|_| self.system.plan.properties.contains(&Property::NonInterference))?;
        let state = &mut alone[usize::from(os)];
        let expected;
        let place = (before.aos_activity(), is_elsewhere(before, os));
        (expected, *state) = self.alone.step(*state, os, place, it);
        Some(expected)
    }

    /// Checks the plan's properties. `alone` is what [`Self::follow`] gave.
    pub fn check(&mut self, step: &Step, alone: Option<Answer>) -> Result<(), Failure> {
        for &property in &self.system.plan.properties {
            let mut other = None;
            let complaint = match property {
                Property::Invariance => invariance(step),
                Property::ReadIsolation => read_isolation(step),
                Property::WriteIsolation => write_isolation(step),
                Property::StepConsistency => self.step_consistency(step, &mut other),
                Property::LocalPreservation => self.local_preservation(step),
                Property::NonInterference => non_interference(step, alone),
                Property::Availability => self.availability(step),
                Property::Transparency => self.transparency(step),
            };
            if let Some(detail) = complaint {
                return Err(Failure { property, detail, other });
            }
        }
        Ok(())
    }

    fn views(&self, step: &Step, os: GuestId) -> [ViewId; 2] {
        step.uncached.map(|id| self.views_of[id as usize][usize::from(os)])
    }

    /// Each step is compared with the first in its situation, so all pairs agree if these do.
    fn step_consistency(&mut self, step: &Step, other: &mut Option<Edge>) -> Option<String> {
        let os = observer(step.before, step.it, step.answer)?;
        let [before, after] = self.views(step, os);
        let situation = (
            step.it.class,
            before,
            [step.before.active_os() == Some(os), is_elsewhere(step.before, os)],
            step.before.aos_activity(),
        );
        let (answer, view, edge) =
            *self.precedents.entry(situation).or_insert((step.answer, after, step.edge));
        *other = Some(edge);
        let difference = match (answer == step.answer, view == after) {
            (true, true) => return None,
            (true, false) => "leads to states that are not",
            (false, _) => "gives different results",
        };
        Some(format!(
            "both runs reach states that are equivalent for guest {os}, and the same action {difference}"
        ))
    }

    fn local_preservation(&self, step: &Step) -> Option<String> {
        let mut bystanders = (0..GUESTS as GuestId).filter(|&os| step.it.actor != Some(os));
        let os = bystanders
            .find(|&os| matches!(self.views(step, os), [before, after] if before != after))?;
        Some(format!("the action is neither by nor for guest {os}, and changes what it sees"))
    }

    /// The hypervisor can always take control, settle any pending call, and then resume any guest.
    /// By induction, a scheduler can settle them all before it resumes one.
    fn availability(&self, step: &Step) -> Option<String> {
        let Step { before, after, .. } = *step;
        let waiting = before.aos_activity() == Activity::Waiting;
        let hcall = |state: &Multiprocessor, os| state.os(os).map(|record| record.hcall);
        let has_control = |os| waiting && !is_elsewhere(before, os);
        let ready = |os| has_control(os) && hcall(before, os) == Some(None);
        let Some(action) = step.it.action.action() else {
            let kept = after.active_os().filter(|_| waiting)?;
            return Some(format!("the processor cannot give up guest {kept}"));
        };
        match action {
            Action::RetCtrl if after.aos_activity() != Activity::Waiting => {
                Some("the hypervisor cannot take control".into())
            }
            Action::Reject { os } if has_control(os) && hcall(after, os) != Some(None) => {
                let request = hcall(before, os)??;
                let served = self.system.frames.iter().any(|&ma| {
                    let mut state = before.clone();
                    self.system.step(&mut state, request.untrusted(os, ma)).is_ok()
                        && hcall(&state, os) == Some(None)
                });
                (!served).then(|| format!("guest {os}'s call can be neither served nor rejected"))
            }
            Action::Switch { os } if ready(os) && after.active_os() != Some(os) => {
                Some(format!("guest {os} cannot become active"))
            }
            Action::Chmod
                if before.active_os().is_some_and(ready)
                    && after.aos_activity() != Activity::Running =>
            {
                Some("the active guest cannot be resumed".into())
            }
            _ => None,
        }
    }

    /// The state without its cache and TLB moves as the whole state does, with the same result.
    fn transparency(&mut self, step: &Step) -> Option<String> {
        let [before, after] = step.uncached;
        if self.expected[before as usize].is_empty() {
            self.expected[before as usize] = self.uncached_steps(before);
        }
        let (answer, state) = self.expected[before as usize][step.edge.number as usize];
        let answer = answer.map(|value| value.map(u64::from));
        if answer != step.answer {
            return Some(format!("a machine with no cache and no TLB gives {}", describe(answer)));
        }
        (state != after).then(|| "a machine with no cache and no TLB ends in another state".into())
    }

    fn uncached_steps(&mut self, from: UncachedId) -> Box<[(Brief, UncachedId)]> {
        let system = self.system;
        let mut before = system.unpack(&self.plain, self.uncached[from as usize]);
        let mut steps = vec![(Ok(None), from); system.moves.len()];
        for on in before.processors() {
            let mut state = before.on(on).clone();
            for (number, it) in system.moves_in(&before) {
                let answer = system.step(&mut state, it.action);
                steps[number].0 = answer.map(|value| value.map(|value| value as u8));
                if answer.is_ok() || system.plan.flaw.is_some() {
                    steps[number].1 = self.uncached_id(&state);
                    state = before.clone();
                }
            }
        }
        steps.into()
    }
}

/// The guest that learns a move's result. It never hears that a frame in use was offered to it.
fn observer(before: &Multiprocessor, it: Move, answer: Answer) -> Option<GuestId> {
    match it.action.action()? {
        Action::PagePinTrusted { ma, .. } | Action::PagePinUntrusted { ma, .. }
            if answer == Err(Error::InvalidMadd) && before.page(ma) != Page::FREE =>
        {
            None
        }
        _ => it.actor,
    }
}

fn invariance(step: &Step) -> Option<String> {
    if step.answer.is_err() && !std::ptr::eq(step.before, step.after) && step.before != step.after {
        return Some("the action is refused, and changes the state".into());
    }
    step.first_visit.then(|| step.after.valid_all().err())?.map(|breach| breach.to_string())
}

fn read_isolation(step: &Step) -> Option<String> {
    let (Action::Read { va }, Ok(_)) = (step.it.action.action()?, step.answer) else { return None };
    let owner = step.before.resolve(va).map(|ma| step.before.page(ma).owner);
    (owner != step.before.active_os().map(Owner::Os))
        .then(|| "the read reaches a page that is not the guest's".into())
}

fn write_isolation(step: &Step) -> Option<String> {
    let Step { before, after, uncached: [from, to], .. } = *step;
    let os =
        before.active_os().filter(|_| before.aos_activity() == Activity::Running && from != to)?;
    let changed = |ma: Ma| {
        before.coherent_page(ma) != after.coherent_page(ma) || !before.table(ma).eq(after.table(ma))
    };
    let (ma, _) = before.memory().find(|&(ma, page)| page.owner != Owner::Os(os) && changed(ma))?;
    Some(format!("ma {ma} changes while guest {os} runs, and was neither its own nor free"))
}

fn non_interference(step: &Step, alone: Option<Answer>) -> Option<String> {
    let alone = alone.filter(|&alone| alone != step.answer)?;
    Some(format!("guest {} would get {} on a machine of its own", step.it.actor?, describe(alone)))
}
