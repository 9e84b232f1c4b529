//! Terms of first-order logic. A thread keeps one copy of each for good, so a term is a pointer.

use std::cell::RefCell;
use std::hash::{Hash, Hasher};
use std::ops::{BitAnd, BitOr, Not};

use super::{Map, Set};

/// The solver knows nothing of the sorts after `Call`, not even how many things they have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Bool,
    Int,
    /// Which call is pending, if any.
    Call,
    Processor,
    Guest,
    Va,
    Pa,
    Ma,
    /// A set of a VIPT cache.
    Set,
    Value,
    Stored,
}

impl Sort {
    pub const CALLS: u64 = 7;
    pub const DECLARED: [Self; 9] = {
        use Sort::*;
        [Call, Processor, Guest, Va, Pa, Ma, Set, Value, Stored]
    };
    const VARIABLES: u8 = 4;

    /// The variable of this sort that keys use.
    pub fn key(self) -> Term {
        self.variable(0)
    }

    pub fn variable(self, number: u8) -> Term {
        assert!(number < Self::VARIABLES);
        Term::new(Node::Variable(number), self)
    }

    /// Thing `number` of a finite sort, or an integer.
    pub fn literal(self, number: u64) -> Term {
        Term::new(Node::Literal(number as i64), self)
    }

    /// Any one thing of this sort.
    pub fn constant(self, name: &str) -> Term {
        self.function(name, &[])
    }

