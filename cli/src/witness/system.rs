//! The system, in the witness's terms. All of it is what the user wrote, or what the ABI promises.

use std::collections::BTreeSet;
use std::mem::offset_of;

use tabique_abi::bundle::{self, Segment};
use tabique_abi::layout::{BOOT_INFO, TABLE_WINDOW};
use tabique_abi::manifest::Manifest;
use tabique_abi::{BootInfo, GuestId, Kind, PAGE_SIZE, Switch};
use tabique_witness::{self as witness, Guest, System};

use crate::embedded::Build;
use crate::machine::{Settings, qemu};

pub fn describe(manifest: &Manifest, settings: &Settings, ram: u64) -> System {
    let guests = (0..=GuestId::MAX).zip(&manifest.guests);
    System {
        ram: (qemu::RAM, ram),
        console: qemu::UART,
        cpus: manifest.extras.cpus,
        audited: settings.build == Build::Checked,
        pictures: manifest.options.trace,
        observer: settings.observer,
        guests: guests.map(|(id, guest)| describe_guest(manifest, id, guest)).collect(),
    }
}

fn describe_guest(manifest: &Manifest, id: GuestId, guest: &bundle::Guest) -> Guest {
    let extras = manifest.extras_of(id);
    let is_paravirtual = guest.kind != Kind::Unmodified;
    let filled = [(BOOT_INFO.0, BOOT_INFO.0 + PAGE_SIZE), (TABLE_WINDOW.0, u64::MAX)];
    Guest {
        name: guest.name.to_owned(),
        kind: match guest.kind {
            Kind::Untrusted => witness::Kind::Untrusted,
            Kind::Trusted => witness::Kind::Trusted,
            Kind::Unmodified => witness::Kind::Unmodified,
        },
        flush: manifest.switch_of(id) == Switch::Flush,
        colours: extras.colours,
        cpus: extras.cpus,
        entry: guest.entry,
        image: digests(&guest.segments),
        filled: if is_paravirtual { filled.to_vec() } else { Vec::new() },
        identity: is_paravirtual.then_some(BOOT_INFO.0 + offset_of!(BootInfo, id) as u64),
    }
}

/// The `pa` and the digest of each page that has bytes of `segments`.
fn digests(segments: &[Segment]) -> Vec<(u64, u64)> {
    let end = |segment: &Segment| segment.pa.0 + segment.bytes.len() as u64;
    let pages = |it: &Segment| (it.pa.page().0..end(it)).step_by(PAGE_SIZE as usize);
    let digest = |pa: u64| {
        let mut page = [0; PAGE_SIZE as usize];
        for segment in segments {
            let (from, to) = (segment.pa.0.max(pa), end(segment).min(pa + PAGE_SIZE));
            if from < to {
                let within = |start| (from - start) as usize..(to - start) as usize;
                page[within(pa)].copy_from_slice(&segment.bytes[within(segment.pa.0)]);
            }
        }
        (pa, witness::digest(&page))
    };
    segments.iter().flat_map(pages).collect::<BTreeSet<_>>().into_iter().map(digest).collect()
}
