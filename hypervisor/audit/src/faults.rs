//! Bugs that the checked hypervisor can be told to have, to show that the audit catches them.
//!
//! They change what the hypervisor really does: an instruction is dropped or altered on its way to
//! the machine, a condition is waived, or the state is left wrong. The shadow is never told.

use alloc::vec::Vec;
use core::ops::Range;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use aarch64_cpu::registers::{HCR_EL2, MDCR_EL2, ReadWriteable};
use spin::Mutex;
use tabique_abi::call::Call;
use tabique_abi::fault::Bug as Fault;
use tabique_abi::{Error, GuestId, Ma, PageType};

use super::walker::Walker;
use crate::Audit;
use crate::misdirect::misdirect;
use crate::view::System;
use tabique_arch::image;
use tabique_arch::primitives::{data_cache_levels, invalidate_el2, store};
use tabique_memory::descriptor::{self, Descriptor, El2, Stage2, Stage2Pages};
use tabique_memory::frames::Role;
use tabique_memory::tree;
use tabique_memory::{Machine, Op, Tlb};

struct Injection {
    fault: Fault,
    /// The call being served, the frame that its `pa` had, and its guest's table frames.
    serving: Option<(Call, Option<Ma>, Range<Ma>)>,
    /// The data pages that guests have pinned, the latest at the end.
    pinned: Vec<(GuestId, Ma)>,
    has_booted: bool,
}

static INJECTION: Mutex<Option<Injection>> = Mutex::new(None);

/// Spares a run with no fault the lock.
static IS_ARMED: AtomicBool = AtomicBool::new(false);

pub fn arm(fault: Option<Fault>) {
    *INJECTION.lock() = fault.map(|fault| Injection {
        fault,
        serving: None,
        pinned: Vec::new(),
        has_booted: false,
    });
    IS_ARMED.store(fault.is_some(), Relaxed);
}

/// Leaves the state as a faulty boot would have.
pub fn booted(system: &tabique_core::System, fault: Option<Fault>) {
    for task in &system.tasks {
        let context = &mut task.lock().context;
        match fault {
            Some(Fault::MmuUntrapped) => context.hcr = HCR_EL2::TVM::CLEAR.modify(context.hcr),
            Some(Fault::SharedVmid) => {
                context.vttbr = descriptor::base_register(descriptor::address(context.vttbr), 1)
            }
            _ => {}
        }
    }
    if fault == Some(Fault::NoStackGuard) {
        let guard = image::stack_guard(0).start;
        if let Some(entry) =
            Walker::new(image::tables().start, &system.frames.ram()).path(guard.0).last()
        {
            store(tree::slot(entry.table, 3, guard.0), descriptor::el2_leaf(guard, 3, El2::Data));
            invalidate_el2();
        }
    }
}

/// The same for what goes wrong after the audit has read the first state.
pub fn starting(system: &tabique_core::System, fault: Option<Fault>) {
    INJECTION.lock().iter_mut().for_each(|injection| injection.has_booted = true);
    match (fault, &system.tasks[..]) {
        (Some(Fault::CountersUntrapped), _) => MDCR_EL2.modify(MDCR_EL2::TPM::CLEAR),
        (Some(Fault::ActiveTwice), [first, second, ..]) => {
            let (first, second) = (first.lock(), &mut *second.lock());
            (second.guest, second.context) = (first.guest, first.context.clone());
        }
        _ => {}
    }
}

/// What becomes of `op`.
#[inline]
pub fn distort(op: Op) -> Option<Op> {
    if IS_ARMED.load(Relaxed) { distort_armed(op) } else { Some(op) }
}

/// No other entry is a page of stage 2 that can be run and not written.
fn is_firmware(entry: u64) -> bool {
    let pages = Stage2Pages::new(Audit::forces_write_back());
    entry == pages.page(Ma(descriptor::address(entry)), Stage2::Rom)
}

