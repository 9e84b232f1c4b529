//! The keeper's secret, made so that a piece of it is recognised anywhere.

const TAG: u64 = 0x5e_c2e7;

/// A word of the secret. Each half has the tag, so that a 32-bit register shows it too.
pub const fn word(index: u64) -> u64 {
    TAG << 40 | (index >> 8 & 0xff) << 32 | TAG << 8 | index & 0xff
}

/// Whether `value` has a piece of the secret.
pub const fn is_in(value: u64) -> bool {
    value >> 40 == TAG || value >> 8 & 0xff_ffff == TAG
}
