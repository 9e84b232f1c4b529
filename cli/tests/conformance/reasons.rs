//! A refusal says which condition failed, and on what.

use fastrand::Rng;
use tabique::fuzz::generate::pair;
use tabique::scenario::actor;
use tabique::scenario::reason::Ledger;
use tabique_abi::Switch;
use tabique_abi::step::Outcome;

use crate::support::Sandbox;
use crate::{check, setup, shell};

/// Its quota is spent, on a mapped page, a table with an entry, and the current table.
const START: &str = "\
guest a untrusted pages=3
a pin 0x10000000 rw
a pin 0x10001000 pt
a pin 0x10002000 pt
a lswitch 0x10001000
a new 0x500000 0x10000000
a lswitch 0x10002000
a new 0x400000 0x10000000
a new 0x401000 0
";

const REFUSALS: &[(&str, &str)] = &[
    ("a read 0x400010", "va 0x400010 is not the start of a page: its page starts at 0x400000)"),
    ("a new 0 20000000", "It is 20000000 in decimal: is `0x` missing?"),
    ("a unpin 0x100000000", "pa 0x100000000 is out of range: a pa is below 0x100000000"),
    ("a pin 0x20000000 2", "2 is no page type"),
    ("a pin 0x3000 rw", "pa 0x3000 is in the boot area"),
    ("a pin 0x10001000 rw", "a has pinned pa 0x10001000 already, as a page table"),
    ("a pin 0x20000000 rw", "all of its quota, which is 3 pages"),
    ("a unpin 0x10000000", "still mapped, at va 0x500000 in the table at pa 0x10001000"),
    ("a unpin 0x1000", "pa 0x1000 is in the boot area"),
    ("a unpin 0x10002000", "pa 0x10002000 is the current table of a"),
    ("a unpin 0x10001000", "a table that still maps va 0x500000"),
    ("a unpin 0x20000000", "a has not pinned pa 0x20000000"),
    ("a new 0 0x3000", "a has no page at pa 0x3000"),
    ("a new 0x400000 0x1000", "mapped already, to pa 0x10000000"),
    ("a del 0x500000", "the current table of a (pa 0x10002000), only in that at pa 0x10001000"),
    ("a write 0x401000 1", "va 0x401000 leads to pa 0x0, which is a page table"),
    ("a lswitch 0x10000000", "pa 0x10000000 is a data page"),
    ("a del 0x7fc0000000", "va 0x7fc0000000 is reserved for the hypervisor"),
    ("hyper read 0x400000", "va 0x400000 is a guest's"),
    ("hyper new 0x7fc0000000 4", "the scratch pages are 0 to 3"),
];

#[test]
fn check_and_the_shell_name_each_condition() {
    let lines: String = REFUSALS.iter().map(|(line, _)| format!("{line}\n")).collect();
    let typed = shell(&Sandbox::new(), format!("{START}{lines}"), &[]);
    for (line, reason) in REFUSALS {
        check(&format!("{START}{line}"), &["--on", "model"]).status(1).says(reason);
        typed.status(0).says(reason);
    }
}

/// The ledger gives a reason only where it finds the condition broken, so this holds it to the model.
#[test]
fn every_refusal_of_the_model_has_a_reason() {
    let mut refusals = 0;
    for scenario in
        pair(&mut Rng::with_seed(7), 8000, true, &setup(Switch::Flush, Some(2))).unwrap()
    {
        let mut ledger = Ledger::default();
        for line in &scenario.lines {
            let (guest, outcome) = (&scenario.guests[usize::from(actor(line.step))], line.expected);
            let reason = ledger.enter(line.step, outcome.unwrap(), &guest.name, guest.quota);
            let is_refused = matches!(outcome, Some(Outcome::Refused(_)));
            assert_eq!(reason.is_some(), is_refused, "{}: {outcome:?}", scenario.text(line.step));
            assert!(reason.is_none_or(|it| !it.contains("budget")));
            refusals += usize::from(is_refused);
        }
    }
    assert!(refusals > 1000);
}
