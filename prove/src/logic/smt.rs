//! Terms as SMT-LIB 2.

use std::fmt::Write;

use super::{Function, Map, Meaning, Node, Operator, Scope, Set, Sort, Term, all, sum};

/// The text of a query. Functions are declared when they are first used.
pub struct Script {
    /// Without one, the sorts have any size.
    scope: Option<Scope>,
    pub text: String,
    names: Map<(&'static Function, usize), String>,
    /// Those that have been declared.
    pub functions: Vec<&'static Function>,
    visited: Set<Term>,
    expanded: Map<Term, Term>,
}

/// Thing `number` of a finite sort.
fn element(sort: Sort, number: u64) -> String {
    format!("{sort:?}!{number}")
}

/// `Set` is taken, in some solvers.
fn sort_name(sort: Sort) -> String {
    if sort == Sort::Set { "CacheSet".into() } else { format!("{sort:?}") }
}

/// Reads back a value that the solver printed.
pub fn value(word: &str) -> Option<i64> {
    match word {
        "false" => Some(0),
        "true" => Some(1),
        _ => word.rsplit('!').next()?.parse().ok(),
    }
}

impl Script {
    pub fn new(title: &str, scope: Option<Scope>) -> Self {
        let mut text = format!("; {title}\n(set-logic ALL)\n");
        for sort in Sort::DECLARED {
            let size =
                scope.map(|it| it.size(sort)).or((sort == Sort::Call).then_some(Sort::CALLS));
            let name = sort_name(sort);
            let _ = match size {
                Some(size) => {
                    let elements: String =
                        (0..size).map(|it| format!("({})", element(sort, it))).collect();
                    writeln!(text, "(declare-datatype {name} ({elements}))")
                }
                None => writeln!(text, "(declare-sort {name} 0)"),
            };
        }
        let (names, visited, expanded) = Default::default();
        Self { scope, text, names, functions: Vec::new(), visited, expanded }
    }

    pub fn line(&mut self, line: &str) {
        self.text += line;
        self.text.push('\n');
    }

    pub fn assert(&mut self, formula: Term) {
        if formula.known() != Some(true) {
            let text = self.term(formula);
            self.line(&format!("(assert {text})"));
        }
    }

    /// Declares what `term` uses, and gives its text.
    pub fn term(&mut self, term: Term) -> String {
        let term = self.expand(term);
        self.declare_in(term);
        self.shared(term)
    }

    /// In a finite world a quantifier is a list, and the solver then always has an answer.
    fn expand(&mut self, term: Term) -> Term {
        let Some(scope) = self.scope else { return term };
        if let Some(&known) = self.expanded.get(&term) {
            return known;
        }
        let mut instances = |bound: &[Term], body: Term| {
            let body = self.expand(body);
            let instance = |tuple: Vec<u64>| {
                let values = bound.iter().zip(tuple).map(|(it, value)| it.sort().literal(value));
                body.with(bound, &values.collect::<Vec<_>>())
            };
            scope.tuples(bound).into_iter().map(instance).collect::<Vec<_>>().into_iter()
        };
        let result = match term.node() {
            Node::All(bound, body) => all(instances(bound, *body)),
            Node::Count(bound, body) => {
                sum(instances(bound, *body).map(|it| it.select(1.into(), 0.into())))
            }
            _ => term.map(|operand| self.expand(operand)),
        };
        self.expanded.insert(term, result);
        result
    }

    fn declare_in(&mut self, term: Term) {
        if self.visited.contains(&term) {
            return;
        }
        match term.node() {
            Node::Literal(_) | Node::Variable(_) => {}
            Node::Apply(function, _, arguments) => {
                arguments.iter().for_each(|&it| self.declare_in(it));
                if !self.names.contains_key(&(*function, 0)) {
                    self.declare(function);
                }
            }
            Node::Operator(_, operands) => operands.iter().for_each(|&it| self.declare_in(it)),
            Node::All(_, body) | Node::Count(_, body) => self.declare_in(*body),
        }
        // No sooner: the axiom of one operand's function may hold this very term.
        self.visited.insert(term);
    }

