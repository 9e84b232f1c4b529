//! Each action's effect and errors. A refusal's step also fails the later conditions where it can,
//! which pins the order.

use tabique_model::Action::*;
use tabique_model::Error::*;
use tabique_model::Request::*;
use tabique_model::*;

use crate::support::*;

fn for_both_kinds(test: impl Fn(&mut Platform, GuestId)) {
    for os in [TRUSTED, UNTRUSTED] {
        test(Platform::new().run(os), os);
    }
}

#[test]
fn new_and_del() {
    for_both_kinds(|it, os| {
        it.map(A, DATA).map(B, DATA).map(C, ROOT);
        assert_eq!(it.0.translate(os, B), Some(data_of(os)));
        it.cannot(New { va: RESERVED, pa: P }, NoAccessVaOs)
            .cannot(New { va: A, pa: P }, InvalidPadd)
            .cannot(New { va: A, pa: DATA }, VaddInUse)
            .cannot(Del { va: RESERVED }, NoAccessVaOs)
            .does(Del { va: A })
            .cannot(Del { va: A }, InvalidVadd);
        assert!(it.0.table(root_of(os)).eq([(B, data_of(os)), (C, root_of(os))]));
    });
}

#[test]
fn lswitch() {
    for_both_kinds(|it, os| {
        it.cannot(Lswitch { pa: P }, InvalidPadd).cannot(Lswitch { pa: DATA }, WrongPageType);
        it.map(A, DATA).write(A, 7).does(pin_pt(P)).does(Lswitch { pa: P });
        assert_eq!(it.0.os(os), Some(Os { curr_page: P, hcall: None }));
        it.refuses(Read { va: A }, InvalidVadd).does(Lswitch { pa: ROOT }).reads(A, 7);
    });
}

#[test]
fn page_pin() {
    for_both_kinds(|it, os| {
        it.does(pin_rw(P)).does(pin_pt(Q));
        let page = |pa| it.0.page(it.0.ma_of(os, pa).unwrap());
        assert_eq!(page(P), Page { owner: Owner::Os(os), content: Content::Rw(None) });
        assert_eq!(page(Q), Page { owner: Owner::Os(os), content: Content::Pt });
        it.cannot(pin_rw(P), PaddInUse)
            .cannot(pin_rw(Pa(0x2000)), PaddInUse)
            .cannot(pin_rw(R), OutOfMemory);
        it.does(PageUnpin { pa: Q }).does(pin_rw(R));
    });
}

#[test]
fn page_pin_takes_only_a_free_page_of_the_machine() {
    let mut it = Platform::new();
    it.run(TRUSTED);
    for ma in [HYPER, data_of(UNTRUSTED), FREE + 8, context().machine.end] {
        it.refuses(pin_rw(P).trusted(ma), InvalidMadd);
    }
    it.does(pin_rw(P)).does(pin_rw(Q)).refuses(pin_rw(R).trusted(HYPER), OutOfMemory);
}

#[test]
fn free_ma_finds_a_gap_below_the_last_page() {
    let mut it = Platform::new();
    it.run(TRUSTED).ok(pin_rw(P).trusted(FREE.plus_pages(3))).does(pin_rw(Q));
    it.run(UNTRUSTED).does(pin_rw(P)).does(pin_rw(Q));
    assert_eq!(it.0.free_ma(), None);
}

#[test]
fn page_unpin() {
    for_both_kinds(|it, os| {
        it.cannot(PageUnpin { pa: P }, InvalidPadd).cannot(PageUnpin { pa: DATA }, PageInUse);
        it.does(pin_rw(P)).does(pin_pt(Q)).does(Lswitch { pa: Q });
        let data = it.0.ma_of(os, P).unwrap();
        it.cannot(PageUnpin { pa: Q }, PageInUse)
            .map(A, P)
            .map(B, P)
            .write(A, 7)
            .does(Lswitch { pa: ROOT });
        it.cannot(PageUnpin { pa: P }, PageInUse).cannot(PageUnpin { pa: Q }, PageInUse);
        it.does(Lswitch { pa: Q }).does(Del { va: A }).cannot(PageUnpin { pa: P }, PageInUse);
        it.does(Del { va: B }).does(PageUnpin { pa: P });
        assert_eq!((it.0.page(data), it.0.ma_of(os, P)), (Page::FREE, None));
        it.does(pin_rw(P)).map(A, P).reads(A, 0);
    });
}

