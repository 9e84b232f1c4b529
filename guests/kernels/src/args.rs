//! A built-in guest's `args`: words, and `key=number` options.

use tabique_guest::{boot, exit, println};

/// The exit status for bad arguments.
const USAGE: i64 = 2;

/// The arguments that are not options.
pub fn words() -> impl Iterator<Item = &'static str> {
    boot::args().split_whitespace().filter(|word| !word.contains('='))
}

/// The values of the `known` options, each given with its default. Any other ends the guest.
pub fn options<const N: usize>(known: [(&str, u64); N]) -> [u64; N] {
    let mut values = known.map(|(_, default)| default);
    for (key, value) in boot::args().split_whitespace().filter_map(|word| word.split_once('=')) {
        let Some(index) = known.iter().position(|(name, _)| *name == key) else {
            unknown("option", key, &mut known.iter().map(|(name, _)| *name))
        };
        values[index] = value.parse().unwrap_or_else(|_| {
            println!("`{key}` takes a decimal number, not `{value}`");
            exit(USAGE)
        });
    }
    values
}

/// What `word` names among `choices`. Any other word ends the guest.
pub fn choose<T: Copy>(word: &str, choices: &[(&str, T)]) -> T {
    match choices.iter().find(|(name, _)| *name == word) {
        Some(&(_, choice)) => choice,
        None => unknown("argument", word, &mut choices.iter().map(|(name, _)| *name)),
    }
}

/// Ends the guest if it was given anything but options.
pub fn no_words() {
    if let Some(word) = words().next() {
        unknown("argument", word, &mut core::iter::empty())
    }
}

/// Ends the guest unless it is trusted.
pub fn need_trust() {
    if !crate::trusted() {
        println!("`{}` needs kind = \"trusted\"", boot::args());
        exit(USAGE)
    }
}

fn unknown(what: &str, word: &str, known: &mut dyn Iterator<Item = &str>) -> ! {
    tabique_guest::print!("unknown {what} `{word}`");
    for (index, name) in known.enumerate() {
        tabique_guest::print!("{}{name}", if index == 0 { "; choose from " } else { ", " });
    }
    println!();
    exit(USAGE)
}
