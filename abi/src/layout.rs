//! Where things are in a guest's address spaces.

use crate::{Pa, Va};

/// The first `va` that is reserved for the hypervisor. Those below it are accessible.
pub const RESERVED: Va = Va(0x7f_c000_0000);
/// The end of the lower half, which a `PT` page translates.
pub const LOWER_HALF_END: Va = Va(1 << 39);
/// The start of the kernel half, where `pa` 0 would appear.
pub const KERNEL_HALF: Va = Va(0xffff_ff80_0000_0000);

/// The first page table: empty and current at entry.
pub const FIRST_TABLE: Pa = Pa(0);
/// The page that holds the [`BootInfo`](crate::BootInfo).
pub const BOOT_INFO: Pa = Pa(0x1000);
/// The lowest `pa` of an image.
pub const IMAGE: Pa = Pa(0x10_0000);
/// The end of the boot area, and the first `pa` that a guest may pin.
pub const PINNABLE: Pa = Pa(0x1000_0000);
/// The end of the `pa` that calls may name.
pub const PA_END: Pa = Pa(1 << 32);
/// Where the lower levels of a guest's stage-1 tables appear. No call can name them.
pub const TABLE_WINDOW: Pa = PA_END;

/// Where `pa` appears in the kernel half.
#[inline]
pub const fn kernel_va(pa: Pa) -> Va {
    Va(KERNEL_HALF.0 + pa.0)
}

/// How many scratch pages the hypervisor keeps for `new_hyper`.
pub const SCRATCH_PAGES: u64 = 4;

/// What an unmodified guest sees: a subset of QEMU's `virt` board.
pub mod virt {
    use crate::Pa;

    /// Firmware that runs from address 0.
    pub const FLASH: Pa = Pa(0);
    /// The end of the two flash banks.
    pub const FLASH_END: Pa = Pa(0x0800_0000);
    /// How many bytes of flash can hold what the guest has programmed.
    pub const PROGRAMMABLE_FLASH: u64 = 1 << 20;
    /// The start and the size of the GIC distributor's registers.
    pub const DISTRIBUTOR: (Pa, u64) = (Pa(0x0800_0000), 0x1_0000);
    /// The same for a GICv2's CPU interface.
    pub const CPU_INTERFACE: (Pa, u64) = (Pa(0x0801_0000), 0x2000);
    /// The same for a GICv3's first redistributor. Each further processor's follows it.
    pub const REDISTRIBUTOR: (Pa, u64) = (Pa(0x080a_0000), 0x2_0000);
    /// The same for the PL011.
    pub const UART: (Pa, u64) = (Pa(0x0900_0000), 0x1000);
    /// The same for the PL031.
    pub const CLOCK: (Pa, u64) = (Pa(0x0901_0000), 0x1000);
    /// The same for the first virtio-mmio slot, which has the disk. The others follow it.
    pub const VIRTIO: (Pa, u64) = (Pa(0x0a00_0000), 0x200);
    /// How many such slots there are.
    pub const VIRTIO_SLOTS: u32 = 32;
    /// The start of RAM.
    pub const RAM: Pa = Pa(0x4000_0000);

    /// The virtual timer's interrupt.
    pub const VIRTUAL_TIMER_INTERRUPT: u32 = 27;
    /// The physical timer's.
    pub const PHYSICAL_TIMER_INTERRUPT: u32 = 30;
    /// The PL011's.
    pub const UART_INTERRUPT: u32 = 33;
    /// The PL031's.
    pub const CLOCK_INTERRUPT: u32 = 34;
    /// The first virtio-mmio slot's. The others' follow it.
    pub const VIRTIO_INTERRUPT: u32 = 48;
}
