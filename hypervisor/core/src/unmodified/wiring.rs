//! The wires between a virtual processor's GIC, and the real timers and CPU interface.
//!
//! The guest programs the real timers without an exit. While one's line is high, its real interrupt
//! is kept active, or it would come for ever.

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{CNTHCTL_EL2, HCR_EL2, Readable, SPSR_EL2, Writeable};
use tabique_arch::devices::gic::{self, Intid};
use tabique_arch::devices::timer::Ticks;
use tabique_arch::devices::virtual_gic;
use tabique_arch::{read_register, write_register};
use tabique_board::gic::Gic;
use tabique_board::gic::lending::{Loan, Signal, TIMER_INTIDS, TIMERS, is_taken_at_once};

use crate::Interrupts;

/// What a timer's control register reads, when it is on and not masked.
const COUNTING: u64 = 0b001;
const FIRING: u64 = 0b101;
/// `HCR_EL2.VF` and `VI`.
const FIQ: u64 = 1 << 6;
const IRQ: u64 = 1 << 7;

/// Each `u32` that is not a number has bits of [`TIMERS`].
pub(super) struct Wiring {
    /// Which virtual processor it is.
    pub index: usize,
    /// The real GIC, while it is on a processor.
    real: Option<gic::Gic>,
    real_timers: [Intid; 2],
    can_lend: bool,
    is_lent: bool,
    /// For each timer, what may be put in an empty list register when it fires; or 0.
    timer_entries: [u64; 2],
    /// The timers whose real interrupts are active, but for those in a list register.
    held: u32,
    /// Those whose real interrupts are edge-triggered, and those of them that have been taken.
    edges: u32,
    risen: u32,
    /// Which of `IRQ` and `FIQ` the guest is signalled.
    raised: u64,
    /// The physical timer's deadline and control, while it is off the processor.
    pub physical_timer: [u64; 2],
}

#[inline(always)]
fn controls() -> [u64; 2] {
    [read_register!("cntv_ctl_el0"), read_register!("cntp_ctl_el0")]
}

/// The timers whose lines are high.
#[inline(always)]
fn lines() -> u32 {
    let [first, second] = controls().map(|control| u32::from(control == FIRING));
    first << TIMER_INTIDS[0] | second << TIMER_INTIDS[1]
}

impl Wiring {
    pub fn new(index: usize, interrupts: &Interrupts) -> Self {
        Self {
            index,
            real: None,
            real_timers: [interrupts.virtual_timer, interrupts.physical_timer],
            can_lend: virtual_gic::is_usable(),
            is_lent: false,
            timer_entries: [0; 2],
            held: 0,
            edges: 0,
            risen: 0,
            raised: 0,
            physical_timer: [0; 2],
        }
    }

    /// The real interrupts of these `timers`.
    fn real_bits(&self, timers: u32) -> u32 {
        let bit =
            |timer: usize| (timers >> TIMER_INTIDS[timer] & 1) << (self.real_timers[timer] % 32);
        bit(0) | bit(1)
    }

    /// Gives the guest both timers. The virtual one has come with its context.
    pub fn attach(&mut self, real: gic::Gic) {
        self.real = Some(real);
        CNTHCTL_EL2.write(CNTHCTL_EL2::EL1PCTEN::SET + CNTHCTL_EL2::EL1PCEN::SET);
        write_register!("cntp_cval_el0", self.physical_timer[0]);
        write_register!("cntp_ctl_el0", self.physical_timer[1]);
        barrier::isb(barrier::SY);
        real.enable_private(self.real_bits(TIMERS));
    }

    /// Leaves the processor as a paravirtual guest must find it. It comes after [`Self::catch_up`].
    pub fn detach(&mut self) {
        self.set_edges(0);
        self.real.inspect(|real| real.disable_private(self.real_bits(TIMERS)));
        self.hold(0);
        self.raise(0);
        self.real = None;
        virtual_gic::turn_off();
        if self.can_lend {
            virtual_gic::set_state(0, [0; 2]);
        }
        self.physical_timer = [read_register!("cntp_cval_el0"), read_register!("cntp_ctl_el0")];
        write_register!("cntp_ctl_el0", 0);
        write_register!("cntp_cval_el0", 0);
        CNTHCTL_EL2.write(CNTHCTL_EL2::EL1PCTEN::SET);
    }

    /// The real interrupt `intid` has come. True if it is a timer's, and is now the guest's to take.
    #[inline(always)]
    pub fn forward(&mut self, intid: Intid) -> bool {
        let Some(timer) = self.real_timers.iter().position(|it| *it == intid) else { return false };
        let entry = self.timer_entries[timer];
        if entry != 0 && controls()[timer] == FIRING && virtual_gic::is_empty() {
            let (settings, levels) = virtual_gic::state();
            if is_taken_at_once(entry, settings, levels, SPSR_EL2.get()) {
                virtual_gic::set_first_entry(entry);
                return true;
            }
        }
        self.risen |= self.edges & 1 << TIMER_INTIDS[timer];
        false
    }

