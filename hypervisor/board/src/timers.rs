//! The generic timers of EL1 (Arm DDI 0487, "The Generic Timer").
//!
//! A running guest uses the real ones. These are their registers as of its last exit.

const ENABLE: u64 = 1 << 0;
const MASKED: u64 = 1 << 1;

#[derive(Clone, Copy, Default)]
pub struct Timer {
    pub control: u64,
    pub compare: u64,
}

impl Timer {
    /// The count from which its output is high.
    fn deadline(self) -> u64 {
        if self.control & (ENABLE | MASKED) == ENABLE { self.compare } else { u64::MAX }
    }

    pub fn fires(self, now: u64) -> bool {
        self.deadline() <= now
    }
}

#[derive(Default)]
pub struct Timers {
    pub virt: Timer,
    pub physical: Timer,
}

impl Timers {
    /// When an output next rises; `u64::MAX` if none will.
    pub fn next_event(&self, now: u64) -> u64 {
        let rise = |timer: Timer| if timer.fires(now) { u64::MAX } else { timer.deadline() };
        rise(self.virt).min(rise(self.physical))
    }
}
