//! How much the guests have, and what they may do.

use std::fmt;

use tabique_model::Request::{Del, Lswitch, New, PagePin, PageUnpin};
use tabique_model::{Content, Pa, PageType, Request, Va};

use crate::GUESTS;

/// Two accessible `va`. Under VIPT they pick different sets, so that they can be synonyms.
pub const VA: [Va; 2] = [Va(0x1000), Va(0x2000)];
/// The reserved `va`. It shares a set with the first accessible one.
pub const RESERVED: Va = Va(0x3000);

/// What the hypervisor's page holds, and what it writes. No guest writes this value.
pub const HYPER_VALUE: u64 = 3;

pub const FIRST_TABLE: Pa = Pa(0);
const DATA: Pa = Pa(0x1000);
const SECOND_TABLE: Pa = Pa(0x2000);
/// The end of the boot area.
pub const PINNABLE: Pa = Pa(0x3000);
const BEYOND_QUOTA: Pa = Pa(0x4000);

/// The size of a search.
#[derive(Clone, Debug)]
pub struct Bounds {
    pub(crate) roles: [Role; GUESTS],
    pub(crate) max_cache: usize,
    pub(crate) max_tlb: usize,
}

/// One guest's part. Every state tries all of it, so most attempts are refused.
#[derive(Clone, Debug)]
pub(crate) struct Role {
    /// Beside the first table.
    pub boot_pages: Vec<(Pa, Content)>,
    pub quota: u64,
    pub requests: Vec<Request>,
    /// Requests that can never succeed. Only a trusted guest makes them: as pending calls they
    /// would multiply the states, and both kinds of guest share the operations' conditions.
    pub mistakes: Vec<Request>,
    /// The `va` that its first table may gain, and those that its other tables may.
    pub mappable: [Vec<Va>; 2],
}

impl Bounds {
    /// Small enough for a few seconds. Guest 0 has synonyms and two tables; guest 1 pins a page.
    pub fn quick() -> Self {
        let first = Role {
            boot_pages: vec![(DATA, Content::Rw(None)), (SECOND_TABLE, Content::Pt)],
            quota: 0,
            requests: vec![
                New { va: VA[0], pa: DATA },
                New { va: VA[1], pa: DATA },
                Lswitch { pa: FIRST_TABLE },
                Lswitch { pa: SECOND_TABLE },
            ],
            mistakes: vec![
                New { va: RESERVED, pa: DATA },
                Lswitch { pa: DATA },
                PageUnpin { pa: DATA },
            ],
            mappable: [vec![VA[0], VA[1], RESERVED], vec![VA[0]]],
        };
        Self { roles: [first, Role::neighbour()], max_cache: 2, max_tlb: 1 }
    }

    /// Minutes. Guest 0 also pins and frees its second table, in frames that guest 1 gets too,
    /// and guest 1 also maps a `PT` page.
    pub fn full() -> Self {
        let mut bounds = Self::quick();
        let [first, second] = &mut bounds.roles;
        first.boot_pages.pop();
        first.quota = 1;
        first.requests.pop();
        first.requests.extend([
            Lswitch { pa: PINNABLE },
            Del { va: VA[0] },
            PagePin { pa: PINNABLE, page_type: PageType::Pt },
            PageUnpin { pa: PINNABLE },
        ]);
        first.mappable[1].push(RESERVED);
        second.requests.push(PagePin { pa: PINNABLE, page_type: PageType::Pt });
        bounds
    }

    /// Seconds on two processors. Guest 0 maps and unmaps a page, and guest 1 pins and maps one.
    pub fn quick_on_two_processors() -> Self {
        let first = Role {
            boot_pages: vec![(DATA, Content::Rw(None))],
            quota: 0,
            requests: vec![New { va: VA[0], pa: DATA }, Del { va: VA[0] }],
            mistakes: vec![],
            mappable: [vec![VA[0]], vec![]],
        };
        let mut second = Role::neighbour();
        second.mistakes.clear();
        Self { roles: [first, second], max_cache: 2, max_tlb: 1 }
    }

    /// Minutes on two processors. Both guests' tables also map the hypervisor's page.
    pub fn full_on_two_processors() -> Self {
        let mut bounds = Self::quick_on_two_processors();
        bounds.roles.iter_mut().for_each(|role| role.mappable[0].push(RESERVED));
        bounds
    }

    /// The pages that are free at boot: as many as the quotas allow.
    pub(crate) fn free_pages(&self) -> u64 {
        self.roles.iter().map(|role| role.quota).sum()
    }
}

impl Role {
    /// Pins a data page, maps it at a `va` that guest 0 uses too, and gives it back.
    fn neighbour() -> Self {
        let pin = |pa| PagePin { pa, page_type: PageType::Rw };
        Self {
            boot_pages: vec![],
            quota: 1,
            requests: vec![
                pin(PINNABLE),
                New { va: VA[0], pa: PINNABLE },
                Del { va: VA[0] },
                PageUnpin { pa: PINNABLE },
            ],
            mistakes: vec![pin(DATA), New { va: VA[0], pa: BEYOND_QUOTA }, Del { va: RESERVED }],
            mappable: [vec![VA[0]], vec![]],
        }
    }
}

fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { max_cache, max_tlb, .. } = self;
        writeln!(f, "machine")?;
        writeln!(f, "  va:          {} accessible; {RESERVED} reserved", list(VA))?;
        writeln!(
            f,
            "  pages:       the guests' boot pages, 1 of the hypervisor, {} free",
            self.free_pages()
        )?;
        writeln!(
            f,
            "  values:      guest 0 writes 1, guest 1 writes 2, the hypervisor {HYPER_VALUE}"
        )?;
        write!(f, "  sizes:       cache {max_cache} (VIPT: a line a set), TLB {max_tlb}")?;
        for (os, role) in self.roles.iter().enumerate() {
            let pages =
                [(FIRST_TABLE, Content::Pt)].into_iter().chain(role.boot_pages.iter().copied());
            let pages = pages.map(|(pa, content)| {
                format!("pa {pa} {}", if content == Content::Pt { "pt" } else { "rw" })
            });
            let [first, others] = role.mappable.each_ref().map(list);
            writeln!(f, "\nguest {os}")?;
            writeln!(f, "  has:         {}; quota {}", list(pages), role.quota)?;
            writeln!(f, "  maps:        in its first table {first}; in another {others}")?;
            for (row, requests) in role.requests.chunks(3).enumerate() {
                writeln!(f, "  {:12} {}", if row == 0 { "requests:" } else { "" }, list(requests))?;
            }
            write!(f, "  if trusted:  {}", list(&role.mistakes))?;
        }
        Ok(())
    }
}
