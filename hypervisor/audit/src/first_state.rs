//! The model's first state, read from the machine as it booted.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use aarch64_cpu::registers::{Readable, SCTLR_EL2, TTBR0_EL2};
use tabique_abi::bundle;
use tabique_abi::layout::{BOOT_INFO, FIRST_TABLE, TABLE_WINDOW, virt};
use tabique_abi::manifest::Manifest;
use tabique_abi::plan::{self, Share};
use tabique_abi::trace::{Event, Regime};
use tabique_abi::{GuestId, Kind, Ma, PAGE_SIZE, Pa, Switch, Va};
use tabique_model::{Boot, Content, Context, Guest, Indexing, Multiprocessor, Topology};

use super::colours::Palette;
use super::finding::{Check, Finding, demand, rule};
use super::maintenance::{self, Translation};
use super::mirror::Mirror;
use super::observed::Observed;
use super::shadow::{Shadow, Watched};
use super::tracing::{self, Runs};
use super::walker::{self, INPUT_END, Walker};
use crate::reserved;
use crate::view::System;
use tabique_arch::image;
use tabique_arch::primitives::load;
use tabique_arch::translate::Translator;
use tabique_memory::frames::pages_in;

/// An unmodified guest's stage 1 is its own affair. The model needs a table, so it gets an empty
/// one at a `pa` and an `ma` that no machine has.
pub const IMAGINARY_TABLE: Pa = Pa(INPUT_END);

pub fn imaginary_frame(id: GuestId) -> Ma {
    Ma(1 << 52).plus_pages(id.into())
}

/// Where the `pa` of the model end, for a guest of this kind.
pub fn p2m_end(kind: Kind) -> Pa {
    if kind == Kind::Unmodified { IMAGINARY_TABLE } else { TABLE_WINDOW }
}

/// The guests whose policy is `flush`.
fn flushed(manifest: &Manifest) -> impl Iterator<Item = GuestId> {
    let ids = (0..=GuestId::MAX).take(manifest.guests.len());
    ids.filter(|id| manifest.switch_of(*id) == Switch::Flush)
}

fn topology(manifest: &Manifest) -> Topology {
    let is_mixed = flushed(manifest).count() != manifest.guests.len();
    Topology::new(manifest.extras.cpus).flushing(flushed(manifest).filter(|_| is_mixed))
}

fn context(bundle: &Manifest) -> Context {
    let guest = |guest: &bundle::Guest| match guest.kind {
        Kind::Unmodified => Guest {
            trusted: true,
            quota: 0,
            boot_area: Pa(0)..IMAGINARY_TABLE.plus_pages(1),
            first_table: IMAGINARY_TABLE,
        },
        kind => Guest::new(kind == Kind::Trusted, guest.quota),
    };
    let indexing = if flushed(bundle).count() == bundle.guests.len() {
        Indexing::Vivt
    } else {
        Indexing::Vipt { ways: 8 }
    };
    Context { guests: bundle.guests.iter().map(guest).collect(), indexing, ..Context::default() }
}

/// The `pa` that the bundle gives a guest, in order. Of a block in `p2m`, only the first.
fn boot_pages(guest: &bundle::Guest, p2m: Walker) -> Vec<Pa> {
    let end = virt::RAM.plus_pages(guest.quota);
    let next = |pa: &Pa| {
        let size = p2m.leaf(pa.0).map(|leaf| walker::reach(leaf.level));
        Some(*pa + size.filter(|size| *pa + *size <= end).unwrap_or(PAGE_SIZE))
    };
    let image =
        guest.segments.iter().flat_map(bundle::Segment::pages).map(|page| Pa(page * PAGE_SIZE));
    let mut pages: Vec<Pa> = match guest.kind {
        Kind::Unmodified => image
            .filter(|pa| *pa < virt::RAM)
            .chain(core::iter::successors(Some(virt::RAM), next).take_while(|pa| *pa < end))
            .collect(),
        _ => [FIRST_TABLE, BOOT_INFO].into_iter().chain(image).collect(),
    };
    pages.dedup();
    pages
}

/// The bundle says which pages there are. The machine says only which frames hold them.
fn first_state(system: &System, bundle: &Manifest) -> Result<Multiprocessor, Finding> {
    let mut boot = Boot::on(context(bundle), topology(bundle));
    for (guest, id) in bundle.guests.iter().zip(0..=GuestId::MAX) {
        let p2m = Observed::of(system, id).p2m;
        for pa in boot_pages(guest, p2m) {
            let ma = p2m.frame(pa.0).ok_or_else(|| {
                Finding::new(rule::SAME_STATE, "a boot page is missing").guest(id).pa(pa)
            })?;
            let is_table = pa == FIRST_TABLE && guest.kind != Kind::Unmodified;
            boot.os_page(
                id,
                pa,
                ma,
                if is_table { Content::Pt } else { Content::Rw(Some(load(ma))) },
            );
        }
        if guest.kind == Kind::Unmodified {
            boot.os_page(id, IMAGINARY_TABLE, imaginary_frame(id), Content::Pt);
        }
    }
    reserved::scratch_pages().for_each(|ma| boot.hyp_page(ma, None));
    boot.finish_multiprocessor()
        .map_err(|error| Finding::new(rule::SAME_STATE, alloc::format!("{error}")))
}

