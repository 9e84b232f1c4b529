//! Replacement, synonyms and the four variants.

use tabique_model::Request::*;
use tabique_model::*;

use crate::support::*;

/// The trusted guest runs, with `A`, `B` and `C` as synonyms of its data page.
fn synonyms(
    indexing: Indexing,
    write_policy: WritePolicy,
    max_cache: usize,
    max_tlb: usize,
) -> Platform {
    let mut it =
        Platform::with(Context { indexing, write_policy, max_cache, max_tlb, ..context() });
    it.run(TRUSTED).map(A, DATA).map(B, DATA).map(C, DATA);
    it
}

fn in_memory(it: &mut Platform) -> Content {
    it.0.page(data_of(TRUSTED)).content
}

#[test]
fn the_oldest_is_evicted_and_a_hit_keeps_its_age() {
    let mut it = synonyms(Indexing::Vivt, WritePolicy::Through, 2, 2);
    it.reads(B, 0).reads(A, 0).reads(B, 0);
    assert_eq!([it.cached(), it.translated()], [[B, A]; 2]);
    it.reads(C, 0);
    assert_eq!([it.cached(), it.translated()], [[A, C]; 2]);
}

#[test]
fn a_cache_hit_refills_the_tlb() {
    let mut it = synonyms(Indexing::Vivt, WritePolicy::Through, 2, 1);
    it.reads(A, 0).reads(B, 0).reads(A, 0);
    assert_eq!((it.cached(), it.translated()), (vec![A, B], vec![A]));
}

#[test]
fn write_drops_synonyms_and_del_its_own_va() {
    for (indexing, write_policy) in VARIANTS {
        let mut it = synonyms(indexing, write_policy, 8, 8);
        it.reads(A, 0).reads(B, 0).reads(C, 0).write(B, 5);
        assert_eq!((it.cached(), it.translated()), (vec![B], vec![A, B, C]));
        it.reads(A, 5).write(A, 6).does(Del { va: A });
        assert_eq!((it.cached(), it.translated()), (vec![], vec![B, C]));
        it.reads(C, 6);
    }
}

#[test]
fn stale_entries_answer_before_the_table() {
    let (mine, theirs) = (data_of(TRUSTED), data_of(UNTRUSTED));
    let mut state = synonyms(Indexing::Vivt, WritePolicy::Through, 8, 8).0;
    state.adopt_value(theirs, 2).unwrap();
    state.edit().add_line(Line { va: A, ma: mine, value: Some(1), dirty: false });
    state.edit().add_tlb_entry(TlbEntry { tag: None, va: B, ma: theirs });
    assert_eq!(
        [A, B, C].map(|va| state.step(Action::Read { va })),
        [1, 2, 0].map(|value| Ok(Some(value)))
    );
}

#[test]
fn only_vipt_entries_survive_a_change_of_table() {
    let changes: [fn(&mut Platform); 2] =
        [|it| _ = it.run(UNTRUSTED), |it| _ = it.does(pin_pt(P)).does(Lswitch { pa: P })];
    for (indexing, write_policy) in VARIANTS {
        for change in changes {
            let mut it = synonyms(indexing, write_policy, 8, 8);
            change(it.write(A, 5));
            let kept = if indexing == VIPT { vec![A] } else { vec![] };
            assert_eq!([it.cached(), it.translated()], [kept.clone(), kept]);
            it.refuses(Action::Read { va: A }, Error::InvalidVadd);
            it.run(TRUSTED).does(Lswitch { pa: ROOT }).reads(A, 5);
        }
    }
}

#[test]
fn vipt_shares_a_line_and_evicts_within_a_set() {
    let mut it = synonyms(Indexing::Vipt { ways: 1 }, WritePolicy::Through, 2, 8);
    it.reads(A, 0).reads(C, 0);
    assert_eq!(it.cached(), [C]);
    it.does(pin_rw(P)).map(Va(0x5000), P).reads(B, 0).reads(Va(0x5000), 0);
    assert_eq!(it.cached(), [B, Va(0x5000)]);
}

#[test]
fn a_freed_table_leaves_the_tagged_tlb() {
    let mut it = synonyms(VIPT, WritePolicy::Through, 8, 8);
    it.reads(A, 0).does(pin_pt(P)).does(Lswitch { pa: P }).wait();
    it.ok(Action::NewHyper { va: RESERVED, ma: HYPER }).ok(Action::ReadHyper { va: RESERVED });
    it.run(TRUSTED).does(Lswitch { pa: ROOT });
    assert_eq!(it.translated(), [A, RESERVED]);
    it.does(PageUnpin { pa: P });
    let tag = Some(Tag { table: root_of(TRUSTED), os: TRUSTED });
    assert!(it.0.tlb().eq([TlbEntry { tag, va: A, ma: data_of(TRUSTED) }]));
}

