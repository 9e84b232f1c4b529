//! For each invariant, states that break it.

use tabique_model::*;

use crate::support::*;

/// Edits a valid state in which the trusted guest runs with `A` mapped to its data page. Both
/// checks must then give the `expected` report.
#[track_caller]
fn breaks_in(context: Context, edit: impl FnOnce(&mut Edit), expected: &str) {
    let mut state = Platform::with(context).run(TRUSTED).map(A, DATA).0.clone();
    state.set_journal(true);
    edit(&mut state.edit());
    let expected = expected.replacen(':', " is broken:", 1);
    assert_eq!(state.valid_state().unwrap_err().to_string(), expected);
    assert_eq!(
        state.valid_changes().unwrap_err().invariant,
        state.valid_state().unwrap_err().invariant
    );
}

#[track_caller]
fn breaks(edit: impl FnOnce(&mut Edit), expected: &str) {
    breaks_in(context(), edit, expected);
}

const CALLING: Option<Os> = Some(Os { curr_page: ROOT, hcall: Some(Request::Del { va: A }) });

fn line(va: Va, value: Option<u64>) -> Line {
    Line { va, ma: data_of(TRUSTED), value, dirty: false }
}

fn translation(tag: Option<Tag>, va: Va) -> TlbEntry {
    TlbEntry { tag, va, ma: data_of(TRUSTED) }
}

#[test]
fn trusted_os_not_hypercall() {
    breaks(|it| _ = it.set_os(TRUSTED, CALLING), "trusted_os_not_hypercall: guest 0");
}

#[test]
fn running_os_not_hypercall() {
    breaks(
        |it| _ = it.set_active_os(Some(UNTRUSTED)).set_os(UNTRUSTED, CALLING),
        "running_os_not_hypercall: guest 1",
    );
}

#[test]
fn valid_hyper_exec_mode() {
    breaks(
        |it| _ = it.set_activity(Activity::Waiting).set_exec_mode(ExecMode::Usr),
        "valid_hyper_exec_mode: guest 0",
    );
}

#[test]
fn valid_trusted_os_exec_mode() {
    breaks(|it| _ = it.set_exec_mode(ExecMode::Usr), "valid_trusted_os_exec_mode: guest 0");
}

#[test]
fn valid_untrusted_os_exec_mode() {
    breaks(|it| _ = it.set_active_os(Some(UNTRUSTED)), "valid_untrusted_os_exec_mode: guest 1");
}

#[test]
fn valid_hypervisor() {
    breaks(
        |it| _ = it.set_p2m(UNTRUSTED, P, Some(data_of(TRUSTED))),
        "valid_hypervisor: guest 1, pa 0x10000000, ma 0x1000",
    );
    breaks(
        |it| _ = it.set_page(data_of(TRUSTED), Page::FREE),
        "valid_hypervisor: guest 0, pa 0x1000, ma 0x1000",
    );
}

#[test]
fn valid_virtual_mapping() {
    let (table, data) = (root_of(UNTRUSTED), data_of(TRUSTED));
    breaks(
        |it| _ = it.set_entry(table, B, Some(data)),
        "valid_virtual_mapping: guest 1, va 0x2000, ma 0x1000",
    );
    breaks(
        |it| _ = it.set_entry(table, B, Some(HYPER)),
        "valid_virtual_mapping: guest 1, va 0x2000, ma 0x4000",
    );
    breaks(
        |it| _ = it.set_entry(table, RESERVED, Some(data_of(UNTRUSTED))),
        "valid_virtual_mapping: guest 1, va 0x7fc0000000, pa 0x1000, ma 0x3000",
    );
    breaks(
        |it| _ = it.set_p2m(TRUSTED, DATA, None).set_page(data, Page::FREE),
        "valid_virtual_mapping: guest 0, va 0x1000, ma 0x1000",
    );
}

#[test]
fn valid_current_page() {
    let at = |curr_page| Some(Os { curr_page, hcall: None });
    breaks(
        |it| _ = it.set_os(UNTRUSTED, at(DATA)),
        "valid_current_page: guest 1, pa 0x1000, ma 0x3000",
    );
    breaks(|it| _ = it.set_os(UNTRUSTED, at(P)), "valid_current_page: guest 1, pa 0x10000000");
    breaks(|it| _ = it.set_os(TRUSTED, None), "valid_current_page: guest 0");
}

#[test]
fn injective_hyper_mappings() {
    breaks(
        |it| _ = it.set_p2m(TRUSTED, P, Some(data_of(TRUSTED))),
        "injective_hyper_mappings: guest 0, pa 0x10000000, ma 0x1000",
    );
}

#[test]
fn va_has_valid_pa() {
    breaks(
        |it| _ = it.set_p2m(TRUSTED, DATA, None),
        "va_has_valid_pa: guest 0, va 0x1000, ma 0x1000",
    );
}

#[test]
fn valid_cache() {
    let at = |va| format!("valid_cache: guest 0, va {va}, pa 0x1000, ma 0x1000");
    breaks(|it| _ = it.add_line(line(A, Some(1))), &at(A));
    breaks(|it| _ = it.add_line(Line { dirty: true, ..line(A, Some(1)) }), &at(A));
    breaks(|it| _ = it.add_line(line(B, None)), &at(B));
    breaks_in(
        Context { max_cache: 1, ..context() },
        |it| {
            _ = it
                .set_entry(root_of(TRUSTED), B, Some(data_of(TRUSTED)))
                .add_line(line(A, None))
                .add_line(line(B, None))
        },
        &at(A),
    );
    breaks_in(
        Context { write_policy: WritePolicy::Back, ..context() },
        |it| _ = it.add_line(line(A, Some(1))),
        &at(A),
    );

    let vipt = || Context { indexing: Indexing::Vipt { ways: 1 }, max_cache: 2, ..context() };
    breaks_in(vipt(), |it| _ = it.add_line(line(B, Some(1))), &at(B));
    breaks_in(
        vipt(),
        |it| _ = it.add_line(line(A, None)).add_line(Line { ma: HYPER, ..line(C, None) }),
        &at(A),
    );
    breaks_in(
        vipt(),
        |it| _ = it.add_line(Line { ma: FREE, ..line(A, None) }),
        "valid_cache: guest 0, va 0x1000, ma 0x5000",
    );
}

#[test]
fn valid_tlb() {
    let at = |va| format!("valid_tlb: guest 0, va {va}, pa 0x1000, ma 0x1000");
    let tag = |os| Some(Tag { table: root_of(TRUSTED), os });
    breaks(|it| _ = it.add_tlb_entry(translation(None, B)), &at(B));
    breaks(|it| _ = it.add_tlb_entry(translation(tag(TRUSTED), B)), &at(B));
    breaks(
        |it| _ = it.add_tlb_entry(translation(tag(UNTRUSTED), A)),
        "valid_tlb: guest 1, va 0x1000, ma 0x1000",
    );
    breaks_in(
        Context { max_tlb: 1, ..context() },
        |it| _ = it.add_tlb_entry(translation(None, A)).add_tlb_entry(translation(tag(TRUSTED), A)),
        &at(A),
    );
}

#[test]
fn there_are_twelve_in_order() {
    assert_eq!(Invariant::ALL.len(), 12);
    assert!(Invariant::ALL.is_sorted());
}
