//! The part of QEMU's plugin interface that the witness uses, as of its version 4.
//!
//! QEMU provides these functions, and GLib's, when it loads the plugin.

use std::ffi::{c_char, c_int, c_uint, c_void};

/// Things that only QEMU looks inside.
pub enum Block {}
pub enum Insn {}
pub enum Hwaddr {}
pub enum RegisterHandle {}

pub type Id = u64;
pub type AccessInfo = u32;
pub type OnExecute = extern "C" fn(cpu: c_uint, data: *mut c_void);
pub type OnAccess = extern "C" fn(cpu: c_uint, info: AccessInfo, va: u64, data: *mut c_void);

/// What a callback may do with the registers.
pub const NO_REGISTERS: c_int = 0;
pub const READS_REGISTERS: c_int = 1;
pub const LOADS_AND_STORES: c_int = 3;

/// GLib's `GArray` and `GByteArray`.
#[repr(C)]
pub struct Array<T> {
    pub data: *mut T,
    pub length: c_uint,
}

#[repr(C)]
pub struct RegisterDescriptor {
    pub handle: *mut RegisterHandle,
    pub name: *const c_char,
    pub feature: *const c_char,
}

unsafe extern "C" {
    pub safe fn qemu_plugin_register_vcpu_tb_trans_cb(id: Id, call: extern "C" fn(Id, *mut Block));
    pub safe fn qemu_plugin_register_vcpu_init_cb(id: Id, call: extern "C" fn(Id, c_uint));
    pub safe fn qemu_plugin_register_flush_cb(id: Id, call: extern "C" fn(Id));

    pub fn qemu_plugin_tb_n_insns(block: *const Block) -> usize;
    pub fn qemu_plugin_tb_get_insn(block: *const Block, index: usize) -> *mut Insn;
    pub fn qemu_plugin_insn_vaddr(insn: *const Insn) -> u64;
    /// Where it is in QEMU's own memory; null if it is not in RAM or ROM.
    pub fn qemu_plugin_insn_haddr(insn: *const Insn) -> *mut c_void;
    pub fn qemu_plugin_insn_data(insn: *const Insn, to: *mut c_void, bytes: usize) -> usize;
    pub fn qemu_plugin_register_vcpu_insn_exec_cb(
        insn: *mut Insn,
        call: OnExecute,
        flags: c_int,
        data: *mut c_void,
    );
    pub fn qemu_plugin_register_vcpu_mem_cb(
        insn: *mut Insn,
        call: OnAccess,
        flags: c_int,
        kinds: c_int,
        data: *mut c_void,
    );

    pub safe fn qemu_plugin_mem_is_store(info: AccessInfo) -> bool;
    pub safe fn qemu_plugin_mem_size_shift(info: AccessInfo) -> c_uint;
    pub fn qemu_plugin_get_hwaddr(info: AccessInfo, va: u64) -> *mut Hwaddr;
    pub fn qemu_plugin_hwaddr_phys_addr(address: *const Hwaddr) -> u64;

    pub fn qemu_plugin_get_registers() -> *mut Array<RegisterDescriptor>;
    pub fn qemu_plugin_read_register(handle: *mut RegisterHandle, to: *mut Array<u8>) -> c_int;

    pub safe fn g_byte_array_new() -> *mut Array<u8>;
}
