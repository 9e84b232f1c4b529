//! Random scenarios, on the model and the machine.

pub mod generate;
pub mod shrink;

use fastrand::Rng;

use self::generate::{SUBJECT, subject_lines};
use crate::check::{On, Report, check};
use crate::scenario::session::Setup;
use crate::scenario::{Scenario, show};
use crate::{Result, Status};

/// The most lines in a round: enough to reach deep states, and to make its two boots cheap.
pub const ROUND_STEPS: u64 = 5000;

/// Two scenarios in which one guest does the same beside different neighbours, and how they went.
pub struct Round {
    pub runs: [(Scenario, Report); 2],
    pub setup: Setup,
}

impl Round {
    /// Runs round `number` of `seed`. It is the same whatever the other rounds do. If it
    /// `is_mixed`, guests have policies of their own.
    pub fn run(seed: u64, number: u64, steps: u64, is_mixed: bool, setup: Setup) -> Result<Self> {
        let mut rng =
            Rng::with_seed(Rng::with_seed(seed).u64(..) ^ Rng::with_seed(!number).u64(..));
        let [first, second] = generate::pair(&mut rng, steps as usize, is_mixed, &setup)?;
        let run = |scenario| check(&scenario, On::Both, &setup, None).map(|it| (scenario, it));
        Ok(Self { runs: [run(first)?, run(second)?], setup })
    }

    pub fn passed(&self) -> bool {
        self.runs.iter().all(|(_, report)| report.status == Status::Success)
            && self.interference().is_none()
    }

    /// How many lines ran in both scenarios.
    pub fn shared_lines(&self) -> usize {
        subject_lines(&self.runs[0].0).count()
    }

    /// The first of those lines that the machine answered in two ways. The model has no say here.
    pub fn interference(&self) -> Option<String> {
        let [(scenario, first), (other, second)] = &self.runs;
        subject_lines(scenario).zip(subject_lines(other)).find_map(|(here, there)| {
            let (one, another) = (*first.outcomes().get(here)?, *second.outcomes().get(there)?);
            (one != another).then(|| {
                format!(
                    "what {SUBJECT} sees depends on its neighbours: `{}` gave {} beside some, \
                     and {} beside others",
                    scenario.text(scenario.lines[here].step),
                    show(one),
                    show(another)
                )
            })
        })
    }
}
