//! Sizes that a guest can find out for itself.

use tabique_guest::{Error, Flags, boot, memory};
use tabique_kernels::pages::{self, LEVEL_2_SPAN, LEVEL_3_SPAN};
use tabique_kernels::{mrs, msr};

use crate::{Mean, Setting};

/// The lines of every data cache, up to the point of coherency.
pub fn cache_lines(_: &Setting) -> Result<Mean, Error> {
    let types = mrs!("clidr_el1");
    let coherency = types >> 24 & 0b111;
    let holds_data = |level: &u64| types >> (3 * level) & 0b111 >= 2;
    let has_ccidx = mrs!("id_aa64mmfr2_el1") >> 20 & 0xf != 0;
    let lines = |level: u64| {
        // SAFETY: it only chooses the cache that CCSIDR_EL1 describes.
        unsafe { msr!("csselr_el1", level << 1) };
        let geometry = mrs!("ccsidr_el1");
        let (last_way, last_set) = if has_ccidx {
            (geometry >> 3 & 0x1f_ffff, geometry >> 32 & 0xff_ffff)
        } else {
            (geometry >> 3 & 0x3ff, geometry >> 13 & 0x7fff)
        };
        (last_way + 1) * (last_set + 1)
    };
    Ok(Mean((0..coherency).filter(holds_data).map(lines).sum(), 1))
}

/// How much of an untrusted guest's table budget is in use. It finds out by spending the rest.
pub fn tables_in_use(it: &Setting) -> Result<Mean, Error> {
    let (start, page) = (pages::va(it.neighbour), pages::pa(it.neighbour));
    let address = |tables: u64| start + tables * LEVEL_3_SPAN;
    let level_3 = pages::until_full(|done| memory::new(address(done + 1), page, Flags::READ_ONLY));
    let level_2 = address(level_3).0 / LEVEL_2_SPAN - start.0 / LEVEL_2_SPAN;
    Ok(Mean(boot::table_budget() - level_3 - level_2, 1))
}
