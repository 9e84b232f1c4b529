//! Registers: at `eret`, a guest has what it left at its exit, but for the results of that exit.

use std::collections::BTreeMap;

use crate::arm::{Register, Registers, bit, encoding, field};
use crate::finding::Judged;
use crate::state::Context;
use crate::{Finding, Kind, Rule, Site, Witness};

/// A guest's virtual processors, by their `VMPIDR_EL2`.
pub type Vcpus = BTreeMap<u64, Vcpu>;

#[derive(Default)]
pub struct Vcpu {
    running_on: Option<u8>,
    left: Option<Box<Left>>,
    /// The registers that EL2 traps at some times and not at others. One that is missing is zero;
    /// `None` is a value that the hypervisor wrote for the guest.
    sometimes: BTreeMap<Register, Option<u64>>,
}

/// What a virtual processor had at its exit.
struct Left {
    cpu: u8,
    when: u64,
    exit: Exit,
    pc: u64,
    pstate: u64,
    values: Vec<(Register, u64)>,
    vectors: [u128; 32],
}

/// What the hypervisor may change in answer to an exit.
#[derive(Clone, Copy, PartialEq)]
enum Exit {
    /// Nothing.
    Interrupt,
    /// `x0` to `x3`; and after a call that may power it down, it may start afresh.
    Call { powers_down: bool },
    /// The register that an instruction loads, reads or writes.
    Access(Option<Register>),
    /// Up to this many general and FP/SIMD registers, since the syndrome does not name them.
    Undecoded { general: usize, vectors: usize },
}

impl Exit {
    fn of(vector: u64, registers: &mut dyn Registers) -> Self {
        // Of each four vectors, the first is for synchronous exceptions.
        if field(vector, 7, 2) != 0 {
            return Self::Interrupt;
        }
        let syndrome = registers.read(Register::ESR_EL2);
        let part = |low, width| field(syndrome, low, width) as u16;
        let general = |low| Some(part(low, 5) as u8).filter(|it| *it < 31).map(Register::x);
        match part(26, 6) {
            0x16 | 0x17 => Self::Call { powers_down: powers_down(function(registers)) },
            0x18 if bit(syndrome, 0) => Self::Access(general(5)),
            0x18 => {
                let named =
                    encoding(part(20, 2), part(14, 3), part(10, 4), part(1, 4), part(17, 3));
                Self::Access(Register::encoded_as(named))
            }
            0x24 if bit(syndrome, 24) => Self::Access(general(16).filter(|_| !bit(syndrome, 6))),
            // The base may be written back. A load may fill a pair, or up to four vectors.
            0x24 if bit(syndrome, 6) => Self::Undecoded { general: 1, vectors: 0 },
            0x24 => Self::Undecoded { general: 3, vectors: 4 },
            // AArch32's coprocessor instructions.
            0x03..=0x06 | 0x08 | 0x0c => Self::Undecoded { general: 2, vectors: 0 },
            _ => Self::Access(None),
        }
    }
}

/// The function of a call, without the bit that says how wide its arguments are.
fn function(registers: &mut dyn Registers) -> u32 {
    registers.read(Register::x(0)) as u32 & !(1 << 30)
}

/// PSCI's `SYSTEM_RESET` and `SYSTEM_RESET2`.
fn resets(function: u32) -> bool {
    matches!(function, 0x8400_0009 | 0x8400_0012)
}

/// PSCI's `CPU_SUSPEND`, `CPU_OFF` and `SYSTEM_SUSPEND`.
fn powers_down(function: u32) -> bool {
    matches!(function, 0x8400_0001 | 0x8400_0002 | 0x8400_000e)
}

/// `register`, without the bit that a timer sets by itself.
fn steady(register: Register, registers: &mut dyn Registers) -> Option<u64> {
    let is_timer = matches!(register, Register::CNTV_CTL_EL0 | Register::CNTP_CTL_EL0);
    registers.get(register).map(|value| if is_timer { value & !0b100 } else { value })
}

