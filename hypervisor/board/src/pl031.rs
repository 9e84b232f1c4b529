//! The PL031 real-time clock (Arm DDI 0224): seconds since 1970, and an alarm.

use crate::register::{Write, identification};

const DATA: usize = 0x000;
const MATCH: usize = 0x004;
const LOAD: usize = 0x008;
const CONTROL: usize = 0x00c;
const INTERRUPT_MASK: usize = 0x010;
const RAW_STATUS: usize = 0x014;
const MASKED_STATUS: usize = 0x018;
const INTERRUPT_CLEAR: usize = 0x01c;
const IDENTIFICATION: usize = 0xfe0;

const IDENTITY: u32 = 0x0014_1031;
const STARTED: u32 = 1;
const SECOND: u64 = 1000;

#[derive(Default)]
pub struct Pl031 {
    /// What it reads at time 0.
    origin: u32,
    matched: u32,
    loaded: u32,
    interrupt_mask: u32,
    raised: u32,
    /// When it will read `matched`, in milliseconds.
    alarm: Option<u64>,
}

impl Pl031 {
    pub fn set(&mut self, origin: u32) {
        self.origin = origin;
    }

    /// The date has a battery.
    pub fn reset(&mut self) {
        *self = Self { origin: self.origin, ..Self::default() };
    }

    pub fn alarm(&self) -> Option<u64> {
        self.alarm.filter(|_| self.interrupt_mask != 0)
    }

    /// Its output at the time `now`.
    pub fn interrupt(&mut self, now: u64) -> bool {
        if self.alarm.take_if(|alarm| *alarm <= now).is_some() {
            self.raised = 1;
        }
        self.raised & self.interrupt_mask != 0
    }

    pub fn access(&mut self, offset: usize, write: Write, now: u64) -> u32 {
        let (seconds, interrupts) = (now / SECOND, self.interrupt(now));
        let value = match offset {
            DATA => self.origin.wrapping_add(seconds as u32),
            MATCH => write.to(&mut self.matched, u32::MAX),
            LOAD => write.to(&mut self.loaded, u32::MAX),
            CONTROL => STARTED,
            INTERRUPT_MASK => write.to(&mut self.interrupt_mask, 1),
            RAW_STATUS => self.raised,
            MASKED_STATUS => interrupts.into(),
            INTERRUPT_CLEAR => {
                self.raised &= !write.ones();
                0
            }
            IDENTIFICATION.. => identification(IDENTITY, offset),
            _ => 0,
        };
        if matches!(offset, MATCH | LOAD) && !write.is_read() {
            if offset == LOAD {
                self.origin = self.loaded.wrapping_sub(seconds as u32);
            }
            let wait = self.matched.wrapping_sub(self.origin).wrapping_sub(seconds as u32);
            self.alarm = Some((seconds + u64::from(wait)) * SECOND);
        }
        value
    }
}