impl Shadow {
    pub fn new(system: &System, bundle: Manifest<'static>) -> Self {
        let (model, mut found) = match first_state(system, &bundle) {
            Ok(model) => (model, Ok(())),
            Err(finding) => {
                (Multiprocessor::blank(context(&bundle), topology(&bundle)), Err(finding))
            }
        };
        tracing::set(bundle.options.trace);
        if tracing::is_on() {
            let ram = system.frames.ram();
            tracing::send(Event::Ram { start: ram.start, pages: pages_in(&ram) });
            tracing::owners(system, tracing::send);
        }

        let mut guests = Vec::new();
        for (image, id) in bundle.guests.iter().cloned().zip(0..=GuestId::MAX) {
            let observed = Observed::of(system, id);
            found = found.and(watch_tables(&observed, image.kind));
            let mut mirror = Mirror::new(observed.p2m);
            if let (Kind::Trusted, Some(first)) = (image.kind, model.ma_of(id, FIRST_TABLE)) {
                mirror.add_root(FIRST_TABLE, first);
            }
            let most_tables =
                maintenance::with(|it| it.lower_tables(id)) + Share::of(&image).table_budget;
            guests.push(Watched {
                image,
                at_entry: observed.registers,
                most_tables,
                has_run: false,
                mirror,
                broke: None,
                duties: Default::default(),
                mappings: 0,
                unconfirmed: None,
            });
        }

        let mut shadow = Self {
            model,
            mode: bundle.options.audit,
            guests,
            seats: (0..bundle.extras.cpus).map(|_| Default::default()).collect(),
            palette: Palette::new(&bundle),
            spare_mappings: plan::pooled_mappings(&bundle),
            saw_operation: false,
            recent: VecDeque::new(),
            actions: 0,
            full_audits: 0,
            next_full_audit: 0,
        };
        shadow.model.set_journal(true);
        shadow.judge(system, |_| found.and(own_map_is_sound(system)));
        shadow.audit_everything(system);
        shadow
    }
}

/// Has the stores to a guest's tables watched, and checks that all its frames were scrubbed.
fn watch_tables(guest: &Observed, kind: Kind) -> Check {
    tracing::emit(|| tracing::roots(guest, kind != Kind::Unmodified));
    let kernel = guest.kernel_half().filter(|_| kind != Kind::Unmodified);
    let lower = guest.p2m.stage1(FIRST_TABLE).filter(|_| kind == Kind::Untrusted);
    let mut runs = Runs::new(tracing::send);
    maintenance::with(|maintenance| {
        let mut scrubbed = maintenance.frames.handed_over(guest.p2m.root);
        for (regime, tables) in
            [(Regime::Stage2, Some(guest.p2m)), (Regime::Kernel, kernel), (Regime::Lower, lower)]
        {
            let Some(tables) = tables else { continue };
            let translation = Translation { guest: guest.id, regime, root: tables.root };
            maintenance.watch(tables.root, translation, 1, 0);
            tables.for_each(|entry| {
                if let Some(table) = tables.below(entry) {
                    maintenance.watch(table, translation, entry.level + 1, entry.address);
                }
                if regime == Regime::Stage2 && scrubbed.is_ok() {
                    let table = entry.is_table().then(|| entry.output());
                    let mut frames = entry.pages().map(|(_, frame)| frame).chain(table);
                    scrubbed =
                        frames.try_for_each(|frame| maintenance.frames.handed_over(Ma(frame)));
                }
                if tracing::is_on() {
                    runs.push(Event::Descriptor(tracing::describe(translation, entry)));
                }
            });
        }
        scrubbed.map_err(|finding| finding.guest(guest.id))
    })
}

fn own_map_is_sound(system: &System) -> Check {
    let wrong = |detail| Finding::new(rule::HYPERVISOR_MAP, detail);
    let on = SCTLR_EL2.matches_all(
        SCTLR_EL2::M::Enable
            + SCTLR_EL2::C::Cacheable
            + SCTLR_EL2::I::Cacheable
            + SCTLR_EL2::WXN::Enable,
    );
    demand(on, || wrong("EL2's MMU, caches or WXN are off"))?;
    for guard in (0..8).map(|cpu| Va(image::stack_guard(cpu).start.0)) {
        demand(Translator::borrow().el2_readable(guard).is_none(), || {
            wrong("the stack's guard page is mapped").va(guard)
        })?;
    }
    Walker::new(Ma(walker::base(TTBR0_EL2.get())), &system.frames.ram()).each(&mut |entry| {
        let (writable, executable) = (entry.value >> 7 & 1 == 0, entry.value >> 54 & 1 == 0);
        let is_code = image::code().contains(&Ma(entry.output()));
        let sound = !entry.is_leaf() || (executable == is_code && !(is_code && writable));
        demand(sound, || {
            wrong("code is writable, or something else is executable").va(Va(entry.address))
        })
    })
}
