use std::sync::atomic::AtomicU64;

use super::sets::Sets;
use super::*;
use crate::PAGE;
use crate::arm::tables::Regime;
use crate::arm::{Cache, Instruction, Register, Registers};

const L1D: Cache = Cache { level: 0, instructions: false, sets: 8, ways: 2, line_bytes: 64 };
/// It has two colours.
const L2: Cache = Cache { level: 1, sets: 128, ways: 4, ..L1D };
/// Lines this far apart are in one set, at both levels.
const WAY: u64 = 2 * PAGE;
const SPY: Culprit = Culprit::Guest(0);
const VICTIM: Culprit = Culprit::Guest(1);

fn processor() -> Processor {
    let instruction_cache = Some(Cache { instructions: true, ..L1D });
    Processor { data_caches: vec![L1D, L2], instruction_cache, ..Processor::default() }
}

/// Of two processors.
fn caches() -> Hierarchy {
    Hierarchy::new(&processor(), 2, SPY.guest())
}

/// A generator of numbers below a limit.
fn random(mut state: u64) -> impl FnMut(u64) -> u64 {
    move |limit| {
        state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        (state >> 33) % limit
    }
}

fn sweep(caches: &mut Hierarchy, cpu: u8, cache: Cache, ways: u32) {
    for (way, set) in (0..ways).flat_map(|way| (0..cache.sets).map(move |set| (way, set))) {
        let operand = way << (32 - cache.ways.ilog2()) | set << 6 | u32::from(cache.level) << 1;
        caches.by_set_and_way(cpu, operand.into(), true);
    }
}

#[test]
fn a_set_holds_the_keys_that_were_used_last() {
    let (mut next, mut sets) = (random(1), Sets::new(2, 4, None));
    let mut recent = [Vec::new(), Vec::new()];
    for _ in 0..2000 {
        let key = next(14);
        let (set, list) = (key as u32 % 2, &mut recent[key as usize % 2]);
        assert_eq!(sets.touch(set, key, SPY).is_some(), list.contains(&key));
        if !list.contains(&key) {
            let oldest = (list.len() == 4).then(|| list.remove(0));
            assert_eq!(sets.insert(set, key, (), SPY).map(|old| old.key), oldest);
        }
        list.retain(|other| *other != key);
        list.push(key);
    }
}

#[test]
fn first_levels_are_private_and_split_and_the_last_is_shared() {
    let mut caches = caches();
    let mut misses = |cpu, usage, ma| caches.access(cpu, SPY, usage, ma).misses;
    assert_eq!([misses(0, Use::Load, 0), misses(0, Use::Load, 63)], [2, 0]);
    assert_eq!([misses(0, Use::Fetch, 0), misses(1, Use::Load, 0)], [1, 1]);
    assert_eq!(misses(0, Use::Load, 64), 2);
    // A store takes the line from the other processor.
    assert_eq!([misses(1, Use::Store, 0), misses(0, Use::Load, 0)], [0, 1]);
}

#[test]
fn a_line_that_leaves_the_last_level_leaves_the_first_and_its_culprit_is_known() {
    for (culprit, lines, misses) in [(VICTIM, 3, 0), (VICTIM, 4, 2), (Culprit::Hypervisor, 4, 2)] {
        let mut caches = caches();
        caches.access(0, SPY, Use::Load, 0);
        (1..=lines).for_each(|line| _ = caches.access(1, culprit, Use::Load, line * WAY));
        let seen = caches.access(0, SPY, Use::Load, 0);
        assert_eq!(seen.misses, misses);
        assert_eq!(seen.culprits[..misses.into()], vec![culprit; misses.into()]);
    }
}

#[test]
fn cleaning_keeps_a_line_and_invalidating_drops_it() {
    let mut caches = caches();
    caches.access(0, SPY, Use::Store, 0);
    let dirty = |it: &Hierarchy| it.caches.iter().flat_map(|it| it.lines.iter()).any(|it| it.value);
    assert!(dirty(&caches));
    caches.maintain(0, false);
    assert!(!dirty(&caches));
    assert_eq!(caches.access(0, SPY, Use::Load, 0).misses, 0);
    caches.maintain(0, true);
    let seen = caches.access(0, SPY, Use::Load, 0);
    assert_eq!((seen.misses, seen.culprits[1]), (2, Culprit::Maintenance));
}

#[test]
fn only_a_sweep_of_every_way_empties_the_caches() {
    for (ways, left) in [(L2.ways, 0), (L2.ways - 1, L2.sets)] {
        let mut caches = caches();
        for line in 0..L2.sets * L2.ways {
            caches.access(0, VICTIM, Use::Store, u64::from(line) * LINE);
        }
        sweep(&mut caches, 0, L1D, L1D.ways);
        sweep(&mut caches, 0, L2, ways);
        let lines = caches.caches.iter().flat_map(|cache| cache.lines.iter()).count();
        assert_eq!(lines, left as usize);
    }
}

