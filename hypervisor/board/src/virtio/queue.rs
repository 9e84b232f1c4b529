//! A split virtqueue, from the device's side.
//!
//! All of it is in the guest's RAM, and may change at any moment. So each value is read once and
//! then checked. `None` always means that the driver has broken the rules.

use crate::{Host, Space};

pub const MAX_SIZE: u32 = 1024;
/// For a legacy driver that never gives one.
pub const DEFAULT_SIZE: u32 = 256;
/// Any layout of a request among its buffers, and indirect descriptors.
pub const FEATURES: u32 = 1 << 27 | 1 << 28;

const DESCRIPTOR: u64 = 16;
const HAS_NEXT: u16 = 1 << 0;
const WRITABLE: u16 = 1 << 1;
const INDIRECT: u16 = 1 << 2;
/// Each ring starts with its flags and its index.
const INDEX: u64 = 2;
const RING: u64 = 4;
const NO_INTERRUPT: u16 = 1;

/// Where the three parts of a queue are.
pub struct Layout {
    pub size: u32,
    pub descriptors: u64,
    pub available: u64,
    pub used: u64,
}

impl Layout {
    /// In the legacy interface, one follows another.
    pub fn legacy(descriptors: u64, size: u32, alignment: u32) -> Self {
        let available = descriptors.wrapping_add(DESCRIPTOR * u64::from(size));
        let end = available.wrapping_add(RING + 2 * u64::from(size));
        let used = end.checked_next_multiple_of(alignment.into()).unwrap_or(0);
        Self { size, descriptors, available, used }
    }

    /// The chain that starts with the descriptor `head`.
    pub fn chain(&self, head: u16) -> Chain {
        let Self { descriptors: table, size, .. } = *self;
        Chain { table, size, left: size, next: Some(head), indirect: false }
    }
}

fn read_index(host: &mut dyn Host, base: u64, offset: u64) -> Option<u16> {
    let mut bytes = [0; 2];
    host.read(Space::Ram, base.wrapping_add(offset), &mut bytes)?;
    Some(u16::from_le_bytes(bytes))
}

/// How far the device has come. It finishes each request before it takes the next, so one count
/// serves both rings.
#[derive(Default)]
pub struct Queue {
    served: u16,
}

impl Queue {
    /// The head of the next request, if there is one.
    pub fn peek(&self, layout: &Layout, host: &mut dyn Host) -> Option<Option<u16>> {
        let waiting = read_index(host, layout.available, INDEX)?.wrapping_sub(self.served);
        if layout.size > MAX_SIZE || u32::from(waiting) > layout.size {
            return None;
        }
        if waiting == 0 {
            return Some(None);
        }
        read_index(host, layout.available, RING + 2 * self.place(layout)?).map(Some)
    }

    fn place(&self, layout: &Layout) -> Option<u64> {
        u64::from(self.served).checked_rem(layout.size.into())
    }

    /// Gives the request at `head` back. Says whether the driver wants an interrupt for it.
    pub fn finish(
        &mut self,
        layout: &Layout,
        head: u16,
        written: u32,
        host: &mut dyn Host,
    ) -> Option<bool> {
        let element = (u64::from(written) << 32 | u64::from(head)).to_le_bytes();
        host.write(Space::Ram, layout.used.wrapping_add(RING + 8 * self.place(layout)?), &element)?;
        self.served = self.served.wrapping_add(1);
        host.write(Space::Ram, layout.used.wrapping_add(INDEX), &self.served.to_le_bytes())?;
        Some(read_index(host, layout.available, 0)? & NO_INTERRUPT == 0)
    }
}

/// Part of a request.
#[derive(Clone, Copy, Default)]
pub struct Buffer {
    pub address: u64,
    pub length: u64,
    /// By the device.
    pub writable: bool,
}

/// A place in a chain of descriptors.
#[derive(Default)]
pub struct Chain {
    table: u64,
    size: u32,
    /// A chain that has more descriptors than its table is a loop.
    left: u32,
    next: Option<u16>,
    indirect: bool,
}

impl Chain {
    pub fn has_ended(&self) -> bool {
        self.next.is_none()
    }

    /// The next buffer. A descriptor that leads to an indirect table gives an empty one.
    pub fn advance(&mut self, host: &mut dyn Host) -> Option<Buffer> {
        let index = self.next.filter(|index| u32::from(*index) < self.size)?;
        self.left = self.left.checked_sub(1)?;
        let mut bytes = [0; DESCRIPTOR as usize];
        host.read(Space::Ram, self.table.wrapping_add(DESCRIPTOR * u64::from(index)), &mut bytes)?;
        let fields = u128::from_le_bytes(bytes);
        let (address, length) = (fields as u64, (fields >> 64) as u32);
        let (flags, next) = ((fields >> 96) as u16, (fields >> 112) as u16);
        if flags & INDIRECT == 0 {
            self.next = (flags & HAS_NEXT != 0).then_some(next);
            return Some(Buffer {
                address,
                length: length.into(),
                writable: flags & WRITABLE != 0,
            });
        }
        if self.indirect || !length.is_multiple_of(DESCRIPTOR as u32) {
            return None;
        }
        let size = length / DESCRIPTOR as u32;
        *self =
            Self { table: address, size, left: size.min(MAX_SIZE), next: Some(0), indirect: true };
        Some(Buffer::default())
    }
}
