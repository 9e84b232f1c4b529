//! An access to one of a device's 32-bit registers.

/// The bits of `value` under `mask` are written. A read has no mask.
#[derive(Clone, Copy)]
pub struct Write {
    pub value: u32,
    pub mask: u32,
}

impl Write {
    /// A read.
    pub const NONE: Self = Self { value: 0, mask: 0 };

    pub const fn whole(value: u32) -> Self {
        Self { value, mask: u32::MAX }
    }

    pub fn is_read(self) -> bool {
        self.mask == 0
    }

    /// The bits that are written as ones.
    pub fn ones(self) -> u32 {
        self.value & self.mask
    }

    /// Applies it to a register that has these `writable` bits, and gives the register's value.
    pub fn to(self, register: &mut u32, writable: u32) -> u32 {
        *register ^= (*register ^ self.value) & self.mask & writable;
        *register
    }

    /// The same for four fields of a byte each.
    pub fn to_bytes(self, fields: &mut [u8; 4], writable: u32) -> u32 {
        let value = self.to(&mut u32::from_le_bytes(*fields), writable);
        *fields = value.to_le_bytes();
        value
    }
}

/// Sets or clears these `bits` of `word`.
pub fn assign(word: &mut u32, bits: u32, on: bool) {
    *word = if on { *word | bits } else { *word & !bits };
}

/// The identification register at `offset`, one of the last eight in the frame of an Arm
/// peripheral with this `identity`. Each holds one byte, and the last four are the same for all.
pub fn identification(identity: u32, offset: usize) -> u32 {
    const COMPONENT: u32 = 0xb105_f00d;
    (if offset & 0x10 == 0 { identity } else { COMPONENT }) >> (offset % 0x10 * 2) & 0xff
}