    /// Any function into this sort, applied to `arguments`.
    pub fn function(self, name: &str, arguments: &[Term]) -> Term {
        let parameters = arguments.iter().map(|it| it.sort().key()).collect();
        Function::new(name, parameters, vec![self.key()], Meaning::Free).apply(0, arguments)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Literal(i64),
    Variable(u8),
    /// One of a function's results.
    Apply(&'static Function, usize, Vec<Term>),
    Operator(Operator, Vec<Term>),
    All(Vec<Term>, Term),
    /// For how many values of the variables the formula holds. Only in a finite world.
    Count(Vec<Term>, Term),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Not,
    And,
    Or,
    Equal,
    If,
    Plus,
    AtMost,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Function {
    pub name: String,
    pub parameters: Vec<Term>,
    /// A variable for each result.
    pub results: Vec<Term>,
    pub meaning: Meaning,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Meaning {
    Free,
    Defined(Term),
    /// It equals `exact`, which counts. In a world of any size, the solver knows only `fact`.
    Counted {
        exact: Term,
        fact: Term,
    },
    /// Some results that satisfy `wanted`, if `exists` holds for any values of its variables.
    Chosen {
        wanted: Term,
        exists: Term,
    },
}

#[derive(Debug)]
struct Shared {
    node: Node,
    sort: Sort,
    /// A bit for each free variable.
    free: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Term(&'static Shared);

thread_local! {
    static TERMS: RefCell<Map<(Node, Sort), Term>> = RefCell::default();
    static FUNCTIONS: RefCell<Set<&'static Function>> = RefCell::default();
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        std::ptr::hash(self.0, hasher);
    }
}

fn mask(terms: &[Term]) -> u64 {
    terms.iter().fold(0, |mask, term| mask | term.0.free)
}

impl Term {
    fn new(node: Node, sort: Sort) -> Self {
        let make = |(node, _): &(Node, Sort)| {
            let free = match node {
                Node::Literal(_) => 0,
                Node::Variable(number) => 1 << (sort as u8 * Sort::VARIABLES + number),
                Node::Apply(_, _, operands) | Node::Operator(_, operands) => mask(operands),
                Node::All(bound, body) | Node::Count(bound, body) => body.0.free & !mask(bound),
            };
            Self(Box::leak(Box::new(Shared { node: node.clone(), sort, free })))
        };
        TERMS.with_borrow_mut(|terms| *terms.entry((node, sort)).or_insert_with_key(make))
    }

    pub fn node(self) -> &'static Node {
        &self.0.node
    }

    pub fn sort(self) -> Sort {
        self.0.sort
    }

    pub fn is_closed(self) -> bool {
        self.0.free == 0
    }

    /// Its free variables, less `these`.
    fn variables_but(self, these: &[Term]) -> Vec<Term> {
        let sorts = [Sort::Bool, Sort::Int].into_iter().chain(Sort::DECLARED);
        let all = sorts.flat_map(|sort| (0..Sort::VARIABLES).map(move |it| sort.variable(it)));
        all.filter(|it| it.0.free & self.0.free & !mask(these) != 0).collect()
    }

    pub fn known(self) -> Option<bool> {
        match self.node() {
            Node::Literal(value) => Some(*value != 0),
            _ => None,
        }
    }

    pub fn is(self, other: Self) -> Self {
        Operator::Equal.of(vec![self, other])
    }

    pub fn implies(self, other: Self) -> Self {
        !self | other
    }

    pub fn at_most(self, other: Self) -> Self {
        Operator::AtMost.of(vec![self, other])
    }

    /// `then` if this holds, else `otherwise`.
    pub fn select(self, then: Self, otherwise: Self) -> Self {
        Operator::If.of(vec![self, then, otherwise])
    }

    /// This formula, for all values of `variables`.
    pub fn for_all(self, variables: &[Term]) -> Self {
        let used: Vec<_> =
            variables.iter().copied().filter(|it| it.0.free & self.0.free != 0).collect();
        if used.is_empty() { self } else { Self::new(Node::All(used, self), Sort::Bool) }
    }

    /// This formula, for all values of all its variables.
    pub fn always(self) -> Self {
        self.for_all(&self.variables_but(&[]))
    }

    pub fn count(self, variables: &[Term]) -> Self {
        Self::new(Node::Count(variables.to_vec(), self), Sort::Int)
    }

    /// Replaces all of `variables` at once.
    pub fn with(self, variables: &[Term], values: &[Term]) -> Self {
        assert!(variables.iter().map(|it| it.sort()).eq(values.iter().map(|it| it.sort())));
        let mut done = variables.iter().copied().zip(values.iter().copied()).collect();
        self.substitute(mask(variables), mask(values), &mut done)
    }

    fn substitute(self, old: u64, new: u64, done: &mut Map<Term, Term>) -> Self {
        if self.0.free & old == 0 {
            return self;
        }
        if let Some(&known) = done.get(&self) {
            return known;
        }
        if let Node::All(bound, _) | Node::Count(bound, _) = self.node() {
            assert!(mask(bound) & (old | new) == 0, "a variable would be captured");
        }
        let result = self.map(|operand| operand.substitute(old, new, done));
        done.insert(self, result);
        result
    }

    /// The same, with `change` applied to each operand.
    pub fn map(self, mut change: impl FnMut(Term) -> Term) -> Self {
        let mut each = |terms: &[Term]| terms.iter().copied().map(&mut change).collect::<Vec<_>>();
        match self.node() {
            Node::Literal(_) | Node::Variable(_) => self,
            Node::Apply(function, result, arguments) => function.apply(*result, &each(arguments)),
            Node::Operator(operator, operands) => operator.of(each(operands)),
            Node::All(bound, body) => change(*body).for_all(bound),
            Node::Count(bound, body) => change(*body).count(bound),
        }
    }
}

impl Operator {
    /// Applies it, and folds what is known already.
    fn of(self, mut operands: Vec<Term>) -> Term {
        let literal = |term: Term| matches!(term.node(), Node::Literal(_));
        let sort = match (self, operands.as_slice()) {
            (Self::Not, &[it]) => match it.node() {
                Node::Literal(value) => return (*value == 0).into(),
                Node::Operator(Self::Not, inner) => return inner[0],
                _ => Sort::Bool,
            },
            (Self::And | Self::Or, _) => {
                let decisive = self == Self::Or;
                if operands.iter().any(|it| it.known() == Some(decisive)) {
                    return decisive.into();
                }
                operands.retain(|it| it.known().is_none());
                match operands[..] {
                    [] => return (!decisive).into(),
                    [only] => return only,
                    _ => Sort::Bool,
                }
            }
            (Self::Equal, &[left, right]) => {
                assert_eq!(left.sort(), right.sort());
                if left == right || literal(left) && literal(right) {
                    return (left == right).into();
                }
                Sort::Bool
            }
            (Self::If, &[condition, then, otherwise]) => {
                assert_eq!(then.sort(), otherwise.sort());
                let truth = |term: Term| term.known().filter(|_| term.sort() == Sort::Bool);
                match (condition.known(), truth(then), truth(otherwise)) {
                    _ if then == otherwise => return then,
                    (Some(holds), ..) => return if holds { then } else { otherwise },
                    (_, Some(true), _) => return condition | otherwise,
                    (_, Some(false), _) => return !condition & otherwise,
                    (_, _, Some(true)) => return !condition | then,
                    (_, _, Some(false)) => return condition & then,
                    _ => then.sort(),
                }
            }
            (Self::Plus, &[only]) => return only,
            (Self::Plus, _) => Sort::Int,
            _ => Sort::Bool,
        };
        Term::new(Node::Operator(self, operands), sort)
    }
}

impl Function {
    fn new(
        name: &str,
        parameters: Vec<Term>,
        results: Vec<Term>,
        meaning: Meaning,
    ) -> &'static Self {
        let function = Self { name: name.into(), parameters, results, meaning };
        FUNCTIONS.with_borrow_mut(|functions| {
            functions.get(&function).copied().unwrap_or_else(|| {
                let kept = Box::leak(Box::new(function));
                functions.insert(kept);
                kept
            })
        })
    }

    pub fn apply(&'static self, result: usize, arguments: &[Term]) -> Term {
        Term::new(Node::Apply(self, result, arguments.to_vec()), self.results[result].sort())
    }

    fn of_parameters(&'static self) -> Vec<Term> {
        (0..self.results.len()).map(|result| self.apply(result, &self.parameters)).collect()
    }

    /// What the solver is told of it.
    pub fn axiom(&'static self) -> Term {
        let of_results = |term: Term| term.with(&self.results, &self.of_parameters());
        match self.meaning {
            Meaning::Free | Meaning::Defined(_) => true.into(),
            Meaning::Counted { fact, .. } => of_results(fact).always(),
            Meaning::Chosen { wanted, exists } => exists.implies(of_results(wanted)).always(),
        }
    }
}

/// `body`, under a name.
pub fn define(name: &str, body: Term) -> Term {
    let results = vec![body.sort().key()];
    Function::new(name, body.variables_but(&[]), results, Meaning::Defined(body)).of_parameters()[0]
}

/// The number `exact`, of which the solver knows what `fact` says.
pub fn counted(name: &str, exact: Term, fact: impl FnOnce(Term) -> Term) -> Term {
    let (results, fact) = (vec![Sort::Int.key()], fact(Sort::Int.key()));
    let parameters = (exact.is(results[0]) & fact).variables_but(&results);
    Function::new(name, parameters, results, Meaning::Counted { exact, fact }).of_parameters()[0]
}

/// Values of `variables` that satisfy `wanted`, if there are any. Which ones is left open.
pub fn choose(name: &str, variables: &[Term], wanted: Term) -> Vec<Term> {
    choose_if(name, variables, wanted, wanted)
}

/// The same, where the caller knows that there are some if `exists` holds.
pub fn choose_if(name: &str, variables: &[Term], wanted: Term, exists: Term) -> Vec<Term> {
    let (parameters, meaning) =
        (wanted.variables_but(variables), Meaning::Chosen { wanted, exists });
    Function::new(name, parameters, variables.to_vec(), meaning).of_parameters()
}

pub fn all(terms: impl IntoIterator<Item = Term>) -> Term {
    Operator::And.of(terms.into_iter().collect())
}

pub fn any(terms: impl IntoIterator<Item = Term>) -> Term {
    Operator::Or.of(terms.into_iter().collect())
}

pub fn sum(terms: impl IntoIterator<Item = Term>) -> Term {
    Operator::Plus.of(terms.into_iter().collect())
}

impl From<bool> for Term {
    fn from(value: bool) -> Self {
        Self::new(Node::Literal(value.into()), Sort::Bool)
    }
}

impl From<i64> for Term {
    fn from(value: i64) -> Self {
        Self::new(Node::Literal(value), Sort::Int)
    }
}

impl Not for Term {
    type Output = Self;

    fn not(self) -> Self {
        Operator::Not.of(vec![self])
    }
}

impl BitAnd for Term {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        all([self, other])
    }
}

impl BitOr for Term {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        any([self, other])
    }
}
