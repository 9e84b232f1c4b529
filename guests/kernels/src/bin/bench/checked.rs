//! What an action costs on the checked build, with its share of the periodic full audits.

use tabique_guest::{Error, Flags, PageType, cpu, memory};
use tabique_kernels::pages::{pa, va};

use crate::clock::instructions;
use crate::{Mean, Setting};

const ACTIONS_IN_A_ROUND: u64 = 4;
/// A round that takes this many times the shortest has had a full audit in it.
const SPIKE: u64 = 4;

/// Every round edits the same table.
pub fn action(it: &Setting) -> Result<Mean, Error> {
    period(it, || round(it, 0))
}

/// The rounds go through all the tables in turn, so each edits the one that has been idle longest.
pub fn scattered_action(it: &Setting) -> Result<Mean, Error> {
    let mut number = 0;
    period(it, || {
        number = (number + 512) % it.neighbour.max(1);
        round(it, number)
    })
}

/// Counts one whole period: from the end of a full audit to the end of the next, each of which
/// must come within `rounds`.
fn period(it: &Setting, mut round: impl FnMut() -> Result<u64, Error>) -> Result<Mean, Error> {
    // The first round may pay for the edits before it, and one more may hold a full audit.
    let shortest = round()?.min(round()?).min(round()?);
    let mut until_audited = || {
        let mut ticks = 0;
        for rounds in 1..=it.rounds {
            let took = round()?;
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

/// Unmaps page `number` and maps it again. An exit follows each edit, so the audit sees them all.
fn round(it: &Setting, number: u64) -> Result<u64, Error> {
    let spare = pa(it.neighbour + 1);
    let began = cpu::counter();
    memory::del(va(number))?;
    memory::page_pin(spare, PageType::Rw)?;
    memory::new(va(number), pa(number), Flags::WRITABLE)?;
    memory::page_unpin(spare)?;
    Ok(cpu::counter() - began)
}
