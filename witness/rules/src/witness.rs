//! Takes each event of the machine to the rules that it concerns.

use crate::arm::tables::{ADDRESS, Regime};
use crate::arm::{
    Barrier, ByAddress, Instruction, Processor, Register, Registers, Written, bit, field,
};
use crate::finding::Judged;
use crate::frames::{Frames, page};
use crate::rules::colours::Colours;
use crate::rules::flush::Sweep;
use crate::rules::tlb::Tables;
use crate::simulation::Simulation;
use crate::state::{self, Context, Cpu, Cpus, Guest};
use crate::{Finding, GuestId, Kind, Message, Ram, Repeat, Site, System, Use};

/// A load or a store that has just been done, within one page.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub va: u64,
    pub ma: u64,
    pub bytes: u64,
    pub store: bool,
}

/// The judge of one machine.
pub struct Witness<'a> {
    pub(crate) system: System,
    pub(crate) processor: Processor,
    pub(crate) ram: Ram<'a>,
    pub(crate) frames: Frames,
    pub(crate) tables: Tables,
    pub(crate) colours: Colours,
    pub(crate) cpus: Vec<Cpu>,
    pub(crate) guests: Vec<Guest>,
    pub(crate) simulation: Option<Simulation>,
    /// The instruction that is being judged.
    pub(crate) site: Site,
    /// It goes up by one with each event.
    pub(crate) now: u64,
}

impl<'a> Witness<'a> {
    /// For a machine whose processors are all at EL2, with their MMUs off.
    pub fn new(system: System, processor: Processor, ram: Ram<'a>) -> Self {
        let cpu = |_| Cpu { sweep: Sweep::new(&processor.data_caches), ..Cpu::default() };
        Self {
            frames: Frames::new(ram.start, ram.words.len() as u64 * 8),
            tables: Tables::default(),
            colours: Colours::new(&processor),
            cpus: (0..system.cpus).map(cpu).collect(),
            guests: system.guests.iter().map(|_| Guest::default()).collect(),
            simulation: (system.pictures || system.observer.is_some())
                .then(|| Simulation::new(&system, &processor)),
            site: Site::default(),
            now: 0,
            system,
            processor,
            ram,
        }
    }

    /// Whether it must hear of the first instruction of every line, and not only of every block.
    pub fn is_simulating(&self) -> bool {
        self.simulation.is_some()
    }

    /// The next message that waits for the host.
    pub fn message(&mut self) -> Option<Message> {
        self.simulation.as_mut()?.outbox.pop_front()
    }

    /// `cpu` is about to run instructions from `va`, which is at `ma`.
    pub fn fetch(
        &mut self,
        cpu: u8,
        va: u64,
        ma: u64,
        registers: &mut dyn Registers,
    ) -> Result<Repeat, Box<Finding>> {
        self.begin(cpu, va)?;
        let repeat = match self.running() {
            Some(context) if self.owner(ma) == Some(context.guest) => {
                self.guest_fetches(&context, va, registers)?
            }
            Some(context) if level(registers) == 2 => {
                self.exit(&context, va, registers);
                Repeat::Everything
            }
            Some(context) => return Err(self.out_of_reach(context.guest, "fetched from", va, ma)),
            None => self.el2_fetches(ma).map(|()| Repeat::NotThisPage)?,
        };
        Ok(self.simulate(Use::Fetch, va, ma, repeat))
    }

    /// The instruction at `pc` has made `access`.
    pub fn access(&mut self, cpu: u8, pc: u64, access: Access) -> Result<Repeat, Box<Finding>> {
        self.begin(cpu, pc)?;
        let Access { va, ma, bytes, store } = access;
        let mut repeat = match self.running() {
            Some(context) => {
                if self.owner(ma) != Some(context.guest) {
                    let verb = if store { "stored to" } else { "loaded from" };
                    return Err(self.out_of_reach(context.guest, verb, va, ma));
                }
                self.guest_uses(&context, va, if store { Use::Store } else { Use::Load })?;
                if store {
                    self.guest_stored(&context, ma, bytes);
                }
                Repeat::NotThisPage
            }
            None if !self.ram.contains(ma) => return Ok(self.device_accessed(access)),
            None => {
                self.el2_touches(ma, store)?;
                if store { self.el2_stored(ma, bytes) } else { Repeat::NotThisPage }
            }
        };
        if store && self.frames.of(ma).is_table {
            self.table_written(ma, bytes)?;
            repeat = Repeat::Everything;
        }
        Ok(self.simulate(if store { Use::Store } else { Use::Load }, va, ma, repeat))
    }

