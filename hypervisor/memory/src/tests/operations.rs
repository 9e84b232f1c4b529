use proptest::prelude::*;
use tabique_abi::PAGE_SIZE;
use tabique_abi::layout::{BOOT_INFO, FIRST_TABLE, PA_END};

use super::*;
use crate::frames::Role;
use crate::pool::Pool;
use crate::{Machine, Tlb, descriptor};

#[test]
fn a_pinned_page_is_zeroed_and_cleaned_before_stage_2_shows_it() {
    let mut bench = Bench::untrusted(4, Switch::Tagged);
    bench.ok(pin(PAGE, PageType::Rw));
    let ops = bench.ok(pin(PAGE.plus_pages(1), PageType::Rw));
    let frame = bench.memory.translate::<Simulated>(PAGE.plus_pages(1)).unwrap();
    let scrub =
        [Op::Zero(frame), Op::Clean(frame), Op::Complete, Op::InvalidateInstructions, Op::Complete];
    assert_eq!(ops[..5], scrub);
    assert!(matches!(ops[5..], [Op::Store { .. }, Op::StoresVisible]), "{ops:?}");
}

#[test]
fn unpinning_invalidates_stage_2_and_then_the_combined_entries() {
    let mut bench = Bench::untrusted(4, Switch::Tagged);
    bench.ok(pin(PAGE, PageType::Rw));
    bench.ok(pin(PAGE.plus_pages(1), PageType::Rw));
    let ops = bench.ok(Call::PageUnpin { pa: PAGE });
    assert!(matches!(ops[0], Op::Store { value: 0, .. }));
    assert_eq!(
        ops[1..],
        [
            Op::StoresVisible,
            Op::Invalidate(Tlb::Pa(PAGE)),
            Op::Complete,
            Op::Invalidate(Tlb::Stage1),
            Op::Complete
        ]
    );
}

#[test]
fn the_boot_area_holds_the_image_and_nothing_of_the_last_owner() {
    let bench = Bench::untrusted(4, Switch::Flush);
    let words = |pa| {
        let frame = bench.memory.translate::<Simulated>(pa).unwrap();
        (0..512).map(move |word| Simulated::load(frame + word * 8))
    };
    assert!(words(IMAGE).eq([u64::from(u32::from_le_bytes(*b"code"))].into_iter().chain([0; 511])));
    assert!(words(IMAGE.plus_pages(1)).all(|word| word == 0));
    assert!(words(BOOT_INFO).all(|word| word != machine::OLD_DATA));
    assert_eq!(bench.memory.translate::<Simulated>(IMAGE.plus_pages(2)), None);
}

#[test]
fn the_budget_runs_out_cleanly_and_emptied_tables_return_to_it() {
    let mut bench = Bench::untrusted(4, Switch::Tagged);
    let budget = bench.share.table_budget;
    assert_eq!(bench.memory.pool.left(), budget);
    // The first takes two tables, and each other one.
    let sparse = |index: u64| Va(index << 21);
    for index in 0..budget - 1 {
        bench.ok(new(sparse(index), BOOT_INFO));
    }
    assert_eq!(bench.call(new(sparse(budget), BOOT_INFO)), (Err(Error::OutOfMemory), vec![]));
    assert_eq!(bench.call(pin(PAGE, PageType::Rw)), (Err(Error::OutOfMemory), vec![]));
    bench.ok(new(sparse(0).plus_pages(1), BOOT_INFO));
    bench.ok(Call::Del { va: sparse(0).plus_pages(1) });
    // A gigabyte of its own takes two tables, no fewer and no more.
    let far = Va(1 << 30);
    bench.ok(Call::Del { va: sparse(0) });
    assert_eq!(bench.call(new(far, BOOT_INFO)), (Err(Error::OutOfMemory), vec![]));
    bench.ok(Call::Del { va: sparse(1) });
    bench.ok(new(far, BOOT_INFO));
    bench.ok(Call::Del { va: far });
    for index in 2..budget - 1 {
        bench.ok(Call::Del { va: sparse(index) });
    }
    assert_eq!(bench.memory.pool.left(), budget);
}

#[test]
fn the_budget_maps_a_whole_quota_densely_wherever_it_starts() {
    let quota = 5000;
    let mut bench = Bench::untrusted(quota, Switch::Tagged);
    let (pa, va) = (Pa((1 << 30) - 7 * PAGE_SIZE), Va((2 << 30) - 3 * PAGE_SIZE));
    for page in 0..quota {
        bench.ok(pin(pa.plus_pages(page), PageType::Rw));
        bench.ok(new(va.plus_pages(page), pa.plus_pages(page)));
    }
    assert!(bench.memory.pool.left() >= 256);
    assert_eq!(bench.call(pin(Pa(PA_END.0 - PAGE_SIZE), PageType::Rw)).0, Err(Error::OutOfMemory));
    bench.assert_all_comes_back();
}

#[test]
fn an_asid_is_invalidated_before_another_table_gets_it() {
    let tables = 600;
    let mut bench = Bench::untrusted(tables, Switch::Tagged);
    (0..tables).for_each(|table| drop(bench.ok(pin(PAGE.plus_pages(table), PageType::Pt))));
    let mut cached = [None; 256];
    cached[0] = Some(0);
    let (mut current, mut reuses) = (0, 0);
    // Table 1 comes up between all the others, so that the turn for reuse meets a current ASID.
    for table in (0..2 * tables).flat_map(|turn| [turn % tables, 1]) {
        for op in bench.ok(Call::Lswitch { pa: PAGE.plus_pages(table) }) {
            match op {
                Op::Invalidate(Tlb::Asid(asid)) => {
                    assert_ne!(
                        usize::from(asid),
                        current,
                        "the walker could refill the current ASID"
                    );
                    cached[usize::from(asid)] = None;
                    reuses += 1;
                }
                Op::SetTtbr0(value) => {
                    current = (value >> 48) as usize;
                    let root = value & ((1 << 48) - 1);
                    assert_eq!(*cached[current].get_or_insert(root), root);
                }
                _ => {}
            }
        }
    }
    assert!(reuses > 256);
}

