//! What the witness knows of each frame. A mask has a bit for each of its 64 lines.

use crate::{GuestId, LINE, PAGE};

/// How many frames get their records at once.
const CHUNK: usize = 64;

#[derive(Clone, Copy)]
pub struct Frame {
    /// The guest whose stage 2 has it.
    pub owner: Option<GuestId>,
    /// Where that guest has it.
    pub pa: u64,
    /// That guest may write it.
    pub writable: bool,
    /// It is one of the tables that the witness follows.
    pub is_table: bool,
    /// The lines that still hold what they did at boot, or what the last owner left.
    pub old: u64,
    /// The lines for which memory itself still does, beneath the caches.
    pub old_in_memory: u64,
    /// The lines that EL2 has written and not cleaned.
    pub dirty: u64,
    /// The lines that it has begun to clean, and not waited for.
    pub cleaning: u64,
    /// The lines that an unmodified owner has written with its caches on.
    pub cached: u64,
    /// When EL2 last wrote it, or finished cleaning it.
    pub settled: u64,
    /// Where EL2 last wrote it, and last cleaned it.
    pub written_by: Option<u64>,
    pub cleaned_by: Option<u64>,
}

impl Frame {
    /// Nobody's, and full of somebody's data.
    pub const UNKNOWN: Self = Self {
        owner: None,
        pa: 0,
        writable: false,
        is_table: false,
        old: u64::MAX,
        old_in_memory: u64::MAX,
        dirty: 0,
        cleaning: 0,
        cached: 0,
        settled: 0,
        written_by: None,
        cleaned_by: None,
    };
}

/// The records, which cost memory only for RAM that is touched.
pub struct Frames {
    start: u64,
    chunks: Vec<Option<Box<[Frame; CHUNK]>>>,
}

impl Frames {
    pub fn new(start: u64, bytes: u64) -> Self {
        Self { start, chunks: vec![None; (bytes.div_ceil(PAGE) as usize).div_ceil(CHUNK)] }
    }

    /// The record of the frame that holds `ma`, which is in RAM.
    pub fn of(&mut self, ma: u64) -> &mut Frame {
        let index = ((ma - self.start) / PAGE) as usize;
        let chunk = &mut self.chunks[index / CHUNK];
        &mut chunk.get_or_insert_with(|| Box::new([Frame::UNKNOWN; CHUNK]))[index % CHUNK]
    }
}

/// The start of the page or frame that holds `address`.
pub fn page(address: u64) -> u64 {
    address & !(PAGE - 1)
}

/// The mask of the lines that `bytes` from `ma` touch, within one frame.
pub fn lines(ma: u64, bytes: u64) -> u64 {
    let (first, last) = (ma % PAGE / LINE, (ma % PAGE + bytes - 1).min(PAGE - 1) / LINE);
    (u64::MAX << first) & (u64::MAX >> (63 - last))
}
