//! Turns misses into charts of sets against time.

use super::key::VALUES;
use super::picture::{Cell, Chart, Panel};
use super::{Difference, Key, Level, Sequence, Trial};

/// The cells of a panel for a user's own system.
const COLUMNS: usize = 64;
const ROWS: usize = 32;

/// A column for each round, and a row for each group of sets that the spy can tell apart.
pub fn chart_of_keys(title: String, trial: &Trial) -> Chart {
    let extra = trial.probes.iter().flat_map(|probes| probes.extra.as_flattened());
    let most = extra.copied().max().unwrap_or(0);
    let panels = [0, 1].map(|which| {
        let (key, probes) = (trial.keys[which], &trial.probes[which]);
        let column = |extra: &[u32; VALUES]| {
            let cell =
                |(usual, extra): (&u32, &u32)| Cell::new([*usual, probes.loads], [*extra, most]);
            probes.usual.iter().zip(extra).map(cell).collect()
        };
        Panel {
            columns: probes.extra.iter().map(column).collect(),
            axis: ["0".into(), format!("{:x}", VALUES - 1)],
            digits: vec![("key", key.to_string()), ("spy", probes.guess().to_string())],
            caption: String::new(),
        }
    });
    let [one, other] = trial.bits();
    let result = match trial.is_identical {
        true => "identical for both keys".into(),
        false => format!("the spy reads {one} and {other} of the {} bits", Key::BITS),
    };
    Chart { title, result, panels }
}

/// The level of the first `difference`, or else the last. Time is the observer's own accesses.
pub fn chart_of_secrets(
    sequences: [&Sequence; 2],
    captions: [&str; 2],
    difference: Option<&Difference>,
) -> Chart {
    let level = difference.and_then(|it| it.level).unwrap_or(sequences[0].last_level());
    let length = sequences[0].steps.len().max(sequences[1].steps.len());
    let misses = sequences.map(|sequence| count_misses(sequence, level, length));
    let pairs = || misses[0].as_flattened().iter().zip(misses[1].as_flattened());
    let most_common = pairs().map(|(one, other)| *one.min(other)).max().unwrap_or(0);
    let most_extra = pairs().map(|(one, other)| one.abs_diff(*other)).max().unwrap_or(0);
    let panels = [0, 1].map(|which| {
        let cell = |(own, other): (&u32, &u32)| {
            Cell::new([*own.min(other), most_common], [own.saturating_sub(*other), most_extra])
        };
        let columns = misses[which].iter().zip(&misses[1 - which]);
        Panel {
            columns: columns
                .map(|(own, other)| own.iter().zip(other).map(cell).collect())
                .collect(),
            axis: ["0".into(), (level.sets() - 1).to_string()],
            digits: Vec::new(),
            caption: captions[which].into(),
        }
    });
    let result = match difference {
        Some(it) => format!("different from access {}", sequences[0].accesses_in(it.at) + 1),
        None => "identical".into(),
    };
    Chart { title: format!("Misses in {}", level.name()), result, panels }
}

/// The columns cover `length` steps.
fn count_misses(sequence: &Sequence, level: Level, length: usize) -> Vec<[u32; ROWS]> {
    let mut columns = vec![[0; ROWS]; COLUMNS];
    for (at, step) in sequence.steps.iter().enumerate() {
        if sequence.miss(step, level).is_some() {
            let row = level.set_of(step) as usize * ROWS / level.sets() as usize;
            columns[at * COLUMNS / length][row] += 1;
        }
    }
    columns
}
