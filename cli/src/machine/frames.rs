//! Sorts what the hypervisor sends into records and notices, in the order that they came.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tabique_abi::notice::{self, Marked, Notice};
use tabique_abi::stream::{self, Deframer, MAX_FRAME, Record};

/// The notices that have arrived. Every clone sees the same ones.
#[derive(Clone, Default)]
pub struct Notices(Arc<Mutex<VecDeque<Notice>>>);

impl Notices {
    /// A caller that never looks must not make the list grow for ever.
    const MOST: usize = 1 << 16;

    /// The notices since the last call, oldest first.
    pub fn take(&self) -> Vec<Notice> {
        self.list().drain(..).collect()
    }

    fn add(&self, notice: Notice) {
        let mut list = self.list();
        if list.len() == Self::MOST {
            list.pop_front();
        }
        list.push_back(notice);
    }

    fn list(&self) -> MutexGuard<'_, VecDeque<Notice>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(super) struct Frames {
    /// Whole frames, still stuffed.
    waiting: VecDeque<Vec<u8>>,
    partial: Vec<u8>,
    deframer: Deframer,
    pub notices: Notices,
    /// How many bytes the frames so far taken had.
    taken: u64,
}

impl Frames {
    pub fn extend(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if byte == 0 {
                self.waiting.push_back(std::mem::take(&mut self.partial));
            } else if self.partial.len() <= MAX_FRAME {
                self.partial.push(byte);
            }
        }
        self.pass_on_notices();
    }

    /// Adds a record of the host's own, in place of whatever the hypervisor had begun to send.
    pub fn add(&mut self, record: &Record) {
        self.partial.clear();
        self.extend(&stream::frame(record));
    }

    pub fn has_record(&self) -> bool {
        self.waiting.iter().any(|frame| !notice::is_marked(frame))
    }

    /// The record, and how many bytes of the stream it ends. `None` if there is none, or if it
    /// cannot be read.
    pub fn next_record(&mut self) -> Option<(Record<'_>, u64)> {
        self.pass_on_notices();
        let frame = self.waiting.pop_front()?;
        self.feed(&frame);
        Some((self.deframer.push(0)?.ok()?, self.taken))
    }

    /// Passes on those that come before the next record.
    fn pass_on_notices(&mut self) {
        while let Some(frame) = self.waiting.pop_front_if(|frame| notice::is_marked(frame)) {
            self.feed(&frame);
            if let Some(Ok(notice)) = self.deframer.push::<Marked<Notice>>(0) {
                self.notices.add(notice.into_inner());
            }
        }
    }

    fn feed(&mut self, frame: &[u8]) {
        self.taken += frame.len() as u64 + 1;
        for &byte in frame {
            self.deframer.push::<()>(byte);
        }
    }
}

#[cfg(test)]
mod tests {
    use tabique_abi::stream::frame;

    use super::*;

    #[test]
    fn a_notice_appears_with_the_record_that_follows_it() {
        let notice = |number| frame(&Marked::new(Notice::Processor(number)));
        let stream =
            [notice(0), frame(&Record::Ready), notice(1), frame(&Record::Ready), notice(2)];
        let mut frames = Frames::default();
        frames.extend(&stream.concat());
        for number in 0..2 {
            assert_eq!(frames.next_record().map(|(record, _)| record), Some(Record::Ready));
            assert_eq!(frames.notices.take(), [Notice::Processor(number)]);
        }
        assert!(!frames.has_record());
        frames.extend(&[]);
        assert_eq!(frames.notices.take(), [Notice::Processor(2)]);
    }
}
