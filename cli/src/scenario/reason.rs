//! Says why a step was refused: which condition failed, and on what.
//!
//! An error's name stands for several conditions. The steps that succeeded before it tell which,
//! and they are all that a scenario, the shell and a trace have in common.

use std::collections::{BTreeMap, BTreeSet};

use tabique_abi::layout::{FIRST_TABLE, LOWER_HALF_END, PA_END, PINNABLE, RESERVED, SCRATCH_PAGES};
use tabique_abi::step::{Move, Operation, Outcome, Step};
use tabique_abi::{Error, GuestId, PAGE_SIZE, Pa, PageType, Va};

use super::Argument;

/// What each guest has pinned and mapped.
#[derive(Default)]
pub struct Ledger(BTreeMap<GuestId, Holdings>);

#[derive(Default)]
struct Holdings {
    pinned: BTreeMap<Pa, PageType>,
    /// `None` until its first `lswitch`.
    current: Option<Pa>,
    /// Where each table sends each `va`. A reserved one leads to no `pa`.
    entries: BTreeMap<(Pa, Va), Option<Pa>>,
    /// The same, backwards: the page, the table, the `va`.
    mappings: BTreeSet<(Pa, Pa, Va)>,
}

impl Ledger {
    /// Gives the reason for `outcome`, if it is a refusal, and takes note of it otherwise.
    pub fn enter(
        &mut self,
        step: Step,
        outcome: Outcome,
        guest: &str,
        quota: u64,
    ) -> Option<String> {
        match outcome {
            Outcome::Refused(error) => return self.reason(step, error, guest, quota),
            Outcome::Done if Move::of(step).is_none() => {
                self.0.entry(step.guest).or_default().note(step);
            }
            _ => {}
        }
        None
    }

    /// Why `step` of `guest` gives `error` now. `None` if it should not: only a bug refuses it.
    pub fn reason(&self, step: Step, error: Error, guest: &str, quota: u64) -> Option<String> {
        let nothing = Holdings::default();
        let has = self.0.get(&step.guest).unwrap_or(&nothing);
        let Step { operation, arguments: [first, second], .. } = step;
        let (va, pa) = (Va(first), Pa(if operation == Operation::New { second } else { first }));
        let table = format!("the current table of {guest} (pa {})", has.current());
        let entry = has.entries.get(&(has.current(), va)).copied();
        Some(match error {
            Error::BadArgument => {
                let mut arguments = Argument::of(operation).iter().zip(step.arguments);
                arguments.find_map(|(argument, number)| bad_argument(*argument, number))?
            }
            Error::NoAccessVaOs if va >= RESERVED => {
                format!("va {va} is reserved for the hypervisor, as all are from {RESERVED}")
            }
            Error::NoAccessVaHyp if va < RESERVED => {
                format!("va {va} is a guest's: the hypervisor's own start at {RESERVED}")
            }
            Error::InvalidVadd if entry.is_none() => match has.other_table_of(va) {
                Some(other) => {
                    format!("va {va} is not mapped in {table}, only in that at pa {other}")
                }
                None => format!("va {va} is not mapped in {table}"),
            },
            Error::VaddInUse => match entry? {
                Some(pa) => format!("va {va} is mapped already, to pa {pa}, in {table}"),
                None => format!("va {va} is mapped already, to a scratch page, in {table}"),
            },
            Error::InvalidPadd if pa < PINNABLE => {
                format!("{guest} has no page at pa {pa}, which is in {}", boot_area())
            }
            Error::InvalidPadd if !has.pinned.contains_key(&pa) => {
                format!("{guest} has not pinned pa {pa}")
            }
            Error::PaddInUse if pa < PINNABLE => {
                format!("pa {pa} is in {}, where no page can be pinned", boot_area())
            }
            Error::PaddInUse => {
                format!("{guest} has pinned pa {pa} already, as {}", noun(*has.pinned.get(&pa)?))
            }
            Error::WrongPageType if operation == Operation::Lswitch => {
                (!has.is_table(pa)).then(|| format!("pa {pa} is a data page, not a page table"))?
            }
            Error::WrongPageType => {
                let pa = entry?.filter(|pa| has.is_table(*pa))?;
                format!("va {va} leads to pa {pa}, which is a page table, not a data page")
            }
            Error::PageInUse => has.use_of(pa, guest)?,
            Error::OutOfMemory
                if operation == Operation::Pin && has.pinned.len() as u64 >= quota =>
            {
                let pages = if quota == 1 { "page" } else { "pages" };
                format!("{guest} has pinned all of its quota, which is {quota} {pages}")
            }
            Error::OutOfMemory => {
                format!(
                    "the table budget of {guest} is spent, and this needs another lower-level table"
                )
            }
            Error::InvalidMadd if second >= SCRATCH_PAGES => {
                format!("the scratch pages are 0 to {}, and {second} is none", SCRATCH_PAGES - 1)
            }
            _ => return None,
        })
    }
}

