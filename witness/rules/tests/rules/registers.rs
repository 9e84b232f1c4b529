//! What a guest finds in its registers, and what confines it.

use tabique_witness::Rule;
use tabique_witness::arm::Register;

use crate::machine::*;

const HVC: Option<u64> = Some(0x16 << 26);
/// Data aborts: a load into `x5`, and a load and a store that the syndrome does not describe.
const LOAD_X5: Option<u64> = Some(0x24 << 26 | 1 << 24 | 5 << 16);
const SOME_LOAD: Option<u64> = Some(0x24 << 26);
const SOME_STORE: Option<u64> = Some(0x24 << 26 | 1 << 6);

/// `a` exits with `syndrome`, and resumes after `change`.
fn resume(syndrome: Option<u64>, change: impl FnOnce(&mut Bank)) -> Judged {
    let mut machine = Machine::new();
    machine.enter(0)?;
    machine.exit(syndrome)?;
    change(machine.bank());
    machine.eret()
}

fn flip(register: Register, bits: u64) -> impl FnOnce(&mut Bank) {
    move |bank| *bank.values.entry(register).or_default() ^= bits
}

#[test]
fn only_the_results_of_an_exit_may_change() {
    for (syndrome, results) in [(None, 0..0), (HVC, 0..4), (LOAD_X5, 5..6)] {
        for number in 0..31 {
            let judged = resume(syndrome, flip(Register::x(number), 1));
            if results.contains(&number) {
                judged.unwrap();
            } else {
                breaks(judged, Rule::Registers, &format!("in x{number}, and gets back 0x1"));
            }
        }
    }
    for register in [Register::SP_EL0, Register::TPIDR_EL1, Register::FPSR, Register::MAIR_EL1] {
        breaks(resume(HVC, flip(register, 1)), Rule::Registers, &register.name());
    }
    breaks(resume(HVC, flip(Register::ELR_EL2, 8)), Rule::Registers, "in pc");
    breaks(resume(HVC, flip(Register::SPSR_EL2, 1 << 30)), Rule::Registers, "in PSTATE");
}

#[test]
fn an_untrusted_guests_table_changes_only_in_a_call() {
    resume(HVC, flip(Register::TTBR0_EL1, 1 << 52)).unwrap();
    breaks(resume(None, flip(Register::TTBR0_EL1, 1 << 52)), Rule::Registers, "TTBR0_EL1");
}

#[test]
fn an_emulated_load_fills_four_vectors_at_most() {
    let fill = |count| move |bank: &mut Bank| bank.vectors[..count].fill(1);
    resume(SOME_LOAD, fill(4)).unwrap();
    breaks(resume(SOME_LOAD, fill(5)), Rule::Registers, "in q4");
    breaks(resume(SOME_STORE, fill(1)), Rule::Registers, "in q0");
}

#[test]
fn a_guest_starts_with_nothing_of_anothers() {
    let mut machine = Machine::after_a();
    machine.load(1).unwrap();
    machine.set(Register::TPIDR_EL0, 0x5ec2e7);
    breaks(machine.eret(), Rule::Registers, "it starts with 0x5ec2e7 in TPIDR_EL0");
}

#[test]
fn each_control_that_confines_it_is_needed() {
    for bit in (0..64).filter(|bit| HCR >> bit & 1 != 0) {
        breaks(resume(None, flip(Register::HCR_EL2, 1 << bit)), Rule::Registers, "is clear");
    }
    breaks(resume(None, flip(Register::HCR_EL2, 1 << 27)), Rule::Registers, "TGE is set");
    breaks(resume(None, flip(Register::VTCR_EL2, 1 << 8)), Rule::Registers, "not write-back");
}

#[test]
fn a_register_that_el2_stops_trapping_must_be_the_guests_own() {
    let untrap = |value| {
        resume(None, |bank| {
            bank.values.extend([(Register::CNTHCTL_EL2, 0b10), (Register::CNTP_CVAL_EL0, value)]);
        })
    };
    untrap(0).unwrap();
    breaks(untrap(7), Rule::Registers, "CNTP_CVAL_EL0");
}

#[test]
fn a_guest_runs_on_one_processor_and_leaves_it_with_a_barrier() {
    let on_both = |exits: bool| {
        let mut machine = Machine::new();
        machine.enter(0)?;
        if exits {
            machine.exit(None)?;
        }
        machine.cpu = 1;
        machine.enter(0)
    };
    breaks(on_both(false), Rule::Registers, "it is resumed on processor 1 while it runs on 0");
    breaks(on_both(true), Rule::Tlb, "no DSB on the first");
}
