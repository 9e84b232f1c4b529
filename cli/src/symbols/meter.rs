//! A reader of DWARF that gives out when too much has been asked of it.
//!
//! DWARF's tables refer to each other, so a small file can be made to cost any amount of time,
//! memory or stack. Every one of those grows only as the parser reads, so all are bounded here.

use std::borrow::Cow;
use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use gimli::{EndianSlice, LittleEndian, Reader, ReaderOffsetId, Result};

/// How many reads one file gets in all.
const READS: usize = 16 << 20;
/// Some steps of the parser read little and work long.
const PATIENCE: Duration = Duration::from_secs(20);
/// How far the parser's recursion may go. A thread has 2 MiB.
const STACK_BYTES: usize = 512 << 10;

#[derive(Debug)]
pub struct Meter {
    reads_left: Cell<usize>,
    time_left: Cell<Duration>,
    /// When the present lookup last looked at the clock, and where its stack began.
    lookup: Cell<(Instant, usize)>,
}

#[derive(Clone, Debug)]
pub struct Metered<'a> {
    bytes: EndianSlice<'a, LittleEndian>,
    meter: Rc<Meter>,
}

impl Meter {
    pub fn new() -> Rc<Self> {
        Rc::new(Self {
            reads_left: Cell::new(READS),
            time_left: Cell::new(PATIENCE),
            lookup: Cell::new((Instant::now(), stack_place())),
        })
    }

    /// A lookup starts here. The time since the last one is not charged.
    pub fn start(&self) {
        self.lookup.set((Instant::now(), stack_place()));
    }

    pub fn reader<'a>(self: &Rc<Self>, bytes: &'a [u8]) -> Metered<'a> {
        Metered { bytes: EndianSlice::new(bytes, LittleEndian), meter: self.clone() }
    }

    /// Charges a read of `bytes`.
    fn charge(&self, bytes: usize) -> Result<()> {
        let (since, stack) = self.lookup.get();
        let mut left = self.reads_left.get().saturating_sub(1 + bytes / 16);
        if left.is_multiple_of(64) {
            let now = Instant::now();
            self.time_left.set(self.time_left.get().saturating_sub(now - since));
            self.lookup.set((now, stack));
        }
        if self.time_left.get().is_zero() || stack.abs_diff(stack_place()) > STACK_BYTES {
            left = 0;
        }
        self.reads_left.set(left);
        if left == 0 { Err(gimli::Error::Io) } else { Ok(()) }
    }
}

fn stack_place() -> usize {
    let local = 0u8;
    std::hint::black_box(&raw const local).addr()
}

impl Reader for Metered<'_> {
    type Endian = LittleEndian;
    type Offset = usize;

    fn endian(&self) -> LittleEndian {
        LittleEndian
    }

    fn len(&self) -> usize {
        self.bytes.len()
    }

    fn empty(&mut self) {
        self.bytes.empty();
    }

    fn truncate(&mut self, length: usize) -> Result<()> {
        self.bytes.truncate(length)
    }

    fn offset_from(&self, base: &Self) -> usize {
        self.bytes.offset_from(base.bytes)
    }

    fn offset_id(&self) -> ReaderOffsetId {
        self.bytes.offset_id()
    }

    fn lookup_offset_id(&self, id: ReaderOffsetId) -> Option<usize> {
        self.bytes.lookup_offset_id(id)
    }

    fn find(&self, byte: u8) -> Result<usize> {
        self.meter.charge(0)?;
        let found = Reader::find(&self.bytes, byte);
        self.meter.charge(found.unwrap_or(self.len()))?;
        found
    }

    fn skip(&mut self, length: usize) -> Result<()> {
        self.meter.charge(0)?;
        self.bytes.skip(length)
    }

    fn split(&mut self, length: usize) -> Result<Self> {
        self.meter.charge(0)?;
        Ok(Self { bytes: Reader::split(&mut self.bytes, length)?, meter: self.meter.clone() })
    }

    fn to_slice(&self) -> Result<Cow<'_, [u8]>> {
        self.meter.charge(self.len())?;
        self.bytes.to_slice()
    }

    fn to_string(&self) -> Result<Cow<'_, str>> {
        self.meter.charge(self.len())?;
        Reader::to_string(&self.bytes)
    }

    fn to_string_lossy(&self) -> Result<Cow<'_, str>> {
        self.meter.charge(self.len())?;
        Reader::to_string_lossy(&self.bytes)
    }

    fn read_slice(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.meter.charge(buffer.len())?;
        self.bytes.read_slice(buffer)
    }
}
