//! For each auxiliary invariant, states that break it and none of the 12.

use tabique_model::*;

use crate::processors::written;
use crate::support::*;

/// Edits processor `on` of a [`written`] state. Both checks must then give the `expected` report.
#[track_caller]
fn breaks(
    mut state: Multiprocessor,
    on: ProcessorId,
    edit: impl FnOnce(&mut Edit),
    expected: &str,
) {
    state.set_journal(true);
    edit(&mut state.on(on).edit());
    let breach = state.valid_all().unwrap_err();
    assert_eq!(breach.to_string(), expected.replacen(':', " is broken:", 1));
    assert_eq!(state.valid_all_changes(), Err(breach));
    assert_eq!(state.valid_state(), Ok(()));
    assert!(
        Auxiliary::ALL
            .iter()
            .any(|it| (it.name(), it.statement()) == (breach.name, breach.statement))
    );
}

fn vipt(flushed: &[GuestId]) -> Multiprocessor {
    written(VIPT, WritePolicy::Back, flushed)
}

const TAG: Option<Tag> = Some(Tag { table: Ma(0), os: TRUSTED });
const AT_A: &str = "guest 0, va 0x1000, pa 0x1000, ma 0x1000";

fn translation(tag: Option<Tag>) -> TlbEntry {
    TlbEntry { tag, va: A, ma: data_of(TRUSTED) }
}

#[test]
fn active_once() {
    breaks(vipt(&[]), 1, |it| _ = it.set_active_os(Some(0)), "active_once: processor 0, guest 0");
}

#[test]
fn owned_page_is_pinned() {
    let page = Page { owner: Owner::Os(1), content: Content::Pt };
    breaks(
        vipt(&[]),
        0,
        |it| _ = it.set_page(FREE, page),
        "owned_page_is_pinned: guest 1, ma 0x5000",
    );
    breaks(
        vipt(&[]),
        0,
        |it| _ = it.set_p2m(1, DATA, None),
        "owned_page_is_pinned: guest 1, ma 0x3000",
    );
}

#[test]
fn only_tables_have_entries() {
    let edit = |it: &mut Edit| _ = it.set_entry(FREE, A, Some(HYPER));
    breaks(vipt(&[]), 0, edit, "only_tables_have_entries: va 0x1000, ma 0x5000");
}

#[test]
fn dirty_line_is_alone() {
    let line = Line { va: B, ma: data_of(TRUSTED), value: None, dirty: false };
    breaks(vipt(&[]), 1, |it| _ = it.add_line(line), "dirty_line_is_alone: va 0x2000, ma 0x1000");
}

#[test]
fn flushed_cache() {
    let edit = |it: &mut Edit| _ = it.set_active_os(None);
    breaks(vipt(&[TRUSTED]), 0, edit, &format!("flushed_cache: {AT_A}"));
}

#[test]
fn tags_match_variant() {
    let expected = format!("tags_match_variant: processor 0, {AT_A}");
    let vivt = written(Indexing::Vivt, WritePolicy::Back, &[]);
    breaks(vivt, 0, |it| _ = it.add_tlb_entry(translation(TAG)), &expected);
    let expected = "tags_match_variant: processor 0, va 0x1000, ma 0x1000";
    breaks(vipt(&[]), 0, |it| _ = it.add_tlb_entry(translation(None)), expected);
}

#[test]
fn flushed_tlb() {
    let edit = |it: &mut Edit| _ = it.add_tlb_entry(translation(TAG));
    breaks(vipt(&[TRUSTED]), 1, edit, &format!("flushed_tlb: processor 1, {AT_A}"));
    let edit = |it: &mut Edit| _ = it.set_active_os(Some(UNTRUSTED));
    breaks(vipt(&[UNTRUSTED]), 0, edit, &format!("flushed_tlb: processor 0, {AT_A}"));
}

#[test]
fn one_processor_goes_unnamed() {
    let mut state = Platform::new().0;
    state.edit().set_exec_mode(ExecMode::Usr);
    assert_eq!(state.valid_all(), state.valid_state().map_err(Breach::from));
}
