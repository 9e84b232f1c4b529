//! Lending a processor's interrupts to the hardware (Arm IHI 0069, "Virtual interrupt handling and
//! prioritization").
//!
//! The real processor has a virtual CPU interface, which lets a guest acknowledge and end the
//! interrupts in its few list registers without an exit. It is used when it gives the very answers
//! that the software interface would: for private interrupts that all fit, of which one at most is
//! pending. Otherwise every access to the interface traps, and software answers.
//!
//! What is lent moves: it is in the hardware and not in the [`Gic`], until it is taken back.

use tabique_abi::layout::virt::{PHYSICAL_TIMER_INTERRUPT, VIRTUAL_TIMER_INTERRUPT};
use tock_registers::register_bitfields;

use super::Gic;
use super::bank::Bank;
use super::cpu_interface::Settings;

register_bitfields![u64,
    /// `ICH_LR<n>_EL2`.
    pub Entry [
        INTID OFFSET(0) NUMBITS(5) [],
        REAL_INTID OFFSET(32) NUMBITS(10) [],
        PRIORITY OFFSET(48) NUMBITS(8) [],
        GROUP OFFSET(60) NUMBITS(1) [],
        /// When the guest deactivates it, the real interrupt is deactivated too.
        LINKED OFFSET(61) NUMBITS(1) [],
        PENDING OFFSET(62) NUMBITS(1) [],
        ACTIVE OFFSET(63) NUMBITS(1) [],
    ]
];

/// How many list registers are used.
pub const ENTRIES: usize = 4;
/// The guest's numbers for its virtual timer and its physical one.
pub const TIMER_INTIDS: [u32; 2] = [VIRTUAL_TIMER_INTERRUPT, PHYSICAL_TIMER_INTERRUPT];
/// The same, as bits.
pub const TIMERS: u32 = 1 << VIRTUAL_TIMER_INTERRUPT | 1 << PHYSICAL_TIMER_INTERRUPT;

/// What the hardware's virtual CPU interface holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Loan {
    pub entries: [u64; ENTRIES],
    /// `ICH_VMCR_EL2`.
    pub settings: u32,
    /// `ICH_AP0R0_EL2` and `ICH_AP1R0_EL2`.
    pub levels: [u32; 2],
}

/// The exception that the software interface asks a processor to take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Irq,
    Fiq,
}

/// How the real timers' interrupts must stand while a processor runs. Each field has bits of
/// [`TIMERS`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimerNeeds {
    /// Those that are level-triggered and high: they would interrupt for ever unless kept active.
    pub high: u32,
    /// Those that the guest has made edge-triggered.
    pub edge: u32,
}

/// Whether a guest with this `pstate` takes the interrupt of `entry` before its next instruction.
///
/// A guest that does not may silence its timer meanwhile, and that causes no exit.
#[inline(always)]
pub fn is_taken_at_once(entry: u64, settings: u32, levels: [u32; 2], pstate: u64) -> bool {
    /// `PSTATE.F` masks group 0, and the next bit masks group 1.
    const MASKS: u32 = 6;
    let open_groups = u64::from(settings) & !(pstate >> MASKS);
    open_groups >> Entry::GROUP.read(entry) & 1 != 0
        && (Entry::PRIORITY.read(entry) as u32) < Settings::PRIORITY_MASK.read(settings)
        && levels[0] | levels[1] == 0
}

/// The entry of `intid`, with no state yet.
#[inline(always)]
fn entry(bank: &Bank, intid: u32) -> u64 {
    const PRIORITY_BITS: u8 = 0xf8;
    u64::from(intid)
        | Entry::PRIORITY.val((bank.priority(intid) & PRIORITY_BITS).into()).value
        | Entry::GROUP.val(bank.group(intid).into()).value
}

#[inline(always)]
fn link(real_intid: u32) -> u64 {
    (Entry::LINKED::SET + Entry::REAL_INTID.val(real_intid.into())).value
}

