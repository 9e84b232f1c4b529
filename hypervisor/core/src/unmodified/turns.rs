//! How a virtual processor starts, goes on and off a real one, sleeps, and is reset.

use aarch64_cpu::registers::HCR_EL2;
use tabique_abi::Kind;
use tabique_abi::layout::virt;
use tabique_arch::context::Context;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::traps;
use tabique_memory::{Op, Roots, Sweep, Tlb};

use super::debug::Debug;
use super::host::Reach;
use super::records::{Start, State};
use crate::{Observer, Processor, Turn};

impl<O: Observer> Processor<O> {
    /// Gives the task its devices, if it can run.
    pub(crate) fn enter_unmodified(&mut self) -> Turn {
        if self.task.vcpu().sweep.is_some() {
            return self.sweep();
        }
        let (machine, index) = (self.task.vcpu().machine, self.task.index());
        let mut state = machine.state.lock();
        if state.is_resetting && index == 0 && state.entered == 0 {
            return self.reset(&mut state);
        }
        if state.is_resetting || !state.board.power.is_on(index.into()) {
            return Turn::Sleeps(Ticks::MAX);
        }
        if let Some(start) = state.starts[usize::from(index % 8)].take() {
            self.power_on(start);
        }
        state.entered |= 1 << index;
        drop(state);

        let (real, vcpu) = (self.gic, self.task.vcpu());
        traps::set_processor_number(index.into());
        vcpu.wiring.attach(real);
        vcpu.debug.attach();
        let turn = self.refresh_unmodified();
        if !matches!(turn, Turn::Continues) {
            self.leave_unmodified();
        }
        turn
    }

    /// Takes them off the processor, after each [`Self::enter_unmodified`] that let it run.
    #[inline(never)]
    pub(crate) fn leave_unmodified(&mut self) {
        let (machine, index) = (self.task.vcpu().machine, self.task.index());
        let state = &mut *machine.state.lock();
        state.board.uart.flush(&mut Reach::<O>::new(machine, &self.task.memory));
        self.catch_up(state);
        let vcpu = self.task.vcpu();
        vcpu.wiring.detach();
        vcpu.debug.detach();
        traps::set_processor_number(0);
        state.entered &= !(1 << index);
        if state.is_resetting && state.entered == 0 {
            self.wake_processors(1);
        }
    }

    /// Shows the task what has happened on its board, and says whether it goes on.
    #[inline(never)]
    pub(crate) fn refresh_unmodified(&mut self) -> Turn {
        self.refresh_until(None)
    }

    /// The same for a task that has nothing to do until an interrupt comes, or a `nap` ends.
    pub(super) fn refresh_until(&mut self, nap: Option<Ticks>) -> Turn {
        let (machine, index) = (self.task.vcpu().machine, self.task.index().into());
        let state = &mut *machine.state.lock();
        if state.is_resetting {
            return Turn::Over;
        }
        let is_idle = self.task.vcpu().is_waiting || nap.is_some();
        if is_idle {
            state.board.uart.rest(index);
        }
        let now = machine.tick(state);
        state.board.uart.has_run(index, now);
        self.catch_up(state);
        if is_idle && !state.board.gic.would_wake(index) {
            let timers = self.task.vcpu().wiring.next_deadline(&mut state.board.gic);
            let alarm = state.board.alarm().map_or(Ticks::MAX, timer::from_millis);
            state.board.gic.stale &= !(1 << index);
            self.tell_others(state);
            return Turn::Sleeps(timers.min(alarm).min(nap.unwrap_or(Ticks::MAX)));
        }
        self.task.vcpu().is_waiting = false;
        self.offer(state);
        Turn::Continues
    }

    #[inline(never)]
    pub(super) fn catch_up(&mut self, state: &mut State) {
        self.task.vcpu().wiring.catch_up(&mut state.board.gic);
    }

    /// It comes after [`Self::catch_up`], and before the task runs.
    #[inline(never)]
    pub(super) fn offer(&mut self, state: &mut State) {
        self.task.vcpu().wiring.offer(&mut state.board.gic);
        self.tell_others(state);
    }

    /// Wakes the virtual processors whose interrupts have changed.
    #[inline(always)]
    pub(super) fn tell_others(&self, state: &mut State) {
        if state.board.gic.stale != 0 {
            self.wake_processors(core::mem::take(&mut state.board.gic.stale));
        }
    }

    /// Wakes each of the guest's virtual processors whose bit is set.
    #[cold]
    pub(super) fn wake_processors(&self, chosen: u8) {
        let tasks = self.task.guest.tasks.clone().zip(0..8);
        tasks.filter(|(_, index)| chosen >> index & 1 != 0).for_each(|(task, _)| self.wake(task));
    }

    /// Spends the turn on the guest's RAM.
    #[cold]
    fn sweep(&mut self) -> Turn {
        let vcpu = self.task.vcpu();
        let (machine, Some(mut sweep)) = (vcpu.machine, vcpu.sweep.take()) else {
            return Turn::Over;
        };
        if !self.task.memory.sweep::<O>(&mut sweep, &machine.segments, timer::expired) {
            self.task.vcpu().sweep = Some(sweep);
        } else if sweep.reload {
            machine.state.lock().is_resetting = false;
        }
        Turn::Over
    }

    /// `SYSTEM_RESET`, once no virtual processor runs. The RAM keeps its frames, and is reloaded.
    #[cold]
    fn reset(&mut self, state: &mut State) -> Turn {
        let vcpu = self.task.vcpu();
        state.board.reset();
        state.starts = Default::default();
        state.starts[0] = Some(vcpu.machine.boot);
        vcpu.sweep = Some(Sweep { next: virt::RAM, reload: true });
        O::issue(Op::Synchronize);
        O::broadcast();
        Turn::Over
    }

    /// Gives the task the registers of a processor that has just been turned on.
    #[cold]
    fn power_on(&mut self, start: Start) {
        let task = &mut *self.task;
        let roots = Roots { vttbr: task.context.vttbr, ttbr0: 0, ttbr1: 0 };
        let context = &mut task.context;
        *context = Context::at_entry(Kind::Unmodified, &roots, start.pc, start.x0);
        if task.guest.tasks.len() > 1 {
            context.hcr |= traps::SEVERAL_PROCESSORS;
        }
        if let Some(inherited) = start.inherited {
            context.system.sctlr_el1 |= inherited;
            // The guest's caches are in use already, so it answers for what this one writes past them.
            context.hcr = HCR_EL2::TVM::CLEAR.modify(context.hcr);
        }
        context.restore_cold(&mut self.frame, self.system.platform.optional);
        // A processor comes on with an empty TLB.
        O::issue(Op::Synchronize);
        O::invalidate(Tlb::Stage1);
        let vcpu = task.vcpu();
        (vcpu.debug, vcpu.is_waiting) = (Debug::new(), false);
        vcpu.wiring.physical_timer = [0; 2];
    }
}
