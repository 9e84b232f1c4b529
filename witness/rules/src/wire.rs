//! How values pass between the command and the plugin. Both come from one build, so the form has
//! no version.

/// A value that can be written as bytes, and read back.
pub trait Wire: Sized {
    fn put(&self, to: &mut Vec<u8>);
    /// Takes one from the front of `from`.
    fn take(from: &mut &[u8]) -> Option<Self>;
}

macro_rules! integers {
    ($($Type:ty),+) => {$(
        impl Wire for $Type {
            fn put(&self, to: &mut Vec<u8>) {
                to.extend(self.to_le_bytes());
            }

            fn take(from: &mut &[u8]) -> Option<Self> {
                let bytes;
                (bytes, *from) = from.split_first_chunk()?;
                Some(Self::from_le_bytes(*bytes))
            }
        }
    )+};
}
integers!(u8, u16, u32, u64);

impl Wire for bool {
    fn put(&self, to: &mut Vec<u8>) {
        to.push(u8::from(*self));
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        u8::take(from).map(|byte| byte != 0)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, to: &mut Vec<u8>) {
        self.is_some().put(to);
        self.iter().for_each(|value| value.put(to));
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        if bool::take(from)? { T::take(from).map(Some) } else { Some(None) }
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, to: &mut Vec<u8>) {
        (self.len() as u64).put(to);
        self.iter().for_each(|item| item.put(to));
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        (0..u64::take(from)?).map(|_| T::take(from)).collect()
    }
}

impl<T: Wire + Copy + Default, const N: usize> Wire for [T; N] {
    fn put(&self, to: &mut Vec<u8>) {
        self.iter().for_each(|item| item.put(to));
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        let mut items = [T::default(); N];
        for item in &mut items {
            *item = T::take(from)?;
        }
        Some(items)
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, to: &mut Vec<u8>) {
        self.0.put(to);
        self.1.put(to);
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        Some((A::take(from)?, B::take(from)?))
    }
}

impl Wire for String {
    fn put(&self, to: &mut Vec<u8>) {
        self.as_bytes().to_vec().put(to);
    }

    fn take(from: &mut &[u8]) -> Option<Self> {
        Self::from_utf8(Vec::take(from)?).ok()
    }
}

/// Implements [`Wire`] for a struct, or for an enum whose variants are numbered here.
macro_rules! wire {
    ($Type:ident { $($field:ident),+ $(,)? }) => {
        impl $crate::Wire for $Type {
            fn put(&self, to: &mut Vec<u8>) {
                $($crate::Wire::put(&self.$field, to);)+
            }

            fn take(from: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::Wire::take(from)?),+ })
            }
        }
    };
    (enum $Type:ident { $($number:literal: $Variant:ident $(($($field:ident),+))?),+ $(,)? }) => {
        impl $crate::Wire for $Type {
            fn put(&self, to: &mut Vec<u8>) {
                match self {$(
                    Self::$Variant $(($($field),+))? => {
                        to.push($number);
                        $($($crate::Wire::put($field, to);)+)?
                    }
                )+}
            }

            fn take(from: &mut &[u8]) -> Option<Self> {
                match <u8 as $crate::Wire>::take(from)? {
                    $($number => {
                        $($(let $field = $crate::Wire::take(from)?;)+)?
                        Some(Self::$Variant $(($($field),+))?)
                    })+
                    _ => None,
                }
            }
        }
    };
}
pub(crate) use wire;
