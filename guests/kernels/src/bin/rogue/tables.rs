//! A trusted guest that betrays the trust. Only stage 2 stands between it and the others.

use core::arch::asm;

use fastrand::Rng;
use tabique_guest::abi::call::{BATCH, CONSOLE_WRITE, PAGE_PIN, PAGE_UNPIN};
use tabique_guest::layout::{BOOT_INFO, FIRST_TABLE, IMAGE, TABLE_WINDOW, kernel_va};
use tabique_guest::{Error, Pa, PageType, Va, boot, memory, println, yield_now};
use tabique_kernels::pages::{self, MACHINE_RAM, pa};
use tabique_kernels::{args, hvc, mrs, msr};

use crate::{Plan, pick};

pub const ACCESSED: u64 = 1 << 10;
/// Valid as a table descriptor and, with the access flag, as a page descriptor too.
pub const LINK: u64 = ACCESSED | 0b11;

pub const fn window(page: u64) -> Pa {
    TABLE_WINDOW.plus_pages(page)
}

/// Fills `table`, and drops what the TLB has of it.
fn fill(table: Pa, mut descriptor: impl FnMut() -> u64) {
    args::need_trust();
    for entry in pages::words(kernel_va(table)) {
        // SAFETY: these tables serve the lower half, where this guest keeps nothing.
        unsafe { memory::store(entry, descriptor()) }.unwrap();
    }
    // SAFETY: it changes no translation.
    unsafe { asm!("dsb ish", "tlbi vmalle1", "dsb ish", "isb") };
}

pub fn set(table: Pa, index: u64, descriptor: u64) {
    // SAFETY: as in `fill`.
    unsafe { memory::store(kernel_va(table) + 8 * index, descriptor) }.unwrap();
}

fn survive(what: &str) {
    yield_now();
    println!("my tables are {what}, and I can reach only my own pages");
}

/// Every entry of the root leads to the root: 2^27 paths, for a walker that follows them all.
pub fn cyclic(_: Plan) {
    fill(FIRST_TABLE, || FIRST_TABLE.0 | LINK);
    assert_eq!(memory::read(Va(0)), Ok(FIRST_TABLE.0 | LINK));
    survive("cyclic");
}

/// One table at each level serves every entry of the level above.
pub fn shared(_: Plan) {
    fill(window(1), || IMAGE.0 | LINK);
    fill(window(0), || window(1).0 | LINK);
    fill(FIRST_TABLE, || window(0).0 | LINK);
    assert!(memory::read(Va(0)).is_ok());
    survive("shared");
}

/// Its tables lead into the machine's RAM. It has the hypervisor follow them, and then does itself.
pub fn wild(_: Plan) {
    let unreadable = || {
        for function in [CONSOLE_WRITE, BATCH] {
            assert_eq!(hvc(function, [0, 8, 0])[0], Error::InvalidVadd as u64);
        }
    };
    fill(window(1), || MACHINE_RAM.0 | LINK);
    fill(window(0), || window(1).0 | LINK);
    fill(FIRST_TABLE, || window(0).0 | LINK);
    unreadable();
    fill(FIRST_TABLE, || MACHINE_RAM.0 | LINK);
    unreadable();
    panic!("a walk through the machine's RAM gave {:x?}", memory::read(Va(0)));
}

/// Random descriptors, which it has the hypervisor follow while it pins and unpins what they name.
pub fn scramble(Plan { mut random, count }: Plan) {
    for table in (0..4).map(window).chain([FIRST_TABLE]) {
        fill(table, || descriptor(&mut random));
    }
    (0..count).for_each(|_| provoke(&mut random));
    survive("noise");
}

fn descriptor(random: &mut Rng) -> u64 {
    let near = random.u64(..4);
    let beyond = window(boot::table_budget() + near);
    let anywhere = Pa(random.u64(..1 << 48)).page();
    let targets =
        [window(near), window(near), pa(near), FIRST_TABLE, MACHINE_RAM, beyond, anywhere];
    let attributes =
        if random.u8(..4) == 0 { random.u64(..) & 0xffff_0000_0000_0fff } else { LINK };
    pick(random, &targets).0 | attributes
}

/// A call that makes the hypervisor read through this guest's lower half, or change what is under it.
fn provoke(random: &mut Rng) {
    let buffer = [random.u64(..1 << 39) >> random.u32(..32), random.u64(..4), 0];
    let page = [pa(random.u64(..4)).0, random.u64(..2), 0];
    let calls = [(CONSOLE_WRITE, buffer), (BATCH, buffer), (PAGE_PIN, page), (PAGE_UNPIN, page)];
    let (function, arguments) = pick(random, &calls);
    let status = hvc(function, arguments)[0];
    assert!(status == 0 || Error::from_number(status).is_some(), "status {status:#x}");
}

/// Fills its whole table budget with mappings, and replaces them all between two exits, `count` times.
pub fn remap_everything(Plan { count, .. }: Plan) {
    let tables = (boot::table_budget() - 1).min(512);
    set(FIRST_TABLE, 0, window(0).0 | LINK);
    for page in [IMAGE, BOOT_INFO].into_iter().cycle().take(count as usize + 1) {
        for table in 0..tables {
            fill(window(table + 1), || page.0 | LINK);
            set(window(0), table, window(table + 1).0 | LINK);
        }
        yield_now();
    }
    survive("full");
}

pub fn let_the_mmu_set_access_flags() {
    const TCR_HA: u64 = 1 << 39;
    let control = mrs!("tcr_el1") | TCR_HA;
    // SAFETY: the kernel half has its access flags set already.
    unsafe { msr!("tcr_el1", control) };
}

/// Lets the MMU set access flags, so that the hypervisor's own `AT` writes to one of its pages.
pub fn hardware_access_flag(Plan { count, .. }: Plan) {
    let_the_mmu_set_access_flags();
    memory::page_pin(pa(0), PageType::Rw).unwrap();
    set(window(0), 0, pa(0).0 | LINK);
    set(FIRST_TABLE, 0, window(0).0 | LINK);
    for _ in 0..count {
        fill(pa(0), || BOOT_INFO.0 | LINK & !ACCESSED);
        yield_now();
    }
    assert!(memory::read(Va(0)).is_ok(), "this processor sets no access flags");
    survive("written by the MMU");
}

/// Random values in the registers that govern the lower half, and last in those of its kernel.
pub fn random_mmu_registers(Plan { mut random, count }: Plan) {
    /// The fields of TCR_EL1 for TTBR0_EL1: size, walk attributes and granule.
    const LOWER_HALF_FIELDS: u64 = 0xffff;
    fill(window(0), || descriptor(&mut random));
    for _ in 0..count {
        let control = mrs!("tcr_el1") & !LOWER_HALF_FIELDS | random.u64(..) & LOWER_HALF_FIELDS;
        let (root, types) = (descriptor(&mut random), mrs!("mair_el1") ^ random.u64(..) << 8);
        // SAFETY: the kernel half and its memory type, attribute 0, stay as they are.
        unsafe {
            msr!("tcr_el1", control);
            msr!("ttbr0_el1", root);
            msr!("mair_el1", types);
        }
        provoke(&mut random);
    }
    println!("now I wreck my own kernel half");
    let [a, b, c] = [random.u64(..), descriptor(&mut random), random.u64(..)];
    // SAFETY: no Rust code runs after it.
    unsafe {
        asm!(
            "msr sctlr_el1, {}", "msr ttbr1_el1, {}", "msr tcr_el1, {}", "tlbi vmalle1", "isb", "b .",
            in(reg) a, in(reg) b, in(reg) c, options(noreturn),
        )
    }
}
