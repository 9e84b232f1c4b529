//! How far each frame has come on its way to a guest, and when it last left the caches.

use alloc::vec::Vec;
use core::ops::Range;

use tabique_abi::{Ma, PAGE_SIZE};
use tabique_memory::Op;
use tabique_model::Invariant;

use super::Time;
use crate::finding::{Check, Finding, rule};

/// Each step counts only after the one before.
#[derive(Clone, Copy, Default, PartialEq)]
enum Scrub {
    #[default]
    Dirty,
    Zeroed,
    CleanIssued,
    Cleaned,
    FetchesIssued,
    Ready,
}

#[derive(Clone, Copy, Default)]
struct Frame {
    scrub: Scrub,
    /// When a clean of it was last complete.
    cleaned: Time,
}

pub struct Frames {
    ram: Range<Ma>,
    /// Up to the highest that has been zeroed: the heap is sized by the guests, not by the machine.
    frames: Vec<Vec<Frame>>,
    /// The frames whose clean no barrier has waited for, and those that then wait for the rest.
    /// A processor leaves the turnstile with neither, or its work does not count.
    cleaning: Vec<Range<usize>>,
    cleaned: Vec<Range<usize>>,
}

/// How many frames are kept in one piece of the heap.
const PART: usize = 512;

impl Frames {
    pub fn new(ram: &Range<Ma>) -> Self {
        Self { ram: ram.clone(), frames: Vec::new(), cleaning: Vec::new(), cleaned: Vec::new() }
    }

    fn index(&self, frame: Ma) -> Option<usize> {
        self.ram.contains(&frame).then(|| ((frame.0 - self.ram.start.0) / PAGE_SIZE) as usize)
    }

    fn frame(&mut self, index: usize) -> &mut Frame {
        if self.frames.len() <= index / PART {
            self.frames.resize(index / PART + 1, Vec::new());
        }
        let part = &mut self.frames[index / PART];
        part.resize(PART, Frame::default());
        &mut part[index % PART]
    }

    fn of(&mut self, frame: Ma) -> Option<&mut Frame> {
        Some(self.frame(self.index(frame)?))
    }

    fn advance(&mut self, runs: &[Range<usize>], mut step: impl FnMut(&mut Frame)) {
        runs.iter().cloned().flatten().for_each(|index| step(self.frame(index)));
    }

    pub fn observe(&mut self, op: Op, now: Time) {
        let step = |from, to| {
            move |it: &mut Frame| it.scrub = if it.scrub == from { to } else { it.scrub }
        };
        match op {
            Op::Zero(frame) => self.of(frame).into_iter().for_each(|it| it.scrub = Scrub::Zeroed),
            Op::Clean(frame) => {
                let Some(index) = self.index(frame) else { return };
                step(Scrub::Zeroed, Scrub::CleanIssued)(self.frame(index));
                match self.cleaning.last_mut() {
                    Some(run) if run.end == index => run.end += 1,
                    _ => self.cleaning.push(index..index + 1),
                }
            }
            Op::InvalidateInstructions | Op::BroadcastInstructions => {
                let cleaned = core::mem::take(&mut self.cleaned);
                self.advance(&cleaned, step(Scrub::Cleaned, Scrub::FetchesIssued));
                self.cleaned = cleaned;
            }
            Op::Complete if !(self.cleaning.is_empty() && self.cleaned.is_empty()) => {
                let mut runs = core::mem::take(&mut self.cleaned);
                self.advance(&runs, step(Scrub::FetchesIssued, Scrub::Ready));
                runs.clone_from(&self.cleaning);
                self.cleaning.clear();
                self.advance(&runs, |frame| {
                    step(Scrub::CleanIssued, Scrub::Cleaned)(frame);
                    frame.cleaned = now;
                });
                self.cleaned = runs;
            }
            _ => {}
        }
    }

    /// The hypervisor has copied bytes into `frame`, so an earlier clean no longer counts.
    pub fn written(&mut self, frame: Ma) {
        if let Some(frame) = self.of(frame).filter(|it| it.scrub != Scrub::Dirty) {
            frame.scrub = Scrub::Zeroed;
        }
    }

    pub fn mark_cleaned(&mut self, frame: Ma, now: Time) {
        self.of(frame).into_iter().for_each(|frame| frame.cleaned = now);
    }

    pub fn was_cleaned(&mut self, frame: Ma, since: Time) -> bool {
        self.of(frame).is_some_and(|frame| frame.cleaned > since)
    }

    /// `frame` has become reachable. It will need scrubbing again before the next time.
    pub fn handed_over(&mut self, frame: Ma) -> Check {
        let valid_cache = Invariant::ValidCache.name();
        let (rule, detail) = match self.of(frame).map(|it| core::mem::take(&mut it.scrub)) {
            Some(Scrub::Ready) => return Ok(()),
            Some(Scrub::Dirty) | None => {
                (rule::SCRUBBED_BEFORE_USE, "a frame was mapped without being zeroed first")
            }
            Some(Scrub::Zeroed | Scrub::CleanIssued) => (
                valid_cache,
                "a frame's zeros may be in the cache only, and memory may still hold its last owner's data",
            ),
            Some(Scrub::Cleaned | Scrub::FetchesIssued) => {
                (valid_cache, "the instruction cache may hold the frame's last owner's code")
            }
        };
        Err(Finding::new(rule, detail).ma(frame))
    }
}
