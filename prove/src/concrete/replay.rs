//! Makes a counterexample of the solver's world: smaller, in words, and tried on the model itself.

use tabique_model::{Multiprocessor, Os, Page};

use super::convert::{bind, lift_answer, lift_state, lower_action, lower_answer, lower_state};
use super::show::{Shown, answer_in_words};
use crate::actions::{Kind, Operands};
use crate::claim::{Claim, Goal};
use crate::logic::World;
use crate::symbolic::State;
use crate::theorems::{self, observer};
use crate::transition::{Step, Stepper};
use crate::{Counterexample, Mistake, Theorem};

/// The solver may evict anything, so the replay tries this many orders of age.
const TURNS: usize = 8;

/// The model that ships, with the same flaw as the proof had.
struct Model<'a> {
    world: &'a World,
    mistake: Option<Mistake>,
    turns: usize,
}

impl Stepper for Model<'_> {
    fn step(&mut self, _: &str, before: State, kind: Kind, operands: Operands) -> Step {
        let mut state = lower_state(&before, self.world, self.turns);
        let action = lower_action(kind, operands, self.world);
        let answer = match self.mistake {
            Some(Mistake::Flaw(flaw)) => flaw.perform(&mut state, action),
            _ => state.perform(action),
        };
        let after = lift_state(&state, before.context.variant);
        Step { before, kind, operands, after, answer: lift_answer(answer) }
    }
}

/// The goal that fails in `world`, if the assumptions hold there.
fn failed_goal<'a>(claim: &'a Claim, world: &World) -> Option<&'a Goal> {
    let is_met = claim.assumptions.iter().all(|&it| world.holds(it));
    claim.goals.iter().filter(|_| is_met).find(|it| !it.formulas.iter().all(|&it| world.holds(it)))
}

/// `world` is one in which the solver found `claim` false.
pub fn counterexample(
    theorem: Theorem,
    claim: &Claim,
    mut world: World,
    mistake: Option<Mistake>,
) -> Counterexample {
    let Some(&Step { before, kind, operands, .. }) = claim.steps.first() else {
        let complaint = failed_goal(claim, &world).and_then(|goal| goal.complaint.clone());
        return Counterexample {
            text: format!("{}.", complaint.unwrap_or_default()),
            replayed: false,
        };
    };
    claim.steps.iter().for_each(|step| bind_as_it_is(&mut world, &step.before));
    shrink(claim, &mut world);
    let on_the_model = |turns| {
        let mut model = Model { world: &world, mistake, turns };
        let step = model.step("", before, kind, operands);
        theorems::claim(theorem, &step, &mut model).expect("it was claimed of this action")
    };
    if let Some(replayed) =
        (0..TURNS).map(on_the_model).find(|it| failed_goal(it, &world).is_some())
    {
        let text = describe(theorem, &replayed, &world);
        return Counterexample { text: text + "\nThe model itself does the same.", replayed: true };
    }
    let answer = answer_in_words(lower_answer(&on_the_model(0).steps[0].answer, &world));
    let text = describe(theorem, claim, &world);
    let text = format!("{text}\nThe model itself does not fail here. Its answer is {answer}.");
    Counterexample { text, replayed: false }
}

/// Forgets what the solver put in the cells that mean nothing.
fn bind_as_it_is(world: &mut World, state: &State) {
    let lowered = lower_state(state, world, 0);
    bind(world, state, &lowered);
}

/// Takes things out of the first state for as long as the claim stays false.
fn shrink(claim: &Claim, world: &mut World) {
    let named = &claim.steps[0].before;
    let still_fails = |world: &World, state: Multiprocessor| {
        let mut smaller = world.clone();
        bind(&mut smaller, named, &state);
        failed_goal(claim, &smaller).is_some().then_some(smaller)
    };
    while let Some(smaller) = { smaller_states(&lower_state(named, world, 0)) }
        .into_iter()
        .filter(|state| state.valid_all().is_ok())
        .find_map(|state| still_fails(world, state))
    {
        *world = smaller;
    }
}

/// The state, less one thing.
fn smaller_states(state: &Multiprocessor) -> Vec<Multiprocessor> {
    let mut states = Vec::new();
    let mut add = |on, change: &dyn Fn(&mut tabique_model::Edit)| {
        let mut smaller = state.clone();
        change(&mut smaller.on(on).edit());
        smaller.on(state.acting());
        states.extend((smaller != *state).then_some(smaller));
    };
    for on in state.processors() {
        state.cache_on(on).for_each(|line| add(on, &|it| _ = it.drop_line(line)));
        state
            .tlb_on(on)
            .for_each(|entry| add(on, &|it| _ = it.drop_tlb_entry(entry.tag, entry.va)));
        add(on, &|it| {
            it.set_active_os(None).set_activity(tabique_model::Activity::Waiting);
            it.set_exec_mode(tabique_model::ExecMode::Svc);
        });
    }
    state.entries().for_each(|(table, va, _)| add(0, &|it| _ = it.set_entry(table, va, None)));
    for (os, record) in state.oss() {
        add(0, &|it| _ = it.set_os(os, None));
        add(0, &|it| _ = it.set_os(os, Some(Os { hcall: None, ..record })));
    }
    for (os, pa, ma) in state.hypervisor() {
        add(0, &|it| _ = it.set_p2m(os, pa, None).set_page(ma, Page::FREE));
    }
    state.memory().for_each(|(ma, _)| add(0, &|it| _ = it.set_page(ma, Page::FREE)));
    states
}

fn describe(theorem: Theorem, claim: &Claim, world: &World) -> String {
    let mut text = String::new();
    for (step, heading) in claim.steps.iter().zip(["From this valid state", "And from this one"]) {
        let state = lower_state(&step.before, world, 0);
        let action = lower_action(step.kind, step.operands, world);
        let answer = answer_in_words(lower_answer(&step.answer, world));
        let on = state.acting();
        text += &format!(
            "{heading}:\n\n{}\nprocessor {on} does: {action} => {answer}\n\n",
            Shown(&state)
        );
    }
    if theorem.has_observer() {
        text += &format!("The observer is guest {}.\n", world.value(observer().0));
    }
    let breach =
        || Some(lower_state(&claim.steps[0].after, world, 0).valid_all().err()?.to_string());
    let complaint = failed_goal(claim, world).and_then(|it| it.complaint.clone().or_else(breach));
    text + &format!(
        "Then {}.",
        complaint.as_deref().unwrap_or("the claim fails, for some choice of what to evict")
    )
}
