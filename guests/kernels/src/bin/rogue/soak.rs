//! A guest for long runs on several processors: it keeps the rules, but is never predictable.

use core::time::Duration;

use tabique_guest::abi::call::PSCI_SYSTEM_OFF;
use tabique_guest::{
    Error, Flags, PageType, boot, cpu, events, exit, layout, memory, println, yield_now,
};
use tabique_kernels::hvc;
use tabique_kernels::pages::{pa, va};

use crate::Plan;

/// In each of its two address spaces, at the same `va`.
const PAGES: usize = 8;

/// Calls, yields and sleeps at random, and ends in the middle, after half of `count` steps or more.
/// Every load must give what this guest last stored there, or fault if the page has gone.
pub fn run(Plan { mut random, count }: Plan) {
    let tables = [layout::FIRST_TABLE, pa(2 * PAGES as u64)];
    memory::page_pin(tables[1], PageType::Pt).unwrap();
    let (mut space, mut stored) = (0, [[None; PAGES]; 2]);
    let steps = random.u64(count / 2..=count);
    for step in 0..steps {
        let page = random.usize(..PAGES);
        let (va, pa) = (va(page as u64), pa((space * PAGES + page) as u64));
        let value = &mut stored[space][page];
        assert_eq!(memory::read(va), value.ok_or(Error::InvalidVadd), "step {step}, at {va}");
        match (random.u8(..16), *value) {
            (0 | 1, _) => yield_now(),
            (2, _) => events::sleep(Duration::from_micros(random.u64(..50))),
            (3, _) => (0..random.u32(..2000)).for_each(|_| _ = cpu::counter()),
            (4 | 5, _) => {
                space = 1 - space;
                memory::lswitch(tables[space]).unwrap();
            }
            (_, None) => {
                memory::page_pin(pa, PageType::Rw).unwrap();
                memory::new(va, pa, Flags::WRITABLE).unwrap();
                *value = Some(0);
            }
            (6..=9, Some(_)) => {
                memory::del(va).unwrap();
                memory::page_unpin(pa).unwrap();
                *value = None;
            }
            (_, Some(_)) => {
                let mark = boot::info().id << 56 | (step + 1);
                memory::write(va, mark).unwrap();
                *value = Some(mark);
            }
        }
    }
    println!("all was as I left it, for {steps} steps");
    if random.bool() {
        panic!("PSCI_SYSTEM_OFF returned {:x?}", hvc(PSCI_SYSTEM_OFF, [0; 3]));
    }
    exit(0)
}