impl Gic {
    /// Lends the interrupts of `cpu`, which is about to run with this `pstate`, if the hardware can
    /// serve them. Its timers are linked to the interrupts numbered `real_timers`.
    ///
    /// Also gives the bits of the [`TIMERS`] in the loan. Their real interrupts must be active.
    #[inline(always)]
    pub fn lend(&mut self, cpu: usize, pstate: u64, real_timers: [u32; 2]) -> Option<(Loan, u32)> {
        if self.version_2 || self.busy != 0 && self.involves_shared(cpu) {
            return None;
        }
        let groups = self.groups;
        let state = self.cpu(cpu);
        let (bank, interface) = (&mut state.private, &state.interface);
        let pending = bank.pending() & bank.allowed(groups);
        let mut members = pending | bank.active;
        let follows_no_line = members & TIMERS & (bank.edge | bank.latched);
        state.altered &= bank.active;
        if state.wanted || pending & pending.wrapping_sub(1) | follows_no_line | state.altered != 0
        {
            return None;
        }

        let (settings, levels) = (interface.settings, interface.levels[0]);
        let timers = members & TIMERS;
        let mut loan = Loan { entries: [0; ENTRIES], settings, levels };
        for place in &mut loan.entries {
            if members == 0 {
                break;
            }
            let intid = members.trailing_zeros();
            members &= members - 1;
            let has = |set: u32| u64::from(set >> intid & 1);
            *place = entry(bank, intid) | Entry::ACTIVE.val(has(bank.active)).value;
            if has(TIMERS) == 0 {
                *place |= Entry::PENDING.val(has(pending)).value;
                continue;
            }
            // If its line is still high when it ends, the real interrupt comes again.
            *place |= link(real_timers[usize::from(intid != TIMER_INTIDS[0])]);
            if has(bank.active) == 0 {
                if !is_taken_at_once(*place, settings, levels, pstate) {
                    return None;
                }
                *place |= Entry::PENDING::SET.value;
            }
        }
        if members != 0 {
            return None;
        }
        bank.latched &= !pending;
        bank.active = 0;
        state.lent = true;
        Some((loan, timers))
    }

    /// Whether a shared interrupt waits for `cpu`, or might be ended by it.
    #[inline(never)]
    fn involves_shared(&self, cpu: usize) -> bool {
        self.shared.iter().zip(1..).any(|(bank, index)| {
            let mut members = bank.pending() & bank.enabled;
            while members != 0
                && self.targets(32 * index + members.trailing_zeros()) >> cpu & 1 == 0
            {
                members &= members - 1;
            }
            members | bank.active != 0
        })
    }

    /// For each timer of `cpu`, the entry that makes it pending, or 0. While a loan lasts and all
    /// of its entries are empty, one may be added to it if it [`is_taken_at_once`].
    #[inline(always)]
    pub fn timer_entries(&mut self, cpu: usize, real_timers: [u32; 2]) -> [u64; 2] {
        let groups = self.groups;
        let bank = &self.cpu(cpu).private;
        let ready = bank.allowed(groups) & !bank.edge & !bank.latched;
        let of = |timer: usize| match ready >> TIMER_INTIDS[timer] & 1 {
            0 => 0,
            _ => {
                entry(bank, TIMER_INTIDS[timer])
                    | link(real_timers[timer])
                    | Entry::PENDING::SET.value
            }
        };
        [of(0), of(1)]
    }

    /// Ends the `loan` of `cpu`, as the hardware now has it. Gives the [`TIMERS`] still in it.
    #[inline(always)]
    pub fn take_back(&mut self, cpu: usize, loan: &Loan) -> u32 {
        let mut timers = 0;
        let state = self.cpu(cpu);
        state.lent = false;
        state.interface.settings = loan.settings;
        state.interface.levels[0] = loan.levels;
        for entry in loan.entries.into_iter().filter(|entry| is_in_use(*entry)) {
            let as_bit = |flag: u64| (flag as u32) << Entry::INTID.read(entry);
            state.private.latched |= as_bit(Entry::PENDING.read(entry)) & !TIMERS;
            state.private.active |= as_bit(Entry::ACTIVE.read(entry));
            timers |= as_bit(1) & TIMERS;
        }
        timers
    }

    /// What `cpu` is told, when its interrupts are not lent.
    pub fn signal(&mut self, cpu: usize) -> Option<Signal> {
        let group = self.signalled(cpu)?.group;
        let is_fiq = group == 0 && Settings::GROUP0_IS_FIQ.is_set(self.cpu(cpu).interface.settings);
        Some(if is_fiq { Signal::Fiq } else { Signal::Irq })
    }

    #[inline(always)]
    pub fn timer_needs(&mut self, cpu: usize) -> TimerNeeds {
        let bank = &self.cpu(cpu).private;
        TimerNeeds { high: bank.line & !bank.edge, edge: bank.edge & TIMERS }
    }
}

#[inline(always)]
fn is_in_use(entry: u64) -> bool {
    entry >> Entry::PENDING.shift != 0
}
