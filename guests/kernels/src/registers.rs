//! Setting and reading back whole register files, to see what a trip to the hypervisor does to them.

use core::arch::asm;
use core::array;

use crate::{mrs, msr};

/// `x0` to `x30`.
pub type General = [u64; 31];

/// Defines a function that runs some instructions with all general registers given, and returns
/// them. Unlike a `Context`, it takes no exception, so it leaves the system registers alone.
macro_rules! with_general {
    ($(#[$doc:meta])* $name:ident: $($instruction:literal),+) => {
        $(#[$doc])*
        #[unsafe(naked)]
        pub extern "C" fn $name(x: &mut General) {
            core::arch::naked_asm!(
                "sub  sp, sp, #256",
                "str  x0, [sp]",
                ".irp n, 19,20,21,22,23,24,25,26,27,28,29,30",
                r"str x\n, [sp, #8 * \n]",
                ".endr",
                ".irp n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,0",
                r"ldr x\n, [x0, #8 * \n]",
                ".endr",
                $($instruction,)+
                "str  x0, [sp, #8]",
                "ldr  x0, [sp]",
                ".irp n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30",
                r"str x\n, [x0, #8 * \n]",
                ".endr",
                "ldr  x1, [sp, #8]",
                "str  x1, [x0]",
                ".irp n, 19,20,21,22,23,24,25,26,27,28,29,30",
                r"ldr x\n, [sp, #8 * \n]",
                ".endr",
                "add  sp, sp, #256",
                "ret",
            )
        }
    };
}

with_general! {
    /// `hvc #0`, under the rule of [`hvc`](crate::hvc).
    call: "hvc #0"
}
with_general! {
    /// `wfi`.
    wait: "wfi"
}
with_general! {
    /// Counts `x0` down to zero.
    count_down: "2: subs x0, x0, #1", "b.ne 2b"
}

/// Defines `SYSTEM_NAMES`, and access to those registers in that order.
macro_rules! system_registers {
    ($($name:literal $(as $encoding:literal)?),+ $(,)?) => {
        const SYSTEM_NAMES: &[&str] = &[$($name),+];

        fn read_system() -> [u64; SYSTEM_NAMES.len()] {
            [$(mrs!(system_registers!(@last $name $($encoding)?))),+]
        }

        fn write_system(mut value: impl FnMut() -> u64) {
            $({
                let value = value();
                // SAFETY: none of them affects memory or the code that runs at EL1.
                unsafe { msr!(system_registers!(@last $name $($encoding)?), value) };
            })+
        }
    };
    (@last $name:literal) => { $name };
    (@last $name:literal $encoding:literal) => { $encoding };
}

system_registers!(
    "TPIDR_EL0",
    "TPIDRRO_EL0",
    "TPIDR_EL1",
    "CONTEXTIDR_EL1",
    "SP_EL0",
    "ELR_EL1",
    "SPSR_EL1",
    "ESR_EL1",
    "FAR_EL1",
    "AFSR0_EL1",
    "AFSR1_EL1",
    "PAR_EL1",
    "CNTV_CVAL_EL0",
    // A soft-float assembler does not know these two by name.
    "FPCR" as "S3_3_C4_C4_0",
    "FPSR" as "S3_3_C4_C4_1",
);

/// The FP/SIMD registers, and the system registers that hold any value. FP must be enabled.
#[derive(PartialEq, Eq, Debug)]
pub struct Special {
    system: [u64; SYSTEM_NAMES.len()],
    vector: [u64; 64],
}

macro_rules! each_vector_register {
    ($instruction:literal, $memory:expr) => {
        asm!(
            ".arch_extension fp",
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
            concat!($instruction, r" q\n, [{}, #16 * \n]"),
            ".endr",
            ".arch_extension nofp",
            in(reg) $memory,
            options(nostack),
        )
    };
}

impl Special {
    /// What they hold now.
    pub fn read() -> Self {
        let mut vector = [0; 64];
        // SAFETY: the 32 registers fill the array exactly.
        unsafe { each_vector_register!("str", vector.as_mut_ptr()) };
        Self { system: read_system(), vector }
    }

    /// Writes `mark(0)`, `mark(1)`, ... to them, and returns what they kept of it.
    pub fn write(mark: impl Fn(u64) -> u64) -> Self {
        let mut index = 0;
        let mut next = || {
            index += 1;
            mark(index - 1)
        };
        let vector: [u64; 64] = array::from_fn(|_| next());
        // SAFETY: soft-float code keeps nothing in these registers.
        unsafe { each_vector_register!("ldr", vector.as_ptr()) };
        write_system(next);
        Self::read()
    }

    /// Each 64-bit value, with the name of what holds it.
    pub fn values(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let system = SYSTEM_NAMES.iter().copied().zip(self.system);
        system.chain(self.vector.map(|half| ("an FP/SIMD register", half)))
    }

    /// The first that no longer holds its value.
    pub fn changed(&self) -> Option<&'static str> {
        self.values().zip(Self::read().values()).find(|(was, is)| was != is).map(|(was, _)| was.0)
    }
}
