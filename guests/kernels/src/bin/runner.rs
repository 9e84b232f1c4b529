//! Performs the lines of a scenario, as the hypervisor hands them out.
//!
//! It flushes nothing and touches little between steps, so that a stale translation stays in the TLB.
#![no_std]
#![no_main]

use tabique_guest::abi::call::{NEXT_STEP, NOT_SUPPORTED, page_va};
use tabique_guest::abi::step::Operation;
use tabique_guest::{Error, Flags, Pa, PageType, Va, call, entry, exit, memory};

entry!(main);

fn main() -> Result<(), &'static str> {
    let mut outcome = Ok(0);
    loop {
        let report = [NEXT_STEP.into(), Error::status(outcome.map(drop)), outcome.unwrap_or(0), 0];
        // SAFETY: this call neither pins nor unpins.
        let [status, operation, a, b] = unsafe { call::raw(report) };
        if status == NOT_SUPPORTED {
            return Err("this guest runs scenarios: use `tabique check`");
        }
        let operation = Operation::from_number(operation).filter(|known| !known.is_hyper());
        outcome = perform(operation.ok_or("the step is not one for a guest")?, a, b);
    }
}

fn perform(operation: Operation, a: u64, b: u64) -> Result<u64, Error> {
    match operation {
        Operation::New => memory::new(Va(a), Pa(b), Flags::WRITABLE)?,
        Operation::Del => memory::del(Va(a))?,
        Operation::Lswitch => memory::lswitch(Pa(a))?,
        Operation::Pin => {
            memory::page_pin(Pa(a), PageType::from_number(b).ok_or(Error::BadArgument)?)?
        }
        Operation::Unpin => memory::page_unpin(Pa(a))?,
        Operation::Read => return memory::read(page_va(a)?),
        Operation::Write => memory::write(page_va(a)?, b)?,
        _ => exit(0),
    }
    Ok(0)
}
