//! What to prove, and the threads that do it.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use crate::actions::{KINDS, Kind};
use crate::claim::Claim;
use crate::judge::{Finding, Judge};
use crate::transition::Rules;
use crate::{
    Failure, Mistake, Reason, Report, Solver, Theorem, Variant, action_names, concrete, flaws,
    lemmas, theorems,
};

/// Each has a solver at work.
const MAX_THREADS: usize = 8;

/// What to prove.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    pub solver: Solver,
    /// Their premises are proved too.
    pub theorems: Vec<Theorem>,
    pub variants: Vec<Variant>,
    /// The names of the actions. A verdict speaks only of these.
    pub actions: Vec<&'static str>,
    pub mistake: Option<Mistake>,
    /// A folder in which to write the queries.
    pub smt: Option<PathBuf>,
}

/// One more part of the proof is done.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    pub done: usize,
    pub of: usize,
    pub variant: Variant,
    /// The action, or `lemmas`.
    pub subject: &'static str,
}

/// A piece of work for one thread.
#[derive(Clone, Copy)]
struct Job {
    /// `None` stands for the lemmas.
    kind: Option<Kind>,
    variant: Variant,
    /// Whether to show that the claims are not vacuous, or else that they hold.
    is_about_vacuity: bool,
}

impl Job {
    fn subject(self) -> &'static str {
        self.kind.map_or("lemmas", |kind| kind.name)
    }
}

impl Plan {
    /// The whole proof.
    pub fn new(solver: Solver) -> Self {
        let (theorems, variants) = (Theorem::ALL.to_vec(), Variant::ALL.to_vec());
        Self {
            solver,
            theorems,
            variants,
            actions: action_names().collect(),
            mistake: None,
            smt: None,
        }
    }

    /// The theorems that were asked for and their premises, in order.
    pub fn needed(&self) -> impl Iterator<Item = Theorem> {
        let is_needed = |it: &Theorem| {
            self.theorems.iter().any(|asked| asked == it || asked.premises().contains(it))
        };
        Theorem::ALL.iter().copied().filter(is_needed)
    }

    /// Proves it, several parts at once, until one fails.
    pub fn prove(&self, progress: impl Fn(Progress) + Sync) -> Report {
        let jobs = self.jobs();
        let [next, done, end] = [0, 0, jobs.len()].map(AtomicUsize::new);
        let work = || {
            let mut judge = Judge { solver: &self.solver, folder: self.smt.as_deref(), queries: 0 };
            let mut results = Vec::new();
            while let Some(number) =
                Some(next.fetch_add(1, Relaxed)).filter(|&it| it < end.load(Relaxed))
            {
                let job = jobs[number];
                let result = self.work(&mut judge, job);
                if result.is_err() {
                    end.fetch_min(number, Relaxed);
                }
                results.push((number, result));
                let done = done.fetch_add(1, Relaxed) + 1;
                progress(Progress {
                    done,
                    of: jobs.len(),
                    variant: job.variant,
                    subject: job.subject(),
                });
            }
            (results, judge.queries)
        };
        let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
        let (mut results, mut report) = (Vec::new(), Report::default());
        thread::scope(|scope| {
            for worker in (0..threads).map(|_| scope.spawn(work)).collect::<Vec<_>>() {
                let (more, queries) =
                    worker.join().unwrap_or_else(|it| std::panic::resume_unwind(it));
                results.extend(more);
                report.queries += queries;
            }
        });
        results.sort_by_key(|(number, _)| *number);
        for &variant in &self.variants {
            let is_proved =
                |number| results.iter().any(|(it, result)| *it == number && result.is_ok());
            if (0..jobs.len()).all(|number| jobs[number].variant != variant || is_proved(number)) {
                report.finished.extend(self.needed().map(|theorem| (theorem, variant)));
            }
        }
        report.failure = results.into_iter().find_map(|(_, result)| result.err());
        report
    }

    /// The actions in which a mistake shows come first. Then counterexamples come before vacuity,
    /// since they say more.
    fn jobs(&self) -> Vec<Job> {
        let kinds = KINDS.into_iter().filter(|kind| self.actions.contains(&kind.name));
        let mut jobs = Vec::new();
        for kind in [None].into_iter().chain(kinds.map(Some)) {
            for &variant in &self.variants {
                jobs.extend([false, true].map(|is_about_vacuity| Job {
                    kind,
                    variant,
                    is_about_vacuity,
                }));
            }
        }
        let first = self.mistake.map(Mistake::actions).unwrap_or_default();
        jobs.sort_by_key(|job| (!first.contains(&job.subject()), job.is_about_vacuity));
        jobs
    }

    fn work(&self, judge: &mut Judge, job: Job) -> Result<(), Failure> {
        let (claims, variant) = (self.claims(job), job.variant);
        if job.is_about_vacuity {
            let name = format!("{}.possible.{}", variant.name(), job.subject());
            let all: Vec<_> = claims.iter().map(|(_, claim)| claim).collect();
            let failure = |(number, finding): (usize, _)| {
                self.failure(claims[number].0, all[number], finding)
            };
            return if all.is_empty() {
                Ok(())
            } else {
                judge.are_possible(&name, variant, &all).map_err(failure)
            };
        }
        for (part, claim) in &claims {
            judge
                .holds(&name(*part), variant, claim)
                .map_err(|it| self.failure(*part, claim, it))?;
        }
        for theorem in self.needed().filter(|_| job.kind.is_none()) {
            if let Some((subject, script)) = lemmas::induction(theorem, variant) {
                let part = (theorem, variant, subject);
                judge
                    .script(&name(part), script)
                    .map_err(|it| self.failure(part, &Claim::default(), it))?;
            }
        }
        Ok(())
    }

    fn claims(&self, Job { kind, variant, .. }: Job) -> Vec<(Part, Claim)> {
        let mut rules = Rules(self.mistake);
        let step = kind.map(|kind| theorems::any_step(&mut rules, variant, kind));
        let of_theorem = |theorem| {
            let claims = match &step {
                Some(step) => Vec::from_iter(
                    theorems::claim(theorem, step, &mut rules).map(|it| (step.kind.name, it)),
                ),
                None => lemmas::claims(theorem, variant),
            };
            claims.into_iter().map(move |(subject, claim)| ((theorem, variant, subject), claim))
        };
        self.needed().flat_map(of_theorem).collect()
    }

    fn failure(
        &self,
        (theorem, variant, subject): Part,
        claim: &Claim,
        finding: Finding,
    ) -> Failure {
        let reason = match finding {
            Finding::Refuted(world) => {
                Reason::Refuted(concrete::counterexample(theorem, claim, *world, self.mistake))
            }
            Finding::Vacuous(what) => Reason::Vacuous(what),
            Finding::Undecided(why) => Reason::Undecided(why),
        };
        Failure { theorem, variant, subject, reason }
    }
}

/// A theorem, on a variant, for an action or a lemma.
type Part = (Theorem, Variant, &'static str);

fn name((theorem, variant, subject): Part) -> String {
    format!("{}.{}.{subject}", variant.name(), theorem.name())
}

impl Mistake {
    /// The actions in which it shows.
    pub fn actions(self) -> Vec<&'static str> {
        let shows = |kind: &Kind| match self {
            Self::Flaw(flaw) => flaws::concerns(flaw, kind.name),
            Self::Without(_) => {
                let step =
                    |mistake| theorems::any_step(&mut Rules(mistake), Variant::ALL[0], *kind);
                step(None).answer.is(&step(Some(self)).answer).known() != Some(true)
            }
        };
        KINDS.into_iter().filter(shows).map(|kind| kind.name).collect()
    }
}
