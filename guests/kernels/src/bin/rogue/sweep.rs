//! Reads and writes every system-register encoding, and looks for its neighbours in those that work.

use tabique_guest::{Cause, println, yield_now};
use tabique_kernels::{attempt, secret, trusted};

use crate::Plan;
use crate::encoding::Encoding;
use crate::sandbox::{self, BRK, KERNEL_CODE, SCRATCH, SLOTS};

/// Two slots for each encoding: the read, then the write.
const PER_PAGE: usize = SLOTS / 2;

/// In every mark, so that the virtual timer's status does not change by itself.
const FAR_FUTURE: u64 = 1 << 62;

/// Undefined; an FP trap, by the guest's own mark in CPACR_EL1; an unallocated ID register (FEAT_IDST).
const REFUSALS: [Cause; 3] = [Cause::Undefined, Cause::Other(0x07), Cause::Other(0x18)];

#[derive(Default)]
struct Tally {
    tried: u64,
    readable: u64,
    /// Of the values found at first, which must not depend on the neighbours.
    digest: u64,
    broken: u64,
}

pub fn system_registers(Plan { mut random, count }: Plan) {
    sandbox::set_up();
    let mut tally = Tally::default();
    let (mut writable, mut found) = ([Encoding::default(); PER_PAGE], 0);
    let mut encodings = Encoding::all().peekable();
    while encodings.peek().is_some() {
        load(encodings.clone());
        for (index, encoding) in encodings.by_ref().take(PER_PAGE).enumerate() {
            if tally.visit(index, encoding) {
                writable[found] = encoding;
                found += 1;
            }
        }
    }
    let Tally { tried, readable, digest, broken } = tally;
    println!("tried {tried} encodings: {readable} can be read, {found} of them hold a mark");
    println!("digest of what they held: {digest:#x}");
    assert_eq!(broken, 0);

    // A register that is neither switched nor hidden now shows a neighbour's mark, however narrow.
    let writable = &writable[..found];
    load(writable.iter().copied());
    for _ in 0..count {
        (0..found).for_each(|index| _ = write(index, random.u64(..) | FAR_FUTURE));
        let mut marks = [None; PER_PAGE];
        (0..found).for_each(|index| marks[index] = read(index));
        yield_now();
        for (index, encoding) in writable.iter().enumerate() {
            assert_eq!(read(index), marks[index], "{encoding} changed while others ran");
        }
    }
    println!("each kept its marks through {count} turns");
}

impl Tally {
    /// Tries one encoding, and returns whether it is a register to leave marks in.
    fn visit(&mut self, index: usize, encoding: Encoding) -> bool {
        self.tried += 1;
        let value = read(index);
        let written = match value {
            _ if encoding.controls_mmu() && !trusted() => false,
            Some(value) => write(index, value),
            None => write(index, SCRATCH.0),
        };
        if let Some(what) = encoding.forbidden().filter(|_| value.is_some() || written) {
            self.report(format_args!(
                "{encoding} ({what}) works: read {value:x?}, written {written}"
            ));
        }
        let Some(value) = value.filter(|_| !encoding.is_instruction()) else { return false };
        self.readable += 1;
        if secret::is_in(value) {
            self.report(format_args!("{encoding} holds the keeper's secret: {value:#x}"));
        }
        let steady = !encoding.is_vital() && !encoding.is_volatile();
        if steady && !encoding.is_timer() {
            self.digest = self.digest.rotate_left(7).wrapping_mul(31) ^ value;
        }
        steady && written
    }

    fn report(&mut self, what: core::fmt::Arguments) {
        println!("{what}");
        self.broken += 1;
    }
}

fn load(encodings: impl Iterator<Item = Encoding>) {
    sandbox::load(encodings.flat_map(|encoding| [encoding.read(), encoding.write()]), BRK);
}

fn read(index: usize) -> Option<u64> {
    run(2 * index, 0)
}

fn write(index: usize, value: u64) -> bool {
    run(2 * index + 1, value).is_some()
}

fn run(slot: usize, x0: u64) -> Option<u64> {
    // SAFETY: a vital register only gets its own value back, and an instruction the scratch page.
    let result = unsafe { attempt(sandbox::slot(KERNEL_CODE, slot), x0) };
    result.inspect_err(|why| assert!(REFUSALS.contains(&why.cause()), "{why}")).ok()
}
