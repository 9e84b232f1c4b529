//! Guests that take all they can of something shared.

use core::arch::asm;

use tabique_guest::abi::call::MAX_CONSOLE_WRITE;
use tabique_guest::{Flags, PageType, boot, call, layout, memory, print, println, yield_now};
use tabique_kernels::pages::{self, LEVEL_3_SPAN, pa, va};

use crate::Plan;

/// Pins its whole quota, spends its whole table budget, and ends with all of it in use.
pub fn hoard(Plan { count, .. }: Plan) {
    let pinned = pages::until_full(|page| memory::page_pin(pa(page), PageType::Rw));
    assert_eq!(pinned, boot::quota());
    let mapped = pages::until_full(|step| {
        memory::new(va(0) + step * LEVEL_3_SPAN, layout::BOOT_INFO, Flags::READ_ONLY)
    });
    assert!(mapped < boot::table_budget());
    println!("holding {pinned} pages and {mapped} level-3 tables");
    (0..count).for_each(|_| yield_now());
}

/// Floods the console with escape codes, forged lines, noise, and a line that does not end.
pub fn flood(Plan { mut random, count }: Plan) {
    const FORGERIES: &[&[u8]] = &[
        b"\x1b[2J\x1b[1A\x1b]0;title\x07\x1bc\n",
        b"\r[keeper] FORGED\n",
        b"\n[keeper] FORGED\n",
        b"\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08[keeper] FORGED\n",
        b"\x0b[keeper] FORGED\x0c[keeper] FORGED\x00[keeper] FORGED\n",
        "\u{85}[keeper] FORGED\u{2028}[keeper] FORGED\u{9b}2J\u{202e}\n".as_bytes(),
        b"\xc0\x8a[keeper] FORGED\x9b2J\xff\xfe\n",
    ];
    let mut noise = [0; MAX_CONSOLE_WRITE as usize];
    for round in 0..count as usize {
        call::console_write(FORGERIES[round % FORGERIES.len()]).unwrap();
        random.fill(&mut noise);
        call::console_write(&noise).unwrap();
    }
    noise.fill(b'x');
    (0..count).for_each(|_| call::console_write(&noise).unwrap());
    print!("\nthe flood is over, with no newline");
}

/// Invalidates data cache lines by set and way without cleaning them, whoever they belong to.
pub fn discard_caches(Plan { mut random, count }: Plan) {
    for _ in 0..count {
        // SAFETY: the hypervisor makes it clean the line too (HCR_EL2.SWIO).
        unsafe { asm!("dc isw, {}", in(reg) random.u64(..1 << 32) & !0b1101) };
    }
    println!("asked to discard {count} cache lines");
}
