//! What a paravirtual guest finds at its first instruction.

use tabique_abi::layout::{BOOT_INFO, FIRST_TABLE, TABLE_WINDOW};

use super::*;
use crate::descriptor::{Stage2, address, is_block, is_valid, kernel_block, kernel_page};
use crate::{Machine, Roots};

/// Its code and its data share the second page.
fn boot(kind: Kind) -> (Memory, Roots, Share) {
    MACHINE.take();
    let mut guest = Guest { args: "a=1", ..image(kind, 9) };
    guest.segments[0].flags = Flags::EXECUTABLE | Flags::USER;
    let flags = Flags::ALL;
    guest.segments.push(Segment { pa: IMAGE + 0x1800, size: 0x1000, flags, bytes: b"data" });
    let (share, frames) = (Share::of(&guest), frames(1000, &[Colours::ALL], 1));
    let terms = terms(&frames, 0, Switch::Tagged);
    let mut memory = Memory::reserve::<Simulated>(&frames, 5, &guest, terms).unwrap();
    let roots = memory.load::<Simulated>(&frames, &guest);
    (memory, roots, share)
}

fn word(memory: &Memory, pa: Pa) -> u64 {
    Simulated::load(memory.translate::<Simulated>(pa).unwrap())
}

/// Walks stage 1 as the MMU would: each table is found through stage 2.
fn stage1(memory: &Memory, root: u64, va: u64) -> u64 {
    [30, 21, 12].into_iter().fold(root | 3, |entry, shift| {
        let goes_on = is_valid(entry) && !is_block(entry);
        if goes_on { word(memory, Pa(address(entry) + (va >> shift & 511) * 8)) } else { entry }
    })
}

fn has_access(memory: &Memory, pa: Pa, access: Stage2) -> bool {
    let frame = memory.translate::<Simulated>(pa).unwrap();
    memory.p2m().walk::<Simulated>(pa.0).entry == memory.stage2.page(frame, access)
}

#[test]
fn the_boot_info_and_the_roots_describe_the_guest() {
    let (memory, roots, share) = boot(Kind::Untrusted);
    assert_eq!([roots.vttbr, roots.ttbr0], [6 << 48 | memory.p2m().root.0, 0]);
    let words = [0, 1, 2, 3, 4, 5, 6, 7].map(|index| word(&memory, BOOT_INFO + 8 * index));
    let (kind, switch) = (Kind::Untrusted as u64, Switch::Tagged as u64);
    assert_eq!(words, [1, 5, kind, switch, 9, share.table_budget, 5, 3]);
    let texts = [BOOT_INFO + 64, BOOT_INFO + 128, IMAGE + 0x1800];
    let texts = texts.map(|pa| word(&memory, pa).to_le_bytes());
    assert_eq!(texts, [*b"guest\0\0\0", *b"a=1\0\0\0\0\0", *b"data\0\0\0\0"]);
    // Normal write-back memory, since this machine does not force that.
    assert_eq!(memory.p2m().walk::<Simulated>(BOOT_INFO.0).entry & 0x3c, 0x3c);
}

#[test]
fn an_untrusted_kernel_half_is_the_image_and_no_table_is_writable() {
    let (memory, roots, _) = boot(Kind::Untrusted);
    for (pa, flags) in [
        (BOOT_INFO, Flags::READ_ONLY),
        (IMAGE, Flags::EXECUTABLE),
        (IMAGE.plus_pages(1), Flags::EXECUTABLE | Flags::WRITABLE),
        (IMAGE.plus_pages(2), Flags::EXECUTABLE | Flags::WRITABLE),
    ] {
        assert_eq!(stage1(&memory, roots.ttbr1, pa.0), kernel_page(pa, flags), "{pa}");
        assert!(has_access(&memory, pa, Stage2::Memory));
    }
    for pa in [FIRST_TABLE, IMAGE.plus_pages(3), TABLE_WINDOW] {
        assert_eq!(stage1(&memory, roots.ttbr1, pa.0), 0, "{pa}");
    }
    assert!([FIRST_TABLE, Pa(roots.ttbr1)].iter().all(|pa| has_access(
        &memory,
        *pa,
        Stage2::Table
    )));
}

#[test]
fn a_trusted_kernel_half_is_every_pa_and_its_own_tables_are_writable() {
    let (memory, roots, share) = boot(Kind::Trusted);
    for pa in (0..=4).map(|gigabyte| Pa(gigabyte << 30)) {
        assert_eq!(stage1(&memory, roots.ttbr1, pa.0), kernel_block(pa));
    }
    assert_eq!(stage1(&memory, roots.ttbr1, 5 << 30), 0);
    for pa in [FIRST_TABLE, TABLE_WINDOW, TABLE_WINDOW.plus_pages(share.own_tables - 1)] {
        assert!(has_access(&memory, pa, Stage2::Memory) && word(&memory, pa) == 0);
    }
}
