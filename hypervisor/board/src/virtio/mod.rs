//! The virtio-mmio slots (OASIS VIRTIO 1.2, "Virtio Over MMIO"), in the legacy form or the modern.
//! The first has the block device, if there is a disk. The others are empty.

mod block;
mod queue;

use tabique_abi::layout::virt::VIRTIO;

use self::block::Block;
use self::queue::{Layout, MAX_SIZE};
use crate::register::Write;
use crate::{Design, Host, Refusal};

const MAGIC: usize = 0x000;
const VERSION: usize = 0x004;
const DEVICE: usize = 0x008;
const VENDOR: usize = 0x00c;
const FEATURES: usize = 0x010;
const FEATURES_SELECTED: usize = 0x014;
const PAGE_SIZE: usize = 0x028;
const QUEUE_SELECTED: usize = 0x030;
const QUEUE_MAX_SIZE: usize = 0x034;
const QUEUE_SIZE: usize = 0x038;
const QUEUE_ALIGNMENT: usize = 0x03c;
const QUEUE_PAGE: usize = 0x040;
const QUEUE_READY: usize = 0x044;
const NOTIFY: usize = 0x050;
const INTERRUPT_STATUS: usize = 0x060;
const ACKNOWLEDGE: usize = 0x064;
const STATUS: usize = 0x070;
const DESCRIPTORS: usize = 0x080;
const AVAILABLE: usize = 0x090;
const USED: usize = 0x0a0;
const END_OF_QUEUE: usize = 0x0a8;
const SHARED_MEMORY: usize = 0x0b0;
const END_OF_SHARED_MEMORY: usize = 0x0c0;
const CONFIGURATION: usize = 0x100;

/// Drivers for `virt` check that the vendor is this one.
const QEMU: u32 = u32::from_le_bytes(*b"QEMU");
/// In the second word of features.
const VERSION_1: u32 = 1;
const NEEDS_RESET: u32 = 1 << 6;
/// The causes of an interrupt.
const BUFFER_USED: u32 = 1 << 0;
const CONFIGURATION_CHANGED: u32 = 1 << 1;

/// How much work one exit does, in steps that each move a sector at most.
const STEPS: u32 = 32;

/// What the driver last wrote to each register.
#[derive(Default)]
struct Registers([[u32; END_OF_QUEUE / 8]; 2]);

impl Registers {
    fn at(&mut self, offset: usize) -> &mut u32 {
        &mut self.0.as_flattened_mut()[offset / 4]
    }

    fn address(&mut self, offset: usize) -> u64 {
        u64::from(*self.at(offset)) | u64::from(*self.at(offset + 4)) << 32
    }

    /// Where the queue is, if the driver has set it up.
    fn layout(&mut self, modern: bool) -> Option<Layout> {
        let or = |value: u32, default: u32| if value == 0 { default } else { value };
        let size = or(*self.at(QUEUE_SIZE), queue::DEFAULT_SIZE);
        if modern {
            let [descriptors, available, used] =
                [self.address(DESCRIPTORS), self.address(AVAILABLE), self.address(USED)];
            return (*self.at(QUEUE_READY) != 0).then_some(Layout {
                size,
                descriptors,
                available,
                used,
            });
        }
        let start = u64::from(*self.at(QUEUE_PAGE)) * u64::from(or(*self.at(PAGE_SIZE), 1));
        (start != 0).then(|| Layout::legacy(start, size, or(*self.at(QUEUE_ALIGNMENT), 4096)))
    }
}

#[derive(Default)]
pub struct Virtio {
    registers: Registers,
    causes: u32,
    /// The driver has broken the rules, and gets no more service until it resets the device.
    broken: bool,
    block: Block,
}

impl Virtio {
    pub fn interrupt(&self) -> bool {
        self.causes != 0
    }

    /// An access at `offset` from the first slot.
    pub fn access(
        &mut self,
        design: &Design,
        offset: usize,
        write: Write,
        host: &mut dyn Host,
    ) -> Result<u32, Refusal> {
        let (modern, slot_size) = (design.modern_virtio, VIRTIO.1 as usize);
        let disk = design.disk.filter(|_| offset < slot_size);
        let has_queue = *self.registers.at(QUEUE_SELECTED) == 0;
        Ok(match (offset % slot_size, disk) {
            (MAGIC, _) => u32::from_le_bytes(*b"virt"),
            (VERSION, _) => 1 + u32::from(modern),
            (VENDOR, _) => QEMU,
            (_, None) => 0,
            (QUEUE_MAX_SIZE..NOTIFY | DESCRIPTORS..END_OF_QUEUE, _) if !has_queue => 0,
            (_, Some(disk)) if !write.is_read() => {
                self.write(offset, write, modern, disk, host)?;
                0
            }
            (DEVICE, _) => block::DEVICE,
            (FEATURES, _) => match *self.registers.at(FEATURES_SELECTED) {
                0 => block::FEATURES | queue::FEATURES,
                1 if modern => VERSION_1,
                _ => 0,
            },
            (QUEUE_MAX_SIZE, _) => MAX_SIZE,
            (QUEUE_PAGE | QUEUE_READY, _) => *self.registers.at(offset),
            (INTERRUPT_STATUS, _) => self.causes,
            (STATUS, _) => *self.registers.at(STATUS) | if self.broken { NEEDS_RESET } else { 0 },
            (SHARED_MEMORY..END_OF_SHARED_MEMORY, _) => u32::MAX,
            (CONFIGURATION.., Some(disk)) => block::configuration(disk, offset - CONFIGURATION),
            _ => 0,
        })
    }

    fn write(
        &mut self,
        offset: usize,
        write: Write,
        modern: bool,
        disk: u64,
        host: &mut dyn Host,
    ) -> Result<(), Refusal> {
        match (offset, write.ones()) {
            (STATUS | QUEUE_PAGE, 0) => {
                // Legacy drivers give their page size once, before they reset the device.
                let page_size = *self.registers.at(PAGE_SIZE);
                *self = Self::default();
                *self.registers.at(PAGE_SIZE) = page_size;
            }
            (ACKNOWLEDGE, causes) => self.causes &= !causes,
            (NOTIFY, queue) if queue as u16 == 0 && !self.broken => {
                if let Some(layout) = self.registers.layout(modern) {
                    return self.serve(&layout, disk, host);
                }
            }
            (..END_OF_QUEUE, _) => _ = write.to(self.registers.at(offset), u32::MAX),
            _ => {}
        }
        Ok(())
    }

    /// Works on the queue for a bounded time. The store that notified the device is not done until
    /// the queue is empty, so the work goes on in the guest's own turns.
    fn serve(&mut self, layout: &Layout, disk: u64, host: &mut dyn Host) -> Result<(), Refusal> {
        for _ in 0..STEPS {
            match self.block.step(layout, disk, host) {
                Some(block::Progress::Idle) => return Ok(()),
                Some(block::Progress::Working) => {}
                Some(block::Progress::Interrupt) => self.causes |= BUFFER_USED,
                None => {
                    self.broken = true;
                    self.causes |= CONFIGURATION_CHANGED;
                    return Ok(());
                }
            }
        }
        Err(Refusal::Unfinished)
    }
}
