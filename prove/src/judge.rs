//! Puts claims to the solver. Only `unsat`, for sorts of any size, is a proof.

use std::path::Path;

use crate::claim::Claim;
use crate::concrete::Small;
use crate::logic::smt::{self, Script};
use crate::logic::{Meaning, Term, World, all};
use crate::{Solver, Variant};

/// z3's options in each attempt at a proof. `rlimit` counts its work, so a busy machine gives up
/// no sooner than an idle one. The last attempt ends only at the time-out.
const ATTEMPTS: [&[&str]; 3] =
    [&["rlimit=20000000"], &["rlimit=100000000", "smt.random_seed=1"], &["smt.random_seed=2"]];

pub enum Finding {
    /// A world in which the assumptions hold, and a goal does not.
    Refuted(Box<World>),
    /// No world was found in which this is possible.
    Vacuous(String),
    /// Why there is no answer.
    Undecided(String),
}

pub struct Judge<'a> {
    pub solver: &'a Solver,
    /// Where to write the queries.
    pub folder: Option<&'a Path>,
    pub queries: usize,
}

impl Judge<'_> {
    /// Runs a script whose comments say what each answer must be.
    pub fn script(&mut self, name: &str, script: &str) -> Result<(), Finding> {
        let wanted: Vec<_> =
            script.lines().filter_map(|it| it.strip_prefix("; must be ")).collect();
        self.keep(name, script)?;
        let answers = self.ask(&[], script)?;
        if answers == wanted { Ok(()) } else { Err(unexpected(&answers)) }
    }

    /// Proves a claim.
    pub fn holds(&mut self, name: &str, variant: Variant, claim: &Claim) -> Result<(), Finding> {
        let mut script = Script::new(name, None);
        claim.assumptions.iter().for_each(|&it| script.assert(it));
        script.assert(!claim.conclusion());
        script.line("; must be unsat\n(check-sat)");
        self.keep(name, &script.text)?;
        let mut answers = Vec::new();
        for (number, options) in ATTEMPTS.into_iter().enumerate() {
            answers = self.ask(options, &script.text)?;
            if answers == ["unsat"] {
                return Ok(());
            }
            if number == 0
                && let Some(world) = self.refute(name, variant, claim)?
            {
                return Err(Finding::Refuted(world.into()));
            }
            if answers != ["unknown"] {
                break;
            }
        }
        Err(unexpected(&answers))
    }

    /// Looks for a counterexample in small worlds.
    fn refute(
        &mut self,
        name: &str,
        variant: Variant,
        claim: &Claim,
    ) -> Result<Option<World>, Finding> {
        for small in Small::ALL {
            let mut script = assuming(name, small, variant, &claim.assumptions);
            script.assert(!claim.conclusion());
            script.line("(check-sat)");
            let mut points = Vec::new();
            for function in
                script.functions.clone().into_iter().filter(|it| it.meaning == Meaning::Free)
            {
                for tuple in small.scope.tuples(&function.parameters) {
                    let literal = |(it, value): (&Term, u64)| it.sort().literal(value);
                    let arguments: Vec<_> =
                        function.parameters.iter().zip(tuple).map(literal).collect();
                    points.push(function.apply(0, &arguments));
                }
            }
            for &point in &points {
                let text = script.term(point);
                script.line(&format!("(eval {text} :completion true)"));
            }
            let answers = self.ask(ATTEMPTS[1], &script.text)?;
            if answers.first().is_some_and(|it| it == "sat") && answers.len() == 1 + points.len() {
                let mut world = small.world(variant);
                for (point, answer) in points.into_iter().zip(&answers[1..]) {
                    let value = smt::value(answer).ok_or_else(|| unexpected(&answers[1..]))?;
                    world.set(point, value.into());
                }
                return Ok(Some(world));
            }
        }
        Ok(None)
    }

    /// Shows that no claim is vacuous. A failure comes with the number of its claim.
    pub fn are_possible(
        &mut self,
        name: &str,
        variant: Variant,
        claims: &[&Claim],
    ) -> Result<(), (usize, Finding)> {
        let is_common = |it: &Term| claims.iter().all(|claim| claim.assumptions.contains(it));
        let mut script = assuming(name, Small::ALL[0], variant, &[]);
        let mut cases = Vec::new();
        for (number, claim) in claims.iter().enumerate() {
            let (common, own): (Vec<_>, Vec<_>) =
                claim.assumptions.iter().copied().partition(is_common);
            common.into_iter().filter(|_| number == 0).for_each(|it| script.assert(it));
            // This brings in the axioms of the goals' functions, which the proof had too.
            script.term(claim.conclusion());
            let anything = [("meet the assumptions".to_owned(), true.into())];
            for (what, formula) in
                if claim.possible.is_empty() { &anything } else { &claim.possible[..] }
            {
                cases.push((
                    number,
                    what.clone(),
                    script.term(all(own.iter().copied()) & *formula),
                ));
            }
        }
        for (_, what, text) in &cases {
            script.line(&format!("; to {what}\n(push 1)\n(assert {text})"));
            script.line("; must be sat\n(check-sat)\n(pop 1)");
        }
        let answers = self.keep(name, &script.text).and_then(|()| self.ask(&[], &script.text));
        let answers = answers.map_err(|finding| (0, finding))?;
        match answers.iter().zip(&cases).find(|(answer, _)| *answer != "sat") {
            None if answers.len() == cases.len() => Ok(()),
            Some((answer, (number, what, _))) if answer == "unsat" => {
                Err((*number, Finding::Vacuous(what.clone())))
            }
            Some((answer, (number, ..))) => {
                Err((*number, unexpected(std::slice::from_ref(answer))))
            }
            None => Err((0, unexpected(&answers))),
        }
    }

    fn ask(&mut self, options: &[&str], script: &str) -> Result<Vec<String>, Finding> {
        self.queries += 1;
        let options: Vec<_> = options.iter().map(|&it| it.to_owned()).collect();
        self.solver.ask(&options, script).map_err(Finding::Undecided)
    }

    fn keep(&self, name: &str, script: &str) -> Result<(), Finding> {
        let Some(path) = self.folder.map(|folder| folder.join(format!("{name}.smt2"))) else {
            return Ok(());
        };
        std::fs::File::create_new(&path)
            .and_then(|mut file| std::io::Write::write_all(&mut file, script.as_bytes()))
            .map_err(|error| {
                Finding::Undecided(format!("cannot write {}: {error}", path.display()))
            })
    }
}

/// A script with these assumptions, in a small world.
fn assuming(name: &str, small: Small, variant: Variant, assumptions: &[Term]) -> Script {
    let mut script = Script::new(name, Some(small.scope));
    small.constraints(variant).into_iter().for_each(|it| script.assert(it));
    assumptions.iter().for_each(|&it| script.assert(it));
    script
}

fn unexpected(answers: &[String]) -> Finding {
    let shown: Vec<_> = answers.iter().take(3).map(|it| it.escape_debug().to_string()).collect();
    Finding::Undecided(match &shown[..] {
        [] => "the solver gave no answer".into(),
        _ => format!("the solver answered {}", shown.join(", ")),
    })
}
