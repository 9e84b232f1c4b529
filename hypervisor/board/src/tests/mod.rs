//! The devices, through the bus as a guest reaches them.

mod access;
mod gic;
mod peripherals;
mod virtio;

use proptest::test_runner::{Config, RngSeed};
use tabique_abi::Pa;
use tabique_abi::layout::virt::PROGRAMMABLE_FLASH;

use crate::{Board, Design, Host, Refusal, Space};

const GICD: u64 = 0x0800_0000;
const GICC: u64 = 0x0801_0000;
const GICR: u64 = 0x080a_0000;
const SGI: u64 = GICR + 0x1_0000;
const UART: u64 = 0x0900_0000;
const CLOCK: u64 = 0x0901_0000;
const VIRTIO: u64 = 0x0a00_0000;
const RAM: u64 = 0x4000_0000;
const RAM_SIZE: usize = 0x2_0000;

const PLAIN: Design =
    Design { cpus: 1, gic_v2: false, disk: None, modern_virtio: false, firmware_banks: 0, date: 0 };

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(14), failure_persistence: None, ..Config::default() }
}

#[derive(Default)]
struct Fake {
    now: u64,
    ram: Vec<u8>,
    disk: Vec<u8>,
    flash: Vec<u8>,
    output: Vec<u8>,
    inputs_taken: u32,
    /// How many bytes have been read and written.
    moved: usize,
}

impl Fake {
    fn span(&mut self, space: Space, at: u64, length: usize) -> Option<&mut [u8]> {
        self.moved += length;
        let range = |at: u64| Some(at as usize..(at as usize).checked_add(length)?);
        match space {
            Space::Ram => self.ram.get_mut(range(at.checked_sub(RAM)?)?),
            // The board itself must keep within these two.
            Space::Disk => Some(&mut self.disk[range(at).unwrap()]),
            Space::Flash => Some(&mut self.flash[range(at).unwrap()]),
        }
    }
}

impl Host for Fake {
    fn now(&self) -> u64 {
        self.now
    }

    fn read(&mut self, space: Space, at: u64, bytes: &mut [u8]) -> Option<()> {
        self.span(space, at, bytes.len()).map(|span| bytes.copy_from_slice(span))
    }

    fn write(&mut self, space: Space, at: u64, bytes: &[u8]) -> Option<()> {
        self.span(space, at, bytes.len()).map(|span| span.copy_from_slice(bytes))
    }

    fn transmit(&mut self, bytes: &[u8]) {
        self.output.extend(bytes);
    }

    fn input_taken(&mut self) {
        self.inputs_taken += 1;
    }
}

/// A board on a fake host, and the processor that makes the accesses.
struct Rig {
    board: Board,
    host: Fake,
    cpu: usize,
}

impl Rig {
    fn new(design: Design) -> Self {
        let mut board = Board::default();
        board.build(design);
        let host = Fake {
            ram: vec![0; RAM_SIZE],
            disk: (0..design.disk.unwrap_or(0)).map(|at| (at % 251) as u8).collect(),
            flash: vec![0x5a; PROGRAMMABLE_FLASH as usize],
            ..Fake::default()
        };
        Self { board, host, cpu: 0 }
    }

    fn access(&mut self, address: u64, bytes: u64, stored: Option<u64>) -> Result<u64, Refusal> {
        self.board.access(self.cpu, Pa(address), bytes, stored, &mut self.host)
    }

    fn read(&mut self, address: u64) -> u64 {
        self.access(address, 4, None).unwrap()
    }

    fn write(&mut self, address: u64, value: u64) {
        self.access(address, 4, Some(value)).unwrap();
    }
}

#[test]
fn every_width_reaches_its_own_bytes() {
    let (mut rig, priorities) = (Rig::new(PLAIN), GICD + 0x420);
    rig.access(priorities, 8, Some(0x8877_6655_4433_2211)).unwrap();
    rig.access(priorities + 1, 1, Some(0xffff_ffaa)).unwrap();
    rig.access(priorities + 6, 2, Some(0xffff_bbcc)).unwrap();
    assert_eq!(rig.access(priorities, 8, None), Ok(0xbbcc_6655_4433_aa11));
    assert_eq!(rig.access(priorities + 2, 2, None), Ok(0x4433));
    for (address, bytes) in
        [(priorities + 1, 2), (UART + 0x1000, 4), (GICC, 4), (GICR + 0x2_0000, 4)]
    {
        assert_eq!(rig.access(address, bytes, None), Err(Refusal::Unanswered), "{address:#x}");
    }
}

#[test]
fn no_access_to_any_register_panics() {
    for gic_v2 in [false, true] {
        let mut rig = Rig::new(Design { cpus: 8, gic_v2, disk: Some(512), ..PLAIN });
        let second = if gic_v2 { (GICC, 0x2000) } else { (GICR + 7 * 0x2_0000, 0x2_0000) };
        let frames = [(GICD, 0x1_0000), second, (UART, 0x1000), (CLOCK, 0x1000), (VIRTIO, 0x4000)];
        let flash = [(0, 0x400), (0x07ff_fc00, 0x400)];
        for address in frames.into_iter().chain(flash).flat_map(|(at, size)| at..at + size) {
            rig.cpu = address as usize / 8 % 8;
            for bytes in [1, 2, 4, 8].into_iter().filter(|bytes| address % bytes == 0) {
                rig.access(address, bytes, Some(u64::MAX)).unwrap();
                rig.access(address, bytes, None).unwrap();
            }
            rig.board.gic.signal(rig.cpu);
        }
        for name in 0..1 << 11 {
            let name = ((name >> 7) as u8, (name >> 3 & 15) as u8, (name & 7) as u8);
            rig.board.gic.system_register(7, name, Some(u64::MAX));
            rig.board.gic.system_register(7, name, None);
        }
    }
}
