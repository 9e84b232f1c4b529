//! Stage-2 aborts: an unmodified guest's accesses to its devices, or to nothing.

use aarch64_cpu::registers::{ELR_EL2, Readable, SP_EL0, SP_EL1, Writeable};
use tabique_abi::ending::Access;
use tabique_abi::layout::virt;
use tabique_abi::{Pa, Va};
use tabique_arch::devices::timer;
use tabique_arch::primitives::{copy_from, share};
use tabique_arch::syndrome::Abort;
use tabique_arch::translate::Translator;
use tabique_arch::{context, inject};
use tabique_board::Refusal;
use tabique_board::access::{self, Syndrome, Transfer, in_order};

use super::host::Reach;
use crate::exits::fault_addresses;
use crate::{Observer, Processor, Turn};

/// A loop may read the UART's status in several places. This many reads are whole turns of it.
const ROUND: u32 = 12;
/// A guest whose registers are the same after this many rounds is waiting for a key.
const IDLE_ROUNDS: u32 = 256;
/// It then sleeps after each round for this long, or until input comes.
const NAP_MICROS: u64 = 20_000;

impl<O: Observer> Processor<O> {
    /// Does the load or store at `pa` that the processor has decoded, and steps over it.
    #[inline(always)]
    pub(crate) fn on_transfer(&mut self, transfer: Transfer, pa: Pa, syndrome: u64) -> Turn {
        if transfer.is_plain_word_load() && self.read_distributor(transfer.register(), pa) {
            return Turn::Continues;
        }
        self.on_any_transfer(transfer, pa, syndrome)
    }

    /// Reading a GICv3's distributor changes nothing, and needs nothing that the processor holds.
    #[inline(never)]
    fn read_distributor(&mut self, register: usize, pa: Pa) -> bool {
        let machine = self.task.vcpu().machine;
        let Some(value) = machine.state.lock().board.peek(pa) else { return false };
        self.frame.set(register, in_order(value.into(), 4, inject::is_big_endian()));
        inject::skip_instruction();
        true
    }

    #[inline(never)]
    fn on_any_transfer(&mut self, transfer: Transfer, pa: Pa, syndrome: u64) -> Turn {
        let (bytes, register) = (transfer.bytes(), transfer.register());
        let big_endian = inject::is_big_endian();
        let stored =
            transfer.is_store().then(|| in_order(self.frame.get(register), bytes, big_endian));
        let result = self.access(pa, bytes, stored).map(|loaded| {
            if stored.is_none() {
                self.frame.set(register, transfer.extend(in_order(loaded, bytes, big_endian)));
            }
        });
        self.after_access(pa, result, syndrome)
    }

    /// One access to the board, and all that follows from it.
    #[inline(never)]
    fn access(&mut self, pa: Pa, bytes: u64, stored: Option<u64>) -> Result<u64, Refusal> {
        let vcpu = self.task.vcpu();
        let (machine, index) = (vcpu.machine, vcpu.wiring.index);
        let state = &mut *machine.state.lock();
        let has_caught_up = state.board.involves_processor(pa);
        if has_caught_up {
            self.catch_up(state);
        }
        let mut reach = Reach::<O>::new(machine, &self.task.memory);
        let loaded = state.board.access(index, pa, bytes, stored, &mut reach);
        reach.settle(state);
        self.task.vcpu().looks = state.board.uart.vain_looks();
        if has_caught_up || state.board.gic.stale != 0 {
            self.catch_up(state);
            self.offer(state);
        }
        loaded
    }

    /// What becomes of the turn, after an access to `pa` that gave `result`.
    #[inline(never)]
    fn after_access(&mut self, pa: Pa, result: Result<(), Refusal>, syndrome: u64) -> Turn {
        if result.is_ok() {
            inject::skip_instruction();
        }
        match result {
            Ok(()) if pa.page() == virt::UART.0 => self.notice_polling(),
            // An access that is not finished is made again, after any interrupt that is due.
            Ok(()) | Err(Refusal::Unfinished) => Turn::Continues,
            Err(Refusal::Unanswered) => self.refuse_access(pa, syndrome),
        }
    }

