//! Says what an exception was, and what most likely led to it.

use tabique_abi::ending::{Access, Cause};
use tabique_abi::layout::{IMAGE, LOWER_HALF_END, RESERVED, kernel_va, virt};
use tabique_abi::notice::Occasion;
use tabique_abi::{Kind, PAGE_SIZE};

use super::Scene;

/// The exception classes of `ESR_EL1`. An abort's is one more if it came from EL1.
mod class {
    pub const UNKNOWN: u64 = 0x00;
    pub const FLOATING_POINT: u64 = 0x07;
    pub const ILLEGAL_STATE: u64 = 0x0e;
    pub const SVC_32: u64 = 0x11;
    pub const SVC: u64 = 0x15;
    pub const SYSTEM_REGISTER: u64 = 0x18;
    pub const FETCH_ABORT: [u64; 2] = [0x20, 0x21];
    pub const PC_ALIGNMENT: u64 = 0x22;
    pub const DATA_ABORT: [u64; 2] = [0x24, 0x25];
    pub const SP_ALIGNMENT: u64 = 0x26;
    pub const SERROR: u64 = 0x2f;
    pub const BRK: u64 = 0x3c;
}

/// In a data abort's syndrome.
const IS_WRITE: u64 = 1 << 6;
/// How far below `sp` one instruction can push.
const PUSH: u64 = 1024;

/// Why an access failed.
#[derive(Clone, Copy, PartialEq)]
enum Why {
    Unmapped,
    AccessFlag,
    Forbidden,
    Unaligned,
    /// Nothing answered, at this `pa` if it is known.
    Absent(Option<u64>),
    Other(u64),
}

pub fn mistake(scene: &Scene, kind: Kind, cause: Option<Cause>) -> Option<String> {
    match (scene.snapshot.occasion, cause) {
        (Occasion::Exception, _) if scene.snapshot.syndrome != 0 => Some(exception(scene, kind)),
        (Occasion::Stopped, Some(Cause::Stage2 { access, va, pa, mapped })) => {
            let why = if mapped { Why::Forbidden } else { Why::Absent(Some(pa.0)) };
            Some(abort(scene, kind, access, va.0, why))
        }
        _ => None,
    }
}

fn exception(scene: &Scene, kind: Kind) -> String {
    let (syndrome, address) = (scene.snapshot.syndrome, scene.snapshot.address);
    let immediate = syndrome & 0xffff;
    let why = match (scene.snapshot.unanswered, syndrome & 0x3f) {
        (pa @ Some(_), _) | (pa, 0x10) => Why::Absent(pa),
        (_, 0x00..=0x07) => Why::Unmapped,
        (_, 0x08..=0x0b) => Why::AccessFlag,
        (_, 0x0c..=0x0f) => Why::Forbidden,
        (_, 0x21) => Why::Unaligned,
        (_, status) => Why::Other(status),
    };
    match syndrome >> 26 & 0x3f {
        class if class::FETCH_ABORT.contains(&class) => {
            abort(scene, kind, Access::Fetch, address, why)
        }
        class if class::DATA_ABORT.contains(&class) => {
            let access = if syndrome & IS_WRITE == 0 { Access::Read } else { Access::Write };
            abort(scene, kind, access, address, why)
        }
        class::UNKNOWN => "an undefined instruction, or one that this guest may not use".into(),
        class::FLOATING_POINT => "floating point is off, and an instruction used it: set bits 20 \
            and 21 of CPACR_EL1 first, or compile with -mgeneral-regs-only"
            .into(),
        class::ILLEGAL_STATE => "an `eret` to a mode that it may not enter".into(),
        class::SVC | class::SVC_32 => format!("a system call, svc #{immediate}, with no handler"),
        class::SYSTEM_REGISTER => "a system register that this level may not use".into(),
        class::PC_ALIGNMENT => format!("a jump to {address:#x}, which is not a multiple of 4"),
        class::SP_ALIGNMENT => {
            format!("the stack pointer, {:#x}, is not a multiple of 16", scene.snapshot.sp)
        }
        class::SERROR => format!("a hardware error (SError), with the syndrome {syndrome:#x}"),
        class::BRK => format!("a trap that the program or its compiler set, brk #{immediate:#x}"),
        _ => format!("an exception with the syndrome {syndrome:#x}"),
    }
}

