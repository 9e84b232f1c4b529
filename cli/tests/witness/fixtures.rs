//! What the witness is given to watch.

use std::sync::LazyLock;

use crate::support::{self, Ran, Sandbox, TIMEOUT, guest};
use crate::unmodified::{build, kernel, with_input};

pub static QEMU: LazyLock<String> = LazyLock::new(|| support::qemu(10));
pub const CLEAN: &str = "the witness watched the whole run: no violation";

/// `tabique WORDS --witness`, with `input` typed.
pub fn witness(sandbox: &Sandbox, words: &str, input: &str) -> Ran {
    let mut command = sandbox.command(&words.split_whitespace().collect::<Vec<_>>());
    command.args(["--witness", "--qemu", &QEMU]);
    if !words.starts_with("fuzz") && !words.contains("--timeout") {
        command.args(["--timeout", TIMEOUT]);
    }
    with_input(sandbox, &mut command, input)
}

/// A short piece of work for the hypervisor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    /// `calls.scn` under the policy `tagged`.
    Calls,
    /// The same under `flush`.
    Flushes,
    /// `moves.scn`, on two processors.
    Moves,
    /// A scenario of the suite.
    Suite(&'static str),
    /// Two keepers, with something in every register.
    Keepers,
    /// The same on two processors, which they do not share.
    Apart,
    /// The same, and one of them has colours.
    Coloured,
    /// An unmodified guest that resets once.
    Reset,
    /// One that turns its caches on, and cleans them by set and way.
    SetAndWay,
}

impl Work {
    pub fn watch(self, sandbox: &Sandbox, options: &str) -> Ran {
        let keepers = |machine: &str, [first, second]: [&str; 2]| {
            let keeper = |name| guest(name, "untrusted", "keeper", "pages=1 rounds=3");
            let (one, two) = (keeper("one"), keeper("two"));
            format!("switch = 'tagged'\n{machine}\n{one}{first}\n{two}{second}\n")
        };
        let unmodified = |name: &str| {
            build(sandbox, name, &[]);
            kernel("kernel", &format!("{name}.bin"))
        };
        let check = |scenario: &str, policy: &str| {
            sandbox.write("work.scn", scenario);
            witness(sandbox, &format!("check work.scn --switch {policy} {options}"), "")
        };
        let system = match self {
            Self::Calls => return check(include_str!("calls.scn"), "tagged"),
            Self::Flushes => return check(include_str!("calls.scn"), "flush"),
            Self::Moves => return check(include_str!("moves.scn"), "tagged"),
            Self::Suite(name) => {
                let words = format!("check builtin:{name} --switch tagged {options}");
                return witness(sandbox, &words, "");
            }
            Self::Keepers => keepers("", ["", ""]),
            Self::Apart => keepers("cpus = 2", ["affinity = [0]", "affinity = [1]"]),
            Self::Coloured => keepers("", ["colours = 4", ""]),
            Self::Reset => unmodified("reset"),
            Self::SetAndWay => unmodified("processor"),
        };
        sandbox.write("work.toml", system);
        // With time counted in instructions, the processors take the same turns in every run.
        witness(sandbox, &format!("run work.toml --icount {options}"), "rq")
    }
}

/// What is wrong with `ran`, unless it ended in one finding of the witness's `rule` that says `text`.
pub fn missed(ran: &Ran, what: &str, rule: &str, text: &str) -> Option<String> {
    let findings: Vec<_> = ran.stdout.lines().filter(|line| line.contains("VIOLATION")).collect();
    let is_it = |line: &str| {
        line.contains(&format!("VIOLATION of witness_{rule}: "))
            && line.contains(text)
            && !line.contains("own mistake")
    };
    let is_found = ran.code == Some(3) && matches!(findings[..], [line] if is_it(line));
    (!is_found).then(|| format!("{what} should break {rule}, with {text:?}: {ran}\n"))
}
