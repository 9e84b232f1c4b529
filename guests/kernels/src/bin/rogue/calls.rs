//! Abuse of the call interface.

use core::array;

use fastrand::Rng;
use tabique_guest::abi::call::*;
use tabique_guest::layout::{self, kernel_va};
use tabique_guest::{Cause, Context, Error, Fault, PAGE_SIZE, PageType, Va, memory, println};
use tabique_kernels::pages::{self, LEVEL_2_SPAN, MACHINE_RAM, pa, va};
use tabique_kernels::{code, hvc, trusted};

use crate::{Plan, pick, sandbox};

const PSCI_CPU_SUSPEND: u32 = 0x8400_0001;
const PSCI_CPU_OFF: u32 = 0x8400_0002;
const PSCI_SYSTEM_RESET: u32 = 0x8400_0009;
const PSCI_FEATURES: u32 = 0x8400_000a;
/// Set in the form of a function that takes 64-bit arguments.
const WIDE: u32 = 1 << 30;

/// Random registers into `hvc` and `smc`, drawn so that many calls get past the first checks.
pub fn random(Plan { mut random, count }: Plan) {
    let mut succeeded = 0;
    for _ in 0..count {
        let batch: [[u64; 4]; 4] = array::from_fn(|_| request(&mut random));
        let mut before = Context { x: array::from_fn(|_| random.u64(..)), ..Context::default() };
        before.x[..4].copy_from_slice(&request(&mut random));
        if before.x[0] as u32 == BATCH && random.bool() {
            before.x[1..3].copy_from_slice(&[batch.as_ptr() as u64, random.u64(..=4)]);
        }
        match random.u8(..16) {
            0 => firmware_call(before),
            1 => assert_eq!(call(code!("hvc #0xea1"), before, 1), NOT_SUPPORTED),
            _ => succeeded += u64::from(hypercall(before)),
        }
    }
    println!("made {count} random calls, of which {succeeded} succeeded");
}

/// Runs `code`, checks that only the first `results` registers change, and returns `x0`.
fn call(code: Va, before: Context, results: usize) -> u64 {
    let mut after = Context { pc: code, ..before };
    // SAFETY: this guest uses neither `memory` nor the lower half, so no call can hurt its kernel.
    let exception = unsafe { after.run_kernel() };
    assert_eq!(exception.cause(), Cause::Breakpoint(0), "{:x?}", &before.x[..4]);
    assert_eq!(after.x[results..], before.x[results..], "{:x?}", &before.x[..4]);
    after.x[0]
}

fn hypercall(before: Context) -> bool {
    let function = before.x[0] as u32;
    let results = match function {
        VENDOR_UID => 4,
        CONSOLE_READ => 3,
        VERSION | BATCH | EVENTS => 2,
        _ => 1,
    };
    let status = call(code!("hvc #0"), before, results);
    let plausible = match function {
        VERSION..=BATCH | EVENTS | CONSOLE_READ => {
            status == 0 || Error::from_number(status).is_some()
        }
        SMCCC_VERSION | PSCI_VERSION => status == VERSION_1_1,
        SMCCC_ARCH_FEATURES => status == 0 || status == NOT_SUPPORTED,
        VENDOR_UID => status == u64::from(UID[0]),
        _ if (PSCI_VERSION..=PSCI_FEATURES).contains(&(function & !WIDE)) => {
            (-4..=2).contains(&(status as i64))
        }
        _ => status == NOT_SUPPORTED,
    };
    assert!(plausible, "function {function:#x} answered {status:#x}");
    status == 0
}

fn firmware_call(mut before: Context) {
    before.pc = code!(".inst 0xd4000003 // smc #0");
    if before.x[5].is_multiple_of(2) {
        before.x[0] = PSCI_SYSTEM_OFF.into();
    }
    let mut after = before.clone();
    // SAFETY: `smc` is undefined here.
    assert_eq!(unsafe { after.run_kernel() }.cause(), Cause::Undefined);
    assert_eq!((after.pc, after.x), (before.pc, before.x));
}

