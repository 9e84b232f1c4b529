//! A finding in the form of the audit's, with the function and the line of each instruction.

use std::sync::Arc;

use tabique_abi::manifest::Manifest;
use tabique_abi::trace::Violation;
use tabique_abi::{GuestId, Kind, Ma, Pa, Va};
use tabique_witness::{Finding, Site};

use crate::embedded;
use crate::image::Image;
use crate::machine::{Settings, qemu};
use crate::output::escape;
use crate::symbols::Symbols;

/// How many of the functions that an instruction is inlined into are named.
const INLINED: usize = 4;
/// A finding must fit in one frame of the stream, however long a file's names are.
const LONGEST_DETAIL: usize = 6000;
/// An image that differs from the built-in one in no more words is taken for a patched copy.
const MOST_PATCHES: usize = 64;

/// What is needed to name the machine's instructions. Nothing is read before there is a finding.
pub struct Code {
    settings: Settings,
    cpus: u8,
    /// Each guest's name, and a paravirtual guest's first segment.
    guests: Vec<(String, Option<Vec<u8>>)>,
}

impl Code {
    pub fn new(manifest: &Manifest, settings: &Settings) -> Self {
        let guests = manifest.guests.iter().map(|guest| {
            let first = guest.segments.first().filter(|_| guest.kind != Kind::Unmodified);
            (guest.name.to_owned(), first.map(|segment| segment.bytes.to_vec()))
        });
        Self { settings: settings.clone(), cpus: manifest.extras.cpus, guests: guests.collect() }
    }

    pub fn explain(&self, finding: &Finding) -> Violation {
        let name = finding.guest.map(|id| &self.guests[usize::from(id)].0);
        let mut detail = match name {
            Some(name) if finding.guests_own => {
                format!("{name}'s own mistake, not the hypervisor's: {}", finding.detail)
            }
            Some(name) => format!("{name}: {}", finding.detail),
            None => finding.detail.clone(),
        };
        for (part, site) in &finding.sites {
            detail += &format!("\n  {part}: {}", self.describe(*site));
        }
        detail.truncate(detail.floor_char_boundary(LONGEST_DETAIL));
        Violation {
            rule: finding.rule.name().into(),
            detail,
            guest: finding.guest,
            va: finding.va.map(Va),
            pa: finding.pa.map(Pa),
            ma: finding.ma.map(Ma),
            recent: Vec::new(),
        }
    }

    fn describe(&self, site: Site) -> String {
        let (whose, address, file) = match site.guest {
            Some(id) => (&*self.guests[usize::from(id)].0, site.pc, self.guest_file(id)),
            None => ("EL2", site.pc.wrapping_sub(qemu::LOAD_ADDRESS), self.hypervisor_file()),
        };
        let mut text = format!("{whose} at {address:#x}");
        if self.cpus > 1 {
            text += &format!(" on processor {}", site.cpu);
        }
        let sources = Symbols::new(file.unwrap_or_default()).at(address);
        // A crate that wraps one instruction says less than its caller does.
        let is_wrapper =
            |file: &str| ["aarch64-cpu", "tock-", "core/"].iter().any(|it| file.contains(it));
        let own = sources.iter().skip_while(|it| it.file.as_deref().is_some_and(is_wrapper));
        for (depth, source) in own.take(INLINED).enumerate() {
            let source = escape(source.clone().with_short_path().to_string());
            text += &format!("{} {source}", if depth == 0 { "," } else { "\n    in" });
        }
        text
    }

    fn hypervisor_file(&self) -> Option<&[u8]> {
        let (booted, built_in) = (self.settings.image(), self.settings.build.image());
        let patches = booted.chunks(4).zip(built_in.chunks(4)).filter(|(one, other)| one != other);
        let is_copy = booted.len() == built_in.len() && patches.count() <= MOST_PATCHES;
        is_copy.then(|| self.settings.build.elf())
    }

    fn guest_file(&self, id: GuestId) -> Option<&[u8]> {
        let given = self.settings.guest_elfs.get(usize::from(id)).and_then(Option::as_ref);
        let built_in = || {
            let first = self.guests[usize::from(id)].1.as_ref()?;
            let is_it = |name| Image::builtin(name).is_ok_and(|it| it.pieces[0].bytes == *first);
            embedded::GUESTS.iter().find(|(name, _)| is_it(name)).map(|(_, elf)| *elf)
        };
        given.map(Arc::as_ref).or_else(built_in)
    }
}
