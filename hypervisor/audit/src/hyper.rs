//! The four `*_hyper` actions, on the model's side.

use tabique_abi::Va;
use tabique_abi::call::page_va;
use tabique_abi::step::{Outcome, Step};
use tabique_abi::trace::Regime;
use tabique_model::Action;

use super::finding::{Finding, demand, rule};
use super::maintenance::Translation;
use super::observed::Observed;
use super::replay::answer_of;
use super::shadow::Shadow;
use super::tracing;
use super::walker::Walker;
use crate::reserved;
use crate::view::System;

/// The real table of the reserved entries of the `PT` page at `pa`, if it has any.
pub fn reserved_tables(system: &System, guest: &Observed, pa: tabique_abi::Pa) -> Option<Walker> {
    reserved::root(guest.id, pa).map(|root| Walker::new(root, &system.frames.ram()))
}

impl Shadow {
    pub fn hyper_stepped(&mut self, system: &System, step: Step, outcome: Outcome) {
        let (Ok(va), Some(answer)) = (page_va(step.arguments[0]), answer_of(outcome)) else {
            return;
        };
        let Ok(action) = self.action_of(step) else { return };
        self.take_control(system);
        let guest = self.observe(system, system.active);
        let tables = reserved_tables(system, &guest, guest.curr_page());
        if matches!(action, Action::NewHyper { .. } | Action::DelHyper { .. }) && answer.is_ok() {
            self.trace_path(&guest, tables, va);
        }
        self.act(system, action, answer);

        self.checkpoint(system, |shadow| {
            let Some(expected) = (!shadow.model.context().accessible(va))
                .then(|| shadow.model.translate(guest.id, va))
            else {
                return Ok(());
            };
            let real = tables.and_then(|tables| tables.frame(va.0));
            demand(real == expected, || {
                Finding::new(rule::SAME_STATE, "a reserved entry differs from the model's")
                    .guest(guest.id)
                    .va(va)
                    .ma(real)
            })?;
            real.map_or(Ok(()), |ma| shadow.value_agrees(ma))
        });
    }

    fn trace_path(&self, guest: &Observed, tables: Option<Walker>, va: Va) {
        if let (Some(tables), Some(root)) = (tables, self.model.current_table(guest.id)) {
            let translation = Translation { guest: guest.id, regime: Regime::Reserved, root };
            tables.path(va.0).for_each(|entry| tracing::descriptor(translation, entry));
        }
    }
}