    /// An abort whose syndrome may not say which access it was.
    #[cold]
    pub(super) fn on_abort(&mut self, abort: Abort, syndrome: u64) -> Turn {
        let (va, pa) = fault_addresses(abort);
        if !abort.permission && self.task.memory.touch::<O>(pa) {
            return Turn::Continues;
        }
        let result = match (abort.access, Transfer::from_syndrome(syndrome)) {
            (Access::Fetch | Access::Walk, _) => Err(Refusal::Unanswered),
            // No cache holds anything of an address that is not RAM, or anything dirty of flash.
            _ if Syndrome::CACHE_MAINTENANCE.is_set(syndrome) => Ok(()),
            (_, Some(transfer)) => return self.on_any_transfer(transfer, pa, syndrome),
            (_, None) => self.execute(va, pa),
        };
        self.after_access(pa, result, syndrome)
    }

    /// Reads the instruction that faulted at `va`, which is `pa`, and does it.
    fn execute(&mut self, va: Va, pa: Pa) -> Result<(), Refusal> {
        let instruction = trapped_instruction().ok_or(Refusal::Unanswered)?;
        let mut registers = access::Processor::default();
        let is_on_own_stack = inject::is_on_own_stack();
        registers.big_endian = inject::is_big_endian();
        registers.x[..31].copy_from_slice(&self.frame.x);
        registers.x[31] = if is_on_own_stack { SP_EL1.get() } else { SP_EL0.get() };
        context::read_vectors(&mut registers.v);
        registers.execute(instruction, &mut |address, bytes, stored| {
            let address = Va(address);
            // The MMU has allowed only the faulting page. The kernel may read any that it has mapped.
            let pa = match address.page() == va.page() {
                true => Some(pa.page() + address.offset()),
                false if stored.is_none() && inject::is_at_el1() => {
                    Translator::borrow().stage1(address)
                }
                false => None,
            };
            self.access_again(pa.ok_or(Refusal::Unanswered)?, bytes, stored)
        })?;
        context::write_vectors(&registers.v);
        self.frame.x.copy_from_slice(&registers.x[..31]);
        if is_on_own_stack {
            SP_EL1.set(registers.x[31])
        } else {
            SP_EL0.set(registers.x[31])
        }
        Ok(())
    }

    /// One part of an instruction's accesses. Another part may lie in firmware, which is memory.
    fn access_again(&mut self, pa: Pa, bytes: u64, stored: Option<u64>) -> Result<u64, Refusal> {
        let in_memory = self.task.memory.translate::<O>(pa);
        let Some(at) = in_memory.filter(|_| stored.is_none() && pa.0.is_multiple_of(bytes)) else {
            return self.access(pa, bytes, stored);
        };
        let mut word = [0; 8];
        share(at, word.len().min(bytes as usize));
        copy_from(at, &mut word[..bytes.min(8) as usize]);
        Ok(u64::from_le_bytes(word))
    }

    /// Gives the guest the external abort that a real bus would.
    #[cold]
    fn refuse_access(&mut self, pa: Pa, syndrome: u64) -> Turn {
        let (machine, (interface, size)) = (self.task.vcpu().machine, virt::CPU_INTERFACE);
        if (interface..interface + size).contains(&pa)
            && !machine.has_gic_v2
            && !core::mem::replace(&mut machine.state.lock().was_told_of_gic, true)
        {
            log::info!("a guest looks for a GICv2, and has a GICv3: give it the key gic = 2");
        }
        if inject::is_fetching_vector(syndrome) {
            return self.stop_at_first_exception();
        }
        self.task.crash.unanswered = Some(pa.0);
        inject::external_abort(syndrome, self.system.platform.optional);
        Turn::Continues
    }

    /// Lets a guest sleep that does nothing but look for a key.
    #[inline(always)]
    fn notice_polling(&mut self) -> Turn {
        let looks = self.task.vcpu().looks;
        if looks == 0 {
            self.task.vcpu().idle_rounds.0 = 0;
        } else if looks.is_multiple_of(ROUND) {
            let digest =
                self.frame.x.iter().fold(0u64, |all, x| all.rotate_left(7).wrapping_add(*x));
            let (rounds, last) = &mut self.task.vcpu().idle_rounds;
            *rounds = if core::mem::replace(last, digest) == digest {
                rounds.saturating_add(1)
            } else {
                0
            };
            if *rounds >= IDLE_ROUNDS {
                return self.refresh_until(Some(timer::now() + timer::from_micros(NAP_MICROS)));
            }
        }
        Turn::Continues
    }
}

/// The A64 instruction at the guest's `pc`, read through both of its stages.
fn trapped_instruction() -> Option<u32> {
    let at =
        Translator::borrow().readable(Va(ELR_EL2.get())).filter(|_| !inject::is_in_aarch32())?;
    let mut word = [0; 4];
    share(at, word.len());
    copy_from(at, &mut word);
    Some(u32::from_le_bytes(word))
}