    /// `cpu` is about to execute `instruction`, at `pc`.
    pub fn instruction(
        &mut self,
        cpu: u8,
        pc: u64,
        instruction: Instruction,
        registers: &mut dyn Registers,
    ) -> Result<(), Box<Finding>> {
        self.begin(cpu, pc)?;
        let running = self.running();
        match (instruction, running) {
            (Instruction::Dsb(barrier), _) => self.barrier(barrier),
            (Instruction::Isb, _) | (Instruction::Eret, Some(_)) => self.synchronize(registers)?,
            (Instruction::Eret, None) => self.eret(registers)?,
            (Instruction::Tlbi(tlbi, _), Some(_)) if tlbi.needs_el2() || level(registers) == 0 => {}
            (Instruction::Tlbi(tlbi, operand), _) => {
                self.invalidate(tlbi, registers.operand(operand), registers)
            }
            (Instruction::Line(operation, operand), _) => {
                self.by_address(operation, registers.operand(operand), registers)?
            }
            (Instruction::SetWay(operation, operand), _) => {
                self.by_set_and_way(operation, registers.operand(operand))?
            }
            (Instruction::InvalidateInstructions { broadcast }, _) => {
                self.invalidate_instructions(self.reached(broadcast))
            }
            (Instruction::Translate, None) => self.el2_translates(registers)?,
            (Instruction::Translate, Some(_)) => {}
            (Instruction::Write(register, operand), _) => self.write(register, operand, registers),
        }
        Ok(())
    }

    fn begin(&mut self, cpu: u8, pc: u64) -> Judged {
        self.now += 1;
        if let Some((ma, site)) = self.cpus[usize::from(cpu)].zeroing.take() {
            self.site = site;
            self.table_written(ma, self.processor.zeroed_bytes)?;
        }
        let guest = self.cpus[usize::from(cpu)].running.as_ref().map(|context| context.guest);
        self.site = Site { cpu, guest, pc };
        Ok(())
    }

    fn barrier(&mut self, mut barrier: Barrier) {
        // HCR_EL2.BSU widens a guest's barriers.
        let widened = self.running().is_some_and(|context| field(context.hcr, 10, 2) != 0);
        barrier.shared |= widened || self.cpus.len() == 1;
        if barrier.stores {
            self.publish_stores(barrier.shared);
        }
        if barrier.everything {
            let reached = if barrier.shared { Cpus::MAX } else { self.this_cpu() };
            self.complete_invalidations(reached);
            self.cpu().sweep.complete();
        }
        if barrier.everything && barrier.shared {
            self.cpu().completed = self.now;
            self.complete_cleaning();
        }
    }

    /// An `ISB`, or an exception's entry or return: what was written to registers takes effect.
    pub(crate) fn synchronize(&mut self, registers: &mut dyn Registers) -> Judged {
        self.cpu().tlb.synchronize();
        self.cpu().el2_page = None;
        if !std::mem::take(&mut self.cpu().registers_written) {
            return Ok(());
        }
        if let Some(Context { guest, stage2, .. }) = self.running() {
            let context = Context::read(guest, stage2, registers);
            self.cpu().running = Some(context);
            return self.may_walk(&context);
        }
        let sctlr = registers.read(Register::SCTLR_EL2);
        self.cpu().el2_cached = bit(sctlr, 0) && bit(sctlr, 2);
        self.cpu().tlb.vmid = state::vmid(registers);
        Ok(())
    }

    fn write(&mut self, register: Written, operand: u8, registers: &mut dyn Registers) {
        self.cpu().registers_written = true;
        match (register, self.running()) {
            (Written::Vttbr, None) => {
                let root = registers.operand(operand) & ADDRESS;
                (self.cpu().root, self.cpu().loaded) = (root, self.guest_with_root(root));
            }
            (Written::Ttbr0El1, Some(context))
                if registers.operand(operand) != registers.read(Register::TTBR0_EL1) =>
            {
                self.guest_changes_table(&context)
            }
            _ => {}
        }
    }

    fn by_address(&mut self, what: ByAddress, va: u64, registers: &mut dyn Registers) -> Judged {
        let running = self.running();
        let ma = match running {
            Some(context) if self.kind(context.guest) == Kind::Trusted || self.is_simulating() => {
                context.locate(va, self.ram)
            }
            Some(_) => None,
            None => self.locate_for_el2(va, registers),
        };
        let Some(ma) = ma else { return Ok(()) };
        let zeroes = what == ByAddress::Zero;
        let bytes = if zeroes { self.processor.zeroed_bytes } else { self.processor.line_bytes };
        let ma = ma & !(bytes - 1);
        if running.is_none() {
            self.el2_maintains(what, ma, bytes)?;
        }
        if zeroes && self.frames.of(ma).is_table {
            self.cpu().zeroing = Some((ma, self.site));
        }
        match &mut self.simulation {
            Some(_) if zeroes => _ = self.simulate(Use::Store, va, ma, Repeat::Each),
            Some(simulation) => simulation.maintain(ma, what != ByAddress::Clean),
            None => {}
        }
        Ok(())
    }

    fn locate_for_el2(&mut self, va: u64, registers: &mut dyn Registers) -> Option<u64> {
        let frame = match self.cpu().el2_page {
            Some((known, frame)) if known == page(va) => frame,
            _ if !bit(registers.read(Register::SCTLR_EL2), 0) => page(va),
            _ => {
                let tcr = registers.read(Register::TCR_EL2);
                Regime::lower(tcr, registers.read(Register::TTBR0_EL2))?
                    .locate(page(va), self.ram)?
            }
        };
        self.cpu().el2_page = Some((page(va), frame));
        self.ram.contains(frame).then_some(frame + (va - page(va)))
    }