#[test]
fn reserved_entries_go_with_their_table_and_hide_no_accessible_one() {
    let above = Va(1 << 40);
    for_both_kinds(|it, os| {
        it.does(pin_pt(P)).does(Lswitch { pa: P }).map(above, DATA);
        it.wait().ok(NewHyper { va: RESERVED, ma: HYPER }).run(os);
        it.does(Lswitch { pa: ROOT }).cannot(PageUnpin { pa: P }, PageInUse);
        it.does(Lswitch { pa: P })
            .does(Del { va: above })
            .does(Lswitch { pa: ROOT })
            .does(PageUnpin { pa: P });
        assert_eq!(it.0.entries().count(), 0);
    });
}

#[test]
fn read_and_write() {
    for_both_kinds(|it, os| {
        it.map(A, DATA).map(B, ROOT).reads(A, 0).write(A, u64::MAX).reads(A, u64::MAX);
        for access in [|va| Read { va }, |va| Write { va, value: 1 }] {
            it.refuses(access(B), WrongPageType).refuses(access(C), InvalidVadd);
            it.wait()
                .refuses(access(C), OsNonRunning)
                .refuses(access(RESERVED), NoAccessVaOs)
                .run(os);
        }
    });
}

#[test]
fn hyper_actions() {
    let va = RESERVED;
    let forms: [fn(Va) -> Action; 4] = [
        |va| ReadHyper { va },
        |va| WriteHyper { va, value: 1 },
        |va| DelHyper { va },
        |va| NewHyper { va, ma: FREE },
    ];
    for_both_kinds(|it, os| {
        for (form, error) in
            forms.into_iter().zip([InvalidVadd, InvalidVadd, InvalidVadd, InvalidMadd])
        {
            it.run(os)
                .refuses(form(A), NoAccessVaHyp)
                .refuses(form(va), OsNonWaiting)
                .wait()
                .refuses(form(va), error);
        }
        it.ok(NewHyper { va, ma: HYPER }).refuses(NewHyper { va, ma: data_of(os) }, InvalidMadd);
        it.refuses(NewHyper { va, ma: HYPER }, VaddInUse).ok(WriteHyper { va, value: 9 });
        assert_eq!(it.step(ReadHyper { va }), Ok(Some(9)));
        it.ok(DelHyper { va }).refuses(ReadHyper { va }, InvalidVadd);
    });
}

#[test]
fn each_operation_needs_t_or_u_first() {
    let va = RESERVED;
    for request in
        [New { va, pa: P }, Del { va }, Lswitch { pa: P }, pin_rw(DATA), PageUnpin { pa: P }]
    {
        let (own, served) = (request.trusted(FREE), |os| request.untrusted(os, FREE));
        assert_eq!([own.request(), served(1).request()], [Some(request); 2]);
        let mut it = Platform::new();
        it.refuses(own, OsNonRunning).ok(Switch { os: UNTRUSTED }).refuses(own, WrongTrust);
        it.refuses(served(UNTRUSTED), WrongHcall).run(UNTRUSTED);
        it.refuses(served(2), UnknownOs)
            .refuses(served(TRUSTED), WrongTrust)
            .refuses(served(UNTRUSTED), OsNonWaiting);
        it.ok(Hcall { request: Del { va: A } }).refuses(served(UNTRUSTED), WrongHcall);
    }
}

