//! What is proved of no one action: the first state, and the step from single steps to whole runs.

use tabique_explore::Property::{Invariance, NonInterference};

use crate::actions::Operands;
use crate::claim::Claim;
use crate::logic::{Term, all};
use crate::symbolic::{Cell, Content, Ma, State, Stored};
use crate::theorems::observer;
use crate::transition::change;
use crate::view::equivalent;
use crate::{Theorem, Variant};

/// What a theorem claims beside its claims of actions, by name.
pub fn claims(theorem: Theorem, variant: Variant) -> Vec<(&'static str, Claim)> {
    match theorem {
        Theorem::FirstState => first_state(variant).into(),
        Theorem::Property(NonInterference) => vec![("equivalence", equivalence(variant))],
        _ => Vec::new(),
    }
}

/// A theorem's argument by induction: its name, and a script whose comments give its answers.
pub fn induction(theorem: Theorem, variant: Variant) -> Option<(&'static str, &'static str)> {
    match theorem {
        Theorem::Property(Invariance) if variant.tagged => {
            Some(("sets", include_str!("sets.smt2")))
        }
        Theorem::Property(NonInterference) => Some(("runs", include_str!("runs.smt2"))),
        _ => None,
    }
}

/// `Boot` starts from a blank state, which is valid, and each of its steps keeps that so.
fn first_state(variant: Variant) -> [(&'static str, Claim); 5] {
    let invalid = "the state is not valid";
    // Until the last step no processor has a guest, or anything in its TLB.
    let is_idle = |it: &State| {
        (!it[Cell::HasActive] & !it[Cell::HasTagged] & !it[Cell::HasUntagged]).always()
    };
    let before = State::named("before", variant);
    let blank = State::blank(variant, before.acting);
    let first = Claim::default().given([blank.context.has_room()]);
    let first = first.then(blank.valid(), invalid).then([is_idle(&blank)], "a processor is in use");

    let Operands { os, pa, ma, .. } = Operands::named();
    let keeps = |stays_idle: bool, step: &dyn Fn(&mut State) -> bool| {
        let (after, is_ok) = change("after", before, |state| vec![step(state).into()]);
        Claim::default()
            .given_valid(&before)
            .given([is_idle(&before), is_ok[0]])
            .then(after.valid(), invalid)
            .then(stays_idle.then(|| is_idle(&after)), "a processor is in use")
    };
    let any_content = || -> Content { State::named("any", variant).content(Ma::default()) };
    let start = |state: &mut State| {
        state.start(os);
        true
    };
    [
        ("blank", first),
        ("os_page", keeps(true, &|it| it.give_os_page(os, pa, ma, any_content()).is_ok())),
        ("hyp_page", keeps(true, &|it| it.give_hyp_page(ma, Stored::named("stored")).is_ok())),
        ("admit", keeps(true, &|it| it.admit(os, pa).is_ok())),
        ("start", keeps(false, &start)),
    ]
}

/// What `runs.smt2` assumes of equivalence, beside the theorems on single steps.
fn equivalence(variant: Variant) -> Claim {
    let [a, b, c] = &["a", "b", "c"].map(|name| State::named(name, variant));
    let are = |this, other| -> Term { all(equivalent([this, other], observer())) };
    Claim::default()
        .given([are(a, b), are(b, c)])
        .then([are(b, a)], "equivalence is not symmetric")
        .then([are(a, c)], "equivalence is not transitive")
}
