//! What the device tree says of the machine. This runs with the MMU off, and without a heap.

use core::ops::Range;

use tabique_abi::layout::RESERVED;
use tabique_abi::manifest::MAX_CPUS;
use tabique_abi::{Ma, PAGE_SIZE};
use tabique_arch::devices::gic::{self, FIRST_SPI, Intid};
use tabique_arch::image;
use tabique_core::Interrupts;

use super::tree::{Cells, Node, Property, Tree, register};

const FIRST_PPI: Intid = 16;

/// A stretch that firmware keeps.
#[derive(Clone, Default)]
pub struct Reservation {
    pub range: Range<Ma>,
    /// `no-map`: not even a speculative read may reach it, so EL2's map leaves it out.
    pub is_unmapped: bool,
}

/// A device's interrupts. Their form is known only once the GIC's node has been read.
#[derive(Clone, Copy, Default)]
struct Specifiers {
    cells: Cells,
    /// 1 if each starts with its controller's handle.
    handle: usize,
    names: Cells,
}

#[derive(Default)]
pub struct Board {
    /// The bank that the hypervisor was loaded into. Any others stay unused.
    pub ram: Range<Ma>,
    pub bundle: Range<Ma>,
    pub uart: Option<Ma>,
    pub gic: gic::Layout,
    /// A PL031.
    pub clock: Option<Ma>,
    /// The affinities of the processors that may be started, this one's first, and their number.
    pub processors: ([u64; MAX_CPUS], u8),
    reservations: [Reservation; 32],
    reserved: usize,
    interrupt_cells: usize,
    uart_interrupts: Specifiers,
    timer_interrupts: Specifiers,
}

impl Board {
    pub fn discover(&mut self, tree: Tree) {
        self.processors = ([gic::affinity(); MAX_CPUS], 1);
        tree.reservations().for_each(|range| self.reserve(range, false));
        tree.each_node(&mut |path| self.note(path));
    }

    fn reserve(&mut self, range: Range<Ma>, is_unmapped: bool) {
        if let Some(place) = self.reservations.get_mut(self.reserved) {
            let end = Ma(range.end.0.saturating_add(PAGE_SIZE - 1)).page();
            *place = Reservation { range: range.start.page()..end, is_unmapped };
        }
        self.reserved += 1;
    }

    /// In whole pages.
    pub fn reservations(&self) -> &[Reservation] {
        self.reservations.get(..self.reserved).unwrap_or_default()
    }

    fn note(&mut self, path: &[Node]) {
        let [.., parent, node] = path else { return };
        // A processor that is "disabled" only waits to be started (Devicetree Specification 0.4, 3.8.1).
        let is_off = |it: &Node| match it.get(Property::Status).map(Cells::bytes) {
            Some(status) if it.is_named("cpu") => status.starts_with(b"fail"),
            status => status.is_some_and(|status| !status.starts_with(b"ok")),
        };
        // QEMU has 32 of the first.
        if node.is_named("virtio_mmio") || path.iter().any(is_off) {
            return;
        }
        let registers = || (0..).map_while(|index| register(path, index));
        let has =
            |property, text: &str| node.cells(property).strings().any(|it| it == text.as_bytes());
        if parent.is_named("reserved-memory") {
            registers().for_each(|it| self.reserve(it, node.get(Property::NoMap).is_some()));
        } else if parent.is_named("cpus") {
            let (affinity, (all, count)) =
                (node.cells(Property::Reg).value(), &mut self.processors);
            let is_other = node.is_named("cpu") && affinity != all[0];
            if let Some(place) = all.get_mut(usize::from(*count)).filter(|_| is_other) {
                (*place, *count) = (affinity, *count + 1);
            }
        } else if has(Property::DeviceType, "memory") || path.len() == 2 && node.is_named("memory")
        {
            if let Some(bank) = registers().find(|bank| bank.contains(&image::whole().start)) {
                // The end of EL2's own map is kept for the reserved addresses.
                self.ram = Ma(bank.start.0.next_multiple_of(PAGE_SIZE))
                    ..bank.end.page().min(Ma(RESERVED.0));
            }
        } else if node.is_named("chosen") {
            let address = |property| Ma(node.cells(property).value());
            self.bundle = address(Property::InitrdStart)..address(Property::InitrdEnd);
        }
        for compatible in node.cells(Property::Compatible).strings() {
            match compatible.strip_prefix(b"arm,").unwrap_or_default() {
                b"pl031" => self.clock = register(path, 0).map(|it| it.start),
                b"pl011" if self.uart.is_none() => {
                    self.uart = register(path, 0).map(|it| it.start);
                    self.uart_interrupts = Specifiers::of(node);
                }
                b"gic-v3" => self.note_gic(path, node),
                b"armv8-timer" => self.timer_interrupts = Specifiers::of(node),
                _ => {}
            }
        }
    }

