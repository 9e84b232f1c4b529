//! Reads a flattened device tree (Devicetree Specification 0.4, chapter 5) in one pass.
//!
//! The crates for this read a node's children again to find its sibling, and a byte at a time with
//! the MMU off. That was a third of the boot's instructions.

use core::ops::Range;

use tabique_abi::Ma;

const MAGIC: u32 = 0xd00d_feed;
const BEGIN_NODE: u32 = 1;
const END_NODE: u32 = 2;
const PROPERTY: u32 = 3;
const END: u32 = 9;
/// Nodes that lie deeper are passed over.
const DEEPEST: usize = 8;

/// A property's value, in big-endian words.
#[derive(Clone, Copy, Default)]
pub struct Cells(pub &'static [u32]);

impl Cells {
    /// The number in `count` cells from `first`, or in as many as there are.
    pub fn number(self, first: usize, count: usize) -> u64 {
        let cells = self.0.iter().skip(first).take(count);
        cells.fold(0, |number, cell| number << 32 | u64::from(u32::from_be(*cell)))
    }

    pub fn value(self) -> u64 {
        self.number(0, 2)
    }

    /// Its text, with a zero after each string.
    pub fn bytes(self) -> &'static [u8] {
        // SAFETY: any word is four bytes.
        unsafe { core::slice::from_raw_parts(self.0.as_ptr().cast(), 4 * self.0.len()) }
    }

    pub fn strings(self) -> impl Iterator<Item = &'static [u8]> {
        self.bytes().split(|byte| *byte == 0)
    }
}

macro_rules! properties {
    ($($Property:ident $name:literal)+) => {
        /// The properties that matter here.
        #[derive(Clone, Copy)]
        pub enum Property { $($Property,)+ }
        const NAMES: [&str; [$($name,)+].len()] = [$(concat!($name, "\0"),)+];
    };
}

properties! {
    Reg "reg" Compatible "compatible" Interrupts "interrupts" InterruptsExtended "interrupts-extended"
    InterruptNames "interrupt-names" DeviceType "device_type" Status "status" Ranges "ranges"
    AddressCells "#address-cells" SizeCells "#size-cells" InterruptCells "#interrupt-cells"
    RedistributorRegions "#redistributor-regions" RedistributorStride "redistributor-stride"
    InitrdStart "linux,initrd-start" InitrdEnd "linux,initrd-end" NoMap "no-map"
}

#[derive(Clone, Copy, Default)]
pub struct Node {
    name: &'static [u32],
    /// A bit for each of the `values` that is this node's.
    present: u32,
    values: [Cells; NAMES.len()],
}

impl Node {
    pub fn get(&self, property: Property) -> Option<Cells> {
        (self.present >> property as u32 & 1 != 0).then(|| self.values[property as usize])
    }

    pub fn cells(&self, property: Property) -> Cells {
        self.get(property).unwrap_or_default()
    }

    pub fn count(&self, property: Property, default: usize) -> usize {
        self.get(property).map_or(default, |cells| cells.value() as usize)
    }

    /// Whether this is its name, before any address.
    pub fn is_named(&self, name: &str) -> bool {
        let rest = Cells(self.name).bytes().strip_prefix(name.as_bytes());
        rest.is_some_and(|rest| matches!(rest.first(), Some(0 | b'@')))
    }

    /// How many cells its children give to an address, and to a size.
    fn widths(&self) -> (usize, usize) {
        (self.count(Property::AddressCells, 2), self.count(Property::SizeCells, 1))
    }
}

