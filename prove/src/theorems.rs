//! What is proved of each action. `docs/proof.md` has the same statements in words.

use tabique_explore::Property::*;

use crate::actions::{Actor, Kind, Operands};
use crate::claim::Claim;
use crate::logic::{Term, all, formula};
use crate::symbolic::Activity::{Running, Waiting};
use crate::symbolic::{Content, GuestId, Ma, Owner, Page, State, Va};
use crate::transition::{Step, Stepper};
use crate::view::{agree, equivalent, identical, same_uncached, uncached};
use crate::{Theorem, Variant};

/// The first step of every claim: any action of this kind, from any state.
pub fn any_step(rules: &mut dyn Stepper, variant: Variant, kind: Kind) -> Step {
    rules.step("after", State::named("before", variant), kind, Operands::named())
}

/// What `theorem` claims of `step`, if anything.
pub fn claim(theorem: Theorem, step: &Step, rules: &mut dyn Stepper) -> Option<Claim> {
    let claim = Claim::about(step);
    match theorem {
        Theorem::Outcomes => Some(outcomes(claim, step)),
        Theorem::Property(Invariance) => Some(invariance(claim, step)),
        Theorem::Property(ReadIsolation) => read_isolation(claim, step),
        Theorem::Property(WriteIsolation) => Some(write_isolation(claim, step)),
        Theorem::Property(StepConsistency) => step_consistency(claim, step, rules),
        Theorem::Property(LocalPreservation) => Some(local_preservation(claim, step)),
        Theorem::Property(Availability) => availability(claim, step),
        Theorem::Property(Transparency) => Some(transparency(claim, step, rules)),
        // `lemmas` has these two, which are about no one action.
        Theorem::FirstState | Theorem::Property(NonInterference) => None,
    }
}

/// The guest whose view is in question.
pub fn observer() -> GuestId {
    GuestId::named("observer")
}

/// The action can succeed, can give each of its errors, and gives no other.
fn outcomes(claim: Claim, Step { kind, answer, .. }: &Step) -> Claim {
    answer.errors().fold(claim.can("succeed", answer.is_ok()), |claim, (error, is_given)| {
        if kind.can_give(error) {
            claim.can(&format!("give {error}"), is_given)
        } else {
            claim.then([!is_given], &format!("{error} is not one of the action's errors"))
        }
    })
}

fn invariance(claim: Claim, Step { before, after, answer, .. }: &Step) -> Claim {
    let unchanged = answer.is_ok() | all(identical([before, after]));
    claim.then([unchanged], "the action is refused, and changes the state").then_valid(after)
}

fn read_isolation(claim: Claim, step: &Step) -> Option<Claim> {
    let Step { before, answer, operands, kind, .. } = step;
    (kind.name == "read").then(|| {
        let reads_own_page = formula(|| {
            let page = before.resolve(operands.va).map(|ma| before.coherent_page(ma));
            matches!(page, Some(Page { owner: Owner::Os(os), content: Content::Rw(value) })
                if before.active_os() == Some(os) && value.unwrap_or(0) == answer.value().1)
        });
        let complaint = "the read does not give the value of one of the guest's own pages";
        claim.given([answer.is_ok()]).then([reads_own_page], complaint)
    })
}

fn write_isolation(claim: Claim, Step { before, after, .. }: &Step) -> Claim {
    let ma = Ma::named("page");
    let is_anothers = formula(|| {
        before.aos_activity() == Running
            && before.active_os().map(Owner::Os) != Some(before.owner(ma))
            && before.page(ma) != Page::FREE
    });
    let unchanged = [
        agree([before, after], |it| it.coherent_page(ma)),
        agree([before, after], |it| it.entry(ma, Va::key())),
    ];
    let complaint = "a page changes while a guest runs, and was neither its own nor free";
    claim.given([is_anothers]).then(unchanged, complaint)
}

/// Whether the step is by or for the observer. It never hears that a frame in use was offered.
fn is_observed(Step { before, kind, operands, .. }: &Step) -> Term {
    formula(|| {
        let actor = match kind.actor {
            Actor::Active => before.active_os(),
            Actor::Named => Some(operands.os),
            Actor::Nobody => None,
        };
        actor == Some(observer())
            && (!kind.name.starts_with("page_pin") || before.is_free(operands.ma))
    })
}

fn step_consistency(claim: Claim, step: &Step, rules: &mut dyn Stepper) -> Option<Claim> {
    (step.kind.actor != Actor::Nobody).then(|| {
        let os = observer();
        let before = State::named("other_before", step.before.context.variant);
        let operands = Operands { ma: Ma::named("other_ma"), ..step.operands };
        let other = rules.step("other_after", before, step.kind, operands);
        let same_situation = agree([&step.before, &before], |it| {
            (it.active_os() == Some(os), it.is_active_beside(it.acting, os), it.aos_activity())
        });
        let both = "the states are equivalent for the observer, and the same action";
        claim
            .and(&other)
            .given(equivalent([&step.before, &before], os))
            .given([is_observed(step), is_observed(&other), same_situation])
            .can("succeed", step.answer.is_ok())
            .then([step.answer.is(&other.answer)], &format!("{both} gives different results"))
            .then(
                equivalent([&step.after, &other.after], os),
                &format!("{both} leads to states that are not"),
            )
    })
}

fn local_preservation(claim: Claim, step: &Step) -> Claim {
    let complaint = "the action is neither by nor for the observer, and changes what it sees";
    claim
        .given([!is_observed(step)])
        .then(equivalent([&step.before, &step.after], observer()), complaint)
}

/// A processor can take control, give up its guest, and then reject the call of any guest that no
/// other has, switch to it and resume it.
fn availability(claim: Claim, step: &Step) -> Option<Claim> {
    let Step { before, after, operands: Operands { os, .. }, .. } = *step;
    let waits = || before.aos_activity() == Waiting;
    let has_control = |os| waits() && !before.is_active_beside(before.acting, os);
    let is_idle = |state: &State, os| state.os(os).is_some_and(|it| it.hcall.is_none());
    let is_ready = |os| has_control(os) && is_idle(&before, os);
    let (given, then, complaint) = match step.kind.name {
        "ret_ctrl" => (
            true.into(),
            formula(|| after.aos_activity() == Waiting),
            "the hypervisor cannot take control",
        ),
        "leave" => (
            formula(waits),
            formula(|| after.active_os().is_none() && after.aos_activity() == Waiting),
            "the processor cannot give up its guest",
        ),
        "reject" => (
            formula(|| has_control(os) && before.os(os).is_some()),
            formula(|| is_idle(&after, os) && after.aos_activity() == Waiting),
            "the guest's call cannot be rejected",
        ),
        "switch" => (
            formula(|| is_ready(os)),
            formula(|| after.active_os() == Some(os) && after.aos_activity() == Waiting),
            "the guest cannot become active",
        ),
        "chmod" => (
            formula(|| before.active_os().is_some_and(is_ready)),
            formula(|| after.aos_activity() == Running && after.active_os() == before.active_os()),
            "the active guest cannot be resumed",
        ),
        _ => return None,
    };
    Some(claim.given([given]).then([then], complaint))
}

fn transparency(claim: Claim, step: &Step, rules: &mut dyn Stepper) -> Claim {
    let plain = rules.step("uncached_after", uncached(&step.before), step.kind, step.operands);
    let machine = "a machine with no cache and no TLB";
    claim.then([step.answer.is(&plain.answer)], &format!("{machine} gives another result")).then(
        same_uncached([&step.after, &plain.after]),
        &format!("{machine} ends in another state"),
    )
}