fn abort(scene: &Scene, kind: Kind, access: Access, address: u64, why: Why) -> String {
    let (sp, link) = (scene.snapshot.sp, scene.snapshot.x[30]);
    let what = match access {
        Access::Read => format!("a load from {address:#x}"),
        Access::Write => format!("a store to {address:#x}"),
        Access::Fetch => format!("a jump to {address:#x}"),
        Access::Walk => format!("the walk of its page tables for {address:#x}"),
    };
    let is_data = matches!(access, Access::Read | Access::Write) && why != Why::Unaligned;
    if access == Access::Fetch && address == 0 && link == 0 {
        return "a return to 0x0: the first function has no caller, and must not return".into();
    }
    if is_data && address > sp.wrapping_sub(PAGE_SIZE) && sp.wrapping_neg() <= PAGE_SIZE {
        return format!("there is no stack: {what}, with sp at {sp:#x}. Set sp before any call");
    }
    if is_data && is_beyond_stack(scene, address) {
        return format!("stack overflow: {what}, with sp at {sp:#x}");
    }
    let is_reserved = kind != Kind::Unmodified && (RESERVED.0..LOWER_HALF_END.0).contains(&address);
    let reason = match (why, access) {
        (Why::Absent(pa), _) => return absent(kind, &what, pa.unwrap_or(address)),
        (Why::Unmapped, _) if is_reserved => "is reserved for the hypervisor".into(),
        (Why::Unmapped, _) if address < PAGE_SIZE => "is not mapped (a null pointer)".into(),
        (Why::Unmapped, _) => "is not mapped".into(),
        (Why::AccessFlag, _) if kind == Kind::Untrusted => "is mapped to a page table".into(),
        (Why::AccessFlag, _) => "is mapped without the access flag".into(),
        (Why::Forbidden, Access::Fetch) => "is not executable at this level".into(),
        (Why::Forbidden, Access::Write) => "is not writable at this level".into(),
        (Why::Forbidden, _) => "is not readable at this level".into(),
        (Why::Unaligned, _) => "is not aligned to the size of the access".into(),
        (Why::Other(status), _) => format!("gave the fault status {status:#x}"),
    };
    format!("{what}, which {reason}")
}

/// Whether `address` is in a frame that has grown down past the memory of the stack.
fn is_beyond_stack(scene: &Scene, address: u64) -> bool {
    /// The largest frame that is thought to be meant.
    const FRAME: u64 = 1 << 30;
    let (sp, image) = (scene.snapshot.sp, kernel_va(IMAGE).0);
    if address < PAGE_SIZE || address.saturating_add(PUSH) < sp {
        return false;
    }
    // A stack that starts the image has nothing below it, however far a frame reaches.
    let is_below_image = (image - FRAME..image).contains(&sp) && address < image;
    let has_memory_above = scene.stack.range(address..).next().is_some();
    let has_memory_below = scene.stack.range(..address & !(PAGE_SIZE - 1)).next().is_some();
    is_below_image || has_memory_above && !has_memory_below
}

fn absent(kind: Kind, what: &str, pa: u64) -> String {
    match kind {
        Kind::Unmodified if pa >= virt::RAM.0 => {
            format!("there is no device at {pa:#x}, and its RAM ends below that: {what}")
        }
        Kind::Unmodified => format!("there is no device at {pa:#x}: {what}"),
        _ => format!("there is no device at pa {pa:#x}, and no page is pinned there: {what}"),
    }
}
