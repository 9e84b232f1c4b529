//! The processor's virtual GIC CPU interface, which one guest has at a time.

use core::arch::{asm, global_asm};

use tabique_arch::devices::gic::TRAP_CPU_INTERFACE;
use tabique_arch::{read_register, write_register};
use tabique_board::interrupts::Interrupts;
use tabique_board::list_registers::{Control, ListRegisters, Shape};

// An instruction names its register, so each needs a stub of its own: first the active priorities
// of the two groups in turn, then the list registers.
global_asm!(
    ".macro exchange register",
    "mrs x1, \\register",
    "msr \\register, x0",
    "ret",
    ".endm",
    ".section .text.gic_registers, \"ax\"",
    ".balign 4",
    ".global gic_registers",
    "gic_registers:",
    ".irp n, 0, 1, 2, 3",
    "exchange ich_ap0r\\n\\()_el2",
    "exchange ich_ap1r\\n\\()_el2",
    ".endr",
    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
    "exchange ich_lr\\n\\()_el2",
    ".endr",
);

const PRIORITY_REGISTERS: usize = 8;

/// Writes the register with this place among the stubs, and gives what it held.
fn exchange(register: usize, value: u64) -> u64 {
    const STUBS: usize = PRIORITY_REGISTERS + 16;
    let old;
    // SAFETY: the offset is that of one of the stubs above, which writes only x1 and a register
    // that affects guests alone.
    unsafe {
        asm!(
            "adr x30, gic_registers", "add x30, x30, x1", "blr x30",
            in("x0") value, inout("x1") register.min(STUBS - 1) * 12 => old, out("x30") _, options(nostack),
        );
    }
    old
}

fn exchange_listed(index: usize, value: u64) -> u64 {
    exchange(PRIORITY_REGISTERS + index, value)
}

#[derive(Default)]
pub struct CpuInterface {
    pub list: ListRegisters,
    /// The guest's, while it is off the processor.
    active_priorities: [u64; PRIORITY_REGISTERS],
}

impl CpuInterface {
    /// As at power-on. No guest may have the real one, which this empties.
    pub fn reset(&mut self) {
        *self = Self::default();
        self.list.shape = read_register!("ich_vtr_el2");
        for index in 0..=Shape::LAST_REGISTER.read(self.list.shape) {
            exchange_listed(index as usize, 0);
        }
        self.exchange_priorities(false);
        self.active_priorities = [0; PRIORITY_REGISTERS];
    }

    /// Takes the real registers' values, and leaves there the guest's or zeros.
    fn exchange_priorities(&mut self, restore: bool) {
        // A bit for each level of preemption in each group, and 32 bits to a register.
        let registers = (4 << Shape::LAST_PREEMPTION_BIT.read(self.list.shape)) / 32;
        for (index, value) in self.active_priorities.iter_mut().take(registers).enumerate() {
            *value = exchange(index, if restore { *value } else { 0 });
        }
    }

    pub fn attach(&mut self) {
        write_register!("ich_vmcr_el2", self.list.settings);
        self.exchange_priorities(true);
    }

    /// Leaves it empty, off and trapped, as paravirtual guests must find it.
    pub fn detach(&mut self, interrupts: &mut Interrupts) {
        self.fold(interrupts);
        self.exchange_priorities(false);
        write_register!("ich_vmcr_el2", 0);
    }

    /// Before each entry. With `trap_groups`, the guest cannot acknowledge without an exit.
    pub fn fill(&mut self, interrupts: &mut Interrupts, trap_groups: bool) {
        let control = self.list.fill(interrupts, |index, entry| _ = exchange_listed(index, entry));
        let traps = if trap_groups { Control::TRAP_GROUPS::SET.value } else { 0 };
        write_register!("ich_hcr_el2", control | traps);
    }

    /// After each exit. Turning the interface off also withdraws its maintenance interrupt.
    pub fn fold(&mut self, interrupts: &mut Interrupts) {
        let control = read_register!("ich_hcr_el2");
        write_register!("ich_hcr_el2", TRAP_CPU_INTERFACE);
        self.list.settings = read_register!("ich_vmcr_el2");
        self.list.fold(interrupts, control, |index| exchange_listed(index, 0));
    }
}
