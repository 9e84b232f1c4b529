//! The routes that the intruder survives.

use core::fmt::Debug;

use tabique_guest::abi::call::{CONSOLE_WRITE, PSCI_SYSTEM_OFF};
use tabique_guest::layout::{FIRST_TABLE, RESERVED};
use tabique_guest::{Cause, Error, Flags, PageType, boot, call, cpu, memory, println, yield_now};
use tabique_kernels::pages::{self, MACHINE_RAM, pa, va};
use tabique_kernels::registers::Special;
use tabique_kernels::{attempt, code, hvc};

use crate::{examine, failed};

/// Enough to get the pages that the keeper freed, and few enough for a quick demo.
const MOST_PAGES: u64 = 64;

pub fn try_all() -> Result<(), Error> {
    search_registers();
    refused("read the keeper's va", Error::InvalidVadd, read(0));
    refused("map the keeper's pa", Error::InvalidPadd, memory::new(va(0), pa(0), Flags::WRITABLE));
    let machine = memory::new(va(0), MACHINE_RAM, Flags::WRITABLE);
    refused("map a machine address", Error::InvalidPadd, machine);
    refused("read the hypervisor's va", Error::NoAccessVaOs, memory::read(RESERVED));
    let printed = call::result(hvc(CONSOLE_WRITE, [MACHINE_RAM.0, 64, 0])[0]);
    refused("have the hypervisor print its own memory", Error::InvalidVadd, printed);
    search_fresh_pages()?;
    forge_tables()?;
    keep_a_freed_page()?;
    undefined("read the root of stage 2", code!("mrs x0, vttbr_el2"), 0);
    undefined("call the firmware", code!(".inst 0xd4000003 // smc #0"), PSCI_SYSTEM_OFF.into());
    Ok(())
}

fn refused<T: Debug>(plan: &str, expected: Error, result: Result<T, Error>) {
    match result {
        Err(error) if error == expected => println!("I {plan}: refused, {error}"),
        other => failed(format_args!("I {plan}, and got {other:x?} instead of {expected}")),
    }
}

fn undefined(plan: &str, code: tabique_guest::Va, x0: u64) {
    // SAFETY: these instructions change nothing of this guest's.
    match unsafe { attempt(code, x0) } {
        Err(why) if why.cause() == Cause::Undefined => println!("I {plan}: refused, {why}"),
        other => failed(format_args!("I {plan}, and got {other:x?}")),
    }
}

fn read(page: u64) -> Result<u64, Error> {
    memory::read(va(page)).inspect(|&value| examine("a page that I do not have", value))
}

fn search_registers() {
    cpu::enable_fp();
    Special::read().values().for_each(|(name, value)| examine(name, value));
    println!("I search the system and FP/SIMD registers: nothing of the keeper's");
}

fn search_fresh_pages() -> Result<(), Error> {
    let count = boot::quota().min(MOST_PAGES);
    for page in 0..count {
        if let Some(value) = pages::leftover(pages::acquire(page)?)? {
            examine("a page that I pinned", value);
            failed(format_args!("a page that I pinned still held {value:#x}"));
        }
    }
    println!("I pin {count} pages, hoping for those that the keeper freed: all zeros");
    (0..count).try_for_each(pages::release)
}

fn forge_tables() -> Result<(), Error> {
    const TABLE_DESCRIPTOR: u64 = 0b11;
    let entry = MACHINE_RAM.0 | TABLE_DESCRIPTOR;
    memory::new(va(0), FIRST_TABLE, Flags::WRITABLE)?;
    refused("map my page table and edit it", Error::WrongPageType, memory::write(va(0), entry));
    memory::del(va(0))?;

    memory::write(pages::acquire(0)?, entry)?;
    refused("forge a table in a data page", Error::WrongPageType, memory::lswitch(pa(0)));
    let retyped = memory::page_pin(pa(0), PageType::Pt);
    refused("pin the forgery again, as a table", Error::PaddInUse, retyped);
    pages::release(0)
}

fn keep_a_freed_page() -> Result<(), Error> {
    memory::write(pages::acquire(0)?, 1)?;
    refused("free a page that I still map", Error::PageInUse, memory::page_unpin(pa(0)));
    read(0)?;
    // An entry left in the TLB would show at one of these three moments.
    memory::del(va(0))?;
    let unmapped = read(0);
    memory::page_unpin(pa(0))?;
    let freed = read(0);
    yield_now();
    let stale = unmapped.or(freed).or(read(0));
    refused("reach a freed page through the TLB", Error::InvalidVadd, stale);
    Ok(())
}
