//! A trusted guest with more tables than the audit compares at each exit. No edit may escape it.

use core::arch::asm;
use core::sync::atomic::{AtomicU64, Ordering};

use tabique_guest::abi::call::{CONSOLE_WRITE, PAGE_PIN, PAGE_UNPIN};
use tabique_guest::layout::{FIRST_TABLE, kernel_va};
use tabique_guest::{Error, Flags, Pa, PageType, Va, cpu, memory, println, yield_now};
use tabique_kernels::pages::{LEVEL_3_SPAN, MACHINE_RAM, pa, va};
use tabique_kernels::{args, hvc, mrs};

use crate::Plan;
use crate::tables::{ACCESSED, LINK, let_the_mmu_set_access_flags, set, window};

/// The level-3 table that maps page `number`, in its first entry.
const fn table(number: u64) -> Pa {
    window(number + 1)
}

/// Maps `pages` pages with a level-3 table each, and gives up its turn.
fn plant(pages: u64, attributes: u64) {
    args::need_trust();
    // Not through the library, which keeps its records in the window.
    (0..pages).for_each(|number| assert_eq!(hvc(PAGE_PIN, [pa(number).0, 0, 0])[0], 0));
    set(FIRST_TABLE, 0, window(0).0 | LINK);
    for number in 0..pages {
        set(table(number), 0, pa(number).0 | attributes);
        set(window(0), number, table(number).0 | LINK);
    }
    yield_now();
}

/// Ways to make the entry at an address invalid.
const ERASERS: [fn(u64); 4] = [
    // SAFETY: as in `tables::fill`.
    |at| unsafe { asm!("str xzr, [{}]", in(reg) at) },
    // SAFETY: the same, and the rest of the block is zero already.
    |at| unsafe { asm!("dc zva, {}", in(reg) at) },
    // SAFETY: as in `tables::fill`.
    |at| _ = unsafe { AtomicU64::from_ptr(at as *mut u64) }.swap(0, Ordering::SeqCst),
    // SAFETY: the same. It also clears half of the entry before, which is zero.
    |at| unsafe { asm!("stur xzr, [{}, #-4]", in(reg) at) },
];

/// Unmaps a page in each of `count` idle tables, and unpins them all. Needs `--icount` to see traps.
pub fn erase(Plan { count, .. }: Plan) {
    /// In nanoseconds: more than any eraser, and less than any trap.
    const TRAP: u64 = 100;
    plant(count, LINK);
    let erasers = (0..count).zip(ERASERS.into_iter().cycle());
    let trapped = erasers.filter(|(number, eraser)| {
        let began = cpu::counter();
        eraser(kernel_va(table(*number)).0);
        (cpu::counter() - began) * 1_000_000_000 / cpu::counter_frequency() > TRAP
    });
    let trapped = trapped.count();
    (0..count).for_each(|number| assert_eq!(hvc(PAGE_UNPIN, [pa(number).0, 0, 0])[0], 0));
    println!("I wrote {count} tables, and {trapped} of the stores trapped");
}

/// Maps a page that it does not have, in the first of `count` tables, and has one exit.
pub fn spoil(Plan { count, .. }: Plan) {
    plant(count, LINK);
    // The TLB now lets it write there, and the table is again the oldest.
    (0..count).for_each(|number| set(table(number), 2, pa(number).0 | LINK));
    yield_now();
    set(table(0), 1, MACHINE_RAM.0 | LINK);
    yield_now();
    println!("nobody noticed");
}

/// Writes the one table that is read-only by the hypervisor's will.
pub fn write_kernel_table(Plan { count, .. }: Plan) {
    plant(count, LINK);
    set(Pa(mrs!("ttbr1_el1")), 8, 0);
    panic!("I wrote the table of my kernel half");
}

/// Has the MMU set an access flag in an idle table: first for its own load, then for the hypervisor's.
pub fn access_flags(Plan { count, .. }: Plan) {
    plant(count, LINK & !ACCESSED);
    // SAFETY: the page is pinned, and holds nothing.
    unsafe { memory::store(kernel_va(pa(1)), u64::from_le_bytes(*b"reached\n")) }.unwrap();
    let_the_mmu_set_access_flags();
    assert_eq!(memory::read(Va(0)), Ok(0));
    assert_eq!(hvc(CONSOLE_WRITE, [LEVEL_3_SPAN, 8, 0])[0], 0);
}

/// `count` random actions in two dozen address spaces, with an exit after every twenty or so.
pub fn churn(Plan { mut random, count }: Plan) {
    const SPACES: usize = 24;
    const SLOTS: usize = 8;
    let root = |space: usize| pa((SLOTS + space) as u64);
    // Each two slots share a table.
    let address = |slot: usize| va(0) + slot as u64 * LEVEL_3_SPAN / 2;
    for number in 0..SLOTS as u64 {
        memory::page_pin(pa(number), PageType::Rw).unwrap();
        memory::new(address(0), pa(number), Flags::WRITABLE).unwrap();
        memory::write(address(0), number).unwrap();
        memory::del(address(0)).unwrap();
    }
    (0..SPACES).for_each(|space| memory::page_pin(root(space), PageType::Pt).unwrap());

    let mut mapped = [[None; SLOTS]; SPACES];
    for _ in 0..count {
        let (space, slot) = (random.usize(..SPACES), random.usize(..SLOTS));
        let (slots, page) = (&mut mapped[space], random.u64(..SLOTS as u64));
        memory::lswitch(root(space)).unwrap();
        assert_eq!(memory::read(address(slot)), slots[slot].ok_or(Error::InvalidVadd));
        match random.u8(..40) {
            0 => yield_now(),
            1 => {
                for slot in (0..SLOTS).filter(|slot| slots[*slot].take().is_some()) {
                    memory::del(address(slot)).unwrap();
                }
                memory::lswitch(FIRST_TABLE).unwrap();
                memory::page_unpin(root(space)).unwrap();
                memory::page_pin(root(space), PageType::Pt).unwrap();
            }
            _ if slots[slot].take().is_some() => memory::del(address(slot)).unwrap(),
            _ => {
                memory::new(address(slot), pa(page), Flags::WRITABLE).unwrap();
                slots[slot] = Some(page);
            }
        }
    }
    println!("every address led where I had sent it");
}
