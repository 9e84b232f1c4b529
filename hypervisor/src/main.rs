//! The bootable image. It starts in `boot/entry.s`.

#![no_std]
#![no_main]

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    tabique_hypervisor::devices::console::report_panic(info)
}
