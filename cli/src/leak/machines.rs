//! The five machines that the built-in spy and victim are tried on.

use std::path::Path;
use std::time::Duration;

use super::{Difference, Experiment, Key, Probes};
use crate::options::MachineArgs;
use crate::system::System;
use crate::{Error, Result, Status};

/// The colours of each guest, where it has its own. Any of QEMU's processors has 16 or more.
const SPY_COLOURS: u8 = 8;
const VICTIM_COLOURS: u8 = 4;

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
    /// Its system file.
    fn text(&self) -> String {
        let Self { cpus, switch, victims_switch, .. } = self;
        let colours =
            |count| if self.is_coloured { format!("colours = {count}") } else { "".into() };
        // The spy fills just the part of the cache that it has. With more, it would always miss.
        let (own, rounds) = (colours(SPY_COLOURS).replace(' ', ""), Key::DIGITS);
        format!(
            "cpus = {cpus}\nswitch = '{switch}'\n\
             [[guest]]\nname = 'spy'\nimage = 'builtin:spy'\nmemory = '10M'\naffinity = [0]\n\
             args = 'rounds={rounds} {own}'\n{}\n\
             [[guest]]\nname = 'victim'\nimage = 'builtin:victim'\naffinity = [{}]\n\
             switch = '{victims_switch}'\n{}\n",
            colours(SPY_COLOURS),
            cpus - 1,
            colours(VICTIM_COLOURS)
        )
    }

    pub fn try_with(
        &self,
        keys: [Key; 2],
        machine: &MachineArgs,
        timeout: Duration,
    ) -> Result<Trial> {
        let (text, folder) = (self.text(), Path::new(""));
        let system = System::parse(self.name, &text, folder)?;
        let experiment = Experiment::new(system, text, folder, ["spy", "victim"])?;
        let observe = |key: Key| {
            let run = experiment.run(&key.to_string(), machine, timeout)?;
            match run.failures.first() {
                Some(failure) => {
                    Err(Error::new(Status::Failed, format!("{}: {failure}", self.name)))
                }
                None => Ok(run.sequence),
            }
        };
        let (one, other) = (observe(keys[0])?, observe(keys[1])?);
        Ok(Trial {
            keys,
            probes: [&one, &other].map(Probes::of),
            accesses: one.accesses(),
            is_identical: Difference::between(&one, &other).is_none(),
        })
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
