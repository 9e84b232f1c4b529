//! Runs Rust code on symbols. Where the code needs a `bool`, it is run again for each answer.

use std::cell::RefCell;

use super::{Node, Operator, Term};

/// The run in progress.
struct Path {
    /// The first answers to give. All later ones are `true`.
    script: Vec<bool>,
    questions: Vec<Term>,
}

impl Path {
    fn answer(&self, number: usize) -> bool {
        self.script.get(number).copied().unwrap_or(true)
    }

    /// The script that answers as this path did, until it says `false` to one question.
    fn turning_at(&self, number: usize) -> Vec<bool> {
        (0..number).map(|it| self.answer(it)).chain([false]).collect()
    }
}

thread_local! {
    static PATH: RefCell<Option<Path>> = const { RefCell::new(None) };
}

/// Whether `condition` holds on the path in progress.
pub fn decide(condition: Term) -> bool {
    match condition.node() {
        Node::Literal(value) => *value != 0,
        Node::Operator(Operator::Not, inner) => !decide(inner[0]),
        _ => PATH.with_borrow_mut(|path| {
            let path = path.as_mut().expect("symbols are compared only within `paths`");
            let number =
                path.questions.iter().position(|&it| it == condition).unwrap_or_else(|| {
                    path.questions.push(condition);
                    path.questions.len() - 1
                });
            path.answer(number)
        }),
    }
}

/// Runs `code` once on each of its paths. Gives terms that select the results of the right one.
pub fn paths(code: impl Fn() -> Vec<Term>) -> Vec<Term> {
    paths_from(&code, Vec::new())
}

/// The condition under which `code` gives `true`.
pub fn formula(code: impl Fn() -> bool) -> Term {
    paths(|| vec![code().into()])[0]
}

fn paths_from(code: &dyn Fn() -> Vec<Term>, script: Vec<bool>) -> Vec<Term> {
    let (mut results, path) = run(code, script);
    for number in (path.script.len()..path.questions.len()).rev() {
        for (result, otherwise) in results.iter_mut().zip(paths_from(code, path.turning_at(number)))
        {
            *result = path.questions[number].select(*result, otherwise);
        }
    }
    results
}

/// Runs `code` on the one path whose questions `judge` answers.
pub fn follow<T>(judge: impl Fn(Term) -> bool, code: impl Fn() -> T) -> T {
    let mut script = Vec::new();
    loop {
        let (result, path) = run(&code, script);
        let Some(wrong) =
            (path.script.len()..path.questions.len()).find(|&it| !judge(path.questions[it]))
        else {
            return result;
        };
        script = path.turning_at(wrong);
    }
}

fn run<T>(code: impl Fn() -> T, script: Vec<bool>) -> (T, Path) {
    let outer = PATH.replace(Some(Path { script, questions: Vec::new() }));
    assert!(outer.is_none(), "`paths` does not nest");
    (code(), PATH.take().expect("it was set above"))
}