#[test]
fn a_table_keeps_its_asid_until_it_is_unpinned() {
    let (mut bench, other) = (Bench::untrusted(4, Switch::Tagged), PAGE.plus_pages(1));
    let lswitch = |bench: &mut Bench, pa, asid: u64| {
        assert_eq!(bench.ok(Call::Lswitch { pa }), [Op::SetTtbr0(asid << 48 | pa.0)]);
    };
    bench.ok(pin(PAGE, PageType::Pt));
    for (pa, asid) in [(PAGE, 1), (FIRST_TABLE, 0), (PAGE, 1), (FIRST_TABLE, 0)] {
        lswitch(&mut bench, pa, asid);
    }
    // A page that never had an ASID takes none away with it.
    bench.ok(pin(other, PageType::Pt));
    bench.ok(Call::PageUnpin { pa: other });
    lswitch(&mut bench, FIRST_TABLE, 0);
    // Unpinning emptied the TLB, so ASID 1 comes round again with no invalidation.
    bench.ok(Call::PageUnpin { pa: PAGE });
    bench.ok(pin(other, PageType::Pt));
    for asid in (2..=255).chain([1]) {
        lswitch(&mut bench, other, asid);
        lswitch(&mut bench, FIRST_TABLE, 0);
        bench.ok(Call::PageUnpin { pa: other });
        bench.ok(pin(other, PageType::Pt));
    }
}

#[test]
fn under_flush_an_lswitch_empties_the_tlb_and_each_cache_in_turn() {
    use Op::*;
    let ops = Bench::untrusted(4, Switch::Flush).ok(Call::Lswitch { pa: FIRST_TABLE });
    let tlb = [SetTtbr0(0), Synchronize, StoresVisible, Invalidate(Tlb::Stage1), Complete];
    let caches = [CleanLevel(0), CleanLevel(1), InvalidateInstructions].map(|op| [op, Complete]);
    assert_eq!(ops, [&tlb[..], caches.as_flattened()].concat());
}

#[test]
fn only_a_mapped_data_page_has_the_access_flag() {
    let mut bench = Bench::untrusted(4, Switch::Tagged);
    for (page, pa, page_type) in [(0, BOOT_INFO, PageType::Rw), (1, FIRST_TABLE, PageType::Pt)] {
        bench.ok(new(VA.plus_pages(page), pa));
        let entry = bench.memory.current.walk::<Simulated>(VA.plus_pages(page).0).entry;
        assert_eq!(entry, descriptor::lower_page(pa, Flags::WRITABLE, page_type));
    }
}

#[test]
fn tables_come_in_order_from_after_a_trusted_guests_own() {
    let Bench { frames, mut memory, share } = Bench::boot(&image(Kind::Trusted, 4), Switch::Tagged);
    assert_eq!(memory.p2m().root, memory.table_frames().start.plus_pages(share.own_tables));
    let mut pool = Pool::new(&frames, memory.supply(), 0, 3).unwrap();
    pool.skip(1);
    assert_eq!((pool.left(), pool.take::<Simulated>(&frames.records).peek()), (2, pool.frame(1)));
    assert!(memory.release::<Simulated>(&frames, || false));
}

#[test]
fn teardown_frees_only_what_the_records_call_the_guests_pages() {
    let mut bench = Bench::untrusted(4, Switch::Tagged);
    let pages = [0, 1].map(|page| {
        bench.ok(pin(PAGE.plus_pages(page), PageType::Rw));
        bench.frames.records.of(bench.memory.translate::<Simulated>(PAGE.plus_pages(page)).unwrap())
    });
    pages[0].set_owner(1);
    pages[1].set_role(Role::TABLES);
    assert!(bench.memory.release::<Simulated>(&bench.frames, || false));
    assert_eq!(bench.frames.free(), bench.share.total() - 2);
}

#[test]
fn teardown_can_stop_after_every_table() {
    let mut bench = Bench::untrusted(2048, Switch::Flush);
    (0..2048).for_each(|page| drop(bench.ok(pin(PAGE.plus_pages(page), PageType::Rw))));
    loop {
        let before = bench.frames.free();
        let done = bench.memory.release::<Simulated>(&bench.frames, || true);
        assert!(bench.frames.free() - before <= 512);
        if done {
            break;
        }
    }
    assert_eq!(bench.frames.free(), bench.share.total());
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_plan_has_room_for_any_image(
        stretches in prop::collection::vec((prop_oneof![0..0x2000u64, 0..0x70_0000u64], 1..0x9000u64), 1..=32),
        kind in prop_oneof![Just(Kind::Untrusted), Just(Kind::Trusted)],
        quota in 0..600u64,
    ) {
        let mut end = IMAGE;
        let segments = stretches.into_iter().map(|(gap, size)| {
            let pa = end + gap;
            end = pa + size;
            Segment { pa, size, flags: Flags::WRITABLE, bytes: &[] }
        });
        let mut bench = Bench::boot(&Guest { segments: segments.collect(), ..image(kind, quota) }, Switch::Flush);
        prop_assert_eq!(bench.memory.pool.left(), bench.share.table_budget);
        (0..quota).for_each(|page| drop(bench.ok(pin(PAGE.plus_pages(page), PageType::Rw))));
        bench.assert_all_comes_back();
    }
}
