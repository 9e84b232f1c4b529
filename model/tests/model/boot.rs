//! The first state.

use tabique_model::*;

use crate::support::*;

#[test]
fn guest_0_waits_with_its_boot_pages_outside_its_quota() {
    let state = Platform::new().0;
    assert_eq!(state.valid_state(), Ok(()));
    assert_eq!((state.active_os(), state.aos_activity()), (Some(0), Activity::Waiting));
    assert_eq!((state.p2m(0).count(), state.pinned(0)), (2, 0));
}

#[test]
fn a_platform_may_have_no_guest() {
    assert_eq!(Boot::new(Context::default()).finish().unwrap().valid_state(), Ok(()));
}

#[test]
fn a_bad_context_is_refused() {
    let with_guest =
        |guest| Context { guests: [context().guests, vec![guest]].concat(), ..context() };
    for (context, error) in [
        (Context { max_cache: 0, ..context() }, BootError::ZeroSize),
        (Context { max_tlb: 0, ..context() }, BootError::ZeroSize),
        (Context { indexing: Indexing::Vipt { ways: 0 }, ..context() }, BootError::ZeroSize),
        (with_guest(Guest::new(true, 1)), BootError::Overcommitted),
        (with_guest(Guest::new(true, u64::MAX)), BootError::Overcommitted),
        (with_guest(Guest::new(true, 0)), BootError::NoFirstTable(2)),
        (Context { machine: Ma(0)..HYPER, ..context() }, BootError::NotFree(HYPER)),
    ] {
        assert_eq!(boot_pages(context).finish(), Err(error));
    }
}

#[test]
fn a_bad_page_is_refused() {
    for (os, pa, ma, error) in [
        (0, Pa(0x2000), HYPER, BootError::NotFree(HYPER)),
        (0, DATA, FREE, BootError::BadPa(0, DATA)),
        (0, P, FREE, BootError::BadPa(0, P)),
        (2, ROOT, FREE, BootError::BadPa(2, ROOT)),
    ] {
        let mut boot = boot_pages(context());
        boot.os_page(os, pa, ma, Content::Rw(None));
        assert_eq!(boot.finish(), Err(error));
    }
}

#[test]
fn every_id_can_be_used_and_no_more() {
    let boot = |guests| {
        let mut boot =
            Boot::new(Context { guests: vec![Guest::new(false, 1); guests], ..Context::default() });
        for os in 0..=GuestId::MAX {
            boot.os_page(os, ROOT, root_of(os), Content::Pt);
        }
        boot.finish().map(|state| state.oss().count())
    };
    assert_eq!([boot(256), boot(257)], [Ok(256), Err(BootError::TooManyGuests)]);
}
