//! What terms mean in one finite world, with no solver.

use std::cell::RefCell;

use super::oracle::follow;
use super::{Function, Map, Meaning, Node, Operator, Scope, Term};

/// A function, and its arguments.
type Application = (*const Function, Vec<i64>);

/// The values of variables. A later one hides an earlier one.
type Bindings = Vec<(Term, i64)>;

/// A meaning for each free function. One that was given none is 0, or false, everywhere.
#[derive(Clone)]
pub struct World {
    pub scope: Scope,
    points: Map<Application, i64>,
    bodies: Map<*const Function, Term>,
    /// For the name of a choice: the results to try before all others.
    preferred: Map<String, Vec<Vec<u64>>>,
    known: RefCell<Map<Term, i64>>,
    applied: RefCell<Map<Application, Vec<i64>>>,
}

impl World {
    pub fn new(scope: Scope) -> Self {
        let (points, bodies, preferred, known, applied) = Default::default();
        Self { scope, points, bodies, preferred, known, applied }
    }

    /// Gives a free function a value at literal arguments, or a body at its own parameters.
    pub fn set(&mut self, application: Term, value: Term) {
        let Node::Apply(function, _, arguments) = application.node() else {
            unreachable!("only a function can be set");
        };
        if application.is_closed() {
            let arguments = arguments.iter().map(|&it| self.value(it)).collect();
            self.points.insert((*function, arguments), self.value(value));
        } else {
            self.bodies.insert(*function, value);
        }
        self.forget();
    }

    #[cfg(test)]
    pub fn prefer(&mut self, choice: &str, results: Vec<Vec<u64>>) {
        self.preferred.insert(choice.into(), results);
        self.forget();
    }

    fn forget(&mut self) {
        self.known.get_mut().clear();
        self.applied.get_mut().clear();
    }

    pub fn value(&self, term: Term) -> i64 {
        self.under(term, &Vec::new())
    }

    pub fn holds(&self, formula: Term) -> bool {
        self.value(formula) != 0
    }

    /// Runs code that compares symbols, as it goes in this world.
    pub fn run<T>(&self, code: impl Fn() -> T) -> T {
        follow(|question| self.holds(question), code)
    }

    fn under(&self, term: Term, bindings: &Bindings) -> i64 {
        if let Some(&value) = self.known.borrow().get(&term) {
            return value;
        }
        let of = |term: &Term| self.under(*term, bindings);
        let instances = |variables: &'static [Term], body: Term| {
            let tuples = self.scope.tuples(variables).into_iter();
            tuples.map(move |tuple| self.under(body, &bind(bindings, variables, &tuple)))
        };
        let value = match term.node() {
            Node::Literal(value) => *value,
            Node::Variable(_) => bindings.iter().rfind(|it| it.0 == term).expect("it is bound").1,
            Node::Apply(function, result, arguments) => {
                self.apply(function, arguments.iter().map(of).collect())[*result]
            }
            Node::Operator(operator, it) => match operator {
                Operator::Not => 1 - of(&it[0]),
                Operator::And => it.iter().all(|it| of(it) != 0).into(),
                Operator::Or => it.iter().any(|it| of(it) != 0).into(),
                Operator::Equal => (of(&it[0]) == of(&it[1])).into(),
                Operator::If => of(&it[if of(&it[0]) != 0 { 1 } else { 2 }]),
                Operator::Plus => it.iter().map(of).sum(),
                Operator::AtMost => (of(&it[0]) <= of(&it[1])).into(),
            },
            Node::All(variables, body) => instances(variables, *body).all(|it| it != 0).into(),
            Node::Count(variables, body) => instances(variables, *body).sum(),
        };
        if term.is_closed() {
            self.known.borrow_mut().insert(term, value);
        }
        value
    }

    fn apply(&self, function: &'static Function, arguments: Vec<i64>) -> Vec<i64> {
        let point = (std::ptr::from_ref(function), arguments);
        if let Some(results) = self.applied.borrow().get(&point) {
            return results.clone();
        }
        let bindings = function.parameters.iter().copied().zip(point.1.iter().copied()).collect();
        let results = match function.meaning {
            Meaning::Free => vec![match self.bodies.get(&point.0) {
                Some(&body) => self.under(body, &bindings),
                None => self.points.get(&point).copied().unwrap_or(0),
            }],
            Meaning::Defined(body) | Meaning::Counted { exact: body, .. } => {
                vec![self.under(body, &bindings)]
            }
            Meaning::Chosen { wanted, .. } => {
                let preferred = self.preferred.get(&function.name).cloned().unwrap_or_default();
                let mut tuples = preferred.into_iter().chain(self.scope.tuples(&function.results));
                let found = tuples.find(|tuple| {
                    self.under(wanted, &bind(&bindings, &function.results, tuple)) != 0
                });
                let found = found.unwrap_or_else(|| vec![0; function.results.len()]);
                found.into_iter().map(|value| value as i64).collect()
            }
        };
        self.applied.borrow_mut().insert(point, results.clone());
        results
    }
}

fn bind(outer: &Bindings, variables: &[Term], values: &[u64]) -> Bindings {
    let inner = variables.iter().zip(values).map(|(&variable, &value)| (variable, value as i64));
    outer.iter().copied().chain(inner).collect()
}
