//! Guests that call, move and end on four processors lose no page.

use std::time::{Duration, Instant};

use crate::support::{guest, run};

/// Twelve guests of both kinds and both policies. Gives how many steps they made.
fn round(seed: u64, count: u64, options: &[&str]) -> u64 {
    let guest = |number: u64| {
        let kind = ["untrusted", "trusted"][number as usize % 2];
        let args = format!("soak count={count} seed={}", 100 * seed + number);
        let switch = if number == 5 { "flush" } else { "tagged" };
        guest(&format!("g{number}"), kind, "rogue", &args) + &format!("switch = '{switch}'\n")
    };
    let system = format!("cpus = 4\nslice = '1ms'\n{}", (0..12).map(guest).collect::<String>());
    let ran = run(&system, options);
    ran.status(0).says("all memory came back");
    let steps = |line: &str| line.split_once("for ")?.1.strip_suffix(" steps")?.parse::<u64>().ok();
    let steps: Vec<_> = ran.stdout.lines().filter_map(steps).collect();
    assert_eq!(steps.len(), 12, "{ran}");
    steps.iter().sum()
}

#[test]
fn one_short_round_on_each_build() {
    round(1, 1000, &["--release"]);
    round(2, 100, &[]);
}

#[test]
#[ignore = "a soak, of ten minutes"]
fn ten_minutes() {
    let (start, mut rounds, mut steps) = (Instant::now(), 0, 0);
    while start.elapsed() < Duration::from_secs(600) {
        rounds += 1;
        steps += match rounds % 4 {
            0 => round(rounds, 300, &[]),
            _ => round(rounds, 5000, &["--release"]),
        };
    }
    println!("{rounds} rounds of 12 guests made {steps} steps, and no page was lost");
}
