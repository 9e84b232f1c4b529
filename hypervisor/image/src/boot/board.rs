//! What the device tree says of the machine. This runs with the MMU off, and without a heap.

use core::ops::Range;

use dtoolkit::fdt::{Fdt, FdtNode};
use dtoolkit::{Node, Property};
use tabique_abi::layout::RESERVED;
use tabique_abi::{Ma, PAGE_SIZE};

use tabique_arch::devices::gic::{FIRST_SPI, Intid};
use tabique_arch::image;
use tabique_core::Interrupts;

const NOWHERE: Range<Ma> = Ma(0)..Ma(0);
const FIRST_PPI: Intid = 16;

pub struct Board {
    tree: Fdt<'static>,
    /// The bank that the hypervisor was loaded into. Any others stay unused.
    pub ram: Range<Ma>,
    pub bundle: Range<Ma>,
    pub uart: Option<Ma>,
    pub distributor: Range<Ma>,
    pub redistributors: Range<Ma>,
    pub interrupts: Interrupts,
    /// A PL031.
    pub clock: Option<Ma>,
    /// `/cpus`.
    processors: Option<FdtNode<'static>>,
    /// `/reserved-memory`: what firmware keeps.
    reserved: Option<FdtNode<'static>>,
}

/// The properties of one node that matter here, found in one pass.
#[derive(Default)]
struct Properties {
    compatible: &'static [u8],
    reg: &'static [u8],
    interrupts: &'static [u8],
    initrd: [u64; 2],
    cells: Cells,
    disabled: bool,
}

/// How many 32-bit cells an address and a size take in the `reg` of a node's children.
#[derive(Clone, Copy)]
struct Cells {
    address: usize,
    size: usize,
}

impl Default for Cells {
    fn default() -> Self {
        Self { address: 2, size: 1 }
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

impl Properties {
    fn of(node: FdtNode<'static>) -> Self {
        let mut found = Self::default();
        for property in node.properties() {
            let value: &[u8] = property.value_as().unwrap_or_default();
            match property.name() {
                "compatible" => found.compatible = value,
                "reg" => found.reg = value,
                "interrupts" => found.interrupts = value,
                "linux,initrd-start" => found.initrd[0] = number(value),
                "linux,initrd-end" => found.initrd[1] = number(value),
                "#address-cells" => found.cells.address = number(value) as usize,
                "#size-cells" => found.cells.size = number(value) as usize,
                "status" => found.disabled = !value.starts_with(b"ok"),
                _ => {}
            }
        }
        found
    }

    fn is(&self, compatible: &str) -> bool {
        self.compatible.split(|byte| *byte == 0).any(|name| name == compatible.as_bytes())
    }

    fn ranges(&self, parent: Cells) -> impl Iterator<Item = Range<Ma>> + use<> {
        self.reg.chunks_exact(4 * (parent.address + parent.size).max(1)).map(move |entry| {
            let (address, size) = entry.split_at(4 * parent.address);
            Ma(number(address))..Ma(number(address).saturating_add(number(size)))
        })
    }

    /// The GIC's binding has three cells for each: shared or private, the number, and the trigger.
    fn interrupt(&self, index: usize) -> Intid {
        self.interrupts.get(12 * index..12 * index + 8).map_or(0, |cells| {
            number(&cells[4..]) as Intid
                + if number(&cells[..4]) == 0 { FIRST_SPI } else { FIRST_PPI }
        })
    }
}

impl Board {
    /// # Safety
    /// A valid device tree is at `address`, and stays there until [`Self::each_taken`] has run.
    pub unsafe fn discover(address: Ma) -> Self {
        // SAFETY: the caller's promise.
        let tree = unsafe { Fdt::from_raw_unchecked(address.0 as *const u8) };
        let mut board = Self {
            tree,
            ram: NOWHERE,
            bundle: NOWHERE,
            uart: None,
            distributor: NOWHERE,
            redistributors: NOWHERE,
            interrupts: Interrupts::default(),
            clock: None,
            processors: None,
            reserved: None,
        };
        let cells = Properties::of(tree.root()).cells;
        for node in tree.root().children() {
            board.note(node, cells);
        }
        board
    }

    fn note(&mut self, node: FdtNode<'static>, cells: Cells) {
        let name = node.name().as_bytes().split(|byte| *byte == b'@').next().unwrap_or_default();
        // QEMU has 32 of these.
        if name == b"virtio_mmio" {
            return;
        }
        let device = Properties::of(node);
        let mut ranges = device.ranges(cells);
        if device.disabled {
            return;
        }
        if name == b"memory" {
            if let Some(bank) = ranges.find(|bank| bank.contains(&image::whole().start)) {
                // The end of EL2's own map is kept for the reserved addresses.
                self.ram = Ma(bank.start.0.next_multiple_of(PAGE_SIZE))
                    ..bank.end.page().min(Ma(RESERVED.0));
            }
        } else if name == b"chosen" {
            self.bundle = Ma(device.initrd[0])..Ma(device.initrd[1]);
        } else if name == b"cpus" {
            self.processors = Some(node);
        } else if device.is("arm,pl031") {
            self.clock = ranges.next().map(|range| range.start);
        } else if name == b"reserved-memory" {
            self.reserved = Some(node);
        } else if device.is("arm,pl011") && self.uart.is_none() {
            self.uart = ranges.next().map(|range| range.start);
            self.interrupts.uart = device.interrupt(0);
        } else if device.is("arm,gic-v3") {
            self.distributor = ranges.next().unwrap_or(NOWHERE);
            self.redistributors = ranges.next().unwrap_or(NOWHERE);
            self.interrupts.maintenance = device.interrupt(0);
        } else if device.is("arm,armv8-timer") {
            self.interrupts.physical_timer = device.interrupt(1);
            self.interrupts.virtual_timer = device.interrupt(2);
            self.interrupts.slice_timer = device.interrupt(3);
        }
    }

    /// Passes `found` the affinity of each processor that may be started.
    pub fn each_processor(&self, found: &mut dyn FnMut(u64)) {
        for node in self.processors.iter().flat_map(|cpus| cpus.children()) {
            let processor = Properties::of(node);
            if node.name().starts_with("cpu@") && !processor.disabled {
                found(number(processor.reg));
            }
        }
    }

    /// What the hypervisor needs and the machine lacks.
    pub fn lack(&self) -> Option<&'static str> {
        if self.ram.is_empty() || self.ram.end < image::whole().end {
            Some("the device tree names no RAM that holds the image")
        } else if self.redistributors.is_empty() {
            Some("there is no GICv3: give QEMU gic-version=3")
        } else if self.interrupts.slice_timer == 0 {
            Some("the device tree names no EL2 timer")
        } else if self.bundle.is_empty()
            || self.bundle.start < self.ram.start
            || self.bundle.end > self.ram.end
        {
            Some("there is no bundle in RAM: give it to QEMU as -initrd")
        } else {
            None
        }
    }

    /// Passes `taken` each stretch of RAM that stays in use. The tree itself does not: this is the
    /// last that is read of it.
    pub fn each_taken(&self, taken: &mut dyn FnMut(Range<Ma>)) {
        taken(image::whole());
        taken(self.bundle.clone());
        for reservation in self.tree.memory_reservations() {
            taken(
                Ma(reservation.address())
                    ..Ma(reservation.address().saturating_add(reservation.size())),
            );
        }
        if let Some(reserved) = self.reserved {
            let cells = Properties::of(reserved).cells;
            for node in reserved.children() {
                Properties::of(node).ranges(cells).for_each(&mut *taken);
            }
        }
    }
}
