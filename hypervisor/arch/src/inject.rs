//! Changing where the current guest goes on: past an instruction, back to it, or to its own vectors.

use aarch64_cpu::registers::{
    ELR_EL1, ELR_EL2, ESR_EL1, ESR_EL2, FAR_EL1, FAR_EL2, Readable, SCTLR_EL1, SPSR_EL1, SPSR_EL2,
    VBAR_EL1, Writeable,
};
use tabique_abi::Va;

use super::context::masked_el1h;
use super::features::Optional;
use super::translate::Translator;

/// Bits of a saved `PSTATE`.
mod pstate {
    pub const OWN_STACK: u64 = 1 << 0;
    pub const EL1: u64 = 1 << 2;
    pub const AARCH32: u64 = 1 << 4;
    pub const BRANCH_TYPE: u64 = 0b11 << 10;
    pub const SSBS: u64 = 1 << 12;
    pub const STEPPING: u64 = 1 << 21;
    pub const PAN: u64 = 1 << 22;
    pub const DIT: u64 = 1 << 24;
    pub const NZCV: u64 = 0xf << 28;
}

const SCTLR_SPAN: u64 = 1 << 23;
const SCTLR_DSSBS: u64 = 1 << 44;

/// Where `VBAR_EL1`'s synchronous vector is, for an exception from `state`.
fn vector(state: u64) -> u64 {
    let offset = if state & pstate::AARCH32 != 0 {
        0x600
    } else if state & pstate::EL1 == 0 {
        0x400
    } else if state & pstate::OWN_STACK != 0 {
        0x200
    } else {
        0
    };
    (VBAR_EL1.get() & !0x7ff) + offset
}

/// Steps over the instruction that trapped, which has been emulated.
pub fn skip_instruction() {
    let length = if ESR_EL2.is_set(ESR_EL2::IL) { 4 } else { 2 };
    ELR_EL2.set(ELR_EL2.get().wrapping_add(length));
    // A guest that is single-stepping has had its step.
    let state = SPSR_EL2.get() & !pstate::STEPPING;
    SPSR_EL2.set(if state & pstate::AARCH32 == 0 {
        state & !pstate::BRANCH_TYPE
    } else {
        advance_if_then(state)
    });
}

/// The same for one that only AArch64 has.
#[inline(always)]
pub fn skip_a64_instruction() {
    ELR_EL2.set(ELR_EL2.get().wrapping_add(4));
    SPSR_EL2.set(SPSR_EL2.get() & !(pstate::STEPPING | pstate::BRANCH_TYPE));
}

/// The Arm manual's `ITAdvance`: in a Thumb `IT` block, the next instruction has the next condition.
#[cold]
fn advance_if_then(state: u64) -> u64 {
    // `IT[7:2]` is at bit 10, and `IT[1:0]` at bit 25.
    let place = |it: u64| (it & 0xfc) << 8 | (it & 0b11) << 25;
    let it = state >> 8 & 0xfc | state >> 25 & 0b11;
    let next = if it & 0b111 == 0 { 0 } else { it & 0xe0 | it << 1 & 0x1f };
    state & !place(0xff) | place(next)
}

/// Makes the guest issue its `hvc` again when it next runs.
pub fn repeat_call() {
    ELR_EL2.set(ELR_EL2.get().wrapping_sub(4));
}

/// Gives the guest an undefined-instruction exception.
pub fn undefined(optional: Optional) {
    exception((ESR_EL1::EC::Unknown + ESR_EL1::IL::SET).value, optional);
}

/// Gives the guest a synchronous external abort, in place of the stage-2 abort with `syndrome`.
pub fn external_abort(syndrome: u64, optional: Optional) {
    const WRITE: u64 = 1 << 6;
    const EXTERNAL: u64 = 0b01_0000;
    // Each class of abort from a lower level is followed by the one from the same level.
    let class = ESR_EL1::EC.val(ESR_EL2::EC.read(syndrome) + u64::from(is_at_el1()));
    FAR_EL1.set(FAR_EL2.get());
    exception((class + ESR_EL1::IL::SET).value | syndrome & WRITE | EXTERNAL, optional);
}

/// Whether the guest's loads and stores are big-endian.
#[inline(always)]
pub fn is_big_endian() -> bool {
    // `SCTLR_EL1.E0E`, which `EE` follows; and AArch32's `PSTATE.E`.
    const EL0_ORDER: u32 = 24;
    const AARCH32_ORDER: u64 = 1 << 9;
    let state = SPSR_EL2.get();
    if state & pstate::AARCH32 != 0 {
        return state & AARCH32_ORDER != 0;
    }
    SCTLR_EL1.get() >> (EL0_ORDER + u32::from(state & pstate::EL1 != 0)) & 1 != 0
}

pub fn is_at_el1() -> bool {
    SPSR_EL2.get() & (pstate::AARCH32 | pstate::EL1) == pstate::EL1
}

/// Whether the guest's `sp` is `SP_EL1`, and not `SP_EL0`.
pub fn is_on_own_stack() -> bool {
    is_at_el1() && SPSR_EL2.get() & pstate::OWN_STACK != 0
}

pub fn is_in_aarch32() -> bool {
    SPSR_EL2.get() & pstate::AARCH32 != 0
}

/// Does what the processor does when it takes a synchronous exception to EL1.
pub fn exception(syndrome: u64, optional: Optional) {
    let (old, control) = (SPSR_EL2.get(), SCTLR_EL1.get());
    ESR_EL1.set(syndrome);
    ELR_EL1.set(ELR_EL2.get());
    SPSR_EL1.set(old);

    let mut new = masked_el1h() | old & (pstate::NZCV | pstate::DIT | pstate::PAN);
    if optional.pan && control & SCTLR_SPAN == 0 {
        new |= pstate::PAN;
    }
    if optional.ssbs && control & SCTLR_DSSBS != 0 {
        new |= pstate::SSBS;
    }
    SPSR_EL2.set(new);
    ELR_EL2.set(vector(old));
}

/// Whether the stage-2 abort with `syndrome` is the guest's fetch of its own vector, with every
/// interrupt masked. Another exception would take it to the same place, for ever.
pub fn is_fetching_vector(syndrome: u64) -> bool {
    let state = SPSR_EL2.get();
    ESR_EL2::EC::InstrAbortLowerEL.matches_all(syndrome)
        && state & masked_el1h() == masked_el1h()
        && ELR_EL2.get() & !0x7ff == VBAR_EL1.get() & !0x7ff
        && Translator::borrow().readable(Va(vector(state))).is_none()
}

/// Whether the guest is about to fetch its own vector, because fetching that vector faulted.
/// With interrupts masked by the exception, it can never get out.
pub fn is_in_exception_loop() -> bool {
    let pc = ELR_EL2.get();
    pc == vector(SPSR_EL2.get())
        && pc == ELR_EL1.get()
        && ESR_EL1.matches_all(ESR_EL1::EC::InstrAbortCurrentEL)
        && SPSR_EL1.get() & masked_el1h() == masked_el1h()
}
