use proptest::prelude::*;
use tabique_abi::layout::{BOOT_INFO, FIRST_TABLE, RESERVED};
use tabique_model::{Action, Boot, Content, Context, Request, State};

use super::*;

const QUOTA: u64 = 4;
const PAS: [Pa; 9] = [
    FIRST_TABLE,
    BOOT_INFO,
    Pa(0x2000),
    PAGE,
    PAGE.plus_pages(1),
    PAGE.plus_pages(2),
    PAGE.plus_pages(512),
    Pa(1 << 31),
    Pa(0xffff_f000),
];
const VAS: [Va; 6] = [Va(0), VA, VA.plus_pages(1), Va(1 << 30), Va(RESERVED.0 - 0x1000), RESERVED];

fn calls() -> impl Strategy<Value = (Call, Request)> {
    (0..6, prop::sample::select(&VAS[..]), prop::sample::select(&PAS[..])).prop_map(
        |(which, va, pa)| match which {
            0 => (new(va, pa), Request::New { va, pa }),
            1 => (Call::Del { va }, Request::Del { va }),
            2 => (Call::Lswitch { pa }, Request::Lswitch { pa }),
            3 => (pin(pa, PageType::Rw), Request::PagePin { pa, page_type: PageType::Rw }),
            4 => (pin(pa, PageType::Pt), Request::PagePin { pa, page_type: PageType::Pt }),
            _ => (Call::PageUnpin { pa }, Request::PageUnpin { pa }),
        },
    )
}

fn model_of(memory: &Memory) -> State {
    let mut boot = Boot::new(Context {
        guests: vec![tabique_model::Guest::new(false, QUOTA)],
        ..Context::default()
    });
    boot.os_page(0, FIRST_TABLE, memory.translate::<Simulated>(FIRST_TABLE).unwrap(), Content::Pt);
    boot.os_page(
        0,
        BOOT_INFO,
        memory.translate::<Simulated>(BOOT_INFO).unwrap(),
        Content::Rw(None),
    );
    boot.finish().unwrap()
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn calls_do_what_the_model_does_and_refusals_do_nothing(
        calls in prop::collection::vec(calls(), 300),
        switch in prop::sample::select(Switch::ALL),
    ) {
        let mut bench = Bench::untrusted(QUOTA, switch);
        let mut model = model_of(&bench.memory);
        for (call, request) in calls {
            let (result, ops) = bench.call(call);
            let given = if let Call::PagePin { pa, .. } = call { bench.memory.translate::<Simulated>(pa) } else { None };
            model.step(Action::Chmod).unwrap();
            model.step(Action::Hcall { request }).unwrap();
            let expected = model.step(request.untrusted(0, given.unwrap_or_default()));
            prop_assert_eq!(result, expected.map(drop), "{:?}", call);
            if result.is_err() {
                prop_assert_eq!(ops, vec![]);
                model.step(Action::Reject { os: 0 }).unwrap();
            }
            for pa in PAS {
                prop_assert_eq!(bench.memory.translate::<Simulated>(pa), model.ma_of(0, pa));
            }
            for va in VAS {
                let real = bench.memory.current.walk::<Simulated>(va.0).page().and_then(|pa| bench.memory.translate::<Simulated>(Pa(pa)));
                prop_assert_eq!(real, model.translate(0, va));
            }
        }
        bench.assert_all_comes_back();
    }
}
