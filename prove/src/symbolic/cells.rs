//! The storage. A map of the model is a few *cells*: terms whose variables are the map's key.

use std::ops::{Index, IndexMut};

use super::{Context, GuestId, Pa, ProcessorId, Topology};
use crate::Variant;
use crate::logic::{Sort, Term, all, counted, decide, define, sum};

macro_rules! cells {
    ($($(#[$doc:meta])* $Cell:ident: $sort:ident),+ $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Cell { $($(#[$doc])* $Cell),+ }

        impl Cell {
            pub const ALL: &[Self] = &[$(Self::$Cell),+];

            pub fn sort(self) -> Sort {
                match self { $(Self::$Cell => Sort::$sort),+ }
            }
        }
    };
}

// A cell after a `Has…` or `Is…` means something only where that holds.
cells! {
    HasActive: Bool, Active: Guest, IsUsr: Bool, IsRunning: Bool,
    HasOs: Bool, CurrPage: Pa, Call: Call, CallVa: Va, CallPa: Pa,
    HasPa: Bool, P2m: Ma, Pinned: Int,
    IsHyp: Bool,
    /// Unless `IsHyp`.
    IsOwned: Bool, Owner: Guest, IsRw: Bool, Stored: Stored,
    /// Unless `IsRw`.
    IsPt: Bool,
    HasEntry: Bool, Entry: Ma,
    HasLine: Bool, LineVa: Va, LineMa: Ma, LineValue: Stored, IsDirty: Bool, Occupancy: Int,
    HasUntagged: Bool, Untagged: Ma, HasTagged: Bool, Tagged: Ma, TlbLen: Int,
}

impl Cell {
    pub const CACHE: [Self; 6] = {
        use Cell::*;
        [HasLine, LineVa, LineMa, LineValue, IsDirty, Occupancy]
    };
    pub const TLB: [Self; 5] = {
        use Cell::*;
        [HasUntagged, Untagged, HasTagged, Tagged, TlbLen]
    };
}

#[derive(Clone, Copy)]
pub struct State {
    pub context: Context,
    pub topology: Topology,
    pub acting: ProcessorId,
    cells: [Term; Cell::ALL.len()],
}

impl State {
    /// Any state at all, and any acting processor.
    pub fn named(name: &str, variant: Variant) -> Self {
        let mut state = Self::blank(variant, ProcessorId::named(&format!("{name}.acting")));
        for &cell in Cell::ALL {
            let name = format!("{name}.{cell:?}");
            state[cell] = match cell.sort() {
                Sort::Int => counted(&name, state.tally(cell), |_| true.into()),
                sort => sort.function(&name, &state.key(cell)),
            };
        }
        state
    }

    /// No guest, and all memory free.
    pub fn blank(variant: Variant, acting: ProcessorId) -> Self {
        let cells = std::array::from_fn(|number| match Cell::ALL[number].sort() {
            Sort::Bool => false.into(),
            Sort::Int => 0.into(),
            sort => sort.constant(&format!("default.{sort:?}")),
        });
        Self { context: Context::new(variant), topology: Topology, acting, cells }
    }

    /// Gives a name to each cell that differs from `earlier`'s, so that queries have it once.
    pub fn define(mut self, name: &str, earlier: &Self) -> Self {
        for &cell in Cell::ALL {
            if self[cell] != earlier[cell] {
                self[cell] = define(&format!("{name}.{cell:?}"), self[cell]);
            }
        }
        self
    }

    /// The variables of a cell's key.
    pub fn key(&self, cell: Cell) -> Vec<Term> {
        use {Cell as C, Sort::*};
        let slot = if self.context.tagged() { &[Set, Ma] } else { &[Processor, Va] };
        let sorts: &[Sort] = match cell {
            C::HasActive | C::Active | C::IsUsr | C::IsRunning | C::TlbLen => &[Processor],
            C::HasOs | C::CurrPage | C::Call | C::CallVa | C::CallPa | C::Pinned => &[Guest],
            C::HasPa | C::P2m => &[Guest, Pa],
            C::IsHyp | C::IsOwned | C::Owner | C::IsRw | C::Stored | C::IsPt => &[Ma],
            C::HasEntry | C::Entry => &[Ma, Va],
            C::HasLine | C::LineVa | C::LineMa | C::LineValue | C::IsDirty => slot,
            C::Occupancy => &slot[..1],
            C::HasUntagged | C::Untagged => &[Processor, Va],
            C::HasTagged | C::Tagged => &[Processor, Ma, Guest, Va],
        };
        sorts.iter().map(|sort| sort.key()).collect()
    }

    pub fn get(&self, cell: Cell, key: &[Term]) -> Term {
        self[cell].with(&self.key(cell), key)
    }

    pub fn has(&self, cell: Cell, key: &[Term]) -> bool {
        decide(self.get(cell, key))
    }

    /// Whether a cell's key starts with `key`.
    pub fn at(&self, cell: Cell, key: &[Term]) -> Term {
        all(self.key(cell).into_iter().zip(key).map(|(variable, &value)| variable.is(value)))
    }

    /// Sets a cell wherever its key starts with `key`.
    pub fn set(&mut self, cell: Cell, key: &[Term], value: impl Into<Term>) -> &mut Self {
        self[cell] = self.at(cell, key).select(value.into(), self[cell]);
        self
    }

    /// Sets or removes an entry of a map that has two cells.
    pub fn assign(&mut self, [has, cell]: [Cell; 2], key: &[Term], new: Option<Term>) -> &mut Self {
        new.into_iter().for_each(|value| _ = self.set(cell, key, value));
        self.set(has, key, new.is_some())
    }

    /// Keeps a count right, before something that counts if `was` comes to be `present` or not.
    pub fn recount(&mut self, count: Cell, key: Term, was: Term, present: bool) {
        let change = was.select((i64::from(present) - 1).into(), i64::from(present).into());
        self.set(count, &[key], sum([self.get(count, &[key]), change]));
    }

    /// Sets a count that was `old`, after things were removed.
    pub fn shrink(&mut self, count: Cell, old: Term) {
        self[count] = counted("fewer", self.tally(count), |new| new.at_most(old));
    }

    /// What a cell of integers counts.
    pub fn tally(&self, count: Cell) -> Term {
        let of = |has| self[has].count(&self.key(has)[1..]);
        match count {
            Cell::Pinned => {
                let is_boot_page = self.context.is_in_boot_area(GuestId::key(), Pa::key());
                (self[Cell::HasPa] & !is_boot_page).count(&[Pa::key().0])
            }
            Cell::Occupancy => of(Cell::HasLine),
            _ => sum([of(Cell::HasUntagged), of(Cell::HasTagged)]),
        }
    }

    pub fn edit(&mut self) -> &mut Self {
        self
    }
}

impl Index<Cell> for State {
    type Output = Term;

    fn index(&self, cell: Cell) -> &Term {
        &self.cells[cell as usize]
    }
}

impl IndexMut<Cell> for State {
    fn index_mut(&mut self, cell: Cell) -> &mut Term {
        &mut self.cells[cell as usize]
    }
}