impl Holdings {
    fn current(&self) -> Pa {
        self.current.unwrap_or(FIRST_TABLE)
    }

    fn is_table(&self, pa: Pa) -> bool {
        pa == FIRST_TABLE || self.pinned.get(&pa) == Some(&PageType::Pt)
    }

    fn entries_of(&self, table: Pa) -> impl Iterator<Item = Va> {
        self.entries.range((table, Va(0))..=(table, Va(u64::MAX))).map(|((_, va), _)| *va)
    }

    /// It goes from table to table, so its cost does not grow with their entries.
    fn other_table_of(&self, va: Va) -> Option<Pa> {
        let after = |table: &Pa| self.entries.range((*table, Va(u64::MAX))..).next();
        std::iter::successors(Some(FIRST_TABLE), |table| after(table).map(|((next, _), _)| *next))
            .take(MOST_TABLES_SEARCHED)
            .find(|table| self.entries.contains_key(&(*table, va)))
    }

    /// What keeps `pa` from being unpinned, in the order of the model's conditions.
    fn use_of(&self, pa: Pa, guest: &str) -> Option<String> {
        let mapping = self.mappings.range((pa, Pa(0), Va(0))..).next().filter(|it| it.0 == pa);
        Some(match mapping {
            Some((_, table, va)) => {
                format!("pa {pa} is still mapped, at va {va} in the table at pa {table}")
            }
            None if pa < PINNABLE => format!("pa {pa} is in {}, whose pages stay", boot_area()),
            None if pa == self.current() => format!("pa {pa} is the current table of {guest}"),
            None => {
                let va = self.entries_of(pa).next().filter(|va| *va < RESERVED)?;
                format!("pa {pa} is a table that still maps va {va}")
            }
        })
    }

    fn note(&mut self, Step { operation, arguments: [first, second], .. }: Step) {
        let (table, va, pa) = (self.current(), Va(first), Pa(first));
        match operation {
            Operation::Pin => self.pinned.extend(PageType::from_number(second).map(|it| (pa, it))),
            Operation::Unpin => {
                self.pinned.remove(&pa);
                self.entries_of(pa)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|va| self.unmap(pa, va));
            }
            Operation::Lswitch => self.current = Some(pa),
            Operation::New => {
                self.entries.insert((table, va), Some(Pa(second)));
                self.mappings.insert((Pa(second), table, va));
            }
            Operation::HyperNew => drop(self.entries.insert((table, va), None)),
            Operation::Del | Operation::HyperDel => self.unmap(table, va),
            _ => {}
        }
    }

    fn unmap(&mut self, table: Pa, va: Va) {
        if let Some(Some(pa)) = self.entries.remove(&(table, va)) {
            self.mappings.remove(&(pa, table, va));
        }
    }
}

/// A remark is not worth a search of thousands of tables at each refusal.
const MOST_TABLES_SEARCHED: usize = 64;

fn boot_area() -> String {
    format!("the boot area (below {PINNABLE})")
}

fn noun(page_type: PageType) -> &'static str {
    match page_type {
        PageType::Rw => "a data page",
        PageType::Pt => "a page table",
    }
}

fn bad_argument(argument: Argument, number: u64) -> Option<String> {
    let (space, end) = match argument {
        Argument::Va => ("va", LOWER_HALF_END.0),
        Argument::Pa => ("pa", PA_END.0),
        Argument::Type if PageType::from_number(number).is_none() => {
            return Some(format!("{number} is no page type: rw is 0, and pt is 1"));
        }
        _ => return None,
    };
    let is_good = |number: &u64| *number < end && number.is_multiple_of(PAGE_SIZE);
    let problem = match number {
        _ if is_good(&number) => return None,
        _ if number >= end => format!("is out of range: a {space} is below {end:#x}"),
        _ => format!("is not the start of a page: its page starts at {:#x}", Va(number).page().0),
    };
    let as_hexadecimal = u64::from_str_radix(&number.to_string(), 16).ok().filter(is_good);
    let hint = as_hexadecimal.map(|_| format!(". It is {number} in decimal: is `0x` missing?"));
    Some(format!("{space} {number:#x} {problem}{}", hint.unwrap_or_default()))
}
