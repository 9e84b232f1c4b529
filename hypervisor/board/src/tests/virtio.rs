use proptest::prelude::*;

use super::{GICD, PLAIN, RAM, RAM_SIZE, Rig, VIRTIO, seeded};
use crate::{Design, Refusal};

const DISK: u64 = 0x1_0000;
/// Places in RAM, from its start.
const AVAILABLE: usize = 0x80;
const USED: usize = 0x1000;
const HEADER: usize = 0x100;
const STATUS: usize = 0x110;
const DATA: usize = 0x2000;

const NEXT: u16 = 1;
const WRITABLE: u16 = 2;

impl Rig {
    /// With a queue of 8, and one request on it.
    fn asked(modern_virtio: bool, kind: u64, sector: u64, length: u32) -> Self {
        let mut rig = Self::new(Design { disk: Some(DISK), modern_virtio, ..PLAIN });
        let (available, used) = (RAM + AVAILABLE as u64, RAM + USED as u64);
        let modern = [(0x38, 8), (0x80, RAM), (0x90, available), (0xa0, used), (0x44, 1)];
        let legacy = [(0x28, 4096), (0x70, 0), (0x38, 8), (0x3c, 4096), (0x40, RAM / 4096)];
        for (register, value) in if modern_virtio { modern } else { legacy } {
            rig.write(VIRTIO + register, value);
        }
        rig.put(HEADER, &[kind.to_le_bytes(), sector.to_le_bytes()].concat());
        rig.put(STATUS, &[0xff]);
        rig.describe(0, HEADER, 16, NEXT, 1);
        rig.describe(1, DATA, length, if kind == 1 { NEXT } else { NEXT | WRITABLE }, 2);
        rig.describe(2, STATUS, 1, WRITABLE, 0);
        rig.put(AVAILABLE + 2, &[1]);
        rig
    }

    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.host.ram[at..][..bytes.len()].copy_from_slice(bytes);
    }

    fn describe(&mut self, index: usize, at: usize, length: u32, flags: u16, next: u16) {
        self.put(16 * index, &(RAM + at as u64).to_le_bytes());
        self.put(16 * index + 8, &length.to_le_bytes());
        self.put(16 * index + 12, &[flags.to_le_bytes(), next.to_le_bytes()].concat());
    }

    /// Gives how many exits it took. None of them may do much.
    fn notify(&mut self) -> u32 {
        let done = (1..1000).find(|_| {
            self.host.moved = 0;
            let result = self.access(VIRTIO + 0x50, 4, Some(0));
            assert!(self.host.moved <= 34 << 10);
            result != Err(Refusal::Unfinished)
        });
        done.expect("the queue empties")
    }

    fn needs_reset(&mut self) -> bool {
        self.read(VIRTIO + 0x70) & 0x40 != 0
    }
}

#[test]
fn a_large_read_takes_several_exits_and_then_interrupts() {
    for modern in [false, true] {
        let mut rig = Rig::asked(modern, 0, 1, 0xf000);
        assert_eq!(rig.notify(), 4);
        assert_eq!(rig.host.ram[DATA..][..0xf000], rig.host.disk[512..][..0xf000]);
        assert_eq!(rig.host.ram[USED..][..12], [0, 0, 1, 0, 0, 0, 0, 0, 1, 0xf0, 0, 0]);
        assert_eq!((rig.host.ram[STATUS], rig.read(GICD + 0x204)), (0, 1 << 16));
        rig.write(VIRTIO + 0x64, 1);
        assert_eq!(rig.read(GICD + 0x204), 0);
    }
}

#[test]
fn a_write_changes_its_sectors_only_if_all_are_on_the_disk() {
    for (sector, status, zeros) in [(126, 0, 1024), (127, 1, 0), (u64::MAX, 1, 0)] {
        let mut rig = Rig::asked(false, 1, sector, 1024);
        rig.notify();
        assert_eq!(rig.host.ram[STATUS], status);
        assert_eq!(rig.host.disk.iter().rev().take_while(|byte| **byte == 0).count(), zeros);
    }
}

#[test]
fn a_malformed_request_stops_the_device_until_it_is_reset() {
    for (case, (index, at, length, flags, next)) in [
        ("a loop", (2, STATUS, 1, NEXT | WRITABLE, 1)),
        ("past the table", (1, DATA, 512, NEXT | WRITABLE, 8)),
        ("past RAM", (1, RAM_SIZE - 8, 512, NEXT | WRITABLE, 2)),
        ("half a header", (0, HEADER, 8, NEXT, 1)),
        ("no status", (0, HEADER, 16, 0, 0)),
        ("readable after writable", (2, STATUS, 1, 0, 0)),
        ("indirect to itself", (0, 0, 16, 4, 0)),
    ] {
        let mut rig = Rig::asked(true, 0, 0, 512);
        rig.describe(index, at, length, flags, next);
        rig.notify();
        assert!(rig.needs_reset() && rig.host.ram[USED + 2] == 0, "{case}");
        rig.write(VIRTIO + 0x70, 0);
        assert!(!rig.needs_reset(), "{case}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    /// The damage comes before the request, or in the middle of it.
    #[test]
    fn a_hostile_driver_gets_bounded_work(
        (modern, kind, midway) in (any::<bool>(), 0..2u64, any::<bool>()),
        bytes in prop::collection::vec((prop_oneof![0..48usize, 0..0x110usize], any::<u8>()), 0..6),
        registers in prop::collection::vec((0..0x2au64, prop_oneof![0..9u32, any::<u32>()]), 0..2),
    ) {
        let mut rig = Rig::asked(modern, kind, 0, 0x8000);
        if midway {
            prop_assert_eq!(rig.access(VIRTIO + 0x50, 4, Some(0)), Err(Refusal::Unfinished));
        }
        bytes.into_iter().for_each(|(at, byte)| rig.host.ram[at] = byte);
        for (word, value) in registers {
            _ = rig.access(VIRTIO + 4 * word, 4, Some(value.into()));
        }
        rig.notify();
    }
}
