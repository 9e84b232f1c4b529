//! A processor's registers, which QEMU offers under the names that it gives a debugger.

use std::collections::HashMap;
use std::ffi::CStr;

use tabique_witness::arm::{Register, Registers};

use crate::qemu::{self, Array, RegisterHandle};

/// It may be used only within a callback of its own processor's that reads registers.
pub struct Handles {
    registers: Vec<Option<*mut RegisterHandle>>,
    vectors: Vec<*mut RegisterHandle>,
    buffer: *mut Array<u8>,
}

impl Handles {
    /// Those of the processor that is starting. The error names a register that QEMU lacks.
    pub fn find() -> Result<Self, String> {
        // SAFETY: QEMU returns an array of descriptors, whose names last as long as it does.
        let offered: HashMap<String, _> = unsafe {
            let array = &*qemu::qemu_plugin_get_registers();
            let all = std::slice::from_raw_parts(array.data, array.length as usize).iter();
            all.map(|it| (CStr::from_ptr(it.name).to_string_lossy().to_uppercase(), it.handle))
                .collect()
        };
        let register = |register: Register| {
            let name = register.name().to_uppercase().replace("PSTATE", "CPSR");
            // A register that AArch32 has too may go by that name.
            match offered.get(&name).or_else(|| offered.get(name.strip_suffix("_EL1")?)) {
                None if !register.is_optional() => Err(name),
                handle => Ok(handle.copied()),
            }
        };
        // With SVE, each is the low end of a longer one.
        let vector = |number| {
            let [short, long] = ["V", "Z"].map(|kind| format!("{kind}{number}"));
            offered.get(&short).or_else(|| offered.get(&long)).copied().ok_or(short)
        };
        Ok(Self {
            registers: Register::all().map(register).collect::<Result<_, _>>()?,
            vectors: (0..32).map(vector).collect::<Result<_, _>>()?,
            buffer: qemu::g_byte_array_new(),
        })
    }

    /// The low `N` bytes of a register.
    fn bytes<const N: usize>(&mut self, handle: *mut RegisterHandle) -> [u8; N] {
        let mut bytes = [0; N];
        // SAFETY: the handle is QEMU's, and it appends the value to the array, which is ours.
        unsafe {
            (*self.buffer).length = 0;
            let length = qemu::qemu_plugin_read_register(handle, self.buffer);
            assert!(length > 0, "QEMU would not read a register");
            let length = N.min(length as usize);
            std::ptr::copy_nonoverlapping((*self.buffer).data, bytes.as_mut_ptr(), length);
        }
        bytes
    }
}

impl Registers for Handles {
    fn get(&mut self, register: Register) -> Option<u64> {
        self.registers[register.index()].map(|handle| u64::from_le_bytes(self.bytes(handle)))
    }

    fn vector(&mut self, number: u8) -> u128 {
        u128::from_le_bytes(self.bytes(self.vectors[usize::from(number)]))
    }
}