/// Of the registers that EL2 may trap, those that it does not trap now.
fn untrapped(registers: &mut dyn Registers) -> Vec<Register> {
    let mut open = Vec::new();
    // CNTHCTL_EL2.EL1PCEN; then MDCR_EL2.TDE and TDA.
    if bit(registers.read(Register::CNTHCTL_EL2), 1) {
        open.extend([Register::CNTP_CVAL_EL0, Register::CNTP_CTL_EL0]);
    }
    if field(registers.read(Register::MDCR_EL2), 8, 2) == 0 {
        open.extend(Register::debug());
    }
    open
}

/// A difference: what differs, the value that it should have, and the one that it has.
type Change = (String, u128, u128);

impl Left {
    fn first_change(&self, kind: Kind, registers: &mut dyn Registers) -> Option<Change> {
        let (pc, pstate) = (registers.read(Register::ELR_EL2), registers.read(Register::SPSR_EL2));
        let is_injected = self.is_injected(pc, registers);
        let (mut spare, spare_vectors) = match self.exit {
            Exit::Undecoded { general, vectors } => (general, vectors),
            _ => (0, 0),
        };
        for &(register, before) in &self.values {
            let now = steady(register, registers).unwrap_or(0);
            let is_result = match (self.exit, register) {
                _ if now == before => continue,
                (_, Register::ELR_EL1 | Register::SPSR_EL1) if is_injected => true,
                (_, Register::ESR_EL1 | Register::FAR_EL1) if is_injected => true,
                // The hypervisor changes an untrusted guest's table when it asks.
                (Exit::Call { .. }, Register::TTBR0_EL1) => kind == Kind::Untrusted,
                (Exit::Call { .. }, _) => register <= Register::x(3),
                (Exit::Access(named), _) => named == Some(register),
                _ if register <= Register::SP_EL1 && spare > 0 => {
                    spare -= 1;
                    true
                }
                _ => false,
            };
            if !is_result {
                return Some((register.name(), before.into(), now.into()));
            }
        }
        // Stepping over an instruction changes BTYPE, SS, and AArch32's IT.
        let stepped = if self.exit == Exit::Interrupt { 0 } else { 0b11 << 25 | 1 << 21 | 0xfc00 };
        if !is_injected && !self.may_go_on_at(pc) {
            return Some(("pc".into(), self.pc.into(), pc.into()));
        }
        if !is_injected && (pstate ^ self.pstate) & !stepped != 0 {
            return Some(("PSTATE".into(), self.pstate.into(), pstate.into()));
        }
        vector_changes(&self.vectors, registers).nth(spare_vectors)
    }

    /// After a trap: past the instruction, at it, or back at the `hvc` of an unfinished call.
    fn may_go_on_at(&self, pc: u64) -> bool {
        let step = pc.wrapping_sub(self.pc) as i64;
        step == 0 || self.exit != Exit::Interrupt && matches!(step, -4 | 2 | 4)
    }

    /// The guest goes to its own vector, as if it had taken the exception itself.
    fn is_injected(&self, pc: u64, registers: &mut dyn Registers) -> bool {
        self.exit != Exit::Interrupt
            && pc & !0x600 == registers.read(Register::VBAR_EL1) & !0x7ff
            && self.may_go_on_at(registers.read(Register::ELR_EL1))
            && registers.read(Register::SPSR_EL1) == self.pstate
    }
}

fn vector_changes(
    expected: &[u128; 32],
    registers: &mut dyn Registers,
) -> impl Iterator<Item = Change> {
    (0..).zip(expected).filter_map(|(number, &before)| {
        let now = registers.vector(number);
        (now != before).then(|| (format!("q{number}"), before, now))
    })
}

/// A virtual processor starts with zeros, but for `x0` and the registers of its MMU.
fn first_leftover(registers: &mut dyn Registers) -> Option<Change> {
    let system = Register::of_every_guest().take_while(|it| *it != Register::SCTLR_EL1);
    let leftover = Register::general().skip(1).chain(system).find_map(|register| {
        let value = steady(register, registers).filter(|value| *value != 0)?;
        Some((register.name(), 0, value.into()))
    });
    leftover.or_else(|| vector_changes(&[0; 32], registers).next())
}

