//! What a TLB may hold, and what drops it.

use tabique_witness::arm::Register;
use tabique_witness::{Kind, PAGE, Rule};

use crate::machine::*;
use crate::words::*;

/// `a`'s entry for [`VA`] is removed, `words` are executed, and `a` resumes.
fn unmap(words: &[u32], operand: u64) -> Judged {
    let mut machine = Machine::after_a();
    machine.store(stage1_slot(0, VA), 0)?;
    machine.run(words, operand)?;
    machine.eret()
}

#[test]
fn of_all_short_sequences_only_barrier_invalidation_barrier_drops_an_entry() {
    const ALPHABET: [u32; 4] = [DSB_ISHST, DSB_ISH, TLBI_VAE1, ISB];
    let needed: [&[u32]; 3] = [&[DSB_ISHST, DSB_ISH], &[TLBI_VAE1], &[DSB_ISH]];
    let mut accepted = 0;
    for number in 0..4usize.pow(4) {
        let words = [0, 2, 4, 6].map(|shift| ALPHABET[number >> shift & 3]);
        let mut rest = words.iter();
        let is_enough = needed.iter().all(|any| rest.any(|word| any.contains(word)));
        assert_eq!(unmap(&words, OPERAND).is_ok(), is_enough, "{words:x?}");
        accepted += usize::from(is_enough);
    }
    assert!(accepted > 0);
}

#[test]
fn the_operand_must_cover_the_address_and_the_asid() {
    let range = |first: u64| ASID << 48 | 1 << 46 | first >> 12;
    for (tlbi, operand, covers) in [
        (TLBI_VAE1, OPERAND + 1, false),
        (TLBI_VAE1, VA >> 12, false),
        (TLBI_VAAE1, VA >> 12, true),
        (TLBI_VALE1, OPERAND, true),
        (TLBI_ASIDE1, ASID << 48, true),
        (TLBI_ASIDE1, 0, false),
        (TLBI_RVAE1, range(VA - PAGE), true),
        (TLBI_RVAE1, range(VA - 2 * PAGE), false),
        (TLBI_IPAS2E1, DATA >> 12, false),
        (TLBI_VMALLE1, 0, true),
        (TLBI_ALLE1, 0, true),
    ] {
        let judged = unmap(&[DSB_ISHST, tlbi, DSB_ISH], operand);
        if covers {
            judged.unwrap();
        } else {
            let finding = breaks(judged, Rule::Tlb, "does not cover it");
            assert_eq!((finding.guest, finding.va, finding.pa), (Some(0), Some(VA), Some(DATA)));
        }
    }
}

#[test]
fn a_table_that_is_unlinked_needs_more_than_the_last_level() {
    let unlink = |tlbi| {
        let mut machine = Machine::after_a();
        machine.store(frame(0, PAGE), 0)?;
        machine.run(&[DSB_ISHST, tlbi, DSB_ISH], OPERAND)?;
        machine.eret()
    };
    unlink(TLBI_VAE1).unwrap();
    breaks(unlink(TLBI_VALE1), Rule::Tlb, "level 2");
}

#[test]
fn an_invalidation_is_for_the_vmid_that_an_isb_has_made_current() {
    let after_b = |loads_a: bool, words: &[u32]| {
        let mut machine = Machine::after_a();
        machine.store(stage1_slot(0, VA), 0)?;
        machine.visit(1)?;
        machine.load(u8::from(!loads_a))?;
        machine.run(words, OPERAND)?;
        machine.enter(0)
    };
    after_b(true, &[ISB, TLBI_VAE1, DSB_ISH]).unwrap();
    breaks(after_b(true, &[TLBI_VAE1, DSB_ISH]), Rule::Tlb, "no ISB came between");
    breaks(after_b(false, &[ISB, TLBI_VAE1, DSB_ISH]), Rule::Tlb, "it resumes");
}

