//! A statement for the solver: assumptions, and what must follow from them.

use crate::logic::{Term, all};
use crate::symbolic::State;
use crate::transition::Step;

#[derive(Clone, Default)]
pub struct Claim {
    /// The steps that it is about. Each is from any valid state.
    pub steps: Vec<Step>,
    pub assumptions: Vec<Term>,
    pub goals: Vec<Goal>,
    /// What must be possible under the assumptions, so that the claim is about something.
    pub possible: Vec<(String, Term)>,
}

#[derive(Clone)]
pub struct Goal {
    pub formulas: Vec<Term>,
    /// What is wrong if they do not hold. `None`: the first step ends in a state that is not valid.
    pub complaint: Option<String>,
}

impl Claim {
    pub fn about(step: &Step) -> Self {
        Self::default().and(step)
    }

    pub fn and(mut self, step: &Step) -> Self {
        self.steps.push(step.clone());
        self.given_valid(&step.before)
    }

    pub fn given_valid(self, state: &State) -> Self {
        self.given([state.context.has_room()]).given(state.valid())
    }

    pub fn given(mut self, assumptions: impl IntoIterator<Item = Term>) -> Self {
        self.assumptions.extend(assumptions);
        self
    }

    pub fn then(mut self, formulas: impl IntoIterator<Item = Term>, complaint: &str) -> Self {
        let formulas = formulas.into_iter().collect();
        self.goals.push(Goal { formulas, complaint: Some(complaint.into()) });
        self
    }

    pub fn then_valid(mut self, state: &State) -> Self {
        self.goals.push(Goal { formulas: state.valid(), complaint: None });
        self
    }

    pub fn can(mut self, what: &str, formula: Term) -> Self {
        self.possible.push((what.into(), formula));
        self
    }

    /// All the goals, but for those that are assumed in the very same words.
    pub fn conclusion(&self) -> Term {
        let formulas = self.goals.iter().flat_map(|goal| &goal.formulas);
        all(formulas.copied().filter(|it| !self.assumptions.contains(it)))
    }
}
