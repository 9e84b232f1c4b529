//! Turning what happens into trace events.

use alloc::format;
use alloc::string::ToString;
use core::sync::atomic::{AtomicBool, AtomicU8, Ordering};

use tabique_abi::layout::KERNEL_HALF;
use tabique_abi::notice::Notice;
use tabique_abi::stream::{AuditRecord, Record};
use tabique_abi::trace::{self, Descriptor, Event, Regime, Role};
use tabique_abi::{Error, GuestId, Ma, PAGE_SIZE, Word};
use tabique_model::{Action, Change, Content, Line, Request, TlbEntry, Update};

use super::maintenance::Translation;
use super::observed::Observed;
use super::walker::{self, Entry};
use crate::reserved;
use crate::view::System;
use tabique_arch::devices::console;
use tabique_memory::frames::{self, each_frame, pages_in};
use tabique_memory::{Op, Tlb};

static ON: AtomicBool = AtomicBool::new(false);

pub fn set(on: bool) {
    ON.store(on, Ordering::Relaxed);
}

pub fn is_on() -> bool {
    ON.load(Ordering::Relaxed)
}

/// The events that follow are those of the processor `cpu`.
pub fn processor(cpu: u8) {
    static LAST: AtomicU8 = AtomicU8::new(0);
    if is_on() && LAST.swap(cpu, Ordering::Relaxed) != cpu {
        console::notify(&Notice::Processor(cpu));
    }
}

pub fn send(event: Event) {
    console::send(&Record::Audit(AuditRecord::Event(event)));
}

pub fn emit(event: impl FnOnce() -> Event) {
    if is_on() {
        send(event());
    }
}

pub fn maintenance(op: Op) {
    if !is_on() {
        return;
    }
    let (instruction, operand) = match op {
        Op::Store { .. } | Op::SetTtbr0(_) => return,
        Op::Zero(frame) => ("DC ZVA".into(), Some(frame.0)),
        Op::Clean(frame) => ("DC CIVAC".into(), Some(frame.0)),
        Op::CleanLevel(level) => (format!("DC CISW (all of level {})", level + 1), None),
        Op::BroadcastInstructions => ("IC IALLUIS".into(), None),
        Op::Broadcast => ("TLBI VMALLS12E1IS".into(), None),
        Op::InvalidateInstructions => ("IC IALLU".into(), None),
        Op::Invalidate(Tlb::Va { va, .. }) => ("TLBI VAE1".into(), Some(va.0)),
        Op::Invalidate(Tlb::Asid(asid)) => ("TLBI ASIDE1".into(), Some(asid.into())),
        Op::Invalidate(Tlb::Pa(pa)) => ("TLBI IPAS2E1".into(), Some(pa.0)),
        Op::Invalidate(Tlb::Stage1) => ("TLBI VMALLE1".into(), None),
        Op::Invalidate(Tlb::Guest) => ("TLBI VMALLS12E1".into(), None),
        Op::Invalidate(Tlb::Everything) => ("TLBI ALLE1".into(), None),
        Op::StoresVisible => ("DSB ISHST".into(), None),
        Op::Complete => ("DSB ISH".into(), None),
        Op::Synchronize => ("ISB".into(), None),
    };
    send(Event::Maintenance { instruction, operand: operand.map(Word) });
}

pub fn describe(Translation { guest, regime, root }: Translation, entry: Entry) -> Descriptor {
    let address = Word(entry.address + if regime == Regime::Kernel { KERNEL_HALF.0 } else { 0 });
    Descriptor {
        guest,
        regime,
        root,
        level: entry.level,
        table: entry.table,
        address,
        value: Word(entry.value),
        count: 1,
    }
}

pub fn descriptor(translation: Translation, entry: Entry) {
    emit(|| Event::Descriptor(describe(translation, entry)));
}

/// Passes events on, joining those that continue the one before.
pub struct Runs {
    open: Option<Event>,
    out: fn(Event),
}

impl Runs {
    pub fn new(out: fn(Event)) -> Self {
        Self { open: None, out }
    }

    pub fn push(&mut self, event: Event) {
        match (&mut self.open, &event) {
            (
                Some(Event::Owner { ma, pages, guest, role }),
                Event::Owner { ma: next, pages: more, guest: g, role: r },
            ) if (ma.plus_pages(*pages), *guest, *role) == (*next, *g, *r) => {
                *pages += more;
            }
            (Some(Event::Descriptor(run)), Event::Descriptor(next)) if continues(run, next) => {
                run.count += 1
            }
            _ => self.open.replace(event).into_iter().for_each(self.out),
        }
    }
}

fn continues(run: &Descriptor, next: &Descriptor) -> bool {
    let further = |word: Word| Word(word.0.wrapping_add(run.count * PAGE_SIZE));
    run.level == 3
        && *next
            == Descriptor {
                address: further(run.address),
                value: further(run.value),
                count: 1,
                ..*run
            }
}

impl Drop for Runs {
    fn drop(&mut self) {
        self.open.take().into_iter().for_each(self.out);
    }
}