#[test]
fn a_dirty_line_reaches_memory_before_it_goes_or_is_read_another_way() {
    let occasions: [fn(&mut Platform); 5] = [
        |it| _ = it.reads(B, 5),
        |it| _ = it.write(B, 6),
        |it| _ = it.does(Del { va: A }),
        |it| _ = it.run(UNTRUSTED),
        |it| _ = it.does(pin_rw(P)).does(Del { va: B }).map(B, P).reads(B, 0),
    ];
    for (occasion, max_cache) in occasions.into_iter().zip([8, 8, 8, 8, 1]) {
        let mut it = synonyms(Indexing::Vivt, WritePolicy::Back, max_cache, 8);
        assert_eq!(in_memory(it.write(A, 5).reads(A, 5)), Content::Rw(None));
        occasion(&mut it);
        assert_eq!(in_memory(&mut it), Content::Rw(Some(5)));
    }
    assert_eq!(
        in_memory(synonyms(Indexing::Vivt, WritePolicy::Through, 8, 8).write(A, 5)),
        Content::Rw(Some(5))
    );
}

#[test]
fn an_adopted_value_is_read_through_every_va() {
    for (indexing, write_policy) in VARIANTS {
        let mut it = synonyms(indexing, write_policy, 8, 8);
        it.write(A, 5).0.adopt_value(data_of(TRUSTED), 5).unwrap();
        assert_eq!(it.cached(), [A]);
        it.0.adopt_value(data_of(TRUSTED), 6).unwrap();
        it.reads(A, 6).reads(B, 6);
        assert_eq!(it.0.adopt_value(root_of(TRUSTED), 1), Err(Error::WrongPageType));
    }
}

#[test]
fn the_journal_lists_what_a_step_changed() {
    let mut state = synonyms(Indexing::Vivt, WritePolicy::Through, 8, 8).reads(B, 0).0.clone();
    assert_eq!(state.journal(), []);
    state.set_journal(true);
    state.step(Action::Write { va: A, value: 5 }).unwrap();
    let (ma, page) =
        (data_of(TRUSTED), |value| Page { owner: Owner::Os(TRUSTED), content: Content::Rw(value) });
    assert_eq!(
        state.drain_journal().collect::<Vec<_>>(),
        [
            Change::Cache(Update::Dropped(Line { va: B, ma, value: None, dirty: false })),
            Change::Page { ma, old: page(None), new: page(Some(5)) },
            Change::Tlb(Update::Added(TlbEntry { tag: None, va: A, ma })),
            Change::Cache(Update::Added(Line { va: A, ma, value: Some(5), dirty: false })),
        ]
    );
    for _ in 0..2 {
        state.step(Action::LswitchTrusted { pa: ROOT }).unwrap();
    }
    assert_eq!(state.journal(), [Change::Cache(Update::Emptied), Change::Tlb(Update::Emptied)]);
}

#[test]
fn states_differ_if_only_the_ages_of_their_entries_do() {
    let read = |first, second| {
        synonyms(Indexing::Vivt, WritePolicy::Through, 8, 8)
            .reads(first, 0)
            .reads(second, 0)
            .0
            .clone()
    };
    assert!(read(A, B) == read(A, B) && read(A, B) != read(B, A));
}

#[test]
fn a_wrong_line_is_charged_to_its_pages_owner_only_under_vipt() {
    for (indexing, guest) in [(Indexing::Vivt, TRUSTED), (VIPT, UNTRUSTED)] {
        let mut state = synonyms(indexing, WritePolicy::Through, 8, 8).0;
        state.edit().add_line(Line { va: A, ma: data_of(UNTRUSTED), value: Some(1), dirty: false });
        let violation = state.valid_state().unwrap_err();
        assert_eq!((violation.invariant, violation.guest), (Invariant::ValidCache, Some(guest)));
    }
}

#[test]
fn the_journal_leads_to_the_lines_of_a_current_table_that_was_swapped() {
    let mut state = synonyms(Indexing::Vivt, WritePolicy::Through, 8, 8).reads(A, 0).0.clone();
    state.set_journal(true);
    state.edit().set_page(FREE, Page { owner: Owner::Os(TRUSTED), content: Content::Pt });
    state.edit().set_p2m(TRUSTED, ROOT, Some(FREE));
    assert_eq!(state.valid_changes().unwrap_err().invariant, Invariant::ValidCache);
}
