//! One processor at a time works in the hypervisor, so that the audit sees one order of events.

use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::Relaxed;

use tabique_arch::lock::Tickets;

const NOBODY: u8 = u8::MAX;

static TICKETS: Tickets = Tickets::new();
static INSIDE: AtomicU8 = AtomicU8::new(NOBODY);

/// Waits for the turn of the processor `cpu`, unless it has it.
pub fn enter(cpu: u8) {
    if INSIDE.load(Relaxed) != cpu {
        TICKETS.wait();
        INSIDE.store(cpu, Relaxed);
        crate::tracing::processor(cpu);
    }
}

pub fn leave(cpu: u8) {
    if INSIDE.load(Relaxed) == cpu {
        INSIDE.store(NOBODY, Relaxed);
        TICKETS.pass();
    }
}

/// The processor that is inside. During boot, that is the first.
pub fn inside() -> usize {
    match INSIDE.load(Relaxed) {
        NOBODY => 0,
        cpu => cpu.into(),
    }
}