/// A function that does not end the caller or report its crash, and three arguments.
fn request(random: &mut Rng) -> [u64; 4] {
    let page = random.u64(..6);
    let va = va(page).0 + random.u64(..3) * LEVEL_2_SPAN;
    let pa = pick(random, &[pa(page).0, pa(page).0, pa(page).0 + LEVEL_2_SPAN, page * PAGE_SIZE]);
    let near = pick(random, &[VERSION, SMCCC_VERSION, PSCI_VERSION, VENDOR_UID, NEXT_STEP]);
    let mut words = match random.u8(..12) {
        0 | 1 => [NEW.into(), va, pa, random.u64(..8)],
        2 => [DEL.into(), va, 0, 0],
        3 => [LSWITCH.into(), pa, 0, 0],
        4 | 5 => [PAGE_PIN.into(), pa, random.u64(..2), 0],
        6 => [PAGE_UNPIN.into(), pa, 0, 0],
        7 => [CONSOLE_WRITE.into(), va + PAGE_SIZE - random.u64(..8), random.u64(..8), 0],
        8 | 9 => [BATCH.into(), va + random.u64(..PAGE_SIZE), random.u64(..=MAX_BATCH), 0],
        10 => [(near + random.u32(..16)).into(), va, pa, 0],
        _ => array::from_fn(|_| random.u64(..)),
    };
    for word in &mut words {
        let edges = [0, u64::MAX, layout::RESERVED.0, layout::PA_END.0, kernel_va(MACHINE_RAM).0];
        match random.u8(..24) {
            0 => *word ^= 1 << random.u32(..64),
            1 => *word = pick(random, &edges).wrapping_sub(random.u64(..2) * PAGE_SIZE),
            _ => {}
        }
    }
    let is_final = matches!(
        words[0] as u32,
        EXIT | PSCI_CPU_OFF | PSCI_SYSTEM_OFF | PSCI_SYSTEM_RESET | REPORT_EXCEPTION
    );
    // It could wait for an event that never comes.
    let is_final = is_final || words[0] as u32 & !WIDE == PSCI_CPU_SUSPEND;
    if is_final { request(random) } else { words }
}

/// Batches that take away the memory that holds their own next entry.
pub fn batch_that_unmaps_itself(_: Plan) {
    let unpin = Call::PageUnpin { pa: pa(0) };
    let never = Call::PagePin { pa: pa(9), page_type: PageType::Rw };
    let cut_short = |buffer: Va, entries: [Call; 3]| {
        pages::copy_to(va(0), entries.map(Call::encode).as_flattened());
        if trusted() {
            memory::del(va(0)).unwrap();
        }
        let [status, done, ..] = hvc(BATCH, [buffer.0, 3, 0]);
        assert_eq!((status, done), (Error::InvalidVadd as u64, 1));
        assert_eq!(hvc(PAGE_UNPIN, [pa(9).0, 0, 0])[0], Error::InvalidPadd as u64);
    };

    pages::acquire(0).unwrap();
    if trusted() {
        cut_short(kernel_va(pa(0)), [unpin, never, never]);
    } else {
        cut_short(va(0), [Call::Del { va: va(0) }, unpin, never]);
        memory::page_unpin(pa(0)).unwrap();
        pages::acquire(0).unwrap();
        memory::page_pin(pa(1), PageType::Pt).unwrap();
        cut_short(va(0), [Call::Lswitch { pa: pa(1) }, never, never]);
    }
    println!("each batch stopped at the entry that it had taken away");
}

/// A batch that unmaps its own `hvc`, and outlasts a short slice. The next call must start afresh.
pub fn batch_that_unmaps_its_caller(_: Plan) {
    const HVC: u32 = 0xd400_0002;
    sandbox::set_up();
    sandbox::load([HVC].into_iter(), sandbox::BRK);
    let pin = |page| Call::PagePin { pa: pa(page), page_type: PageType::Rw }.encode();
    let entries: [_; 256] = array::from_fn(|index| match index {
        0 => Call::Del { va: sandbox::KERNEL_CODE }.encode(),
        _ => pin(index as u64 + 2),
    });
    let mut caller = Context::new(sandbox::KERNEL_CODE);
    caller.x[..3].copy_from_slice(&[BATCH.into(), entries.as_ptr() as u64, entries.len() as u64]);
    // SAFETY: the batch changes only the lower half.
    assert_eq!(unsafe { caller.run_kernel() }.cause(), Cause::Fetch(Fault::Unmapped));
    assert_eq!(caller.pc, sandbox::KERNEL_CODE, "the slice outlasted the batch");

    memory::batch(&[pin(2)]).unwrap();
    memory::page_unpin(pa(2)).unwrap();
    println!("the batch after the abandoned one was done");
}