    /// An `AT` may leave in the TLB what it walked.
    fn el2_translates(&mut self, registers: &mut dyn Registers) -> Judged {
        let Some(id) = self.cpu().loaded else { return Ok(()) };
        match self.guest(id) {
            &mut Guest { stage2: Some(stage2), dispossessed: None, .. } => {
                self.may_walk(&Context::read(id, stage2, registers))
            }
            _ => Ok(()),
        }
    }

    fn eret(&mut self, registers: &mut dyn Registers) -> Judged {
        self.synchronize(registers)?;
        // The low bits of a saved PSTATE are 0b010xx for EL2 itself.
        if field(registers.read(Register::SPSR_EL2), 2, 3) == 0b010 {
            return Ok(());
        }
        let context = self.identify(registers)?;
        let id = context.guest;
        let first = self.guest(id).stage2.is_none();
        let restarts = self.guest(id).resetting
            && registers.read(Register::ELR_EL2) == self.system.guests[usize::from(id)].entry;
        self.check_controls(&context, registers)?;
        self.guest(id).always_cached = context.is_always_cached();
        if first {
            self.adopt(&context)?;
        } else if restarts {
            self.restart(id)?;
        }
        self.check_registers(&context, registers)?;
        self.check_tlb(&context)?;
        self.check_flush(&context)?;
        self.check_caches(&context)?;
        self.may_walk(&context)?;

        self.guest(id).running |= self.this_cpu();
        self.cpu().loaded = Some(id);
        self.cpu().running = Some(context);
        if let Some(simulation) = &mut self.simulation {
            simulation.resumed(self.site.cpu, id, registers.read(Register::ELR_EL2));
        }
        Ok(())
    }

    /// The guest has taken an exception to the vector at `va`.
    fn exit(&mut self, context: &Context, va: u64, registers: &mut dyn Registers) {
        self.guest(context.guest).running &= !self.this_cpu();
        self.site.guest = None;
        let now = self.now;
        let cpu = self.cpu();
        (cpu.running, cpu.last) = (None, Some((*context, now)));
        cpu.tlb.synchronize();
        cpu.sweep.begin();
        self.save_registers(context, va, registers);
        if let Some(simulation) = &mut self.simulation {
            simulation.exited(self.site.cpu);
        }
    }

    fn device_accessed(&mut self, access: Access) -> Repeat {
        let Some(simulation) = &mut self.simulation else { return Repeat::NotThisPage };
        if access.store && access.ma == self.system.console {
            simulation.console_written();
        }
        Repeat::Each
    }

    fn simulate(&mut self, usage: Use, va: u64, ma: u64, repeat: Repeat) -> Repeat {
        let Some(simulation) = &mut self.simulation else { return repeat };
        let cpu = &self.cpus[usize::from(self.site.cpu)];
        match &cpu.running {
            Some(context) => simulation.guest_uses(self.site.cpu, context, usage, va, ma, self.ram),
            None if cpu.el2_cached => simulation.el2_uses(self.site.cpu, usage, ma),
            None => {}
        }
        Repeat::Each
    }

    /// The processor whose instruction is being judged.
    pub(crate) fn cpu(&mut self) -> &mut Cpu {
        &mut self.cpus[usize::from(self.site.cpu)]
    }

    /// The guest that it runs, unless it is at EL2.
    pub(crate) fn running(&self) -> Option<Context> {
        self.cpus[usize::from(self.site.cpu)].running
    }

    pub(crate) fn this_cpu(&self) -> Cpus {
        1 << self.site.cpu
    }

    /// The processors that a `TLBI` or an `IC` reaches. `HCR_EL2.FB` broadcasts a guest's.
    pub(crate) fn reached(&self, broadcast: bool) -> Cpus {
        let forced = self.running().is_some_and(|context| bit(context.hcr, 9));
        if broadcast || forced { Cpus::MAX } else { self.this_cpu() }
    }

    pub(crate) fn guest(&mut self, id: GuestId) -> &mut Guest {
        &mut self.guests[usize::from(id)]
    }

    pub(crate) fn kind(&self, id: GuestId) -> Kind {
        self.system.guests[usize::from(id)].kind
    }

    pub(crate) fn name(&self, id: GuestId) -> &str {
        &self.system.guests[usize::from(id)].name
    }

    pub(crate) fn owner(&mut self, ma: u64) -> Option<GuestId> {
        self.ram.contains(ma).then(|| self.frames.of(ma).owner)?
    }

    /// The guest whose stage 2 starts at the table in `vttbr`.
    pub(crate) fn guest_with_root(&self, vttbr: u64) -> Option<GuestId> {
        let has_it = |guest: &Guest| guest.stage2.is_some_and(|it| it.root == vttbr & ADDRESS);
        self.guests.iter().position(has_it).map(|place| place as GuestId)
    }
}

/// The exception level that the processor is at.
fn level(registers: &mut dyn Registers) -> u64 {
    field(registers.read(Register::PSTATE), 2, 2)
}
