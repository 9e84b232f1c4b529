//! Systems in which a keeper outlasts some other guests.

use std::fmt;

use crate::support::{self, Ran};

pub const KINDS: [&str; 2] = ["untrusted", "trusted"];

/// A hypervisor build, a policy and a processor.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub release: bool,
    pub switch: &'static str,
    pub cpu: &'static str,
}

pub const CHECKED: Setup = Setup { release: false, switch: "flush", cpu: "cortex-a57" };
pub const RELEASE: Setup = Setup { release: true, switch: "tagged", cpu: "cortex-a57" };
/// Both builds under both policies, each pair on another processor.
pub const EVERY_SETUP: [Setup; 4] = [
    CHECKED,
    Setup { switch: "tagged", cpu: "max", ..CHECKED },
    Setup { switch: "flush", cpu: "neoverse-n1", ..RELEASE },
    Setup { cpu: "cortex-a53", ..RELEASE },
];

/// A `[[guest]]` table.
#[derive(Clone)]
pub struct Guest(String);

impl Guest {
    /// `command` is a built-in guest's name, and then its arguments.
    pub fn new(name: &str, kind: &str, command: &str) -> Self {
        let (builtin, args) = command.split_once(' ').unwrap_or((command, ""));
        Self(support::guest(name, kind, builtin, args))
    }

    /// One of each kind, named by its kind.
    pub fn both_kinds(command: &str) -> [Self; 2] {
        KINDS.map(|kind| Self::new(kind, kind, command))
    }

    pub fn with(self, key: &str, value: &str) -> Self {
        Self(format!("{}{key} = {value:?}\n", self.0))
    }

    pub fn stopped(self) -> Self {
        self.with("expect", "stopped")
    }
}

impl fmt::Display for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Time is counted in instructions, so that each run is the same and a slice is a known amount of work.
pub struct System {
    setup: Setup,
    slice: &'static str,
    icount: bool,
    guests: Vec<Guest>,
}

impl System {
    pub fn new(setup: Setup, guests: impl IntoIterator<Item = Guest>) -> Self {
        Self { setup, slice: "1ms", icount: true, guests: guests.into_iter().collect() }
    }

    pub fn slice(self, slice: &'static str) -> Self {
        Self { slice, ..self }
    }

    /// For a guest whose every fetch faults: it completes no instruction, so counted time would stop.
    pub fn in_real_time(self) -> Self {
        Self { icount: false, slice: "50ms", ..self }
    }

    /// Boots it with these options of `tabique run` too, whatever comes of that.
    pub fn try_boot(&self, more: &[&str]) -> Ran {
        let Setup { release, switch, cpu } = self.setup;
        let guests: String = self.guests.iter().map(Guest::to_string).collect();
        let text = format!("switch = {switch:?}\nslice = {:?}\n{guests}", self.slice);
        let mut options = [&["--cpu", cpu], more].concat();
        options.extend(self.icount.then_some("--icount"));
        options.extend(release.then_some("--release"));
        support::run(&text, &options)
    }

    /// Every guest must end as expected, and as many pages be free at the end as at the start.
    #[track_caller]
    pub fn boot(&self) -> Ran {
        let ran = self.try_boot(&[]);
        ran.status(0).says("all memory came back");
        ran
    }

    /// Adds a keeper that takes `rounds` turns. It must be the last to end, with its secret intact.
    #[track_caller]
    pub fn boot_beside_keeper(mut self, rounds: u64) -> Ran {
        let keeper = Guest::new("keeper", "untrusted", &format!("keeper pages=1 rounds={rounds}"));
        self.guests.insert(0, keeper);
        let ran = self.boot();
        let last = ran.stdout.lines().take_while(|line| !line.contains("--- summary")).last();
        assert!(
            last.is_some_and(|line| line.starts_with("[keeper] my secret is intact")),
            "the keeper did not outlast the others\n{ran}"
        );
        ran
    }
}

/// Why the hypervisor stopped the guest `name`.
#[track_caller]
pub fn cause<'a>(ran: &'a Ran, name: &str) -> &'a str {
    let prefix = format!("tabique: {name}: stopped at pc ");
    let rest = ran.stdout.lines().find_map(|line| line.strip_prefix(&prefix)?.split_once(": "));
    rest.unwrap_or_else(|| panic!("{name} was not stopped\n{ran}")).1
}

/// The number that follows `before` in a line of the guest `name`.
#[track_caller]
pub fn number_after(ran: &Ran, name: &str, before: &str) -> u64 {
    let number = |line: &str| line.split_once(before)?.1.split(' ').next()?.parse().ok();
    let found = ran.lines_of(name).into_iter().find_map(number);
    found.unwrap_or_else(|| panic!("{name} gave no number after {before:?}\n{ran}"))
}

/// The longest that the keeper waited for a turn, in microseconds.
#[track_caller]
pub fn longest_wait(ran: &Ran) -> u64 {
    number_after(ran, "keeper", "longest wait for one: ")
}