/// The entry `index` of the `reg` of the last node of `path`, as the processor addresses it.
pub fn register(path: &[Node], index: usize) -> Option<Range<Ma>> {
    let [.., parent, node] = path else { return None };
    let ((address, size), cells) = (parent.widths(), node.cells(Property::Reg));
    let first = index * (address + size);
    cells.0.get(first + (address + size).max(1) - 1)?;
    let mut start = cells.number(first, address);
    for level in (1..path.len() - 1).rev() {
        let ((child, size), (outer, _)) = (path[level].widths(), path[level - 1].widths());
        // With no entry in `ranges`, the two sides have the same addresses.
        let ranges = path[level].cells(Property::Ranges).0.chunks((child + outer + size).max(1));
        start = ranges.map(Cells).fold(start, |translated, range| {
            let offset = start.wrapping_sub(range.number(0, child));
            let is_within = offset < range.number(child + outer, size);
            if is_within { range.number(child, outer).wrapping_add(offset) } else { translated }
        });
    }
    Some(Ma(start)..Ma(start.saturating_add(cells.number(first + address, size))))
}

#[derive(Clone, Copy)]
pub struct Tree(Cells);

impl Tree {
    /// # Safety
    /// Memory is at `address`, and stays as it is while the tree is used.
    pub unsafe fn at(address: Ma) -> Option<Self> {
        // SAFETY: the caller's promise. The header says how much there is.
        let words = |count| Cells(unsafe { core::slice::from_raw_parts(address.0 as _, count) });
        let is_tree = address.0 != 0 && words(1).value() == MAGIC.into();
        is_tree.then(|| Self(words(words(2).number(1, 1).div_ceil(4) as usize)))
    }

    /// The block whose offset is the word `index` of the header.
    fn block(self, index: usize) -> &'static [u8] {
        self.0.bytes().get(self.0.number(index, 1) as usize..).unwrap_or_default()
    }

    fn words(self, index: usize) -> &'static [u32] {
        self.0.0.get(self.0.number(index, 1) as usize / 4..).unwrap_or_default()
    }

    /// The stretches of the memory reservation block.
    pub fn reservations(self) -> impl Iterator<Item = Range<Ma>> {
        let entries = self.words(4).chunks(4).map(|it| (Cells(it).value(), Cells(it).number(2, 2)));
        let entries = entries.take_while(|(_, size)| *size != 0);
        entries.map(|(start, size)| Ma(start)..Ma(start.saturating_add(size)))
    }

    /// Passes `visit` the path from the root to each node, after that node's children.
    pub fn each_node(self, visit: &mut dyn FnMut(&[Node])) -> Option<()> {
        let (mut rest, strings) = (self.words(2), self.block(3));
        let (mut path, mut depth) = ([Node::default(); DEEPEST], 0usize);
        // Most names come many times, so each offset's meaning is kept.
        let mut known = [(u32::MAX, 0); 64];
        loop {
            match u32::from_be(*rest.split_off_first()?) {
                BEGIN_NODE => {
                    // The name's last word is the first that ends with a zero.
                    let last = rest.iter().position(|word| word >> 24 == 0)?;
                    let name = rest.split_off(..=last)?;
                    if let Some(node) = path.get_mut(depth) {
                        (node.name, node.present) = (name, 0);
                    }
                    depth += 1;
                }
                PROPERTY => {
                    let &[length, name] = rest.split_off(..2)? else { return None };
                    let value = rest.split_off(..u32::from_be(length).div_ceil(4) as usize)?;
                    let name = u32::from_be(name);
                    let entry = &mut known[name as usize % 64];
                    if entry.0 != name {
                        *entry = (name, meaning(strings.get(name as usize..)?));
                    }
                    if let Some(node) = path.get_mut(depth.wrapping_sub(1))
                        && let Some(place) = node.values.get_mut(usize::from(entry.1))
                    {
                        *place = Cells(value);
                        node.present |= 1 << entry.1;
                    }
                }
                END_NODE => {
                    path.get(..depth).into_iter().for_each(&mut *visit);
                    depth = depth.checked_sub(1)?;
                }
                END => return Some(()),
                _ => {}
            }
        }
    }
}

/// The place among the [`NAMES`] of the one that `text` starts with, or a place beyond them.
fn meaning(text: &[u8]) -> u8 {
    let matches = |name: &&str| name.bytes().zip(text).all(|(ours, theirs)| ours == *theirs);
    NAMES.iter().position(matches).unwrap_or(NAMES.len()) as u8
}
