//! Formulas, and how to get them from Rust code. Nothing here knows the model's rules.

mod oracle;
pub mod smt;
mod term;
mod world;

pub use oracle::{decide, formula, paths};
pub use term::*;
pub use world::World;

pub type Map<K, V> = foldhash::HashMap<K, V>;
pub type Set<T> = foldhash::HashSet<T>;

/// How many things each sort has, in a finite world. They are numbered from 0.
#[derive(Clone, Copy, Debug)]
pub struct Scope {
    pub processors: u64,
    pub guests: u64,
    pub vas: u64,
    pub pas: u64,
    pub mas: u64,
}

impl Scope {
    /// How many sets a VIPT cache has.
    pub const SETS: u64 = 2;
    const VALUES: u64 = 3;

    pub fn size(self, sort: Sort) -> u64 {
        match sort {
            Sort::Bool => 2,
            Sort::Int => unreachable!("nothing ranges over the integers"),
            Sort::Call => Sort::CALLS,
            Sort::Processor => self.processors,
            Sort::Guest => self.guests,
            Sort::Va => self.vas,
            Sort::Pa => self.pas,
            Sort::Ma => self.mas,
            Sort::Set => Self::SETS,
            Sort::Value => Self::VALUES,
            Sort::Stored => Self::VALUES + 1,
        }
    }

    /// Every way to give these variables values.
    pub fn tuples(self, variables: &[Term]) -> Vec<Vec<u64>> {
        variables.iter().fold(vec![vec![]], |tuples, variable| {
            let longer = |tuple: &Vec<u64>, last| [tuple.as_slice(), &[last]].concat();
            let values = 0..self.size(variable.sort());
            tuples.iter().flat_map(|it| values.clone().map(move |last| longer(it, last))).collect()
        })
    }
}
