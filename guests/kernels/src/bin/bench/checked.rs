//! What an action costs on the checked build, with its share of the periodic full audits.

use tabique_guest::{Error, Flags, PageType, cpu, memory};
use tabique_kernels::pages::{pa, va};

use crate::clock::instructions;
use crate::{Mean, Setting};

const ACTIONS_IN_A_ROUND: u64 = 4;
/// A round that takes this many times the shortest has had a full audit in it.
const SPIKE: u64 = 4;

/// Counts one whole period: from the end of a full audit to the end of the next, each of which
/// must come within `rounds`.
pub fn action(it: &Setting) -> Result<Mean, Error> {
    let shortest = shortest_round(it)?;
    let until_audited = || {
        let mut ticks = 0;
        for rounds in 1..=it.rounds {
            let took = round(it)?;
            ticks += took;
            if took > SPIKE * shortest {
                return Ok(Mean(instructions(ticks), rounds * ACTIONS_IN_A_ROUND));
            }
        }
        panic!("no full audit stood out in {} rounds", it.rounds)
    };
    until_audited()?;
    until_audited()
}

/// The same without the full audits, which takes no time to count.
pub fn action_floor(it: &Setting) -> Result<Mean, Error> {
    Ok(Mean(instructions(shortest_round(it)?), ACTIONS_IN_A_ROUND))
}

/// The first round may pay for the edits before it, and one more may hold a full audit.
fn shortest_round(it: &Setting) -> Result<u64, Error> {
    Ok(round(it)?.min(round(it)?).min(round(it)?))
}

/// An exit follows each of a trusted guest's own edits, so the audit sees them all.
fn round(it: &Setting) -> Result<u64, Error> {
    let (address, page) = (va(it.neighbour + 1), pa(it.neighbour + 1));
    let began = cpu::counter();
    memory::new(address, pa(it.neighbour), Flags::WRITABLE)?;
    memory::page_pin(page, PageType::Rw)?;
    memory::del(address)?;
    memory::page_unpin(page)?;
    Ok(cpu::counter() - began)
}
