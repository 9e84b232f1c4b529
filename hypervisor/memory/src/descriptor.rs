//! The VMSAv8-64 descriptors that the hypervisor writes, for 4 KiB pages.

use tabique_abi::{Flags, Ma, Pa, PageType};
use tock_registers::fields::FieldValue;
use tock_registers::register_bitfields;

register_bitfields![u64,
    pub Descriptor [
        KIND OFFSET(0) NUMBITS(2) [Block = 0b01, TableOrPage = 0b11],
        /// Stage 1: an index into `MAIR_ELx`.
        ATTR_INDEX OFFSET(2) NUMBITS(3) [Normal = 0, Device = 1],
        /// Stage 2: the memory type itself.
        MEM_ATTR OFFSET(2) NUMBITS(4) [NormalWriteBack = 0b1111, ForcedWriteBack = 0b0110],
        /// Stage 1: `AP[1]`. It must be set in the EL2 regime, which has no EL0.
        USER OFFSET(6) NUMBITS(1) [],
        /// Stage 1: `AP[2]`.
        READ_ONLY OFFSET(7) NUMBITS(1) [],
        S2AP OFFSET(6) NUMBITS(2) [ReadOnly = 0b01, ReadWrite = 0b11],
        SHAREABILITY OFFSET(8) NUMBITS(2) [Inner = 0b11],
        ACCESSED OFFSET(10) NUMBITS(1) [],
        NOT_GLOBAL OFFSET(11) NUMBITS(1) [],
        ADDRESS OFFSET(12) NUMBITS(36) [],
        PXN OFFSET(53) NUMBITS(1) [],
        /// `UXN` in the EL1 regime.
        XN OFFSET(54) NUMBITS(1) [],
    ]
];

use Descriptor::{
    ACCESSED, ADDRESS, ATTR_INDEX, KIND, MEM_ATTR, NOT_GLOBAL, PXN, READ_ONLY, S2AP, SHAREABILITY,
    USER, XN,
};

/// An entry that maps nothing.
pub const INVALID: u64 = 0;

#[inline(always)]
pub fn is_valid(entry: u64) -> bool {
    entry & 1 != 0
}

/// The table or the page that `entry` leads to.
#[inline(always)]
pub fn address(entry: u64) -> u64 {
    entry & (ADDRESS.mask << ADDRESS.shift)
}

/// An entry that leads to the next level's table.
pub fn table(address: u64) -> u64 {
    address | KIND::TableOrPage.value
}

/// What stage 2 lets a guest do with a frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage2 {
    /// Anything.
    Memory,
    /// Read and execute: an unmodified guest's firmware.
    Rom,
    /// Read, which is all that the walker needs: a table that only the hypervisor may edit.
    Table,
}

/// The bits that all of a machine's stage-2 pages have.
#[derive(Clone, Copy)]
pub struct Stage2Pages(u64);

impl Stage2Pages {
    pub fn new(forces_write_back: bool) -> Self {
        let memory_type =
            if forces_write_back { MEM_ATTR::ForcedWriteBack } else { MEM_ATTR::NormalWriteBack };
        Self((KIND::TableOrPage + memory_type + SHAREABILITY::Inner + ACCESSED::SET).value)
    }

    #[inline(always)]
    pub fn page(self, frame: Ma, access: Stage2) -> u64 {
        let access = match access {
            Stage2::Memory => S2AP::ReadWrite,
            Stage2::Rom => S2AP::ReadOnly,
            Stage2::Table => S2AP::ReadOnly + XN::SET,
        };
        frame.0 | self.0 | access.value
    }

    /// The level-2 entry of 2 MiB of memory, which faults until it is marked as accessed.
    pub fn block(self, first: Ma) -> u64 {
        (KIND::Block + ACCESSED::CLEAR).modify(self.page(first, Stage2::Memory))
    }
}

/// Whether a valid `entry` above level 3 maps memory itself.
pub fn is_block(entry: u64) -> bool {
    KIND.read(entry) == KIND::Block.value
}

/// The stage-1 permission bits for each combination of [`Flags`].
const PERMISSIONS: [u64; 8] = {
    let mut all = [0; 8];
    let mut flags = Flags::READ_ONLY;
    while flags.0 <= Flags::ALL.0 {
        let (user, executable) = (flags.contains(Flags::USER), flags.contains(Flags::EXECUTABLE));
        all[flags.0 as usize] = USER.val(user as u64).value
            | READ_ONLY.val(!flags.contains(Flags::WRITABLE) as u64).value
            | XN.val(!(executable && user) as u64).value
            | PXN.val((!executable || user) as u64).value;
        flags.0 += 1;
    }
    all
};

#[inline(always)]
fn stage1(pa: Pa, flags: Flags, rest: FieldValue<u64, Descriptor::Register>) -> u64 {
    let permissions = PERMISSIONS[(flags.0 & Flags::ALL.0) as usize];
    pa.0 | permissions | (ATTR_INDEX::Normal + SHAREABILITY::Inner + rest).value
}

/// A page of the lower half. A `PT` page gets no access flag, so that using it faults distinctly.
#[inline(always)]
pub fn lower_page(pa: Pa, flags: Flags, page_type: PageType) -> u64 {
    let accessed = ACCESSED.val(u64::from(page_type == PageType::Rw));
    stage1(pa, flags, KIND::TableOrPage + NOT_GLOBAL::SET + accessed)
}

/// A page of an untrusted guest's kernel half, which is the same under every ASID.
pub fn kernel_page(pa: Pa, flags: Flags) -> u64 {
    stage1(pa, flags, KIND::TableOrPage + ACCESSED::SET)
}

/// A gigabyte of a trusted guest's kernel half.
pub fn kernel_block(pa: Pa) -> u64 {
    stage1(pa, Flags::WRITABLE | Flags::EXECUTABLE, KIND::Block + ACCESSED::SET)
}

/// What the hypervisor's own map says of a range. Nothing is both writable and executable.
#[derive(Clone, Copy)]
pub enum El2 {
    Code,
    Constants,
    Data,
    Device,
}

/// A page of the EL2 regime at level 3, or a block above it.
pub fn el2_leaf(at: Ma, level: u8, usage: El2) -> u64 {
    let kind = if level == 3 { KIND::TableOrPage } else { KIND::Block };
    let usage = match usage {
        El2::Code => ATTR_INDEX::Normal + READ_ONLY::SET,
        El2::Constants => ATTR_INDEX::Normal + READ_ONLY::SET + XN::SET,
        El2::Data => ATTR_INDEX::Normal + XN::SET,
        El2::Device => ATTR_INDEX::Device + XN::SET,
    };
    at.0 | (kind + usage + USER::SET + SHAREABILITY::Inner + ACCESSED::SET).value
}

/// A `TTBRn_EL1` or a `VTTBR_EL2`: a root, and its ASID or VMID.
#[inline(always)]
pub fn base_register(root: u64, tag: u8) -> u64 {
    const TAG_SHIFT: u32 = 48;
    root | u64::from(tag) << TAG_SHIFT
}
