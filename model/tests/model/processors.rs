//! Several processors, and a cache policy for each guest.

use tabique_model::Action::*;
use tabique_model::*;

use crate::support::*;

/// Does each action on one processor, and wants it to succeed and keep the invariants.
#[track_caller]
pub fn does<const N: usize>(it: &mut Multiprocessor, on: ProcessorId, actions: [Action; N]) {
    for action in actions {
        assert_eq!((it.on(on).step(action).err(), it.valid_all()), (None, Ok(())), "{action}");
    }
}

/// Two processors. On processor 0 the trusted guest has written 5 to its data page, at `A`.
pub fn written(
    indexing: Indexing,
    write_policy: WritePolicy,
    flushed: &[GuestId],
) -> Multiprocessor {
    let topology = Topology::new(2).flushing(flushed.iter().copied());
    let mut it = multiprocessor(Context { indexing, write_policy, ..context() }, topology);
    does(&mut it, 0, [Chmod, NewTrusted { va: A, pa: DATA }, Write { va: A, value: 5 }, RetCtrl]);
    it
}

fn sizes(it: &Multiprocessor, on: ProcessorId) -> [usize; 2] {
    [it.cache_on(on).count(), it.tlb_on(on).count()]
}

#[test]
fn a_topology_has_a_processor_and_room_for_every_guest() {
    assert_eq!([0, 1, 8].map(|it| Topology::new(it).processors()), [1, 1, 8]);
    let topology = Topology::new(1).flushing([0, 65, 65, 255]);
    assert!((0..=255).filter(|&os| topology.flushes(os)).eq([0, 65, 255]));
}

#[test]
fn only_processor_0_starts_with_a_guest() {
    let it = multiprocessor(context(), Topology::new(3));
    assert!(it.processors().map(|on| it.active_on(on)).eq([Some(0), None, None]));
    assert_eq!((it.acting(), it.processor_of(0), it.processor_of(1)), (0, Some(0), None));
    assert_eq!((it.valid_all(), it.topology()), (Ok(()), Topology::new(3)));
}

#[test]
#[should_panic = "there is no processor 2"]
fn a_missing_processor_cannot_act() {
    multiprocessor(context(), Topology::new(2)).on(2);
}

#[test]
fn each_processor_has_its_own_mode_and_activity() {
    let mut it = multiprocessor(context(), Topology::new(2));
    does(&mut it, 1, [Switch { os: UNTRUSTED }, Chmod]);
    let control = [0, 1].map(|on| (it.activity_on(on), it.exec_mode_on(on)));
    assert_eq!(control, [(Activity::Waiting, ExecMode::Svc), (Activity::Running, ExecMode::Usr)]);
    assert_eq!((it.acting(), it.processor_of(UNTRUSTED)), (1, Some(1)));
}

#[test]
fn no_processor_takes_serves_or_halts_the_guest_of_another() {
    let (os, request) = (UNTRUSTED, Request::New { va: A, pa: DATA });
    let mut it = multiprocessor(context(), Topology::new(2));
    does(&mut it, 1, [Switch { os }]);
    assert_eq!(it.on(0).step(Switch { os }), Err(Error::OsNonWaiting));
    does(&mut it, 1, [Chmod, Hcall { request }]);
    for action in [request.untrusted(os, FREE), Reject { os }, Halt { os }] {
        assert_eq!(it.on(0).step(action), Err(Error::OsNonWaiting), "{action}");
        let mut left = it.clone();
        left.on(1).leave().unwrap();
        does(&mut left, 0, [action]);
    }
}

#[test]
fn leave_needs_control_and_a_guest() {
    let mut it = multiprocessor(context(), Topology::new(2));
    assert_eq!(it.on(1).leave(), Err(Error::UnknownOs));
    does(&mut it, 0, [Chmod]);
    assert_eq!(it.perform(MultiAction::Leave), Err(Error::OsNonWaiting));
    assert_eq!(
        [RetCtrl.into(), MultiAction::Leave].map(|action| it.perform(action)),
        [Ok(None); 2]
    );
    assert_eq!(it.active_os(), None);
    let names = [MultiAction::Leave, Switch { os: 1 }.into()].map(|it| (it.name(), it.to_string()));
    assert_eq!(names, [("leave", "leave".into()), ("switch", "switch guest 1".into())]);
    assert_eq!([MultiAction::Leave, Chmod.into()].map(MultiAction::action), [None, Some(Chmod)]);
}

#[test]
fn a_guest_that_moves_finds_its_data_and_del_reaches_where_it_was() {
    for (indexing, write_policy) in VARIANTS {
        let mut it = written(indexing, write_policy, &[]);
        it.leave().unwrap();
        assert_eq!(sizes(&it, 0), [usize::from(indexing == VIPT); 2]);
        does(&mut it, 1, [Switch { os: TRUSTED }, Chmod]);
        assert_eq!(it.step(Read { va: A }), Ok(Some(5)));
        does(&mut it, 1, [DelTrusted { va: A }]);
        assert_eq!([sizes(&it, 0), sizes(&it, 1)], [[0; 2]; 2]);
    }
}

#[test]
fn vivt_caches_agree_on_the_hypervisors_page_and_flush_apart() {
    for write_policy in [WritePolicy::Through, WritePolicy::Back] {
        let mut it = written(Indexing::Vivt, write_policy, &[]);
        let (va, ma) = (RESERVED, HYPER);
        does(&mut it, 0, [NewHyper { va, ma }, ReadHyper { va }]);
        does(
            &mut it,
            1,
            [Switch { os: UNTRUSTED }, NewHyper { va, ma }, WriteHyper { va, value: 7 }],
        );
        assert_eq!(it.on(0).step(ReadHyper { va }), Ok(Some(7)));
        it.on(1).leave().unwrap();
        assert_eq!([sizes(&it, 0), sizes(&it, 1)], [[2; 2], [0; 2]]);
    }
}

#[test]
fn a_flushed_guest_is_flushed_before_and_after_whatever_its_neighbour_uses() {
    for (flushed, left) in [(&[][..], 1), (&[TRUSTED], 0), (&[UNTRUSTED], 0)] {
        let mut it = written(VIPT, WritePolicy::Back, flushed);
        does(&mut it, 0, [Switch { os: UNTRUSTED }]);
        assert_eq!(sizes(&it, 0), [left; 2], "{flushed:?}");
        assert_eq!(it.coherent_page(data_of(TRUSTED)).content, Content::Rw(Some(5)));
    }
    for (flushed, left) in [(TRUSTED, 0), (UNTRUSTED, 1)] {
        let mut it = written(VIPT, WritePolicy::Back, &[flushed]);
        does(&mut it, 0, [Chmod, LswitchTrusted { pa: ROOT }]);
        assert_eq!(sizes(&it, 0), [left; 2], "{flushed}");
    }
}
