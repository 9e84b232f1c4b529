//! `bad-argument` comes before every other error, and no address bit is ignored.

use tabique_guest::abi::call::*;
use tabique_guest::layout::{KERNEL_HALF, LOWER_HALF_END, PA_END, RESERVED};
use tabique_guest::{Error, Flags, PAGE_SIZE, Pa, PageType, Va, memory};
use tabique_kernels::pages::{self, pa, va};

use crate::ask;

/// The hypervisor and the library must both refuse it.
#[track_caller]
fn bad(function: u32, [a, b, c]: [u64; 3]) {
    assert_eq!(ask(function, [a, b, c]), Err(Error::BadArgument), "{:x?}", [a, b, c]);
    assert_eq!(memory::batch(&[[function.into(), a, b, c]]), Err((0, Error::BadArgument)));
}

pub fn check() -> Result<(), Error> {
    // Without its one wrong bit, each call below would succeed.
    memory::write(pages::acquire(0)?, 42)?;
    memory::page_pin(pa(1), PageType::Pt)?;
    let bits = |from: u64| (from.ilog2()..64).map(|bit| 1_u64 << bit);
    let wrong_bits = |end| [1, 8, PAGE_SIZE / 2].into_iter().chain(bits(end));

    for wrong in wrong_bits(LOWER_HALF_END.0).chain([KERNEL_HALF.0]) {
        bad(NEW, [va(1).0 | wrong, pa(0).0, 0]);
        bad(DEL, [va(0).0 | wrong, 0, 0]);
    }
    for wrong in wrong_bits(PA_END.0) {
        bad(NEW, [va(1).0, pa(0).0 | wrong, 0]);
        bad(LSWITCH, [pa(1).0 | wrong, 0, 0]);
        bad(PAGE_PIN, [pa(2).0 | wrong, 0, 0]);
        bad(PAGE_UNPIN, [pa(1).0 | wrong, 0, 0]);
    }
    bits(8).for_each(|flag| bad(NEW, [va(1).0, pa(0).0, flag]));
    bits(2).for_each(|page_type| bad(PAGE_PIN, [pa(2).0, page_type, 0]));
    // These have an error of the model as well.
    bad(NEW, [RESERVED.0, pa(9).0, 8]);
    bad(DEL, [RESERVED.0 + 1, 0, 0]);
    bad(PAGE_PIN, [0, 2, 0]);
    for (function, most) in [(CONSOLE_WRITE, MAX_CONSOLE_WRITE), (BATCH, MAX_BATCH)] {
        for size in bits(2 * most).chain([most + 1, 1 << 32 | 1, u64::MAX]) {
            assert_eq!(ask(function, [0, size, 0]), Err(Error::BadArgument), "size {size:#x}");
        }
    }

    for wrong in bits(LOWER_HALF_END.0) {
        assert!(memory::load(Va(va(0).0 | wrong)).is_err(), "bit {wrong:#x} is ignored");
    }
    assert_eq!(memory::read(va(0)), Ok(42));
    assert_eq!(memory::read(va(1)), Err(Error::InvalidVadd));
    assert_eq!(memory::page_unpin(pa(2)), Err(Error::InvalidPadd));
    memory::page_unpin(pa(1))?;
    pages::release(0)?;
    no_two_addresses_alias()
}

/// Pages whose addresses differ in one bit, and those at the very ends, are all distinct.
fn no_two_addresses_alias() -> Result<(), Error> {
    let places = || {
        let pairs = (12..39).map(|bit| {
            let pa = if bit < 32 { 0x3000_0000 ^ 1 << bit } else { pa(3 * bit).0 };
            (Va(1 << bit), Pa(pa))
        });
        let last = (Va(RESERVED.0 - PAGE_SIZE), Pa(PA_END.0 - PAGE_SIZE));
        pairs.chain([(Va(0), Pa(0x3000_0000)), last])
    };
    for (va, pa) in places() {
        memory::page_pin(pa, PageType::Rw)?;
        memory::new(va, pa, Flags::WRITABLE)?;
        memory::write(va, pa.0)?;
    }
    for (va, pa) in places() {
        assert_eq!(memory::read(va), Ok(pa.0));
        memory::del(va)?;
        memory::page_unpin(pa)?;
    }
    Ok(())
}