#[cold]
fn distort_armed(op: Op) -> Option<Op> {
    use Call::{Del, Lswitch, New, PagePin, PageUnpin};
    let injection = INJECTION.lock();
    let Some(Injection { fault, serving, has_booted, .. }) = &*injection else { return Some(op) };
    let is_table = |frame| serving.as_ref().is_some_and(|(.., tables)| tables.contains(&frame));
    match (fault, serving.as_ref().map(|(call, ..)| *call), op) {
        (Fault::WritableFirmware, None, Op::Store { slot, value }) if is_firmware(value) => {
            Some(Op::Store { slot, value: Descriptor::S2AP::ReadWrite.modify(value) })
        }
        (Fault::NoTlbiOnDel, Some(Del { .. }), Op::Invalidate(_))
        | (Fault::NoTlbiOnUnpin, Some(PageUnpin { .. }), Op::Invalidate(_))
        | (Fault::NoFlushOnLswitch, Some(Lswitch { .. }), Op::Invalidate(_))
        | (Fault::NoFlushOnSwitch, None, Op::Invalidate(Tlb::Everything))
        | (Fault::NoBarrier, Some(Del { .. }), Op::StoresVisible)
        | (Fault::NoCleanAfterScrub, Some(PagePin { .. }), Op::Clean(_)) => None,
        (Fault::LocalTlbi, Some(_), Op::Broadcast)
        | (Fault::NoTlbiOnMove | Fault::NoTlbiOnReset, None, Op::Broadcast) => None,
        (Fault::NoScrubOnReset, None, Op::Zero(_))
        | (Fault::NoCleanOnSetWay, None, Op::Clean(_))
            if *has_booted =>
        {
            None
        }
        (Fault::NoScrub, Some(PagePin { page_type: PageType::Rw, .. }), Op::Zero(frame))
            if !is_table(frame) =>
        {
            None
        }
        (Fault::NoCacheFlush, _, Op::CleanLevel(level))
            if data_cache_levels().last() == Some(level) =>
        {
            None
        }
        (Fault::NoFlushOnLswitch, _, Op::SetTtbr0(value)) => {
            Some(Op::SetTtbr0(descriptor::address(value)))
        }
        (Fault::WritableTable, Some(PagePin { .. }), Op::Store { slot, value })
            if !is_table(Ma(descriptor::address(value))) =>
        {
            Some(Op::Store { slot, value: Descriptor::S2AP::ReadWrite.modify(value) })
        }
        (Fault::WritableTable, Some(New { .. }), Op::Store { slot, value })
            if is_stage1_page(value) =>
        {
            Some(Op::Store { slot, value: Descriptor::ACCESSED::SET.modify(value) })
        }
        (Fault::AlwaysExecutable, Some(New { .. }), Op::Store { slot, value })
            if is_stage1_page(value) =>
        {
            Some(Op::Store { slot, value: Descriptor::PXN::CLEAR.modify(value) })
        }
        (Fault::WritableCode, None, Op::Store { slot, value }) if is_stage1_page(value) => {
            Some(Op::Store { slot, value: Descriptor::READ_ONLY::CLEAR.modify(value) })
        }
        _ => Some(op),
    }
}

/// A table's descriptor has no attributes, and one of stage 2 has its memory type in place of an index.
fn is_stage1_page(value: u64) -> bool {
    Descriptor::SHAREABILITY.is_set(value) && !Descriptor::MEM_ATTR.is_set(value)
}

/// Whether the condition whose failure is `error` goes unchecked.
pub fn waives(error: Error) -> bool {
    let fault = INJECTION.lock().as_ref().map(|injection| injection.fault);
    matches!(
        (fault, error),
        (Some(Fault::UnpinMapped), Error::PageInUse)
            | (Some(Fault::LswitchToData), Error::WrongPageType)
            | (Some(Fault::RemapLive), Error::VaddInUse)
            | (Some(Fault::MapReserved), Error::NoAccessVaOs)
    )
}

pub fn serving(system: &System, call: Call) {
    if let Some(injection) = &mut *INJECTION.lock() {
        let memory = &system.task(system.active).memory;
        let frame =
            if let Call::PageUnpin { pa } = call { memory.translate::<Audit>(pa) } else { None };
        injection.serving = Some((call, frame, memory.table_frames()));
    }
}

/// Leaves the state as a faulty service would have, and gives the result that it would report.
pub fn served(
    cpu: &mut tabique_core::Processor<Audit>,
    call: Call,
    result: Result<(), Error>,
) -> Result<(), Error> {
    // Out of the lock meanwhile: what follows issues operations too.
    let Some(mut injection) = INJECTION.lock().take() else { return result };
    let (id, fault) = (cpu.task.guest.id, injection.fault);
    let unpinned = injection.serving.take().and_then(|(_, frame, _)| frame);
    let (guest, frames) = (&mut *cpu.task, &cpu.system.frames);
    match (fault, call, result) {
        (Fault::PendingUncleared, ..) => {
            guest.pending = guest.guest.kind == tabique_abi::Kind::Untrusted
        }
        (Fault::NoUnmapOnUnpin, Call::PageUnpin { pa }, Ok(())) => {
            unpinned.into_iter().for_each(|frame| misdirect(&mut guest.memory, frames, pa, frame))
        }
        (Fault::WrongColour, Call::PagePin { pa, page_type: PageType::Rw }, Ok(())) => {
            let frame = frames.take(frames.supply(0, 0), id, Role::RW).scrub::<Audit>();
            misdirect(&mut guest.memory, frames, pa, frame.frame());
        }
        (
            Fault::SharedFrame | Fault::AliasedFrame,
            Call::PagePin { pa, page_type: PageType::Rw },
            Ok(()),
        ) => {
            let own = guest.memory.translate::<Audit>(pa);
            let victim = injection.pinned.iter().rev().copied().find(|&(owner, frame)| {
                let still_pinned = frames
                    .inspect(frame)
                    .is_some_and(|record| (record.owner, record.role) == (owner, Role::RW));
                still_pinned
                    && Some(frame) != own
                    && (owner == id) == (fault == Fault::AliasedFrame)
            });
            if let Some((_, frame)) = victim {
                misdirect(&mut guest.memory, frames, pa, frame);
                frames.records.of(frame).set_owner(id);
            } else {
                injection.pinned.retain(|(_, frame)| Some(*frame) != own);
                injection.pinned.extend(own.map(|frame| (id, frame)));
            }
        }
        _ => {}
    }
    *INJECTION.lock() = Some(injection);
    if fault == Fault::WrongStatus { Ok(()) } else { result }
}
