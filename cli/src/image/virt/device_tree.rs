//! The device tree of the board that an unmodified guest sees, with QEMU's names for its nodes.

use std::ops::Range;

use tabique_abi::Pa;
use tabique_abi::layout::virt;
use vm_fdt::{FdtWriter, FdtWriterResult as Written};

use super::{BANK, Request};

const GIC: u32 = 1;
const CLOCK: u32 = 2;
/// What triggers an interrupt.
const RISING_EDGE: u32 = 1;
const HIGH_LEVEL: u32 = 4;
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

/// The cells of an SPI or a PPI.
fn interrupt(intid: u32, flags: u32) -> [u32; 3] {
    if intid >= 32 { [0, intid - 32, flags] } else { [1, intid - 16, flags] }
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
    processors(tree, request)?;
    controller(tree, request)?;
    storage(tree)?;
    peripherals(tree, &uart)
}

fn processors(tree: &mut FdtWriter, request: &Request) -> Written<()> {
    node(tree, "cpus", |tree| {
        tree.property_u32("#address-cells", 1)?;
        tree.property_u32("#size-cells", 0)?;
        (0..request.cpus).try_for_each(|cpu| {
            node(tree, &format!("cpu@{cpu}"), |tree| {
                tree.property_string("device_type", "cpu")?;
                tree.property_string("compatible", "arm,armv8")?;
                tree.property_string("enable-method", "psci")?;
                tree.property_u32("reg", cpu.into())
            })
        })
    })?;
    node(tree, "psci", |tree| {
        strings(tree, "compatible", &["arm,psci-1.0", "arm,psci-0.2"])?;
        tree.property_string("method", "hvc")
    })?;
    node(tree, "timer", |tree| {
        let intids = [
            SECURE_TIMER_INTERRUPT,
            virt::PHYSICAL_TIMER_INTERRUPT,
            virt::VIRTUAL_TIMER_INTERRUPT,
            HYPERVISOR_TIMER_INTERRUPT,
        ];
        // A GICv2's binding also names the processors that have the interrupt.
        let wired_to = if request.gic == 2 { (1 << request.cpus) - 1 } else { 0 };
        let interrupts = intids.map(|intid| interrupt(intid, wired_to << 8 | HIGH_LEVEL));
        tree.property_string("compatible", "arm,armv8-timer")?;
        tree.property_array_u32("interrupts", interrupts.as_flattened())?;
        tree.property_null("always-on")
    })
}

fn controller(tree: &mut FdtWriter, request: &Request) -> Written<()> {
    let (distributor, size) = virt::DISTRIBUTOR;
    let (compatible, (second, each), count) = match request.gic {
        2 => ("arm,cortex-a15-gic", virt::CPU_INTERFACE, 1),
        _ => ("arm,gic-v3", virt::REDISTRIBUTOR, request.cpus.into()),
    };
    node(tree, &format!("intc@{:x}", distributor.0), |tree| {
        tree.property_string("compatible", compatible)?;
        tree.property_array_u64("reg", &[distributor.0, size, second.0, each * count])?;
        tree.property_null("interrupt-controller")?;
        tree.property_u32("#interrupt-cells", 3)?;
        tree.property_u32("#address-cells", 0)?;
        tree.property_phandle(GIC)
    })
}

fn storage(tree: &mut FdtWriter) -> Written<()> {
    let (first, size) = virt::VIRTIO;
    for slot in 0..virt::VIRTIO_SLOTS {
        let start = first.0 + size * u64::from(slot);
        node(tree, &format!("virtio_mmio@{start:x}"), |tree| {
            tree.property_string("compatible", "virtio,mmio")?;
            tree.property_array_u64("reg", &[start, size])?;
            let cells = interrupt(virt::VIRTIO_INTERRUPT + slot, RISING_EDGE);
            tree.property_array_u32("interrupts", &cells)?;
            tree.property_null("dma-coherent")
        })?;
    }
    node(tree, "flash@0", |tree| {
        tree.property_string("compatible", "cfi-flash")?;
        tree.property_array_u64("reg", &[virt::FLASH.0, BANK, virt::FLASH.0 + BANK, BANK])?;
        tree.property_u32("bank-width", 4)
    })
}

fn peripherals(tree: &mut FdtWriter, uart: &str) -> Written<()> {
    let primecell =
        |tree: &mut FdtWriter, part, (start, size): (Pa, u64), intid, clocks: &[&str]| {
            strings(tree, "compatible", &[part, "arm,primecell"])?;
            tree.property_array_u64("reg", &[start.0, size])?;
            tree.property_array_u32("interrupts", &interrupt(intid, HIGH_LEVEL))?;
            tree.property_array_u32("clocks", &vec![CLOCK; clocks.len()])?;
            strings(tree, "clock-names", clocks)
        };
    node(tree, "apb-pclk", |tree| {
        tree.property_string("compatible", "fixed-clock")?;
        tree.property_u32("#clock-cells", 0)?;
        tree.property_u32("clock-frequency", 24_000_000)?;
        tree.property_phandle(CLOCK)
    })?;
    node(tree, &format!("pl031@{:x}", virt::CLOCK.0.0), |tree| {
        primecell(tree, "arm,pl031", virt::CLOCK, virt::CLOCK_INTERRUPT, &["apb_pclk"])
    })?;
    node(tree, uart, |tree| {
        primecell(tree, "arm,pl011", virt::UART, virt::UART_INTERRUPT, &["uartclk", "apb_pclk"])
    })
}
