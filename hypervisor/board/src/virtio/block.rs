//! The block device. It serves a request in small steps, and can stop after any of them.
//!
//! A request's buffers are one stream of bytes: a header, the data, and a byte for the status. The
//! device walks them twice: to measure and check them, and then to move the data.

use core::ops::Range;

use super::queue::{Buffer, Chain, Layout, Queue};
use crate::{Host, Space};

pub const DEVICE: u32 = 2;
/// The configuration has the most segments and the block size, and flushes are taken.
pub const FEATURES: u32 = 1 << 2 | 1 << 6 | 1 << 9;

const SECTOR: u64 = 512;
const HEADER: u64 = 16;
const SERIAL_NUMBER: u64 = 20;

const READ: u32 = 0;
const WRITE: u32 = 1;
const FLUSH: u32 = 4;
const IDENTIFY: u32 = 8;
/// A legacy driver may add this to any of them. Every request is in order anyway.
const BARRIER: u32 = 1 << 31;

const OK: u8 = 0;
const IO_ERROR: u8 = 1;
const UNSUPPORTED: u8 = 2;

/// The word at `offset` in the configuration of a `disk` of so many bytes.
pub fn configuration(disk: u64, offset: usize) -> u32 {
    const CAPACITY: usize = 0;
    const MOST_SEGMENTS: usize = 12;
    const BLOCK_SIZE: usize = 20;
    match offset {
        CAPACITY => (disk / SECTOR) as u32,
        MOST_SEGMENTS => super::queue::DEFAULT_SIZE - 2,
        BLOCK_SIZE => SECTOR as u32,
        _ => 0,
    }
}

pub enum Progress {
    /// The queue is empty.
    Idle,
    Working,
    /// A request is finished, and the driver wants to know.
    Interrupt,
}

#[derive(Default)]
pub struct Block {
    queue: Queue,
    phase: Phase,
    request: Request,
}

#[derive(Default)]
enum Phase {
    #[default]
    Idle,
    Measuring,
    Moving,
}

#[derive(Default)]
struct Request {
    head: u16,
    chain: Chain,
    header: [u8; HEADER as usize],
    /// How many bytes the device may read, and how many after those it may write.
    readable: u64,
    writable: u64,
    status_address: u64,
    status: u8,
    /// The part of the stream that is still to be moved, and where on the disk that starts.
    data: Range<u64>,
    on_disk: u64,
    /// What is left of the present buffer, and where in the stream that starts.
    buffer: Buffer,
    position: u64,
}

impl Block {
    /// Reads one descriptor, or moves one sector at most. `None` if the driver broke the rules.
    pub fn step(&mut self, layout: &Layout, disk: u64, host: &mut dyn Host) -> Option<Progress> {
        let request = &mut self.request;
        match self.phase {
            Phase::Idle => {
                let Some(head) = self.queue.peek(layout, host)? else {
                    return Some(Progress::Idle);
                };
                *request = Request { head, chain: layout.chain(head), ..Request::default() };
                self.phase = Phase::Measuring;
            }
            Phase::Measuring if !request.chain.has_ended() => request.measure(host)?,
            Phase::Measuring => {
                request.decide(disk)?;
                request.chain = layout.chain(request.head);
                self.phase = Phase::Moving;
            }
            Phase::Moving if !request.data.is_empty() => request.move_data(host)?,
            Phase::Moving => {
                self.phase = Phase::Idle;
                host.write(Space::Ram, request.status_address, &[request.status])?;
                if self.queue.finish(layout, request.head, request.writable as u32, host)? {
                    return Some(Progress::Interrupt);
                }
            }
        }
        Some(Progress::Working)
    }
}

impl Request {
    fn kind(&self) -> u32 {
        u128::from_le_bytes(self.header) as u32 & !BARRIER
    }

    fn measure(&mut self, host: &mut dyn Host) -> Option<()> {
        let Buffer { address, length, writable } = self.chain.advance(host)?;
        if length == 0 {
            return Some(());
        }
        if writable {
            self.writable += length;
            self.status_address = address.checked_add(length - 1)?;
            return Some(());
        }
        if self.readable < HEADER {
            let part = self.readable as usize..(self.readable + length).min(HEADER) as usize;
            host.read(Space::Ram, address, self.header.get_mut(part)?)?;
        }
        self.readable += length;
        (self.writable == 0).then_some(())
    }

    /// Settles the status, and what is to be moved.
    fn decide(&mut self, disk: u64) -> Option<()> {
        let sent = self.readable.checked_sub(HEADER)?;
        let room = self.writable.checked_sub(1)?;
        let (start, length) = match self.kind() {
            READ => (self.readable, room),
            WRITE => (HEADER, sent),
            IDENTIFY => {
                self.data = self.readable..self.readable + room.min(SERIAL_NUMBER);
                return Some(());
            }
            kind => {
                self.status = if kind == FLUSH { OK } else { UNSUPPORTED };
                return Some(());
            }
        };
        self.on_disk = ((u128::from_le_bytes(self.header) >> 64) as u64).saturating_mul(SECTOR);
        if length.is_multiple_of(SECTOR) && self.on_disk.saturating_add(length) <= disk {
            self.data = start..start + length;
        } else {
            self.status = IO_ERROR;
        }
        Some(())
    }

    fn move_data(&mut self, host: &mut dyn Host) -> Option<()> {
        if self.buffer.length == 0 {
            self.buffer = self.chain.advance(host)?;
        }
        let Buffer { address, length, writable } = self.buffer;
        let mut count = length.min(self.data.start - self.position);
        if count == 0 && length > 0 {
            count = length.min(self.data.end - self.data.start).min(SECTOR);
            // The serial number is empty, as QEMU's is.
            let mut sector = [0; SECTOR as usize];
            let bytes = &mut sector[..count as usize];
            match (self.kind(), writable) {
                (WRITE, false) => {
                    host.read(Space::Ram, address, bytes)?;
                    host.write(Space::Disk, self.on_disk, bytes)?;
                }
                (WRITE, true) | (_, false) => return None,
                (kind, true) => {
                    if kind == READ {
                        host.read(Space::Disk, self.on_disk, bytes)?;
                    }
                    host.write(Space::Ram, address, bytes)?;
                }
            }
            self.on_disk += count;
            self.data.start += count;
        }
        self.buffer =
            Buffer { address: address.wrapping_add(count), length: length - count, writable };
        self.position += count;
        Some(())
    }
}
