//! A small program for each library that runs on the host.

use tabique_abi::bundle::{Bundle, Direction};
use tabique_abi::call::{self, Call};
use tabique_abi::step::Outcome;
use tabique_abi::stream::{self, Deframer, Record};
use tabique_abi::{Error, Flags, Kind, Ma, Pa, PageType, Va, layout, plan};
use tabique_explore::{Bounds, Flaw, Plan, Property};
use tabique_model::{Action, Boot, Change, Content, Context, Guest, Invariant, Request, State};

const VA: Va = Va(0x40_0000);
const PA: Pa = Pa(0x1000_0000);

#[test]
fn abi() {
    let new = Call::New { va: VA, pa: PA, flags: Flags::WRITABLE | Flags::USER };
    assert_eq!(new.encode(), [0xC600_0001, 0x40_0000, 0x1000_0000, 5]);
    assert_eq!(Call::decode(new.encode()), Ok(new));
    assert_eq!(call::page_va(VA.0 + 8), Err(Error::BadArgument));
    assert_eq!(layout::kernel_va(layout::IMAGE), Va(0xffff_ff80_0010_0000));

    let record = Record::Outcome(Outcome::Refused(Error::PageInUse));
    let (frame, mut deframer) = (stream::frame(&record), Deframer::new());
    let (end, body) = frame.split_last().unwrap();
    body.iter().for_each(|byte| assert_eq!(deframer.push::<Record>(*byte), None));
    assert_eq!(deframer.push(*end), Some(Ok(record)));

    let file = include_bytes!("stored/system.bundle");
    let bundle = Bundle::decode(file).unwrap();
    assert_eq!((bundle.direction, bundle.guests[0].kind), (Direction::Free, Kind::Trusted));
    assert_eq!(bundle.encode(), file);
    let share = plan::Share::of(&bundle.guests[0]);
    assert!(plan::machine_pages(&bundle, file.len() as u64) > share.total());
    assert!(plan::checked_extra_pages(&bundle) >= plan::shadow_pages(&bundle));
}

#[test]
fn model() {
    let mut boot = Boot::new(Context { guests: vec![Guest::new(false, 1)], ..Context::default() });
    boot.os_page(0, layout::FIRST_TABLE, Ma(0), Content::Pt);
    let mut state: State = boot.finish().unwrap();
    let ma = state.free_ma().unwrap();
    for request in
        [Request::PagePin { pa: PA, page_type: PageType::Rw }, Request::New { va: VA, pa: PA }]
    {
        for action in [Action::Chmod, Action::Hcall { request }, request.untrusted(0, ma)] {
            assert_eq!(state.step(action), Ok(None), "{action}");
        }
    }
    assert_eq!(state.step(Action::Read { va: VA }), Err(Error::OsNonRunning));
    state.step(Action::Chmod).unwrap();
    state.set_journal(true);
    state.step(Action::Write { va: VA, value: 42 }).unwrap();
    assert_eq!(state.step(Action::Read { va: VA }), Ok(Some(42)));
    assert_eq!((state.translate(0, VA), state.page(ma).content), (Some(ma), Content::Rw(Some(42))));
    assert_eq!((state.valid_state(), state.valid_changes()), (Ok(()), Ok(())));
    assert!(state.drain_journal().any(|change| matches!(change, Change::Tlb(_))));

    let table = state.current_table(0).unwrap();
    state.edit().set_entry(table, VA, None).empty_cache();
    assert_eq!(state.valid_state().unwrap_err().invariant, Invariant::ValidTlb);
}

#[test]
fn explore() {
    let plan = Plan {
        bounds: Bounds::quick(),
        properties: vec![Property::Invariance],
        flaw: Some(Flaw::NoFlushOnLswitch),
    };
    let found = plan.explore(|_| {}).unwrap_err();
    assert_eq!(found.property, Property::Invariance);
    let (_, last, _) = found.run.0.last().unwrap();
    assert!(last.name().starts_with("lswitch"), "{found}");
}
