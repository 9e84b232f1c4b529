//! The five machines that the built-in spy and victim are tried on.

use std::path::Path;
use std::time::Duration;

use super::{Difference, Experiment, Key, Probes};
use crate::options::MachineArgs;
use crate::system::System;
use crate::{Error, Result, Status};

/// The colours of each guest, where it has its own. A cortex-a55 has only 8.
const SPY_COLOURS: u8 = 4;
const VICTIM_COLOURS: u8 = 2;

pub struct Setup {
    pub name: &'static str,
    /// Whether the key should get out. It changes nothing that is measured.
    pub should_leak: bool,
    cpus: u8,
    switch: &'static str,
    victims_switch: &'static str,
    is_coloured: bool,
}

const TAGGED: Setup = Setup {
    name: "one processor, tagged",
    should_leak: true,
    cpus: 1,
    switch: "tagged",
    victims_switch: "tagged",
    is_coloured: false,
};
const FLUSH: Setup = Setup {
    name: "one processor, flush",
    should_leak: false,
    switch: "flush",
    victims_switch: "flush",
    ..TAGGED
};

pub const MACHINES: [Setup; 5] = [
    TAGGED,
    FLUSH,
    Setup { name: "one processor, only the victim flushed", switch: "tagged", ..FLUSH },
    Setup { name: "two processors, flush", should_leak: true, cpus: 2, ..FLUSH },
    Setup { name: "two processors, coloured", cpus: 2, is_coloured: true, ..FLUSH },
];

/// What the spy saw of two keys on one machine.
pub struct Trial {
    pub keys: [Key; 2],
    pub probes: [Probes; 2],
    /// How many accesses it made with the first key.
    pub accesses: usize,
    pub is_identical: bool,
}

impl Setup {
    pub fn try_with(
        &self,
        keys: [Key; 2],
        machine: &MachineArgs,
        timeout: Duration,
    ) -> Result<Trial> {
        let attack = |spys_args: &str| {
            let experiment = self.experiment(spys_args)?;
            let observe = |key: Key| {
                let run = experiment.run(&key.to_string(), machine, timeout)?;
                let failed = |why| Err(Error::new(Status::Failed, format!("{}: {why}", self.name)));
                run.failures.first().map_or(Ok(run.sequence), failed)
            };
            let (one, other) = (observe(keys[0])?, observe(keys[1])?);
            Ok(Trial {
                keys,
                probes: [&one, &other].map(Probes::of),
                accesses: one.accesses(),
                is_identical: Difference::between(&one, &other).is_none(),
            })
        };
        // The spy that fills the whole cache finds out if colours are ignored. If they are not, it
        // always misses, so one that fills just its own colours has a try too.
        let trial = attack("")?;
        if self.is_coloured && trial.is_identical {
            return attack(&format!("colours={SPY_COLOURS}"));
        }
        Ok(trial)
    }

    fn experiment(&self, spys_args: &str) -> Result<Experiment> {
        let Self { cpus, switch, victims_switch, .. } = self;
        let [spys_colours, victims_colours] = [SPY_COLOURS, VICTIM_COLOURS]
            .map(|count| if self.is_coloured { format!("colours = {count}") } else { "".into() });
        let (rounds, last_cpu) = (Key::DIGITS, cpus - 1);
        let text = format!(
            "cpus = {cpus}
             switch = '{switch}'

             [[guest]]
             name = 'spy'
             image = 'builtin:spy'
             args = 'rounds={rounds} {spys_args}'
             affinity = [0]
             {spys_colours}

             [[guest]]
             name = 'victim'
             image = 'builtin:victim'
             switch = '{victims_switch}'
             affinity = [{last_cpu}]
             {victims_colours}"
        );
        let folder = Path::new("");
        Experiment::new(System::parse(self.name, &text, folder)?, text, folder, ["spy", "victim"])
    }
}

impl Trial {
    /// For each key, how many bits the spy got right.
    pub fn bits(&self) -> [u32; 2] {
        [0, 1].map(|which| self.probes[which].guess().bits_shared_with(self.keys[which]))
    }

    /// The sequences are identical, or else both keys came out whole.
    pub fn is_as_expected(&self, setup: &Setup) -> bool {
        if setup.should_leak { self.bits() == [Key::BITS; 2] } else { self.is_identical }
    }

    pub fn sequences(&self) -> &'static str {
        if self.is_identical { "identical" } else { "different" }
    }
}
