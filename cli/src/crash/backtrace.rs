//! Follows a stack from the innermost call outwards.

use super::Scene;
use crate::symbols::{FRAME_POINTER, LINK, Registers, STACK_POINTER, Symbols};

/// As many calls as the hypervisor's 16 KiB of stack can hold.
const MOST: usize = 1024;
const INSTRUCTION_BYTES: u64 = 4;

#[derive(Clone, Copy, PartialEq)]
pub struct Frame {
    /// The instruction that was running, or that made the call.
    pub pc: u64,
    /// The same, as the file has it.
    pub linked: u64,
}

/// At most `most` frames, by the file's own description of each function, or else by `x29`.
pub fn unwind(scene: &Scene, symbols: &Symbols, most: usize) -> Vec<Frame> {
    let snapshot = &scene.snapshot;
    let read = |address: u64| scene.stack.get(&address).copied();
    let frame_at = |pc| Frame { pc, linked: symbols.linked(pc) };
    let mut registers: Registers =
        std::array::from_fn(|number| Some(*snapshot.x.get(number).unwrap_or(&snapshot.sp)));
    let mut frames = vec![frame_at(snapshot.pc)];
    while frames.len() < most.min(MOST) {
        let (here, is_innermost) = (frames[frames.len() - 1].linked, frames.len() == 1);
        let caller = symbols.caller(here, &registers, &read).or_else(|| {
            let is_leaf = is_innermost && is_leaf(here, &registers, symbols, &read);
            if is_leaf { Some(registers) } else { by_frame_record(&registers, &read) }
        });
        // Only the innermost function can have made no frame, so any other step goes up the stack.
        let has_risen =
            |it: &Registers| is_innermost || it[STACK_POINTER] > registers[STACK_POINTER];
        let Some(caller) = caller.filter(has_risen) else { break };
        let call = caller[LINK].and_then(|link| link.checked_sub(INSTRUCTION_BYTES));
        let Some(call) = call.filter(|it| it.is_multiple_of(INSTRUCTION_BYTES)) else { break };
        frames.push(frame_at(call));
        registers = caller;
    }
    frames
}

/// Whether `x30` names a caller that no frame record does: after a wild jump, or in a function
/// that has made no record. In any other it leads back into the function itself.
fn is_leaf(
    pc: u64,
    registers: &Registers,
    symbols: &Symbols,
    read: &dyn Fn(u64) -> Option<u64>,
) -> bool {
    let function = |address| symbols.at(address).pop().and_then(|source| source.function);
    let caller = registers[LINK].and_then(|link| function(symbols.linked(link).wrapping_sub(1)));
    let recorded = by_frame_record(registers, read).and_then(|caller| caller[LINK]);
    caller.is_some() && caller != function(pc) && recorded != registers[LINK]
}

/// By convention `x29` points at the caller's `x29` and the return address.
fn by_frame_record(registers: &Registers, read: &dyn Fn(u64) -> Option<u64>) -> Option<Registers> {
    let record = registers[FRAME_POINTER]?;
    let mut caller = [None; 32];
    caller[FRAME_POINTER] = Some(read(record)?);
    caller[LINK] = Some(read(record.checked_add(8)?)?);
    // This is exact if the record lies at the top of its frame, and otherwise too low.
    caller[STACK_POINTER] = record.checked_add(16);
    Some(caller)
}
