//! Which sets of the last-level cache each guest may use, by the audit's own sums.

use alloc::format;
use alloc::vec::Vec;
use core::ops::Range;

use aarch64_cpu::asm::barrier;
use tabique_abi::manifest::Manifest;
use tabique_abi::{GuestId, Ma, PAGE_SIZE};
use tabique_arch::{read_register, write_register};

use crate::finding::{Check, Finding, demand, rule};

pub struct Palette {
    total: u64,
    /// For each guest. Empty if none has colours of its own.
    colours: Vec<Range<u64>>,
}

/// The pages in one way of the last cache that holds data.
fn colours_of_machine() -> u64 {
    let types = read_register!("clidr_el1");
    let last = (0..types >> 24 & 0b111).rfind(|level| types >> (3 * level) & 0b110 != 0);
    let selected = read_register!("csselr_el1");
    write_register!("csselr_el1", last.unwrap_or(0) << 1);
    barrier::isb(barrier::SY);
    let size = read_register!("ccsidr_el1");
    write_register!("csselr_el1", selected);
    let is_wide = read_register!("S3_0_C0_C7_2") >> 20 & 0xf != 0;
    let sets = 1 + if is_wide { size >> 32 & 0xff_ffff } else { size >> 13 & 0x7fff };
    (sets * (16 << (size & 0b111)) / PAGE_SIZE).max(1)
}

impl Palette {
    /// Guests take their colours in order, from the first. The others share what is left.
    pub fn new(manifest: &Manifest) -> Self {
        let ids = (0..=GuestId::MAX).take(manifest.guests.len());
        let counts = ids.map(|id| u64::from(manifest.extras_of(id).colours));
        let (total, taken, mut next) = (colours_of_machine(), counts.clone().sum(), 0);
        let colours = counts.filter(|_| taken != 0).map(|count| {
            next += count;
            if count == 0 { taken..total } else { next - count..next }
        });
        Self { total, colours: colours.collect() }
    }

    pub fn allows(&self, id: GuestId, frame: Ma) -> Check {
        let Some(own) = self.colours.get(usize::from(id)) else { return Ok(()) };
        let colour = frame.0 / PAGE_SIZE % self.total;
        demand(own.contains(&colour), || {
            let (first, last) = (own.start, own.end - 1);
            let detail =
                format!("a frame has colour {colour}, and its guest has {first} to {last}");
            Finding::new(rule::OWN_COLOURS, detail).guest(id).ma(frame)
        })
    }
}
