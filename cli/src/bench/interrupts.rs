//! What interrupts and device accesses cost, from the counts of `interrupt_guest.s`.

use tabique_abi::layout::virt::{DISTRIBUTOR, RAM, REDISTRIBUTOR, UART};
use tabique_abi::{Flags, Kind, PAGE_SIZE};

use super::rounded;
use super::system::{System, carried, instructions};
use crate::Result;
use crate::image::{Image, Piece};
use crate::machine::Settings;
use crate::units::MIB;

/// As in `interrupt_guest.s`.
const TURNS: u64 = 256;
const DEVICES_AT: usize = 64;
const HEADING: &str = "bench: interrupts";
/// As in `timer.s`.
const READINGS: f64 = 16.0;

/// In instructions, for an unmodified guest.
#[derive(Clone, Copy)]
pub struct Interrupts {
    timer: f64,
    distributor: f64,
    sgi: f64,
}

impl Interrupts {
    /// The counts on a line of the guest's console, if it has them and they show the work done.
    pub fn parse(line: &str) -> Option<Self> {
        let words = line.split_once(HEADING)?.1.split_whitespace();
        let counts = words.map(|word| u64::from_str_radix(word, 16).ok());
        let [frequency, late, sgis, taken, reads, typer, empty] =
            counts.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let each = |ticks: u64| {
            Some(rounded(instructions(ticks.checked_sub(empty)?, frequency) / TURNS as f64, 0))
        };
        let timer = lateness(late as f64 / TURNS as f64, frequency as f64);
        let counts = Self { timer, distributor: each(reads)?, sgi: each(sgis)? };
        (taken == TURNS && typer != 0).then_some(counts)
    }

    /// Each figure, with its id and its name in a table.
    pub fn rows(self) -> [(&'static str, &'static str, f64); 3] {
        [
            ("timer-interrupt", "Unmodified: the timer's deadline to its handler", self.timer),
            ("distributor-read", "Unmodified: a read of the distributor", self.distributor),
            ("sgi", "Unmodified: an SGI to itself, sent, taken and ended", self.sgi),
        ]
    }
}

/// The instructions from a deadline to the first of the readings whose ticks past it add up to `sum`.
///
/// The readings' mean is the time of the middle one, less the half tick that each rounds down.
fn lateness(sum: f64, frequency: f64) -> f64 {
    let tick = 1e9 / frequency;
    rounded(sum / READINGS * tick + (tick - 1.0) / 2.0 - (READINGS - 1.0) / 2.0, 1)
}

/// The guest, for a board that has its distributor, its redistributor and its UART at `devices`.
pub fn guest(devices: [u64; 3]) -> Result<Vec<u8>> {
    let mut image = carried("interrupt_guest")?.to_vec();
    let words = devices.map(u64::to_le_bytes).concat();
    image[DEVICES_AT..][..words.len()].copy_from_slice(&words);
    Ok(image)
}

pub fn unmodified(base: &Settings) -> Result<Interrupts> {
    let bytes = guest([DISTRIBUTOR, REDISTRIBUTOR, UART].map(|(pa, _)| pa.0))?;
    let piece = Piece { pa: RAM, size: bytes.len() as u64, flags: Flags::ALL, bytes };
    let image = Image { entry: RAM.0, pieces: vec![piece], ..Image::default() };
    let guest = image.guest("bench", Kind::Unmodified, 64 * MIB / PAGE_SIZE);
    System::new(base).boot(vec![guest])?.find("interrupts", Interrupts::parse)
}

/// From the timer's deadline to an untrusted guest's handler.
pub fn timer_event(base: &Settings) -> Result<f64> {
    let counts = System::new(base).calls(&["frequency", "timer-event"], 1, 1)?;
    Ok(lateness(counts.mean("timer-event")?, counts.mean("frequency")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sixteen_readings_give_the_instruction_at_any_rate_of_the_counter() {
        for (tick, delay) in
            [1, 4, 16].into_iter().flat_map(|it| (100..140).map(move |at| (it, at)))
        {
            let sum: u32 = (delay..delay + 16).map(|at| at / tick).sum();
            assert_eq!(lateness(sum.into(), 1e9 / f64::from(tick)), f64::from(delay));
        }
    }
}
