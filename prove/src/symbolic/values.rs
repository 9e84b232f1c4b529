//! Addresses, values and counts as symbols, and the context. Comparing two symbols asks the oracle.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use super::WritePolicy;
use crate::Variant;
use crate::logic::{Sort, Term, decide};

macro_rules! symbols {
    ($($Name:ident: $sort:ident),+) => {$(
        #[derive(Clone, Copy, Debug)]
        pub struct $Name(pub Term);

        impl $Name {
            /// Any one.
            pub fn named(name: &str) -> Self {
                Self(Sort::$sort.constant(name))
            }

            /// The variable that keys use.
            pub fn key() -> Self {
                Self(Sort::$sort.key())
            }
        }

        impl PartialEq for $Name {
            fn eq(&self, other: &Self) -> bool {
                decide(self.0.is(other.0))
            }
        }

        impl Eq for $Name {}

        impl Default for $Name {
            fn default() -> Self {
                Self::named(concat!("default.", stringify!($sort)))
            }
        }

        // The rules derive these for the model's users. A rule that used one would need a meaning.

        impl Ord for $Name {
            fn cmp(&self, _: &Self) -> Ordering {
                unimplemented!("symbols have no order")
            }
        }

        impl PartialOrd for $Name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl Hash for $Name {
            fn hash<H: Hasher>(&self, _: &mut H) {
                unimplemented!("symbols have no hash")
            }
        }

        impl fmt::Display for $Name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(stringify!($sort))
            }
        }
    )+};
}

symbols!(ProcessorId: Processor, GuestId: Guest, Va: Va, Pa: Pa, Ma: Ma, Value: Value, Stored: Stored);

impl From<Value> for Stored {
    fn from(value: Value) -> Self {
        Self(Sort::Stored.function("some", &[value.0]))
    }
}

impl Stored {
    pub fn unwrap_or(self, default: u64) -> Value {
        Value(Sort::Value.function(&format!("unwrap_or_{default}"), &[self.0]))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Count(pub Term);

impl PartialEq for Count {
    fn eq(&self, other: &Self) -> bool {
        decide(self.0.is(other.0))
    }
}

impl PartialOrd for Count {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(match (self.le(other), self.ge(other)) {
            (true, true) => Ordering::Equal,
            (true, false) => Ordering::Less,
            (false, _) => Ordering::Greater,
        })
    }

    // Each of these asks one question, where `partial_cmp` asks two.

    fn le(&self, other: &Self) -> bool {
        decide(self.0.at_most(other.0))
    }

    fn ge(&self, other: &Self) -> bool {
        other.le(self)
    }

    fn lt(&self, other: &Self) -> bool {
        !other.le(self)
    }
}

/// Any context of one variant.
#[derive(Clone, Copy)]
pub struct Context {
    pub variant: Variant,
    pub write_policy: WritePolicy,
    pub max_cache: Count,
    pub max_tlb: Count,
}

impl Context {
    pub fn new(variant: Variant) -> Self {
        let [max_cache, max_tlb] = ["max_cache", "max_tlb"].map(|it| Count(Sort::Int.constant(it)));
        Self { variant, write_policy: variant.write_policy, max_cache, max_tlb }
    }

    /// What `Boot` demands of the sizes.
    pub fn has_room(&self) -> Term {
        let one = Term::from(1);
        one.at_most(self.ways().0)
            & self.ways().0.at_most(self.max_cache.0)
            & one.at_most(self.max_tlb.0)
    }

    pub fn tagged(&self) -> bool {
        self.variant.tagged
    }

    pub fn ways(&self) -> Count {
        if self.tagged() { Count(Sort::Int.constant("ways")) } else { self.max_cache }
    }

    pub fn cache_set(&self, va: Va) -> Term {
        Sort::Set.function("cache_set", &[va.0])
    }

    pub fn is_accessible(&self, va: Va) -> Term {
        Sort::Bool.function("accessible", &[va.0])
    }

    pub fn accessible(&self, va: Va) -> bool {
        decide(self.is_accessible(va))
    }

    pub fn trusted(&self, os: GuestId) -> bool {
        decide(Sort::Bool.function("trusted", &[os.0]))
    }

    pub fn quota(&self, os: GuestId) -> Count {
        Count(Sort::Int.function("quota", &[os.0]))
    }

    pub fn is_in_boot_area(&self, os: GuestId, pa: Pa) -> Term {
        Sort::Bool.function("in_boot_area", &[os.0, pa.0])
    }

    pub fn in_boot_area(&self, os: GuestId, pa: Pa) -> bool {
        decide(self.is_in_boot_area(os, pa))
    }

    pub fn has_page(&self, ma: Ma) -> bool {
        decide(Sort::Bool.function("has_page", &[ma.0]))
    }
}

/// Any number of processors, and any policies.
#[derive(Clone, Copy)]
pub struct Topology;

impl Topology {
    pub fn flushes(&self, os: GuestId) -> bool {
        decide(Sort::Bool.function("flushes", &[os.0]))
    }
}
