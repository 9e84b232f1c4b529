//! The injectable faults, with the audit off.

use tabique_abi::fault::Bug;

use crate::fixtures::Work::{self, *};
use crate::fixtures::missed;
use crate::support::Sandbox;

/// A fault, work that meets it, the rule that it breaks, and words of the finding.
const CAUGHT: &[(&str, Work, &str, &str)] = &[
    ("no-tlbi-on-del", Calls, "tlb", "old stage-1 entry (level 3, ASID 1): no TLBI followed"),
    ("no-tlbi-on-unpin", Calls, "tlb", "old stage-2 entry (level 3): no TLBI followed"),
    ("no-unmap-on-unpin", Calls, "caches", "neither zeroed nor loaded"),
    ("no-flush-on-switch", Flushes, "tlb", "the TLB may hold old entries of a's"),
    ("no-flush-on-lswitch", Suite("homonyms"), "tlb", "under the same tag"),
    ("no-cache-flush", Flushes, "caches", "no DC CISW has reached"),
    ("shared-vmid", Calls, "tlb", "it has VMID 1, as entries of a's"),
    ("no-barrier", Calls, "tlb", "no DSB made the store visible before the TLBI"),
    ("no-scrub", Calls, "caches", "64 of its 64 lines were neither zeroed nor loaded"),
    ("no-clean-after-scrub", Calls, "caches", "were not cleaned after they were written"),
    ("shared-frame", Suite("private-pages"), "reach", "it gets a frame of a's"),
    ("aliased-frame", Calls, "reach", "it has this frame at pa 0x10000000 too"),
    ("writable-table", Calls, "reach", "lets it write one of its stage-1 tables"),
    ("lswitch-to-data", Suite("lswitch"), "reach", "lets it write one of its stage-1 tables"),
    ("mmu-untrapped", Calls, "registers", "HCR_EL2.TVM is clear"),
    ("remap-live", Suite("new-and-del"), "tlb", "no break before the make"),
    ("local-tlbi", Moves, "tlb", "the TLBI was local to another processor"),
    ("no-tlbi-on-move", Moves, "tlb", "t: a frame that it had is used again, while processor 0's"),
    // It is resumed while it runs, or with old registers while the other processor serves its call.
    ("active-twice", Apart, "registers", "one: it "),
    ("wrong-colour", Coloured, "colours", "one: it gets a frame of colour"),
    ("counters-untrapped", Calls, "registers", "MDCR_EL2.TPM is clear"),
    ("no-scrub-on-reset", Reset, "caches", "neither zeroed nor loaded"),
    ("no-clean-on-set-way", SetAndWay, "caches", "it cleaned by set and way"),
];

/// These break the model or the ABI, and no rule of the hardware's. `docs/witness.md` lists them.
const THE_AUDITS: [&str; 9] = [
    "unpin-mapped",
    "map-reserved",
    "pending-uncleared",
    "wrong-status",
    "always-executable",
    "writable-code",
    "no-stack-guard",
    "writable-firmware",
    // Each virtual processor's TLB is emptied again as it comes on.
    "no-tlbi-on-reset",
];

#[test]
fn each_that_breaks_a_rule_of_the_hardware_is_found() {
    let miss = |&(fault, work, rule, text): &(&str, Work, _, _)| {
        let ran = work.watch(&Sandbox::new(), &format!("--no-audit --fault {fault}"));
        missed(&ran, fault, rule, text)
    };
    let misses: String = CAUGHT.iter().filter_map(miss).collect();
    assert!(misses.is_empty(), "{misses}");
}

#[test]
fn every_fault_is_either_found_or_left_to_the_audit() {
    let mut listed: Vec<_> = CAUGHT.iter().map(|(fault, ..)| *fault).chain(THE_AUDITS).collect();
    let mut all: Vec<_> = Bug::ALL.iter().map(|fault| fault.name()).collect();
    listed.sort_unstable();
    all.sort_unstable();
    assert_eq!(listed, all);
}
