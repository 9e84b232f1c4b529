//! One processor at a time works in the hypervisor, so that the audit sees one order of events.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU8, AtomicU32};

const NOBODY: u8 = u8::MAX;

static NEXT_TICKET: AtomicU32 = AtomicU32::new(0);
static NOW_SERVING: AtomicU32 = AtomicU32::new(0);
static INSIDE: AtomicU8 = AtomicU8::new(NOBODY);

/// Waits for the turn of the processor `cpu`, unless it has it.
pub fn enter(cpu: u8) {
    if INSIDE.load(Relaxed) != cpu {
        let ticket = NEXT_TICKET.fetch_add(1, Relaxed);
        while NOW_SERVING.load(Acquire) != ticket {
            core::hint::spin_loop();
        }
        INSIDE.store(cpu, Relaxed);
        crate::tracing::processor(cpu);
    }
}

pub fn leave(cpu: u8) {
    if INSIDE.load(Relaxed) == cpu {
        INSIDE.store(NOBODY, Relaxed);
        NOW_SERVING.store(NOW_SERVING.load(Relaxed).wrapping_add(1), Release);
    }
}

/// The processor that is inside. During boot, that is the first.
pub fn inside() -> usize {
    match INSIDE.load(Relaxed) {
        NOBODY => 0,
        cpu => cpu.into(),
    }
}
