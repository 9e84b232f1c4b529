//! Scrubbing, and the policy `flush`.

use tabique_witness::{LINE, PAGE, Rule};

use crate::machine::*;
use crate::words::*;

/// `a` gets [`SPARE`] after `prepare`, and resumes.
fn hand_over(prepare: impl FnOnce(&mut Machine) -> Judged) -> Judged {
    let mut machine = Machine::after_a();
    prepare(&mut machine)?;
    machine.store(stage2_slot(0, FREE), SPARE | STAGE2)?;
    machine.run(&[DSB_ISHST], 0)?;
    machine.eret()
}

/// Zeroes and cleans [`SPARE`], but for one line of the loop of `skipped`, and executes `words`.
fn scrub_but(skipped: Option<(u32, u64)>, words: &[u32]) -> Judged {
    hand_over(|machine| {
        for word in [DC_ZVA, DC_CIVAC] {
            let mut lines = (0..PAGE / LINE).filter(|line| skipped != Some((word, *line)));
            lines.try_for_each(|line| machine.run(&[word], SPARE + line * LINE))?;
        }
        machine.run(words, 0)
    })
}

#[test]
fn any_line_that_is_skipped_is_named() {
    const FINISH: &[u32] = &[DSB_ISH, IC_IALLU, DSB_ISH];
    scrub_but(None, FINISH).unwrap();
    for (word, text) in [(DC_ZVA, "neither zeroed nor loaded"), (DC_CIVAC, "not cleaned")] {
        for line in 0..PAGE / LINE {
            let finding = breaks(scrub_but(Some((word, line)), FINISH), Rule::Caches, text);
            assert_eq!(finding.ma, Some(SPARE + line * LINE));
        }
    }
}

#[test]
fn the_clean_is_waited_for_and_then_the_instruction_cache_is_emptied() {
    for (words, text) in [
        (&[DSB_ISHST][..], "are being cleaned"),
        (&[DSB_ISH], "no IC IALLU has reached it"),
        (&[IC_IALLU, DSB_ISH], "no IC IALLU has reached it"),
        (&[DSB_ISH, IC_IALLU], "no DSB has waited for the IC IALLU"),
    ] {
        breaks(scrub_but(None, words), Rule::Caches, text);
    }
}

#[test]
fn a_clean_before_the_zeros_does_not_count() {
    let backwards = hand_over(|machine| {
        machine.over_frame(DC_CIVAC, SPARE)?;
        machine.over_frame(DC_ZVA, SPARE)?;
        machine.run(&[DSB_ISH, IC_IALLU, DSB_ISH], 0)
    });
    breaks(backwards, Rule::Caches, "64 of its 64 lines were not cleaned");
}

#[test]
fn a_frame_that_is_written_whole_must_hold_what_the_guest_is_owed() {
    let fill = |value| {
        hand_over(|machine| {
            (SPARE..SPARE + PAGE).step_by(8).try_for_each(|ma| machine.store(ma, value))?;
            machine.over_frame(DC_CIVAC, SPARE)?;
            machine.run(&[DSB_ISH, IC_IALLU, DSB_ISH], 0)
        })
    };
    fill(0).unwrap();
    breaks(fill(0x5ec2e7), Rule::Caches, "neither zeros nor its part of the image");
}

#[test]
fn a_guest_that_moves_needs_the_new_processors_instruction_cache_emptied() {
    let moved = |words: &[u32]| {
        let mut machine = Machine::after_a();
        machine.scrub(SPARE)?;
        machine.store(stage2_slot(0, FREE), SPARE | STAGE2)?;
        machine.run(&[DSB_ISH], 0)?;
        machine.cpu = 1;
        machine.run(words, 0)?;
        machine.enter(0)
    };
    moved(&[IC_IALLU, DSB_ISH]).unwrap();
    breaks(moved(&[DSB_ISH]), Rule::Caches, "the instruction cache of processor 1");
}

#[test]
fn only_a_line_that_cannot_be_dirty_may_be_discarded() {
    let mut machine = Machine::after_a();
    machine.run(&[DC_IVAC], SPARE).unwrap();
    machine.store(SPARE, 1).unwrap();
    breaks(machine.run(&[DC_IVAC], SPARE), Rule::Caches, "DC IVAC discards");
    breaks(Machine::after_a().run(&[DC_IVAC], frame(0, DATA)), Rule::Caches, "DC IVAC discards");
}

/// `b` runs after `a`, whose policy is `flush`, with `levels` swept but for one place.
fn flush(levels: [usize; 2], skipped: Option<(usize, u32, u32)>) -> Judged {
    let mut machine = Machine::with(|a| a.flush = true);
    machine.visit(0)?;
    machine.run(&[TLBI_ALLE1, DSB_ISH], 0)?;
    for level in levels {
        let (sets, ways) = CACHES[level];
        let places = (0..ways).flat_map(|way| (0..sets).map(move |set| (level, set, way)));
        for (_, set, way) in places.filter(|place| Some(*place) != skipped) {
            machine.run(&[DC_CISW], u64::from(way << 31 | set << 6) | (level as u64) << 1)?;
        }
        machine.run(&[DSB_ISH], 0)?;
    }
    machine.run(&[IC_IALLU, DSB_ISH], 0)?;
    machine.enter(1)
}

#[test]
fn a_flush_covers_every_set_and_way_from_the_inside_out() {
    flush([0, 1], None).unwrap();
    breaks(flush([1, 0], None), Rule::Caches, "L2 was flushed before");
    breaks(flush([0, 1], Some((0, 3, 0))), Rule::Caches, "of L1D, first set 3 of way 0");
    breaks(flush([0, 1], Some((1, 255, 1))), Rule::Caches, "of L2, first set 255 of way 1");
}
