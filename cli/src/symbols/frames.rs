//! Call frame information: where a function, at some instruction, keeps its caller's registers.

use gimli::{
    BaseAddresses, CfaRule, DebugFrame, EhFrame, Register, RegisterRule, UnwindContext,
    UnwindSection,
};

use super::meter::Metered;

/// `x0` to `x30` and then `sp`, as DWARF numbers them. One that is lost is `None`.
pub type Registers = [Option<u64>; 32];
pub const FRAME_POINTER: usize = 29;
pub const LINK: usize = 30;
pub const STACK_POINTER: usize = 31;

pub struct Frames<'a> {
    debug: DebugFrame<Metered<'a>>,
    eh: EhFrame<Metered<'a>>,
    bases: BaseAddresses,
}

impl<'a> Frames<'a> {
    /// From `.debug_frame`, and from `.eh_frame` with its address.
    pub fn new(debug: Metered<'a>, eh: Metered<'a>, eh_address: u64) -> Self {
        let (mut debug, mut eh) = (DebugFrame::from(debug), EhFrame::from(eh));
        debug.set_address_size(8);
        debug.set_vendor(gimli::Vendor::AArch64);
        eh.set_address_size(8);
        eh.set_vendor(gimli::Vendor::AArch64);
        Self { debug, eh, bases: BaseAddresses::default().set_eh_frame(eh_address) }
    }

    /// `None` if the file does not describe the function at `pc`.
    pub fn caller(
        &self,
        pc: u64,
        registers: &Registers,
        read: &dyn Fn(u64) -> Option<u64>,
    ) -> Option<Registers> {
        self.step(&self.debug, pc, registers, read)
            .or_else(|| self.step(&self.eh, pc, registers, read))
    }

    fn step<S: UnwindSection<Metered<'a>>>(
        &self,
        section: &S,
        pc: u64,
        registers: &Registers,
        read: &dyn Fn(u64) -> Option<u64>,
    ) -> Option<Registers> {
        let mut context = UnwindContext::new();
        let entry = section.fde_for_address(&self.bases, pc, S::cie_from_offset).ok()?;
        let row = entry.unwind_info_for_address(section, &self.bases, &mut context, pc).ok()?;
        let value = |register: Register| *registers.get(usize::from(register.0))?;
        let CfaRule::RegisterAndOffset { register, offset } = *row.cfa() else { return None };
        let base = value(register).map(|base| base.wrapping_add_signed(offset));
        let mut caller = *registers;
        for (number, rule) in row.registers() {
            let Some(slot) = caller.get_mut(usize::from(number.0)) else { continue };
            *slot = match *rule {
                RegisterRule::SameValue => *slot,
                RegisterRule::Offset(at) => base.and_then(|it| read(it.wrapping_add_signed(at))),
                RegisterRule::Register(other) => value(other),
                _ => None,
            };
        }
        caller[STACK_POINTER] = base;
        Some(caller)
    }
}
