//! How many processors a scenario's machine has, and which of them performs each line.

use std::borrow::Cow;

use tabique_abi::step::Move;

use super::{Line, Scenario};
use crate::Result;

/// The number of a line that is not in the file.
const SUPPLIED: usize = 0;
/// A guest that is spread moves on after this many of its lines.
const LINES_IN_ONE_PLACE: usize = 3;

impl Line {
    /// Whether [`Scenario::performed`] has added it.
    pub fn is_supplied(&self) -> bool {
        self.number == SUPPLIED
    }
}

impl Scenario {
    fn moves(&self) -> impl Iterator<Item = (&Line, Move)> {
        self.lines.iter().filter_map(|line| Some((line, Move::of(line.step)?)))
    }

    /// The machine's processors: those `given` by `--cpus`, or else as many as the lines need.
    pub fn processors(&self, given: Option<u8>) -> Result<u8> {
        let needed = self.moves().map(|(_, it)| it.processor + 1).max().unwrap_or(1);
        let cpus = given.unwrap_or(needed);
        match self.moves().find(|(_, it)| it.processor >= cpus) {
            Some((line, it)) => Err(no_such_processor(it.processor, cpus).at(self.place(line))),
            None => Ok(cpus),
        }
    }

    /// Makes it fit a machine of `cpus` processors, by counting them round and round.
    pub fn fold(&mut self, cpus: u8) {
        for line in &mut self.lines {
            if let Some(it) = Move::of(line.step) {
                line.step = Move::new(it.guest, it.processor % cpus).into();
            }
        }
    }

    /// What a machine of `cpus` processors performs. Where no line places a guest, moves are
    /// supplied: each guest starts on the processor after the last one's, and goes round them.
    pub fn performed(&self, cpus: u8) -> Cow<'_, [Line]> {
        if cpus == 1 || self.moves().next().is_some() {
            return Cow::Borrowed(&self.lines);
        }
        let (mut done, mut lines) = (vec![0; self.guests.len()], Vec::new());
        for line in &self.lines {
            let guest = usize::from(line.step.guest);
            if done[guest] % LINES_IN_ONE_PLACE == 0 {
                let processor = (guest + done[guest] / LINES_IN_ONE_PLACE) % usize::from(cpus);
                let step = Move::new(line.step.guest, processor as u8).into();
                lines.push(Line { number: SUPPLIED, step, expected: None });
            }
            done[guest] += 1;
            lines.push(*line);
        }
        Cow::Owned(lines)
    }

    /// The processor of each line, on a machine of `cpus`.
    pub fn placement(&self, cpus: u8) -> Vec<u8> {
        let mut places = vec![0; self.guests.len()];
        let place = |line: &Line| {
            let place = &mut places[usize::from(super::actor(line.step))];
            *place = Move::of(line.step).map_or(*place, |it| it.processor);
            (!line.is_supplied()).then_some(*place)
        };
        self.performed(cpus).iter().filter_map(place).collect()
    }
}

/// The error for a move to `processor`, under a `--cpus` that has none such.
pub fn no_such_processor(processor: u8, cpus: u8) -> crate::Error {
    crate::Error::input(format!(
        "with --cpus {cpus} there is no processor {processor}: they count from 0"
    ))
    .cure(format!("leave out --cpus, or give it {} or more", processor + 1))
}
