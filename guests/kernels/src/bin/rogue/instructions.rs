//! Random instructions at EL1, at EL0, and at EL0 in AArch32.

use core::array;

use fastrand::Rng;
use tabique_guest::{Cause, Context, PAGE_SIZE, Va, println};
use tabique_kernels::mrs;

use crate::encoding::Encoding;
use crate::sandbox::{self, BRK, KERNEL_CODE, SCRATCH, SLOTS, USER_CODE};
use crate::{Plan, pick};

const A32_BKPT: u32 = 0xe120_0070;
/// AArch32 user mode, with interrupts masked.
const A32_USER: u64 = 0x1d0;

#[derive(Clone, Copy, Debug)]
enum Mode {
    Kernel,
    User,
    User32,
}

pub fn random(Plan { mut random, count }: Plan) {
    sandbox::set_up();
    // ID_AA64PFR0_EL1.EL0 is 2 if EL0 has both execution states.
    let has_aarch32 = mrs!("id_aa64pfr0_el1") & 0xf == 2;
    let modes = [Mode::Kernel, Mode::User, Mode::User32];
    for &mode in &modes[..2 + usize::from(has_aarch32)] {
        let mut undefined = 0;
        for start in (0..count as usize).step_by(SLOTS) {
            let (draw, stop): (fn(&mut Rng) -> u32, _) = match mode {
                Mode::User32 => (a32_coprocessor, A32_BKPT),
                _ => (a64, BRK),
            };
            let page: [u32; SLOTS] = array::from_fn(|_| draw(&mut random));
            sandbox::load(page.into_iter(), stop);
            for (slot, &instruction) in page.iter().enumerate().take(count as usize - start) {
                undefined += u64::from(is_undefined(mode, slot, instruction, &mut random));
            }
        }
        println!("ran {count} random instructions in {mode:?} mode: {undefined} were undefined");
    }
}

/// Runs one. If it is undefined, the exception must be precise.
fn is_undefined(mode: Mode, slot: usize, instruction: u32, random: &mut Rng) -> bool {
    let (view, width) = match mode {
        Mode::Kernel => (KERNEL_CODE, u64::MAX),
        Mode::User => (USER_CODE, u64::MAX),
        Mode::User32 => (USER_CODE, u32::MAX.into()),
    };
    let x = array::from_fn(|_| operand(random) & width);
    let pc: Va = sandbox::slot(view, slot);
    let mut context = Context { x, sp: SCRATCH.0 + PAGE_SIZE / 2, pc, pstate: A32_USER };
    let exception = match mode {
        // SAFETY: no register points into the kernel half, and `a64` leaves out vital registers.
        Mode::Kernel => unsafe { context.run_kernel() },
        Mode::User => context.run_user(),
        // SAFETY: it is a mode of EL0.
        Mode::User32 => unsafe { context.run() },
    };
    let undefined = exception.cause() == Cause::Undefined;
    if undefined {
        // AArch32 has 15 registers, and may leave anything in the upper halves.
        let live = if width == u64::MAX { x.len() } else { 15 };
        let kept = (0..live).all(|n| context.x[n] & width == x[n]);
        assert!(kept && context.pc == pc, "{instruction:#010x} in {mode:?} mode: {context:x?}");
    }
    undefined
}

fn operand(random: &mut Rng) -> u64 {
    // With bit 63 clear and bit 62 set, no sum of two reaches the mapped part of the kernel half.
    let wild = random.u64(..1 << 61) | 1 << 62;
    let inside = SCRATCH.0 + random.u64(..PAGE_SIZE);
    pick(random, &[0, 8, SCRATCH.0, inside, wild])
}

/// Any instruction that comes back, with extra weight for the classes that reach the hypervisor.
fn a64(random: &mut Rng) -> u32 {
    // Each class is its fixed bits, and a mask of the bits that vary.
    const CLASSES: &[(u32, u32)] = &[
        (0, u32::MAX),
        (0, u32::MAX),
        (0x0800_0000, 0xf5ff_ffff), // loads and stores
        (0x0400_0000, 0xe1ff_ffff), // SVE
        (0x8000_0000, 0x61ff_ffff), // SME
        (0xd400_0000, 0x00ff_ffe3), // exception generation
        (0xd400_0000, 0x001f_ffe3), // svc, hvc, smc
        (0xd500_0000, 0x003f_ffff), // system
        (0xd518_0000, 0x0023_f3ff), // the crowded part of the system registers
        (0xd500_401f, 0x0007_0fe0), // PSTATE fields
        (0xd503_201f, 0x0000_1fe0), // hints and barriers
        (0xdac1_0000, 0x0000_7fff), // pointer authentication
    ];
    let (fixed, varying) = pick(random, CLASSES);
    let instruction = fixed | random.u32(..) & varying;
    let relative_branch = matches!(instruction >> 26 & 0x1f, 0b00101 | 0b01101 | 0b10101)
        && instruction >> 25 != 0b110_1010
        && instruction >> 25 != 0b110_1011;
    let exception_return = instruction >> 21 == 0xd69f_03e0 >> 21;
    let vital = Encoding::written_by(instruction).is_some_and(Encoding::is_vital);
    if relative_branch || exception_return || vital { a64(random) } else { instruction }
}

/// An access to coprocessor 14 or 15, under any condition: these trap with classes of their own.
fn a32_coprocessor(random: &mut Rng) -> u32 {
    const FORMS: &[(u32, u32)] = &[
        (0x0e00_0e10, 0x00ff_71ef), // mcr, mrc
        (0x0e00_0e10, 0x001f_7163), // the same, where most registers are
        (0x0e09_0f1c, 0x0010_70e3), // the PMU
        (0x0c40_0e00, 0x0017_713f), // mcrr, mrrc
        (0x0d80_5e00, 0x0017_0000), // ldc, stc
    ];
    const ALWAYS: u32 = 0xe;
    let (fixed, varying) = pick(random, FORMS);
    let condition = if random.bool() { ALWAYS } else { random.u32(..ALWAYS) };
    condition << 28 | fixed | random.u32(..) & varying
}