#[test]
fn another_processor_needs_a_broadcast_and_barriers_that_reach_it() {
    let moved = |words: &[u32]| {
        let mut machine = Machine::after_a();
        machine.cpu = 1;
        machine.visit(0)?;
        machine.store(stage1_slot(0, VA), 0)?;
        machine.run(words, OPERAND)?;
        machine.cpu = 0;
        machine.enter(0)
    };
    moved(&[DSB_ISHST, TLBI_VAE1IS, DSB_ISH]).unwrap();
    breaks(moved(&[DSB_ISHST, TLBI_VAE1, DSB_ISH]), Rule::Tlb, "local to another processor");
    breaks(moved(&[DSB_NSH, TLBI_VAE1IS, DSB_ISH]), Rule::Tlb, "no DSB made the store visible");
    breaks(moved(&[DSB_ISHST, TLBI_VAE1IS, DSB_NSH]), Rule::Tlb, "no DSB has waited");
}

#[test]
fn a_frame_is_reused_only_when_both_stages_have_forgotten_it() {
    let reuse = |words: &[u32]| {
        let mut machine = Machine::after_a();
        machine.store(stage2_slot(0, DATA), 0)?;
        machine.run(&[&[DSB_ISHST], words].concat(), DATA >> 12)?;
        machine.scrub(frame(0, DATA))
    };
    reuse(&[TLBI_IPAS2E1, DSB_ISH, TLBI_VMALLE1, DSB_ISH]).unwrap();
    reuse(&[TLBI_VMALLS12E1, DSB_ISH]).unwrap();
    breaks(reuse(&[]), Rule::Tlb, "a frame that it had is used again");
    breaks(reuse(&[TLBI_IPAS2E1, DSB_ISH]), Rule::Tlb, "no TLBI VMALLE1 followed");
    breaks(reuse(&[TLBI_VMALLE1, DSB_ISH, TLBI_IPAS2E1, DSB_ISH]), Rule::Tlb, "VMALLE1");
}

#[test]
fn an_entry_is_broken_before_it_is_made_and_published_before_it_is_used() {
    let mut machine = Machine::after_a();
    breaks(machine.store(stage1_slot(0, VA), PAGE | STAGE1), Rule::Tlb, "no break before the make");

    let map = |words: &[u32]| {
        let mut machine = Machine::after_a();
        machine.store(stage1_slot(0, VA + PAGE), DATA | STAGE1)?;
        machine.run(words, 0)?;
        machine.eret()
    };
    map(&[DSB_ISHST]).unwrap();
    breaks(map(&[ISB]), Rule::Tlb, "before a DSB has made a new stage-1 entry");
}

#[test]
fn a_vmid_passes_to_another_guest_only_through_an_invalidation() {
    let share = |words: &[u32]| {
        let mut machine = Machine::after_a();
        machine.run(words, 0)?;
        machine.load(1)?;
        machine.set(Register::VTTBR_EL2, 1 << 48 | (frame(1, 0) - 3 * PAGE));
        machine.eret()
    };
    share(&[TLBI_VMALLS12E1, DSB_ISH]).unwrap();
    breaks(share(&[TLBI_VMALLE1, DSB_ISH]), Rule::Tlb, "it has VMID 1, as entries of a's");
}

#[test]
fn a_trusted_guest_answers_for_a_stale_entry_only_when_it_uses_the_address() {
    let remap = |words: &[u32], va| {
        let mut machine = Machine::with(|a| a.kind = Kind::Trusted);
        machine.enter(0)?;
        machine.store(stage1_slot(0, VA), 0)?;
        machine.run(words, OPERAND)?;
        machine.access(va, frame(0, DATA), false)
    };
    remap(&[], VA + PAGE).unwrap();
    remap(&[DSB_ISHST, TLBI_VAE1, DSB_ISH, ISB], VA).unwrap();
    assert!(breaks(remap(&[], VA), Rule::Tlb, "no TLBI followed").guests_own);
    assert!(breaks(remap(&[DSB_ISHST, TLBI_VAE1, DSB_ISH], VA), Rule::Tlb, "an ISB").guests_own);
}