impl Witness<'_> {
    /// The guest has just arrived at EL2's `vector`.
    pub(crate) fn save_registers(
        &mut self,
        context: &Context,
        vector: u64,
        registers: &mut dyn Registers,
    ) {
        let (id, exit) = (context.guest, Exit::of(vector, registers));
        let all = Register::general().chain(Register::of_every_guest());
        let left = Left {
            cpu: self.site.cpu,
            when: self.now,
            exit,
            pc: registers.read(Register::ELR_EL2),
            pstate: registers.read(Register::SPSR_EL2),
            values: all.filter_map(|it| Some((it, steady(it, registers)?))).collect(),
            vectors: std::array::from_fn(|number| registers.vector(number as u8)),
        };
        let vcpu = self.guest(id).vcpus.entry(context.vcpu).or_default();
        (vcpu.running_on, vcpu.left) = (None, Some(Box::new(left)));
        for register in untrapped(registers) {
            vcpu.sometimes.insert(register, steady(register, registers));
        }
        if let Exit::Access(Some(register)) = exit {
            vcpu.sometimes.insert(register, None);
        }

        let is_call = matches!(exit, Exit::Call { .. });
        if is_call && self.kind(id) == Kind::Unmodified && resets(function(registers)) {
            self.guest(id).resetting = true;
            self.guest(id).tlb.end_life();
            self.condemn_ram(id);
        }
    }

    /// The guest is about to run.
    pub(crate) fn check_registers(
        &mut self,
        context: &Context,
        registers: &mut dyn Registers,
    ) -> Judged {
        let (id, site, kind) = (context.guest, self.site, self.kind(context.guest));
        let found = |rule, detail| Finding::new(rule, id, detail);
        let most = usize::from(self.system.guests[usize::from(id)].cpus.max(1));
        let vcpus = &mut self.guests[usize::from(id)].vcpus;
        if vcpus.len() == most && !vcpus.contains_key(&context.vcpu) {
            let detail = format!("VMPIDR_EL2 is {:#x}, which it has never been", context.vcpu);
            return Err(found(Rule::Registers, detail).site("resumed", site));
        }
        let vcpu = vcpus.entry(context.vcpu).or_default();
        if let Some(other) = vcpu.running_on.replace(site.cpu) {
            let detail =
                format!("it is resumed on processor {} while it runs on {other}", site.cpu);
            return Err(found(Rule::Registers, detail).site("resumed", site));
        }

        let pc = registers.read(Register::ELR_EL2);
        let left = vcpu.left.take().filter(|left| {
            left.exit != (Exit::Call { powers_down: true }) || left.may_go_on_at(pc)
        });
        let change = match &left {
            Some(left) => left.first_change(kind, registers),
            None => {
                vcpu.sometimes.clear();
                first_leftover(registers)
            }
        };
        let change = change.or_else(|| {
            untrapped(registers).into_iter().find_map(|register| {
                let before = vcpu.sometimes.get(&register).copied().unwrap_or(Some(0))?;
                let now = steady(register, registers).filter(|now| *now != before)?;
                Some((register.name(), before.into(), now.into()))
            })
        });
        let exited = left.as_ref().map(|left| Site { cpu: left.cpu, guest: Some(id), pc: left.pc });
        if let Some((name, before, now)) = change {
            let detail = match left {
                Some(_) => format!("it left {before:#x} in {name}, and gets back {now:#x}"),
                None => format!("it starts with {now:#x} in {name}, which should be zero"),
            };
            return Err(found(Rule::Registers, detail).site("left", exited).site("resumed", site));
        }

        // Its own DSB, on the new processor, would not wait for what it began on the old.
        match left {
            Some(left)
                if left.cpu != site.cpu
                    && self.cpus[usize::from(left.cpu)].completed < left.when =>
            {
                let detail = format!(
                    "it moves from processor {} to {}, and no DSB on the first has waited for \
                     the maintenance that it may have begun there",
                    left.cpu, site.cpu
                );
                Err(found(Rule::Tlb, detail).site("left", exited).site("resumed", site))
            }
            _ => Ok(()),
        }
    }
}
