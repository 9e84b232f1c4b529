//! The invariants' names, and what a broken one reports.

use core::fmt;

use crate::{GuestId, Ma, Pa, ProcessorId, Va};

macro_rules! invariants {
    ($(#[$meta:meta])* $Enum:ident: $($Invariant:ident, $name:literal, $statement:literal;)+) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $Enum {
            $(#[doc = $statement] $Invariant,)+
        }

        impl $Enum {
            /// All of them, in order.
            pub const ALL: &[Self] = &[$(Self::$Invariant),+];

            /// The model's name for it.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$Invariant => $name,)+ }
            }

            /// What it demands, in words.
            pub const fn statement(self) -> &'static str {
                match self { $(Self::$Invariant => $statement,)+ }
            }
        }

        impl fmt::Display for $Enum {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }
    };
}

invariants! {
    /// The 12 parts of `valid_state`, in the order in which they are checked.
    Invariant:
    TrustedOsNotHypercall, "trusted_os_not_hypercall", "only untrusted guests have pending calls";
    RunningOsNotHypercall, "running_os_not_hypercall", "a guest does not run while its call is pending";
    ValidHyperExecMode, "valid_hyper_exec_mode", "the hypervisor executes in svc";
    ValidTrustedOsExecMode, "valid_trusted_os_exec_mode", "a trusted guest executes in svc";
    ValidUntrustedOsExecMode, "valid_untrusted_os_exec_mode", "an untrusted guest executes in usr";
    ValidHypervisor, "valid_hypervisor", "a guest owns every page in its p2m";
    ValidVirtualMapping, "valid_virtual_mapping", "a guest's tables map its own pages at accessible va, and the hypervisor's at reserved va";
    ValidCurrentPage, "valid_current_page", "a guest's curr_page is one of its own tables";
    InjectiveHyperMappings, "injective_hyper_mappings", "a p2m has each page at one pa only";
    VaHasValidPa, "va_has_valid_pa", "a page that is mapped at an accessible va is in the guest's p2m";
    ValidCache, "valid_cache", "the cache fits its bound, and its lines match the tables and memory";
    ValidTlb, "valid_tlb", "the TLB fits its bound, and its entries match the tables";
}

invariants! {
    /// † What every reachable state has besides. Without these, a step could break the 12.
    #[non_exhaustive]
    Auxiliary:
    ActiveOnce, "active_once", "a guest is active on one processor at most";
    OwnedPageIsPinned, "owned_page_is_pinned", "a page that a guest owns is in its p2m";
    OnlyTablesHaveEntries, "only_tables_have_entries", "only a guest's PT pages have entries";
    DirtyLineIsAlone, "dirty_line_is_alone", "a page with a dirty line has no other line, in any cache";
    FlushedCache, "flushed_cache", "a flushed guest's pages have lines only while it is active";
    TagsMatchVariant, "tags_match_variant", "TLB entries have a tag under VIPT, and none under VIVT";
    FlushedTlb, "flushed_tlb", "a flushed guest has TLB entries only where it is active, and no other guest has any there";
}

/// A broken invariant, with the parts of its witness that apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Violation {
    pub invariant: Invariant,
    pub guest: Option<GuestId>,
    pub va: Option<Va>,
    pub pa: Option<Pa>,
    pub ma: Option<Ma>,
}

/// A broken invariant of either kind, with the parts of its witness that apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Breach {
    /// The name of the [`Invariant`] or the [`Auxiliary`] one.
    pub name: &'static str,
    /// What it demands, in words.
    pub statement: &'static str,
    /// Only if there are several.
    pub processor: Option<ProcessorId>,
    pub guest: Option<GuestId>,
    pub va: Option<Va>,
    pub pa: Option<Pa>,
    pub ma: Option<Ma>,
}

impl From<Violation> for Breach {
    fn from(Violation { invariant, guest, va, pa, ma }: Violation) -> Self {
        let (name, statement) = (invariant.name(), invariant.statement());
        Self { name, statement, processor: None, guest, va, pa, ma }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Breach::from(*self).fmt(f)
    }
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is broken", self.name)?;
        let mut separator = ":";
        let mut part = |label, value: Option<&dyn fmt::Display>| match value {
            Some(value) => write!(f, "{} {label} {value}", core::mem::replace(&mut separator, ",")),
            None => Ok(()),
        };
        part("processor", self.processor.as_ref().map(|it| it as _))?;
        part("guest", self.guest.as_ref().map(|it| it as _))?;
        part("va", self.va.as_ref().map(|it| it as _))?;
        part("pa", self.pa.as_ref().map(|it| it as _))?;
        part("ma", self.ma.as_ref().map(|it| it as _))
    }
}

impl core::error::Error for Violation {}

impl core::error::Error for Breach {}
