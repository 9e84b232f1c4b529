//! The bootable image. It starts in `boot/entry.s`, and chooses who watches the hypervisor.

#![no_std]
#![no_main]

extern crate alloc;

mod boot;

#[cfg(feature = "checked")]
type Chosen = tabique_audit::Audit;
#[cfg(not(feature = "checked"))]
type Chosen = tabique_arch::primitives::Hardware;

tabique_core::vectors!(Chosen);

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    tabique_arch::devices::console::report_panic(info)
}
