//! The registers and the boot area, as a guest finds them.

use core::arch::global_asm;
use core::mem::offset_of;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tabique_guest::abi::BootInfo;
use tabique_guest::layout::{BOOT_INFO, FIRST_TABLE, TABLE_WINDOW, kernel_va};
use tabique_guest::{Error, Kind, PAGE_SIZE, Switch, Va, boot, cpu, memory};
use tabique_kernels::registers::Special;
use tabique_kernels::{mrs, pages, trusted};

/// `x0`; every other register that must be zero, or-ed together; DAIF; SPSel.
static AT_ENTRY: [AtomicU64; 4] = [const { AtomicU64::new(u64::MAX) }; 4];

global_asm!(
    ".global _start",
    "_start:",
    ".irp n, 2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30",
    r"orr x1, x1, x\n",
    ".endr",
    "mov  x2, sp",
    "orr  x1, x1, x2",
    ".irp name, nzcv, vbar_el1, cpacr_el1, cntkctl_el1, csselr_el1",
    r"mrs x2, \name",
    "orr  x1, x1, x2",
    ".endr",
    "mrs  x2, daif",
    "mrs  x3, spsel",
    "adrp x4, {saved}",
    "add  x4, x4, :lo12:{saved}",
    "stp  x0, x1, [x4]",
    "stp  x2, x3, [x4, #16]",
    "b    tabique_start",
    saved = sym AT_ENTRY,
);

/// It must run before any other group.
pub fn check() -> Result<(), Error> {
    const ALL_MASKED: u64 = 0b1111 << 6;
    let at_entry = AT_ENTRY.each_ref().map(|word| word.load(Relaxed));
    assert_eq!(at_entry, [kernel_va(BOOT_INFO).0, 0, ALL_MASKED, 1]);
    cpu::enable_fp();
    Special::read().values().for_each(|(name, value)| assert_eq!(value, 0, "{name}"));
    translation_registers();
    boot_info();
    boot_area();
    let (virtual_count, physical_count) = (cpu::counter(), mrs!("cntpct_el0"));
    assert!((virtual_count..=cpu::counter()).contains(&physical_count));
    Ok(())
}

fn translation_registers() {
    let bits = |numbers: &[u32]| numbers.iter().map(|bit| 1 << bit).sum::<u64>();
    // M, C, SA, SA0, I, DZE, UCT, nTWI, nTWE, SPAN, UCI; and A, WXN, E0E, EE.
    let (set, clear) = (bits(&[0, 2, 3, 4, 12, 14, 15, 16, 18, 23, 26]), bits(&[1, 19, 24, 25]));
    assert_eq!(mrs!("sctlr_el1") & (set | clear), set);
    // Each half: 39 bits, inner-shareable write-back walks, 4 KiB pages. Only IPS may vary.
    const IPS: u64 = 0b111 << 32;
    assert_eq!(mrs!("tcr_el1") & !IPS, 0xb519_3519);
    assert_eq!(mrs!("mair_el1") & 0xff, 0xff);
    assert_eq!(mrs!("ttbr0_el1"), FIRST_TABLE.0);
}

fn boot_info() {
    let info = boot::info();
    assert_eq!(info.version, 1);
    assert_eq!(Kind::from_number(info.kind), Some(boot::kind()));
    assert_eq!(Switch::from_number(info.switch), Some(boot::switch()));
    assert!(info.table_budget >= 256);
    assert!(info.name[boot::name().len()..].iter().all(|&byte| byte == 0));
    assert!(info.args[boot::args().len()..].iter().all(|&byte| byte == 0));
    // Guests in other languages rely on these.
    assert_eq!((offset_of!(BootInfo, name), offset_of!(BootInfo, args)), (0x40, 0x80));
    tabique_guest::println!(
        "id {}, {}, {}, quota {}",
        info.id,
        boot::kind(),
        boot::switch(),
        info.quota
    );
}

/// What the hypervisor did not fill must not hold what the page held before.
fn boot_area() {
    let zero_from = |start: Va| {
        for word in pages::words(start.page()).filter(|word| *word >= start) {
            assert_eq!(memory::load(word), Ok(0), "at {word}");
        }
    };
    zero_from(kernel_va(BOOT_INFO) + size_of::<BootInfo>() as u64);
    zero_from(kernel_va(boot::image().start));
    if boot::image().end.offset() != 0 {
        zero_from(kernel_va(boot::image().end));
    }
    if trusted() {
        zero_from(kernel_va(FIRST_TABLE));
        let window = kernel_va(TABLE_WINDOW);
        (0..boot::table_budget()).for_each(|page| zero_from(window + page * PAGE_SIZE));
    }
}
