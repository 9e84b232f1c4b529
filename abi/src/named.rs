//! Enums whose variants have a number for the ABI and a name for people.

/// Defines such an enum, with `ALL`, `name`, `from_name`, `from_number` and `Display`.
macro_rules! named_enum {
    ($(#[$meta:meta])* $Enum:ident { $($(#[$doc:meta])* $Variant:ident = $number:literal, $name:literal;)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "wire", derive(serde::Serialize, serde::Deserialize))]
        #[repr(u8)]
        pub enum $Enum {
            $($(#[$doc])* #[cfg_attr(feature = "wire", serde(rename = $name))] $Variant = $number,)+
        }

        impl $Enum {
            /// Every variant, in order.
            pub const ALL: &[Self] = &[$(Self::$Variant),+];

            /// The name that files, commands and messages use.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$Variant => $name,)+ }
            }

            /// The variant of that name, in any letter case.
            pub fn from_name(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.name().eq_ignore_ascii_case(name))
            }

            /// The variant of that number.
            #[inline]
            pub const fn from_number(number: u64) -> Option<Self> {
                match number { $($number => Some(Self::$Variant),)+ _ => None }
            }
        }

        impl core::fmt::Display for $Enum {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

pub(crate) use named_enum;
