//! Guests on several processors, and in colours of their own.

use tabique_abi::call::Call;
use tabique_abi::plan::Share;
use tabique_abi::{Kind, PageType, Switch};

use super::machine::{MACHINE, Simulated as M, issued};
use super::{Bench, PAGE, RAM, VA, frames, image, load, new, pin, terms};
use crate::colours::Colours;
use crate::frames::{Role, Unreachable, each_frame};
use crate::{Op, Terms, Tlb};

fn on_two(kind: Kind, switch: Switch, is_shared: bool) -> Bench {
    MACHINE.take();
    let (guest, share) = (image(kind, 8), Share::of(&image(kind, 8)));
    let frames = frames(share.total(), &[Colours::ALL], 2);
    let memory = load(&frames, 0, &guest, Terms { is_shared, ..terms(&frames, 0, switch) });
    issued(|| {});
    Bench { frames, memory, share }
}

const FETCHES: [Op; 2] = [Op::InvalidateInstructions, Op::Complete];

#[test]
fn what_an_arrival_invalidates_depends_on_who_maintains_the_tlb() {
    let between = |op| vec![Op::StoresVisible, op, Op::Complete];
    for (kind, is_shared, tlb, at_end) in [
        (Kind::Untrusted, false, vec![], Op::Broadcast),
        (Kind::Trusted, false, between(Op::Broadcast), Op::Invalidate(Tlb::Guest)),
        (Kind::Unmodified, true, between(Op::Invalidate(Tlb::Guest)), Op::Broadcast),
    ] {
        let Bench { frames, mut memory, .. } = on_two(kind, Switch::Tagged, is_shared);
        let ops = issued(|| memory.arrive::<M>(&frames, 1));
        assert_eq!(ops, [&[Op::Synchronize][..], &tlb, &FETCHES].concat());
        assert_eq!(memory.supply(), frames.supply(0, 1));
        assert_eq!(issued(|| memory.retire::<M>()), between(at_end));
    }
}

#[test]
fn the_first_invalidation_after_a_move_is_broadcast_and_the_next_is_not() {
    let (table, other) = (PAGE.plus_pages(1), PAGE.plus_pages(2));
    for switch in [Switch::Flush, Switch::Tagged] {
        let mut bench = on_two(Kind::Untrusted, switch, false);
        for call in [pin(PAGE, PageType::Rw), pin(other, PageType::Rw), pin(table, PageType::Pt)] {
            bench.ok(call);
        }
        bench.ok(new(VA, PAGE));
        for call in
            [Call::Del { va: VA }, Call::PageUnpin { pa: PAGE }, Call::Lswitch { pa: table }]
        {
            bench.memory.arrive::<M>(&bench.frames, 1);
            assert!(bench.ok(call).contains(&Op::Broadcast), "{call:?}");
        }
        assert!(!bench.ok(Call::PageUnpin { pa: other }).contains(&Op::Broadcast));
        bench.assert_all_comes_back();
    }
}

#[test]
fn a_processor_takes_its_own_freed_frames_first_and_then_anothers() {
    let halves = [0, 1].map(|first| Colours { first, count: 1, total: 2 });
    let frames = frames(6, &halves, 2);
    let take = |partition, cpu| frames.take(frames.supply(partition, cpu), 0, Role::RW).0;
    let taken = [take(1, 0), take(1, 0), take(0, 1)];
    assert_eq!(taken, [1, 3, 0].map(|page| RAM.plus_pages(page)));
    assert_eq!([frames.free_in(0), frames.free_in(1), frames.free()], [2, 1, 3]);
    let regions: Vec<_> = frames.regions().collect();
    assert_eq!(regions, [(RAM..RAM.plus_pages(5), RAM.plus_pages(5)..frames.ram().end)]);
    let roles = each_frame(frames.ram()).map(|frame| frames.inspect(frame).unwrap().role);
    assert!(roles.eq([Role::RW, Role::RW, Role::FREE, Role::RW, Role::FREE, Role::FREE]));
    assert_eq!(frames.inspect(RAM.plus_pages(6)), None);
    frames.give_back(frames.supply(1, 0), Unreachable::vouch(taken[0]));
    frames.give_back(frames.supply(1, 1), Unreachable::vouch(taken[1]));
    assert_eq!([take(0, 0), take(1, 1), take(1, 1)], [RAM.plus_pages(2), taken[1], taken[0]]);
}

#[test]
fn a_coloured_guest_has_only_frames_of_its_colours_and_its_whole_budget() {
    let own = Colours { first: 0, count: 2, total: 16 };
    for kind in [Kind::Untrusted, Kind::Trusted] {
        MACHINE.take();
        let (guest, share) = (image(kind, 8), Share::of(&image(kind, 8)));
        let frames = frames(8 * 1000, &[Colours { first: 2, count: 14, total: 16 }, own], 1);
        let terms = terms(&frames, 1, Switch::Tagged);
        // Its window is eight times as wide as its pool. Two tables for each 512 pages are plenty.
        let pool = share.total() - share.boot - share.quota;
        let needed = share.total() + pool * 8 / 256 + 4;
        let mut bench = Bench { memory: load(&frames, 0, &guest, terms), frames, share };
        (0..8).for_each(|page| drop(bench.ok(pin(PAGE.plus_pages(page), PageType::Rw))));
        assert_eq!(bench.memory.colours(), own);
        assert_eq!([bench.frames.free_in(0), bench.frames.free_in(1)], [7000, 1000 - needed]);
        assert_eq!(bench.memory.pool.left(), share.table_budget - 1);
        let with_store = Terms { store_pages: 3, ..terms }.extra_pages(&bench.frames, &share);
        assert_eq!(share.total() + with_store, needed + 3);
    }
}