    /// Brings `gic` up to date with what the guest did without an exit.
    #[inline(always)]
    pub fn catch_up(&mut self, gic: &mut Gic) {
        if core::mem::take(&mut self.is_lent) {
            let (settings, levels) = virtual_gic::state();
            let loan = Loan { entries: virtual_gic::take_entries(), settings, levels };
            self.held |= gic.take_back(self.index, &loan);
        }
        if self.edges != 0 {
            return self.follow_edges(gic);
        }
        let (high, before) = (lines(), gic.private_lines(self.index));
        gic.set_private_lines(self.index, high, high & !before);
    }

    /// A line may have fallen and risen since the last exit, which only the real GIC has seen.
    #[cold]
    fn follow_edges(&mut self, gic: &mut Gic) {
        let take = |edges| {
            let real = self.real.map_or(0, |real| real.take_pending(self.real_bits(edges)));
            let bits = TIMER_INTIDS.map(|intid| 1 << intid);
            bits.into_iter().filter(|bit| self.real_bits(*bit) & real != 0).sum::<u32>()
        };
        // An edge between the two looks counts once, and leaves its line high.
        let (early, high, late) = (take(self.edges), lines(), take(self.edges));
        gic.set_private_lines(self.index, high | late, early | late | self.risen);
        self.risen = 0;
    }

    /// Offers the guest its interrupts. It comes after [`Self::catch_up`], and before the guest runs.
    #[inline(always)]
    pub fn offer(&mut self, gic: &mut Gic) {
        let (index, needs) = (self.index, gic.timer_needs(self.index));
        if needs.edge != self.edges {
            self.change_edges(gic, needs.edge);
        }
        gic.stale &= !(1 << index);
        let loan = self.can_lend.then(|| gic.lend(index, SPSR_EL2.get(), self.real_timers));
        let Some((loan, linked)) = loan.flatten() else { return self.signal(gic, needs.high) };
        virtual_gic::set_state(loan.settings, loan.levels);
        virtual_gic::turn_on(loan.entries);
        self.is_lent = true;
        self.timer_entries = gic.timer_entries(index, self.real_timers);
        self.raise(0);
        self.hold(needs.high | linked);
        self.held &= !linked;
    }

    /// Every access to the CPU interface traps, and the guest's IRQ or FIQ is raised by hand.
    #[inline(never)]
    fn signal(&mut self, gic: &mut Gic, high: u32) {
        virtual_gic::turn_off();
        self.timer_entries = [0; 2];
        self.hold(high);
        self.raise(match gic.signal(self.index) {
            Some(Signal::Irq) => IRQ,
            Some(Signal::Fiq) => FIQ,
            None => 0,
        });
    }

    #[inline(always)]
    fn raise(&mut self, lines: u64) {
        if core::mem::replace(&mut self.raised, lines) != lines {
            HCR_EL2.set(HCR_EL2.get() & !(IRQ | FIQ) | lines);
        }
    }

    #[inline(always)]
    fn hold(&mut self, timers: u32) {
        if timers != self.held {
            self.change_held(timers);
        }
    }

    #[inline(never)]
    fn change_held(&mut self, timers: u32) {
        let (active, inactive) = (self.real_bits(timers), self.real_bits(self.held & !timers));
        self.real.inspect(|real| real.set_active(active, inactive));
        self.held = timers;
    }

    #[cold]
    fn change_edges(&mut self, gic: &mut Gic, edges: u32) {
        self.set_edges(edges);
        // The real GIC has not seen an edge that came before it was looking for one.
        let (before, high) = (gic.private_lines(self.index), lines());
        let changed = edges & high & !before;
        gic.set_private_lines(self.index, before | changed, changed);
    }

    fn set_edges(&mut self, edges: u32) {
        if core::mem::replace(&mut self.edges, edges) != edges {
            self.real.inspect(|real| real.set_edges(self.real_bits(edges), self.real_bits(TIMERS)));
        }
    }

    /// When a timer fires next that `gic` has not yet seen fire.
    pub fn next_deadline(&self, gic: &mut Gic) -> Ticks {
        let deadlines = [read_register!("cntv_cval_el0"), read_register!("cntp_cval_el0")];
        let (seen, controls) = (gic.private_lines(self.index), controls());
        let deadline = |timer: usize| match (controls[timer], seen >> TIMER_INTIDS[timer] & 1) {
            (COUNTING | FIRING, 0) => deadlines[timer],
            _ => Ticks::MAX,
        };
        deadline(0).min(deadline(1))
    }
}
