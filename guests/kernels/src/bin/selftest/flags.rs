//! The hardware enforces each combination of flags, at EL1 and at EL0.

use tabique_guest::layout::{BOOT_INFO, FIRST_TABLE, RESERVED, TABLE_WINDOW, kernel_va};
use tabique_guest::{Cause, Context, Error, Fault, Flags, Va, boot, cpu, memory};
use tabique_kernels::pages::{self, pa, va};
use tabique_kernels::{attempt, code, trusted};

const BRK: u64 = 0xd420_0000;
/// `ldr x1, [x0]` and `str x1, [x0]`, each followed by `brk`.
const PROBES: [u64; 2] = [BRK << 32 | 0xf940_0001, BRK << 32 | 0xf900_0001];
const USER_PROBES: Va = va(2);
const TARGET: Va = va(3);

/// What a load, a store and a fetch at one address give.
type Outcomes = [Result<(), Fault>; 3];

fn outcome(cause: Cause) -> Result<(), Fault> {
    match cause {
        Cause::Breakpoint(0) => Ok(()),
        Cause::Load(fault) | Cause::Store(fault) | Cause::Fetch(fault) => Err(fault),
        other => panic!("{other:?}"),
    }
}

/// A fetch finds a `brk` at `target`, and the store goes to the next word.
fn try_at(target: Va, [load, store]: [Va; 2], run: fn(&mut Context) -> Cause) -> Outcomes {
    [load, store, target].map(|pc| {
        let mut context = Context::new(pc);
        context.x[0] = target.0 + 8;
        outcome(run(&mut context))
    })
}

fn at_el0(target: Va) -> Outcomes {
    try_at(target, [USER_PROBES, USER_PROBES + 8], |context| context.run_user().cause())
}

fn at_el1(target: Va) -> Outcomes {
    let probes = [code!("ldr x1, [x0]"), code!("str x1, [x0]")];
    // SAFETY: each target is a page for the purpose, or one that refuses the store and the fetch.
    try_at(target, probes, |context| unsafe { context.run_kernel() }.cause())
}

fn allowed(accesses: [bool; 3]) -> Outcomes {
    accesses.map(|allowed| if allowed { Ok(()) } else { Err(Fault::Permission) })
}

pub fn check() -> Result<(), Error> {
    for (page, words) in [(0, &PROBES[..]), (1, &[BRK])] {
        pages::copy_to(pages::acquire(page)?, words);
        cpu::publish_code(va(page), 16);
    }
    memory::new(USER_PROBES, pa(0), Flags::USER | Flags::EXECUTABLE)?;

    // From the most allowed to the least, so that an entry left in the TLB would show.
    for flags in (0..=Flags::ALL.0).rev().map(Flags) {
        let [write, execute, user] =
            [Flags::WRITABLE, Flags::EXECUTABLE, Flags::USER].map(|flag| flags.contains(flag));
        memory::new(TARGET, pa(1), flags)?;
        assert_eq!(at_el1(TARGET), allowed([true, write, execute && !user]), "{flags:?}");
        assert_eq!(at_el0(TARGET), allowed([user, write && user, execute && user]), "{flags:?}");
        memory::del(TARGET)?;
        everyone_gets(TARGET, Fault::Unmapped);

        memory::new(TARGET, FIRST_TABLE, flags)?;
        everyone_gets(TARGET, Fault::PageTable);
        memory::del(TARGET)?;
    }
    everyone_gets(RESERVED, Fault::Reserved);
    kernel_half();

    // Address translation must give the `pa`, never a machine address.
    // SAFETY: it changes PAR_EL1 only.
    let translated = unsafe { attempt(code!("at s1e1r, x0", "isb", "mrs x0, par_el1"), va(1).0) };
    assert_eq!(translated.map(|par| par & 0xffff_ffff_f001), Ok(pa(1).0));

    memory::del(USER_PROBES)?;
    (0..2).try_for_each(pages::release)
}

#[track_caller]
fn everyone_gets(target: Va, fault: Fault) {
    assert_eq!([at_el1(target), at_el0(target)], [[Err(fault); 3]; 2], "at {target}");
}

fn kernel_half() {
    let (text, stack) = (code!("brk #0", "nop", "nop", "nop"), kernel_va(boot::image().start));
    for target in [text, stack, kernel_va(BOOT_INFO)] {
        assert_eq!(at_el0(target), allowed([false; 3]), "at {target}");
    }
    if !trusted() {
        assert_eq!(at_el1(text), allowed([true, false, true]));
        assert_eq!(at_el1(stack), allowed([true, true, false]));
        assert_eq!(at_el1(kernel_va(BOOT_INFO)), allowed([true, false, false]));
        for hidden in [FIRST_TABLE, TABLE_WINDOW, pa(0)] {
            everyone_gets(kernel_va(hidden), Fault::Unmapped);
        }
    }
}