    fn declare(&mut self, function: &'static Function) {
        let body = match function.meaning {
            Meaning::Defined(body) => Some(self.term(body)),
            Meaning::Counted { exact, .. } if self.scope.is_some() => Some(self.term(exact)),
            _ => None,
        };
        for (number, result) in function.results.iter().enumerate() {
            let mut name = function.name.clone();
            if self.names.values().any(|taken| *taken == name) {
                name = format!("{name}.{}", self.names.len());
            }
            let (parameters, sort) = (&function.parameters, sort_name(result.sort()));
            let sorts: Vec<_> = parameters.iter().map(|it| sort_name(it.sort())).collect();
            self.line(&match &body {
                Some(body) => {
                    format!("(define-fun {name} {} {sort} {body})", self.bind(parameters))
                }
                None => format!("(declare-fun {name} ({}) {sort})", sorts.join(" ")),
            });
            self.names.insert((function, number), name);
        }
        self.functions.push(function);
        self.assert(function.axiom());
    }

    fn bind(&self, variables: &[Term]) -> String {
        let each = |&it: &Term| format!("({} {})", self.shared(it), sort_name(it.sort()));
        format!("({})", variables.iter().map(each).collect::<String>())
    }

    /// The text of `term`, with a `let` for each operation that it has twice.
    fn shared(&self, term: Term) -> String {
        fn count(term: Term, uses: &mut Map<Term, u32>, order: &mut Vec<Term>) {
            let (Node::Apply(_, _, operands) | Node::Operator(_, operands)) = term.node() else {
                return;
            };
            *uses.entry(term).or_default() += 1;
            if uses[&term] == 1 && !operands.is_empty() {
                operands.iter().for_each(|&it| count(it, uses, order));
                order.push(term);
            }
        }
        let (mut uses, mut order, mut bound) = (Map::default(), Vec::new(), Map::default());
        count(term, &mut uses, &mut order);
        let mut text = String::new();
        for it in order.into_iter().filter(|it| uses[it] > 1) {
            let _ = write!(text, "(let ((?{} ", bound.len());
            self.write(it, &bound, &mut text);
            text += ")) ";
            bound.insert(it, bound.len());
        }
        self.write(term, &bound, &mut text);
        text + &")".repeat(bound.len())
    }

    fn write(&self, term: Term, bound: &Map<Term, usize>, text: &mut String) {
        let mut call = |head: &str, operands: &[Term]| {
            if operands.is_empty() {
                return text.push_str(head);
            }
            text.push('(');
            text.push_str(head);
            for &operand in operands {
                text.push(' ');
                self.write(operand, bound, text);
            }
            text.push(')');
        };
        match (term.node(), term.sort()) {
            _ if bound.contains_key(&term) => call(&format!("?{}", bound[&term]), &[]),
            (Node::Literal(value), Sort::Bool) => call(&(*value != 0).to_string(), &[]),
            (Node::Literal(value @ ..0), _) => call("-", &[(-value).into()]),
            (Node::Literal(value), Sort::Int) => call(&value.to_string(), &[]),
            (Node::Literal(value), sort) => call(&element(sort, *value as u64), &[]),
            (Node::Variable(number), sort) => call(&format!("?{sort:?}{number}"), &[]),
            (Node::Apply(function, result, arguments), _) => {
                call(&self.names[&(*function, *result)], arguments);
            }
            (Node::Operator(operator, operands), _) => call(symbol(*operator), operands),
            (Node::All(variables, body), _) => {
                call(&format!("(forall {} {})", self.bind(variables), self.shared(*body)), &[]);
            }
            (Node::Count(..), _) => unreachable!("only a finite world counts, and it expands"),
        }
    }
}

fn symbol(operator: Operator) -> &'static str {
    match operator {
        Operator::Not => "not",
        Operator::And => "and",
        Operator::Or => "or",
        Operator::Equal => "=",
        Operator::If => "ite",
        Operator::Plus => "+",
        Operator::AtMost => "<=",
    }
}
