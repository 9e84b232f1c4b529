//! The three kinds of address, which never mix.

use core::fmt;
use core::ops::Add;

/// The size of a page, in bytes.
pub const PAGE_SIZE: u64 = 4096;

/// A 64-bit number that prints in hexadecimal. JSON gets a string: its numbers stop at 2^53.
macro_rules! hexadecimal {
    ($(#[$doc:meta])* $Name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(transparent)]
        pub struct $Name(pub u64);

        impl fmt::Display for $Name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{:#x}", self.0)
            }
        }

        impl fmt::Debug for $Name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({self})", stringify!($Name))
            }
        }

        #[cfg(feature = "wire")]
        impl serde::Serialize for $Name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                if to.is_human_readable() { to.collect_str(self) } else { to.serialize_u64(self.0) }
            }
        }

        #[cfg(feature = "wire")]
        impl<'de> serde::Deserialize<'de> for $Name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                deserialize_number(from).map(Self)
            }
        }
    };
}

#[cfg(feature = "wire")]
fn deserialize_number<'de, D: serde::Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
    use serde::{Deserialize, de::Error};
    if !from.is_human_readable() {
        return u64::deserialize(from);
    }
    let text = alloc::string::String::deserialize(from)?;
    text.strip_prefix("0x")
        .and_then(|digits| u64::from_str_radix(digits, 16).ok())
        .ok_or_else(|| D::Error::custom("expected a hexadecimal number such as \"0x1000\""))
}

macro_rules! address {
    ($(#[$doc:meta])* $Name:ident) => {
        hexadecimal!($(#[$doc])* $Name);

        impl $Name {
            /// How far into its page the address lies.
            #[inline]
            pub const fn offset(self) -> u64 {
                self.0 % PAGE_SIZE
            }

            /// The start of its page.
            #[inline]
            pub const fn page(self) -> Self {
                Self(self.0 - self.offset())
            }

            /// The address `count` pages further on.
            #[inline]
            pub const fn plus_pages(self, count: u64) -> Self {
                Self(self.0 + count * PAGE_SIZE)
            }
        }

        impl Add<u64> for $Name {
            type Output = Self;

            #[inline]
            fn add(self, bytes: u64) -> Self {
                Self(self.0 + bytes)
            }
        }
    };
}

address! {
    /// A virtual address: what a load or a store names.
    Va
}
address! {
    /// A guest-physical address. Each guest has its own, from zero.
    Pa
}
address! {
    /// A machine address. No guest ever learns one.
    Ma
}
hexadecimal! {
    /// A register, a descriptor or a page's value.
    Word
}
