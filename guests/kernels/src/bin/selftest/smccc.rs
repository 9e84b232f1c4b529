//! The calling convention, and the standard calls.

use core::array;

use tabique_guest::abi::call::*;
use tabique_guest::{Cause, Error};
use tabique_kernels::pages::{pa, va};
use tabique_kernels::registers::{self, General};
use tabique_kernels::{attempt, code, trusted};

/// Makes a call with a mark in every other register, and checks all 31 afterwards.
#[track_caller]
pub fn answers(function: u32, arguments: &[u64], results: &[u64]) {
    let mut expected: General = array::from_fn(|n| 0xa5a5_0000_0000_5a00 + n as u64);
    // Only `w0` names the function.
    expected[0] = 0xdead_beef << 32 | u64::from(function);
    expected[1..=arguments.len()].copy_from_slice(arguments);
    let mut actual = expected;
    registers::call(&mut actual);
    expected[..results.len()].copy_from_slice(results);
    assert_eq!(actual, expected, "function {function:#x}");
}

pub fn check() -> Result<(), Error> {
    answers(VERSION, &[], &[0, 1]);
    answers(SMCCC_VERSION, &[], &[VERSION_1_1]);
    answers(SMCCC_ARCH_FEATURES, &[0x8000_7777], &[NOT_SUPPORTED]);
    answers(SMCCC_ARCH_FEATURES, &[SMCCC_VERSION.into()], &[0]);
    answers(VENDOR_UID, &[], &UID.map(u64::from));
    answers(YIELD, &[], &[0]);
    answers(CONSOLE_WRITE, &[0, 0], &[0]);
    answers(CONSOLE_WRITE, &[0, 1], &[Error::InvalidVadd as u64]);
    answers(BATCH, &[0, 0], &[0, 0]);
    answers(BATCH, &[8, 1], &[Error::InvalidVadd as u64, 0]);

    let if_untrusted = |status| [if trusted() { Error::WrongTrust as u64 } else { status }];
    answers(PAGE_PIN, &[pa(0).0, 0], &[0]);
    answers(PAGE_PIN, &[pa(0).0, 0], &[Error::PaddInUse as u64]);
    answers(NEW, &[va(0).0, pa(0).0, 1], &if_untrusted(0));
    answers(NEW, &[va(0).0, pa(0).0, 1], &if_untrusted(Error::VaddInUse as u64));
    answers(LSWITCH, &[0], &if_untrusted(0));
    answers(LSWITCH, &[pa(0).0], &if_untrusted(Error::WrongPageType as u64));
    answers(DEL, &[va(0).0], &if_untrusted(0));
    answers(DEL, &[va(0).0], &if_untrusted(Error::InvalidVadd as u64));
    answers(PAGE_UNPIN, &[pa(0).0], &[0]);
    answers(PAGE_UNPIN, &[pa(0).0], &[Error::InvalidPadd as u64]);

    crate::psci::check();

    const SMC32_NEW: u32 = NEW & !(1 << 30);
    let unknown = [0, 1, u32::MAX, VERSION - 1, BATCH + 1, NEW + 0x100, NEXT_STEP, SMC32_NEW];
    for function in unknown {
        answers(function, &[], &[NOT_SUPPORTED]);
    }

    // SAFETY: neither instruction may do anything.
    let (other_hvc, smc) = unsafe {
        let smc = code!(".inst 0xd4000003 // smc #0");
        (attempt(code!("hvc #1"), EXIT.into()), attempt(smc, PSCI_SYSTEM_OFF.into()))
    };
    assert_eq!(other_hvc, Ok(NOT_SUPPORTED));
    assert_eq!(smc.map_err(|why| why.cause()), Err(Cause::Undefined));
    Ok(())
}