#[test]
fn another_processor_shows_only_in_the_colours_that_it_uses() {
    let observe = |victims_colour: u64, secret| {
        let (mut caches, mut own, mut victims) = (caches(), random(0), random(secret));
        let misses = (0..4000).map(|_| {
            let ma = victims_colour * PAGE + (8 + victims(8)) * WAY + victims(PAGE);
            caches.access(1, VICTIM, Use::Store, ma);
            caches.access(0, SPY, Use::Load, own(4) * WAY + own(PAGE)).misses
        });
        misses.collect::<Vec<_>>()
    };
    for secret in 2..10 {
        assert!(observe(1, 1) == observe(1, secret));
        assert!(observe(0, 1) != observe(0, secret));
    }
}

/// The registers of a guest with this VMID, whose own MMU is off.
struct Tagged(u64);

impl Registers for Tagged {
    fn get(&mut self, register: Register) -> Option<u64> {
        Some(if register == Register::VTTBR_EL2 { self.0 << 48 } else { 0 })
    }

    fn vector(&mut self, _: u8) -> u128 {
        0
    }
}

/// Its stage 2 starts at level 1, at address 0.
fn context(guest: GuestId) -> Context {
    let stage2 = Regime::stage2(1 << 6 | 25, 0).unwrap();
    Context::read(guest, stage2, &mut Tagged(u64::from(guest) + 1))
}

fn tlbi(word: u32) -> Tlbi {
    let Some(Instruction::Tlbi(tlbi, _)) = Instruction::decode(word) else { panic!("{word:#x}") };
    tlbi
}

#[test]
fn a_translation_serves_its_own_tags_until_it_is_invalidated_or_pushed_out() {
    const VAE1: u32 = 0xd508_8720;
    let (spy, victim, mut tlb) = (context(0), context(1), Tlb::new(SPY.guest()));
    tlb.fill(&spy, PAGE, 0, false);
    assert_eq!(tlb.look_up(&victim, PAGE), Err(Culprit::Nobody));
    assert_eq!(tlb.look_up(&Context { asid: 1, ..spy }, PAGE), Err(Culprit::Nobody));
    for (operand, vmid) in [(2, spy.vmid), (1 << 48 | 1, spy.vmid), (1, victim.vmid)] {
        tlb.invalidate(tlbi(VAE1), operand, vmid);
        assert_eq!(tlb.look_up(&spy, PAGE + 8), Ok(()));
    }
    tlb.invalidate(tlbi(VAE1), 1, spy.vmid);
    assert_eq!(tlb.look_up(&spy, PAGE), Err(Culprit::Maintenance));

    tlb.fill(&spy, 0, 0, true);
    assert_eq!(tlb.look_up(&Context { asid: 1, ..spy }, 0), Ok(()));
    (0..4).for_each(|way| tlb.fill(&victim, way * u64::from(tlb::SETS) * PAGE, 0, true));
    assert_eq!(tlb.look_up(&spy, 0), Err(VICTIM));
}

#[test]
fn the_sequence_has_the_observers_turns_walks_and_accesses_and_no_one_elses() {
    // Three tables, each with one entry, lead to the fourth page.
    let words: Vec<_> = (0..4 * 512)
        .map(|at| if at % 512 == 0 { at * 8 + PAGE + 0x403 } else { 0 })
        .map(AtomicU64::new)
        .collect();
    let ram = Ram { start: 0, words: &words };
    let system = System { cpus: 1, observer: Some(0), ..System::default() };
    let mut simulation = Simulation::new(&system, &processor());
    for guest in [1, 0] {
        let context = Context { caches_on: true, ..context(guest) };
        simulation.resumed(0, guest, 0);
        for (usage, va) in [(Use::Fetch, 0), (Use::Fetch, 4), (Use::Store, 64), (Use::Load, 64)] {
            simulation.guest_uses(0, &context, usage, va, (3 + u64::from(guest)) * PAGE + va, ram);
        }
        simulation.exited(0);
        simulation.el2_uses(0, Use::Load, 128);
    }

    let Some(Message::Observed(steps)) = simulation.outbox.pop_front() else { panic!() };
    assert_eq!((steps[0].turn(), simulation.outbox.len()), (Some((0, Some(1))), 0));
    let walks: Vec<_> = steps[1..4].iter().map(|step| (step.usage, step.ma)).collect();
    assert_eq!(walks, [0, PAGE, 2 * PAGE].map(|table| (Use::Walk, table)));
    let rest: Vec<_> = steps[4..].iter().map(|it| (it.usage, it.misses, it.missed_tlb)).collect();
    assert_eq!(rest, [(Use::Fetch, 2, true), (Use::Store, 2, false), (Use::Load, 0, false)]);
}
