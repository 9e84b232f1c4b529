//! Ill-behaved guests. Whatever becomes of one, its neighbours and the hypervisor must not suffer.
//!
//! One that sees the hypervisor break a promise panics.
#![no_std]
#![no_main]

mod calls;
mod encoding;
mod greed;
mod instructions;
mod many_tables;
mod sandbox;
mod soak;
mod storm;
mod stuck;
mod sweep;
mod tables;

use fastrand::Rng;
use tabique_guest::entry;
use tabique_kernels::args;

entry!(main);

/// What a behaviour may vary by.
pub struct Plan {
    pub random: Rng,
    /// How many times it misbehaves.
    pub count: u64,
}

type Behaviour = fn(Plan);

const BEHAVIOURS: &[(&str, Behaviour)] = &[
    ("calls", calls::random),
    ("batch", calls::batch_that_unmaps_itself),
    ("abandon", calls::batch_that_unmaps_its_caller),
    ("registers", sweep::system_registers),
    ("instructions", instructions::random),
    ("spin", stuck::spin),
    ("timer", stuck::ringing_timer),
    ("storm", storm::events),
    ("reports", storm::reports),
    ("soak", soak::run),
    ("no-vectors", stuck::no_vectors),
    ("bad-vectors", stuck::bad_vectors),
    ("hoard", greed::hoard),
    ("flood", greed::flood),
    ("set-way", greed::discard_caches),
    ("cyclic", tables::cyclic),
    ("shared", tables::shared),
    ("wild", tables::wild),
    ("scramble", tables::scramble),
    ("remap", tables::remap_everything),
    ("access-flag", tables::hardware_access_flag),
    ("mmu", tables::random_mmu_registers),
    ("churn", many_tables::churn),
    ("erase", many_tables::erase),
    ("spoil", many_tables::spoil),
    ("kernel-table", many_tables::write_kernel_table),
    ("idle-flags", many_tables::access_flags),
];

fn main() {
    let [seed, count] = args::options([("seed", 1), ("count", 1000)]);
    let behaviour = args::choose(args::words().next().unwrap_or_default(), BEHAVIOURS);
    behaviour(Plan { random: Rng::with_seed(seed), count });
}

/// One of `choices`.
fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}