    fn note_gic(&mut self, path: &[Node], node: &Node) {
        self.interrupt_cells = node.count(Property::InterruptCells, 3);
        self.gic.distributor = register(path, 0).unwrap_or_default();
        self.gic.stride = node.cells(Property::RedistributorStride).value();
        let regions = 1..node.count(Property::RedistributorRegions, 1) + 1;
        for (place, index) in self.gic.redistributors.iter_mut().zip(regions) {
            *place = register(path, index).unwrap_or_default();
        }
    }

    pub fn interrupts(&self) -> Interrupts {
        let timer = |name, index| self.timer_interrupts.find(name, index, self.interrupt_cells);
        Interrupts {
            physical_timer: timer("phys", 1),
            virtual_timer: timer("virt", 2),
            slice_timer: timer("hyp-phys", 3),
            uart: self.uart_interrupts.at(0, self.interrupt_cells),
        }
    }

    /// What the hypervisor needs and the machine lacks.
    pub fn lack(&self) -> Option<&'static str> {
        let Interrupts { physical_timer, virtual_timer, slice_timer, .. } = self.interrupts();
        let is_private = |intid| (FIRST_PPI..FIRST_SPI).contains(&intid);
        let touches = |range: Range<Ma>, other: &Range<Ma>| {
            range.start < other.end && other.start < range.end
        };
        let is_in_the_way = |it: &Reservation| {
            it.is_unmapped
                && (touches(image::whole(), &it.range) || touches(self.bundle.clone(), &it.range))
        };
        if self.ram.is_empty() || self.ram.end < image::whole().end {
            Some("the device tree names no RAM that holds the image")
        } else if self.gic.redistributors[0].is_empty() {
            Some("there is no GICv3: give QEMU gic-version=3")
        } else if !is_private(slice_timer) {
            Some("the device tree names no EL2 timer")
        } else if !is_private(physical_timer) || !is_private(virtual_timer) {
            Some("the device tree names no timers for guests")
        } else if self.reserved > self.reservations.len() {
            Some("the device tree reserves more than 32 stretches of RAM")
        } else if self.reservations().iter().any(is_in_the_way) {
            Some("the image or the bundle lies in no-map memory")
        } else if self.bundle.is_empty()
            || self.bundle.start < self.ram.start
            || self.bundle.end > self.ram.end
        {
            Some("there is no bundle in RAM: give it to QEMU as -initrd")
        } else {
            None
        }
    }
}

impl Specifiers {
    fn of(node: &Node) -> Self {
        let extended = node.get(Property::InterruptsExtended);
        Self {
            cells: extended.unwrap_or(node.cells(Property::Interrupts)),
            handle: extended.is_some().into(),
            names: node.cells(Property::InterruptNames),
        }
    }

    /// The one with this `name`; or, if they have no names, the one at `index`.
    fn find(&self, name: &str, index: usize, width: usize) -> Intid {
        let named = self.names.strings().position(|it| it == name.as_bytes());
        named.or(self.names.0.is_empty().then_some(index)).map_or(0, |index| self.at(index, width))
    }

    /// Each has `width` cells. The first says shared or private, and the second is the number.
    fn at(&self, index: usize, width: usize) -> Intid {
        let first = index * (width + self.handle) + self.handle;
        let (kind, number) = (self.cells.number(first, 1), self.cells.number(first + 1, 1) as u16);
        match kind {
            _ if first + 1 >= self.cells.0.len() => 0,
            0 => FIRST_SPI + Intid::from(number),
            1 => FIRST_PPI + Intid::from(number),
            _ => 0,
        }
    }
}
