//! Which load or store a guest aimed at a device.

use tock_registers::register_bitfields;

register_bitfields![u64,
    /// A data abort's syndrome.
    pub Syndrome [
        WRITE OFFSET(6) NUMBITS(1) [],
        CACHE_MAINTENANCE OFFSET(8) NUMBITS(1) [],
        WIDE OFFSET(15) NUMBITS(1) [],
        REGISTER OFFSET(16) NUMBITS(5) [],
        SIGNED OFFSET(21) NUMBITS(1) [],
        SIZE OFFSET(22) NUMBITS(2) [],
        VALID OFFSET(24) NUMBITS(1) [],
    ],
    /// A64's "load/store register", pre-indexed or post-indexed.
    Indexed [
        REGISTER OFFSET(0) NUMBITS(5) [],
        BASE OFFSET(5) NUMBITS(5) [],
        STEP OFFSET(12) NUMBITS(9) [],
        OPERATION OFFSET(22) NUMBITS(2) [],
        SIZE OFFSET(30) NUMBITS(2) [],
    ]
];

/// A load or a store of one general register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transfer {
    pub bytes: u64,
    pub store: bool,
    /// 31 is the zero register.
    pub register: usize,
    signed: bool,
    /// The register is an `x`, not a `w`.
    wide: bool,
    /// The base register, and what the instruction adds to it.
    pub write_back: Option<(usize, i64)>,
}

impl Transfer {
    /// The one that the processor has decoded, if it has.
    pub fn from_syndrome(syndrome: u64) -> Option<Self> {
        Syndrome::VALID.is_set(syndrome).then(|| Self {
            bytes: 1 << Syndrome::SIZE.read(syndrome),
            store: Syndrome::WRITE.is_set(syndrome),
            register: Syndrome::REGISTER.read(syndrome) as usize,
            signed: Syndrome::SIGNED.is_set(syndrome),
            wide: Syndrome::WIDE.is_set(syndrome),
            write_back: None,
        })
    }

    /// The processor does not decode one that moves its base register, though compilers make
    /// those of any loop over a device's registers.
    pub fn from_instruction(instruction: u32) -> Option<Self> {
        const FIXED_BITS: u32 = 0x3f20_0400;
        const INDEXED: u32 = 0x3800_0400;
        const STACK_POINTER: usize = 31;
        let word = u64::from(instruction);
        let (size, operation) = (Indexed::SIZE.read(word), Indexed::OPERATION.read(word));
        let base = Indexed::BASE.read(word) as usize;
        (instruction & FIXED_BITS == INDEXED && base != STACK_POINTER).then(|| Self {
            bytes: 1 << size,
            store: operation == 0b00,
            register: Indexed::REGISTER.read(word) as usize,
            signed: operation >= 0b10,
            wide: operation == 0b10 || size == 0b11,
            write_back: Some((base, sign_extend(Indexed::STEP.read(word), 9))),
        })
    }

    /// What the register holds after a load of `value`.
    pub fn extend(self, value: u64) -> u64 {
        let value = if self.signed { sign_extend(value, 8 * self.bytes) as u64 } else { value };
        if self.wide { value } else { value & u64::from(u32::MAX) }
    }
}

fn sign_extend(value: u64, bits: u64) -> i64 {
    (value << (64 - bits)) as i64 >> (64 - bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn loaded(instruction: u32, value: u64) -> u64 {
        Transfer::from_instruction(instruction).unwrap().extend(value)
    }

    #[test]
    fn indexed_forms_are_decoded() {
        // str w1, [x0], #4
        let store = Transfer::from_instruction(0xb800_4401).unwrap();
        assert_eq!((store.bytes, store.store, store.register), (4, true, 1));
        assert_eq!(store.write_back, Some((0, 4)));
        // ldr x2, [x3, #-8]!
        let load = Transfer::from_instruction(0xf85f_8c62).unwrap();
        assert_eq!((load.bytes, load.store, load.write_back), (8, false, Some((3, -8))));
    }

    #[test]
    fn loads_extend_as_their_instruction_says() {
        // ldrb w0, ldrsb w0, ldrsb x0, ldrsw x0 and ldr x0, from [x1], #1
        assert_eq!(loaded(0x3840_1420, 0x80), 0x80);
        assert_eq!(loaded(0x38c0_1420, 0x80), 0xffff_ff80);
        assert_eq!(loaded(0x3880_1420, 0x80), 0xffff_ffff_ffff_ff80);
        assert_eq!(loaded(0xb880_1420, 0x8000_0000), 0xffff_ffff_8000_0000);
        assert_eq!(loaded(0xf840_1420, u64::MAX), u64::MAX);
    }

    #[test]
    fn other_instructions_are_refused() {
        // ldp x0, x1, [x2]; ldr q0, [x1], #16; ldxr w0, [x1]; str w1, [sp], #4; ldraa x0, [x1]
        for instruction in [0xa940_0440, 0x3cc1_0420, 0x885f_7c20, 0xb800_47e1, 0xf820_0420] {
            assert_eq!(Transfer::from_instruction(instruction), None, "{instruction:#x}");
        }
        assert_eq!(Transfer::from_syndrome(0x9200_0046), None);
    }
}
