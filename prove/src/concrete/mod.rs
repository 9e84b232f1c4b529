//! Between symbolic states and the model's own, in worlds that are small enough to list.
//!
//! There thing `n` of a sort of addresses is the page at `n * PAGE_SIZE`.

mod convert;
#[cfg(test)]
mod differential;
mod replay;
mod show;

pub use replay::counterexample;

use crate::Variant;
use crate::logic::{Scope, Sort, Term, World, formula};
use crate::symbolic::{Context, GuestId, Ma, Pa, Stored, Va, Value};

/// The `pa` below this are each guest's boot area.
const BOOT_PAGES: u64 = 1;

/// A family of small worlds. In each, only the last `va` is reserved.
#[derive(Clone, Copy)]
pub struct Small {
    pub scope: Scope,
    /// The least that the TLB and each set may have room for.
    room: i64,
}

impl Small {
    /// In the order in which they are searched.
    pub const ALL: [Self; 2] = [
        Self { scope: Scope { processors: 2, guests: 2, vas: 3, pas: 3, mas: 4 }, room: 4 },
        Self { scope: Scope { processors: 2, guests: 2, vas: 4, pas: 4, mas: 7 }, room: 1 },
    ];

    /// The values that all these worlds give to functions.
    fn fixed(self, variant: Variant) -> Vec<(Term, Term)> {
        let (context, scope) = (Context::new(variant), self.scope);
        let each = |sort: Sort| (0..scope.size(sort)).map(move |n| (n, sort.literal(n)));
        let mut fixed = vec![(Stored::default().0, Sort::Stored.literal(0))];
        for (n, value) in each(Sort::Value) {
            fixed.push((Stored::from(Value(value)).0, Sort::Stored.literal(n + 1)));
        }
        for (n, stored) in each(Sort::Stored) {
            fixed.push((Stored(stored).unwrap_or(0).0, Sort::Value.literal(n.saturating_sub(1))));
        }
        for (n, va) in each(Sort::Va) {
            fixed.push((context.is_accessible(Va(va)), (n + 1 < scope.vas).into()));
            fixed.push((context.cache_set(Va(va)), Sort::Set.literal(n % Scope::SETS)));
        }
        for ((_, os), (n, pa)) in
            each(Sort::Guest).flat_map(|os| each(Sort::Pa).map(move |pa| (os, pa)))
        {
            fixed.push((context.is_in_boot_area(GuestId(os), Pa(pa)), (n < BOOT_PAGES).into()));
        }
        fixed.extend(
            each(Sort::Ma).map(|(_, ma)| (formula(|| context.has_page(Ma(ma))), true.into())),
        );
        fixed
    }

    /// What makes a world one that the model can be given.
    pub fn constraints(self, variant: Variant) -> Vec<Term> {
        let context = Context::new(variant);
        let within =
            |least: i64, count: Term| Term::from(least).at_most(count) & count.at_most(4.into());
        let sets = if variant.tagged { Scope::SETS } else { 1 };
        let lines = crate::logic::sum((0..sets).map(|_| context.ways().0));
        let sizes = [
            within(self.room, context.ways().0),
            within(self.room, context.max_tlb.0),
            within(0, context.quota(GuestId::key()).0).always(),
            context.max_cache.0.is(lines),
        ];
        self.fixed(variant).into_iter().map(|(it, value)| it.is(value)).chain(sizes).collect()
    }

    /// A world with the fixed values, to be given the others.
    pub fn world(self, variant: Variant) -> World {
        let mut world = World::new(self.scope);
        self.fixed(variant).into_iter().for_each(|(it, value)| world.set(it, value));
        world
    }
}
