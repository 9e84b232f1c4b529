//! Who may touch a frame, and which colours a guest may have.

use tabique_witness::{PAGE, Rule};

use crate::machine::*;
use crate::words::*;

fn after_both() -> Machine {
    let mut machine = Machine::after_a();
    machine.visit(1).unwrap();
    machine
}

#[test]
fn a_guest_reaches_only_its_own_frames() {
    let load = |ma| {
        let mut machine = after_both();
        machine.eret()?;
        machine.access(VA, ma, false)
    };
    load(frame(1, DATA)).unwrap();
    let finding = breaks(load(frame(0, DATA)), Rule::Reach, "does not have: it is a's");
    assert_eq!((finding.guest, finding.va, finding.ma), (Some(1), Some(VA), Some(frame(0, DATA))));
    breaks(load(SPARE), Rule::Reach, "its stage 2 does not have");
}

#[test]
fn stage_2_leads_to_no_frame_that_has_another_use() {
    for (ma, text) in [
        (frame(0, DATA), "it gets a frame of a's"),
        (frame(1, DATA), "it has this frame at pa 0x5000 too"),
        (frame(1, 0) - PAGE, "a table of its own stage 2"),
        (0x0900_0000, "what is not RAM"),
    ] {
        breaks(after_both().store(stage2_slot(1, FREE), ma | STAGE2), Rule::Reach, text);
    }
}

#[test]
fn el2_touches_a_frame_only_for_its_owner() {
    after_both().access(0, frame(1, DATA), true).unwrap();
    breaks(after_both().access(0, frame(0, DATA), false), Rule::Reach, "EL2 read a frame of a's");
}

#[test]
fn a_guest_whose_frames_were_taken_must_never_run_again() {
    let mut machine = Machine::after_a();
    machine.run(&[TLBI_VMALLS12E1, DSB_ISH], 0).unwrap();
    machine.visit(1).unwrap();
    machine.scrub(frame(0, DATA)).unwrap();
    machine.store(stage2_slot(1, FREE), frame(0, DATA) | STAGE2).unwrap();
    breaks(machine.enter(0), Rule::Reach, "and a runs again");
}

#[test]
fn an_untrusted_guest_cannot_be_let_write_its_tables() {
    let writable = frame(0, LAST_TABLE) | STAGE2;
    let judged = Machine::after_a().store(stage2_slot(0, LAST_TABLE), writable);
    breaks(judged, Rule::Reach, "lets it write one of its stage-1 tables");
}

/// Each guest here has frames of all four colours.
#[test]
fn a_guest_has_its_colours_to_itself_and_no_more_than_it_asked_for() {
    breaks(Machine::with(|a| a.colours = 3).enter(0), Rule::Colours, "has its 3 already");
    let mut machine = Machine::with(|a| a.colours = 4);
    machine.visit(0).unwrap();
    breaks(machine.enter(1), Rule::Colours, "which a has too");
}