/// What the hypervisor's record says of `frame`.
pub fn owner(system: &System, frame: Ma) -> Event {
    let (guest, role) = match system.frames.inspect(frame).map(|record| (record.owner, record.role))
    {
        Some((_, frames::Role::FREE)) => (None, Role::Free),
        Some((reserved::OWNER, _)) | None => (None, Role::Hypervisor),
        Some((owner, frames::Role::RW)) => (Some(owner), Role::Rw),
        Some((owner, frames::Role::PT)) => (Some(owner), Role::Pt),
        Some((owner, _)) => (Some(owner), Role::Tables),
    };
    Event::Owner { ma: frame, pages: 1, guest, role }
}

/// An `Owner` for each run of frames that are not free.
pub fn owners(system: &System, out: fn(Event)) {
    let mut runs = Runs::new(out);
    let ram = system.frames.ram();
    let mut from = ram.start;
    for (recorded, untouched) in
        system.frames.regions().chain([(ram.end..ram.end, ram.end..ram.end)])
    {
        if from < recorded.start {
            runs.push(Event::Owner {
                ma: from,
                pages: pages_in(&(from..recorded.start)),
                guest: None,
                role: Role::Hypervisor,
            });
        }
        let events = each_frame(recorded).map(|frame| owner(system, frame));
        events
            .filter(|event| !matches!(event, Event::Owner { role: Role::Free, .. }))
            .for_each(|event| runs.push(event));
        from = untouched.end;
    }
}

/// `paravirtual` says whether its stage 1 is in the ABI's form.
pub fn roots(guest: &Observed, paravirtual: bool) -> Event {
    Event::Roots {
        guest: guest.id,
        vmid: walker::tag(guest.registers.vttbr),
        asid: walker::tag(guest.registers.ttbr0),
        stage2: guest.p2m.root,
        lower: guest.p2m.frame(guest.curr_page().0).filter(|_| paravirtual),
        kernel: guest.kernel_half().map(|kernel| kernel.root).filter(|_| paravirtual),
    }
}

/// An action, and what came of it on the machine.
#[derive(Clone, Copy)]
pub struct Done {
    pub action: Action,
    pub guest: GuestId,
    pub result: Result<Option<u64>, Error>,
}

impl From<Done> for trace::Action {
    fn from(Done { action, guest, result }: Done) -> Self {
        let mut flat =
            Self { name: action.name().to_string(), guest, error: result.err(), ..Self::default() };
        flat.value = result.ok().flatten().map(Word);
        match action.request() {
            Some(Request::New { va, pa }) => (flat.va, flat.pa) = (Some(va), Some(pa)),
            Some(Request::Del { va }) => flat.va = Some(va),
            Some(Request::Lswitch { pa } | Request::PageUnpin { pa }) => flat.pa = Some(pa),
            Some(Request::PagePin { pa, page_type }) => {
                (flat.pa, flat.page_type) = (Some(pa), Some(page_type))
            }
            None => {}
        }
        match action {
            Action::Hcall { request } => flat.request = Some(request.name().to_string()),
            Action::Read { va } | Action::ReadHyper { va } | Action::DelHyper { va } => {
                flat.va = Some(va)
            }
            Action::Write { va, value } | Action::WriteHyper { va, value } => {
                (flat.va, flat.value) = (Some(va), Some(Word(value)))
            }
            Action::NewHyper { va, ma } => (flat.va, flat.ma) = (Some(va), result.ok().map(|_| ma)),
            Action::PagePinTrusted { ma, .. } | Action::PagePinUntrusted { ma, .. } => {
                flat.ma = result.ok().map(|_| ma)
            }
            _ => {}
        }
        flat
    }
}

pub fn tlb_entry(entry: TlbEntry) -> trace::Entry {
    trace::Entry {
        table: entry.tag.map(|tag| tag.table),
        va: entry.va,
        ma: Some(entry.ma),
        value: None,
    }
}

fn line(line: Line) -> trace::Entry {
    trace::Entry {
        table: None,
        va: line.va,
        ma: Some(line.ma),
        value: Some(Word(line.value.unwrap_or(0))),
    }
}

fn update<T>(update: Update<T>, entry: fn(T) -> trace::Entry) -> trace::Change {
    match update {
        Update::Added(added) => trace::Change::Added(entry(added)),
        Update::Dropped(dropped) => trace::Change::Dropped(entry(dropped)),
        Update::Emptied => trace::Change::Emptied,
    }
}

/// Reports the part of a change to the model that no event of the machine's shows.
pub fn change(change: Change) {
    match change {
        Change::Cache(change) => send(Event::ModelCache(update(change, line))),
        Change::Tlb(change) => send(Event::ModelTlb(update(change, tlb_entry))),
        Change::Page { ma, new, .. } => {
            if let Content::Rw(value) = new.content {
                send(Event::Value { ma, value: Word(value.unwrap_or(0)) });
            }
        }
        _ => {}
    }
}
