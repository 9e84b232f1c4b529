//! Stage-2 aborts: an unmodified guest's accesses to its devices, or to nothing.

use crate::Observer;
use aarch64_cpu::registers::{ELR_EL2, Readable};
use tabique_abi::Va;
use tabique_abi::ending::Access;

use crate::exits::fault_addresses;
use tabique_arch::context::Frame;
use tabique_arch::inject;
use tabique_arch::syndrome::Abort;
use tabique_arch::translate::Translator;
use tabique_board::Board;
use tabique_board::mmio::{Syndrome, Transfer};
use tabique_memory::Op;

/// Does the access. `None`, with nothing changed, if it cannot be decoded or no device answers.
pub fn emulate<O: Observer>(
    board: &mut Board,
    abort: Abort,
    syndrome: u64,
    frame: &mut Frame,
) -> Option<()> {
    if matches!(abort.access, Access::Fetch | Access::Walk) {
        return None;
    }
    // No cache holds anything of an address that is not RAM, or anything dirty of flash.
    if Syndrome::CACHE_MAINTENANCE.is_set(syndrome) {
        return Some(());
    }
    let transfer = Transfer::from_syndrome(syndrome)
        .or_else(|| Transfer::from_instruction(trapped_instruction::<O>()?))?;
    let stored = transfer.store.then(|| frame.get(transfer.register));
    let loaded = board.access(fault_addresses(abort).1, transfer.bytes, stored)?;
    if let Some((base, step)) = transfer.write_back {
        frame.set(base, frame.get(base).wrapping_add_signed(step));
    }
    if !transfer.store {
        frame.set(transfer.register, transfer.extend(loaded));
    }
    Some(())
}

/// The A64 instruction at the guest's `pc`, read through both of its stages.
fn trapped_instruction<O: Observer>() -> Option<u32> {
    if inject::is_in_aarch32() {
        return None;
    }
    let mut at = Translator::borrow().readable(Va(ELR_EL2.get()))?;
    // The guest may have written it with its caches off, behind a line that EL2 has cached.
    O::issue(Op::Clean(at.page()));
    O::issue(Op::Complete);
    let shift = 8 * (at.0 & 4);
    at.0 &= !7;
    Some((O::load(at) >> shift) as u32)
}