#[test]
fn a_call_is_served_in_its_own_guest_while_another_is_active() {
    let request = New { va: A, pa: DATA };
    let mut it = Platform::new();
    it.run(UNTRUSTED)
        .ok(Hcall { request })
        .ok(Switch { os: TRUSTED })
        .ok(request.untrusted(UNTRUSTED, FREE));
    assert!(it.0.entries().eq([(root_of(UNTRUSTED), A, data_of(UNTRUSTED))]));
    assert_eq!(it.0.os(UNTRUSTED).unwrap().hcall, None);
}

#[test]
fn control() {
    let control = |it: &mut Platform| (it.0.aos_activity(), it.0.aos_exec_mode());
    let (hcall, os) = (Hcall { request: Del { va: A } }, UNTRUSTED);
    let mut it = Platform::new();
    it.refuses(RetCtrl, OsNonRunning).refuses(hcall, WrongTrust);
    assert_eq!(control(it.ok(Chmod)), (Activity::Running, ExecMode::Svc));
    it.refuses(Chmod, OsNonWaiting)
        .refuses(Switch { os: 2 }, UnknownOs)
        .refuses(Switch { os }, OsNonWaiting);
    it.ok(RetCtrl).ok(Switch { os }).refuses(hcall, OsNonRunning);
    assert_eq!(control(it.ok(Chmod)), (Activity::Running, ExecMode::Usr));
    assert_eq!(control(it.ok(hcall)), (Activity::Waiting, ExecMode::Svc));
    it.refuses(Chmod, PendingHcall).run(TRUSTED).refuses(Switch { os }, PendingHcall);
    let before = it.0.clone();
    assert_eq!(it.ok(Silent).0, before);
}

#[test]
fn reject() {
    let os = UNTRUSTED;
    let mut it = Platform::new();
    it.refuses(Reject { os }, WrongHcall).run(os).refuses(Reject { os }, OsNonWaiting);
    it.refuses(Reject { os: 2 }, UnknownOs).refuses(Reject { os: TRUSTED }, WrongTrust);
    it.ok(Hcall { request: Del { va: A } }).ok(Reject { os }).ok(Chmod);
}

#[test]
fn halt_frees_everything_and_leaves_no_active_guest() {
    for (indexing, write_policy) in VARIANTS {
        let mut it = Platform::with(Context { indexing, write_policy, ..context() });
        it.run(TRUSTED).map(A, DATA).write(A, 1);
        it.run(UNTRUSTED)
            .does(pin_rw(P))
            .map(A, P)
            .write(A, 2)
            .refuses(Halt { os: UNTRUSTED }, OsNonWaiting);
        it.ok(Hcall { request: Del { va: A } }).ok(NewHyper { va: RESERVED, ma: HYPER });
        it.ok(WriteHyper { va: RESERVED, value: 3 }).ok(Halt { os: UNTRUSTED });
        assert_eq!(it.0.active_os(), None);
        for action in
            [Chmod, Halt { os: UNTRUSTED }, Switch { os: UNTRUSTED }, ReadHyper { va: RESERVED }]
        {
            it.refuses(action, UnknownOs);
        }
        it.run(TRUSTED).reads(A, 1).wait().ok(Halt { os: TRUSTED });
        assert!(it.0.memory().map(|(ma, _)| ma).eq([HYPER]));
        assert_eq!(it.0.coherent_page(HYPER).content, Content::Rw(Some(3)));
        assert_eq!(
            it.0.oss().count()
                + it.0.hypervisor().count()
                + it.0.entries().count()
                + it.0.tlb().count(),
            0
        );
    }
}

#[test]
fn actions_print_with_the_models_names() {
    let shown = [
        pin_pt(P).untrusted(1, FREE),
        Hcall { request: Del { va: A } },
        Write { va: A, value: 7 },
        RetCtrl,
    ];
    assert_eq!(
        shown.map(|action| action.to_string()),
        [
            "page_pin_untrusted guest 1 pa 0x10000000 pt ma 0x5000",
            "hcall del va 0x1000",
            "write va 0x1000 value 7",
            "ret_ctrl"
        ]
    );
}
