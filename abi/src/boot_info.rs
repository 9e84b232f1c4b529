//! What a guest is told about itself.

use crate::named::named_enum;

named_enum! {
    /// How far a guest is trusted.
    Kind {
        /// It asks the hypervisor to edit its page tables.
        Untrusted = 0, "untrusted";
        /// It edits its own page tables. Stage 2 confines it all the same.
        Trusted = 1, "trusted";
        /// It knows nothing of Tabique, and sees a `virt` board.
        Unmodified = 2, "unmodified";
    }
}

named_enum! {
    /// What a switch of guest or of table does to the TLB and the caches.
    Switch {
        /// It empties them.
        Flush = 0, "flush";
        /// It leaves them, and VMIDs and ASIDs keep the entries apart.
        Tagged = 1, "tagged";
    }
}

/// The page at [`layout::BOOT_INFO`](crate::layout::BOOT_INFO). Bytes that hold nothing are zero.
#[repr(C)]
pub struct BootInfo {
    /// [`call::ABI_VERSION`](crate::call::ABI_VERSION).
    pub version: u64,
    /// The guest's place in the system file, from 0.
    pub id: u64,
    /// A [`Kind`]'s number.
    pub kind: u64,
    /// A [`Switch`]'s number.
    pub switch: u64,
    /// How many pages the guest may pin.
    pub quota: u64,
    /// Its table budget, in pages. A trusted guest also has this many zeroed, writable pages at
    /// [`layout::TABLE_WINDOW`](crate::layout::TABLE_WINDOW), for the lower levels of its tables.
    pub table_budget: u64,
    /// The length of `name`, in bytes.
    pub name_length: u64,
    /// The length of `args`, in bytes.
    pub args_length: u64,
    /// Its name, followed by a zero byte.
    pub name: [u8; Self::MAX_NAME + 1],
    /// Its arguments in UTF-8, followed by a zero byte.
    pub args: [u8; Self::MAX_ARGS + 1],
}

impl BootInfo {
    /// The longest name, in bytes.
    pub const MAX_NAME: usize = 63;
    /// The longest arguments, in bytes.
    pub const MAX_ARGS: usize = 2047;
}
