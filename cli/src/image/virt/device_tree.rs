//! The device tree of the board that an unmodified guest sees, with QEMU's names for its nodes.

use std::ops::Range;

use tabique_abi::layout::virt;
use vm_fdt::{FdtWriter, FdtWriterResult as Written};

use super::Request;

const GIC: u32 = 1;
const CLOCK: u32 = 2;
/// The binding lists these timers too, though the guest has neither.
const SECURE_TIMER_INTERRUPT: u32 = 29;
const HYPERVISOR_TIMER_INTERRUPT: u32 = 26;

/// Its size does not depend on where the `initrd` is.
pub fn build(request: &Request, initrd: Range<u64>) -> Vec<u8> {
    let build = || {
        let mut tree = FdtWriter::new()?;
        node(&mut tree, "", |tree| root(tree, request, initrd))?;
        tree.finish()
    };
    build().expect("the names are valid, and a system file's `args` has no zero byte")
}

fn node(
    tree: &mut FdtWriter,
    name: &str,
    fill: impl FnOnce(&mut FdtWriter) -> Written<()>,
) -> Written<()> {
    let node = tree.begin_node(name)?;
    fill(tree)?;
    tree.end_node(node)
}

fn strings(tree: &mut FdtWriter, name: &str, values: &[&str]) -> Written<()> {
    tree.property_string_list(name, values.iter().map(|value| (*value).into()).collect())
}

/// The cells of a level-sensitive SPI or PPI.
fn interrupt(intid: u32) -> [u32; 3] {
    const LEVEL_HIGH: u32 = 4;
    if intid >= 32 { [0, intid - 32, LEVEL_HIGH] } else { [1, intid - 16, LEVEL_HIGH] }
}

fn root(tree: &mut FdtWriter, request: &Request, initrd: Range<u64>) -> Written<()> {
    let uart = format!("pl011@{:x}", virt::UART.0.0);
    tree.property_string("compatible", "linux,dummy-virt")?;
    tree.property_string("model", "Tabique virt")?;
    tree.property_u32("#address-cells", 2)?;
    tree.property_u32("#size-cells", 2)?;
    tree.property_u32("interrupt-parent", GIC)?;
    node(tree, "chosen", |tree| {
        tree.property_string("stdout-path", &format!("/{uart}"))?;
        if !request.args.is_empty() {
            tree.property_string("bootargs", request.args)?;
        }
        if request.initrd.is_some_and(|initrd| !initrd.is_empty()) {
            tree.property_u64("linux,initrd-start", initrd.start)?;
            tree.property_u64("linux,initrd-end", initrd.end)?;
        }
        Ok(())
    })?;
    node(tree, &format!("memory@{:x}", virt::RAM.0), |tree| {
        tree.property_string("device_type", "memory")?;
        tree.property_array_u64("reg", &[virt::RAM.0, request.ram])
    })?;
    processor(tree)?;
    devices(tree, &uart)
}

fn processor(tree: &mut FdtWriter) -> Written<()> {
    node(tree, "cpus", |tree| {
        tree.property_u32("#address-cells", 1)?;
        tree.property_u32("#size-cells", 0)?;
        node(tree, "cpu@0", |tree| {
            tree.property_string("device_type", "cpu")?;
            tree.property_string("compatible", "arm,armv8")?;
            tree.property_string("enable-method", "psci")?;
            tree.property_u32("reg", 0)
        })
    })?;
    node(tree, "psci", |tree| {
        strings(tree, "compatible", &["arm,psci-1.0", "arm,psci-0.2"])?;
        tree.property_string("method", "hvc")
    })?;
    node(tree, "timer", |tree| {
        let interrupts = [
            SECURE_TIMER_INTERRUPT,
            virt::PHYSICAL_TIMER_INTERRUPT,
            virt::VIRTUAL_TIMER_INTERRUPT,
            HYPERVISOR_TIMER_INTERRUPT,
        ];
        tree.property_string("compatible", "arm,armv8-timer")?;
        tree.property_array_u32("interrupts", interrupts.map(interrupt).as_flattened())?;
        tree.property_null("always-on")
    })
}

fn devices(tree: &mut FdtWriter, uart: &str) -> Written<()> {
    node(tree, &format!("intc@{:x}", virt::DISTRIBUTOR.0.0), |tree| {
        let frames = [virt::DISTRIBUTOR, virt::REDISTRIBUTOR].map(|(start, size)| [start.0, size]);
        tree.property_string("compatible", "arm,gic-v3")?;
        tree.property_array_u64("reg", frames.as_flattened())?;
        tree.property_null("interrupt-controller")?;
        tree.property_u32("#interrupt-cells", 3)?;
        tree.property_u32("#address-cells", 0)?;
        tree.property_phandle(GIC)
    })?;
    node(tree, "apb-pclk", |tree| {
        tree.property_string("compatible", "fixed-clock")?;
        tree.property_u32("#clock-cells", 0)?;
        tree.property_u32("clock-frequency", 24_000_000)?;
        tree.property_phandle(CLOCK)
    })?;
    node(tree, uart, |tree| {
        strings(tree, "compatible", &["arm,pl011", "arm,primecell"])?;
        tree.property_array_u64("reg", &[virt::UART.0.0, virt::UART.1])?;
        tree.property_array_u32("interrupts", &interrupt(virt::UART_INTERRUPT))?;
        tree.property_array_u32("clocks", &[CLOCK, CLOCK])?;
        strings(tree, "clock-names", &["uartclk", "apb_pclk"])
    })
}
