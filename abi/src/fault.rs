//! The bugs that the checked hypervisor can be told to have.

use crate::Switch;
use crate::named::named_enum;

/// One table gives each fault its name, the audit rule that catches it, and its description.
macro_rules! table {
    ($(#[$meta:meta])* $Enum:ident { $($Fault:ident = $number:literal, $name:literal, $rule:literal, $policy:expr, $what:literal;)+ }) => {
        named_enum! {
            $(#[$meta])*
            $Enum { $(#[doc = $what] $Fault = $number, $name;)+ }
        }

        impl $Enum {
            /// What the hypervisor does wrong.
            pub const fn description(self) -> &'static str {
                match self { $(Self::$Fault => $what,)+ }
            }

            /// The invariant or audit rule that should catch it.
            pub const fn rule(self) -> &'static str {
                match self { $(Self::$Fault => $rule,)+ }
            }

            /// The only policy under which the faulty code runs, if it is not both.
            pub const fn policy(self) -> Option<Switch> {
                match self { $(Self::$Fault => $policy,)+ }
            }
        }
    };
}

macro_rules! faults {
    (format_1 { $($first:tt)+ } format_2 { $($later:tt)* }) => {
        table! {
            /// An injectable fault that a bundle of format 1 can name. [`Bug`] has them all.
            Fault { $($first)+ }
        }
        table! {
            /// An injectable fault.
            #[non_exhaustive]
            Bug { $($first)+ $($later)* }
        }
    };
}

impl From<Fault> for Bug {
    fn from(fault: Fault) -> Self {
        Self::from_number(fault as u64).expect("one table numbers both")
    }
}

impl Bug {
    /// The same as a [`Fault`], if it is one.
    pub const fn as_fault(self) -> Option<Fault> {
        Fault::from_number(self as u64)
    }
}

const BOTH: Option<Switch> = None;
const FLUSH: Option<Switch> = Some(Switch::Flush);
const TAGGED: Option<Switch> = Some(Switch::Tagged);

faults! {
    format_1 {
        NoTlbiOnDel = 0, "no-tlbi-on-del", "valid_tlb", BOTH, "del removes the entry and leaves it in the TLB";
        NoTlbiOnUnpin = 1, "no-tlbi-on-unpin", "valid_tlb", BOTH, "page_unpin removes the stage-2 entry and leaves it in the TLB";
        NoUnmapOnUnpin = 2, "no-unmap-on-unpin", "valid_hypervisor", BOTH, "page_unpin frees the frame and never invalidates its stage-2 entry";
        NoFlushOnSwitch = 3, "no-flush-on-switch", "valid_tlb", FLUSH, "a switch of guest leaves the TLB as it is";
        NoFlushOnLswitch = 4, "no-flush-on-lswitch", "valid_tlb", BOTH, "lswitch reuses an ASID and leaves the old table's entries in the TLB";
        NoCacheFlush = 5, "no-cache-flush", "valid_cache", FLUSH, "a switch leaves the outermost data cache as it is";
        SharedVmid = 6, "shared-vmid", "valid_tlb", TAGGED, "every guest gets the same VMID";
        NoBarrier = 7, "no-barrier", "valid_tlb", BOTH, "an invalidation is issued before the store that it is for is visible";
        NoScrub = 8, "no-scrub", "scrubbed_before_use", BOTH, "page_pin hands out a frame with its last owner's data";
        NoCleanAfterScrub = 9, "no-clean-after-scrub", "valid_cache", BOTH, "a scrubbed frame's zeros stay in the cache, above the old data";
        SharedFrame = 10, "shared-frame", "valid_hypervisor", BOTH, "page_pin hands out a frame that another guest has";
        AliasedFrame = 11, "aliased-frame", "injective_hyper_mappings", BOTH, "page_pin puts a second pa on a frame that the guest has";
        WritableTable = 12, "writable-table", "table_protection", BOTH, "an untrusted guest's PT page is mapped like a data page";
        UnpinMapped = 13, "unpin-mapped", "valid_virtual_mapping", BOTH, "page_unpin frees a page that a table still maps";
        LswitchToData = 14, "lswitch-to-data", "valid_current_page", BOTH, "lswitch accepts a data page as a table";
        MapReserved = 15, "map-reserved", "valid_virtual_mapping", BOTH, "new maps a guest's page at a reserved address";
        MmuUntrapped = 16, "mmu-untrapped", "valid_untrusted_os_exec_mode", BOTH, "an untrusted guest is left in control of its MMU";
        PendingUncleared = 17, "pending-uncleared", "running_os_not_hypercall", BOTH, "a served call stays pending";
        WrongStatus = 18, "wrong-status", "same_result", BOTH, "a refused call reports success";
        RemapLive = 19, "remap-live", "break_before_make", BOTH, "new overwrites an entry that is in use";
        AlwaysExecutable = 20, "always-executable", "same_state", BOTH, "new makes every page executable";
        WritableCode = 21, "writable-code", "kernel_half", BOTH, "an untrusted guest's kernel half is all writable";
        NoStackGuard = 22, "no-stack-guard", "hypervisor_map", BOTH, "the page under the hypervisor's stack is mapped";
    }
    format_2 {
        LocalTlbi = 23, "local-tlbi", "valid_tlb", TAGGED, "a call invalidates on its own processor, when the guest has entries on another too";
        NoTlbiOnMove = 24, "no-tlbi-on-move", "valid_tlb", BOTH, "a trusted guest moves, and leaves its entries in its old processor's TLB";
        ActiveTwice = 25, "active-twice", "active_once", BOTH, "the first guest also runs in place of the second, on another processor";
        WrongColour = 26, "wrong-colour", "own_colours", BOTH, "page_pin gives a coloured guest a frame of the shared colours";
        CountersUntrapped = 27, "counters-untrapped", "el2_controls", BOTH, "guests are left to share the performance counters";
        NoScrubOnReset = 28, "no-scrub-on-reset", "scrubbed_before_use", BOTH, "an unmodified guest's reset leaves its RAM as it was";
        NoTlbiOnReset = 29, "no-tlbi-on-reset", "valid_tlb", BOTH, "an unmodified guest's reset leaves its entries in the TLB";
        NoCleanOnSetWay = 30, "no-clean-on-set-way", "valid_cache", BOTH, "an unmodified guest's set/way operations clean nothing";
        WritableFirmware = 31, "writable-firmware", "same_state", BOTH, "stage 2 lets an unmodified guest write its firmware";
    }
}
