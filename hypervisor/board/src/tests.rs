//! The devices, through the bus as a guest reaches them.

use tabique_abi::Pa;

use super::Board;
use super::list_registers::{Control, Entry, ListRegisters, Settings, Shape};
use super::timers::Timer;

const GICD: u64 = 0x0800_0000;
const GICR: u64 = 0x080a_0000;
const SGI: u64 = GICR + 0x1_0000;
const UART: u64 = 0x0900_0000;
const RECEIVE_EMPTY: u64 = 0x10;

impl Board {
    fn read(&mut self, address: u64) -> u64 {
        self.access(Pa(address), 4, None).unwrap()
    }

    fn write(&mut self, address: u64, value: u64) {
        self.access(Pa(address), 4, Some(value)).unwrap();
    }

    /// With every private interrupt enabled in group 1.
    fn started() -> Self {
        let mut board = Self::default();
        board.write(GICD, 0b10);
        board.write(SGI + 0x80, u64::MAX);
        board.write(SGI + 0x100, u64::MAX);
        board
    }
}

/// Two list registers, and a guest that takes any interrupt of group 1.
fn two_registers() -> ListRegisters {
    let mut list = ListRegisters::default();
    list.shape = (Shape::LAST_REGISTER.val(1) + Shape::LAST_PRIORITY_BIT.val(4)).value;
    list.settings = (Settings::GROUP1::SET + Settings::PRIORITY_MASK.val(0xff)).value;
    list
}

fn fill(list: &mut ListRegisters, board: &mut Board) -> (Vec<u64>, u64) {
    let mut entries = Vec::new();
    let control = list.fill(&mut board.interrupts, |_, entry| entries.push(entry));
    (entries, control)
}

fn intids(entries: &[u64]) -> Vec<u64> {
    entries.iter().map(|entry| Entry::INTID.read(*entry)).collect()
}

#[test]
fn every_width_reaches_its_own_bytes() {
    let (mut board, priorities) = (Board::default(), Pa(GICD + 0x420));
    board.access(priorities, 8, Some(0x8877_6655_4433_2211));
    board.access(priorities + 1, 1, Some(0xffff_ffaa));
    board.access(priorities + 6, 2, Some(0xffff_bbcc));
    assert_eq!(board.access(priorities, 8, None), Some(0xbbcc_6655_4433_aa11));
    assert_eq!(board.access(priorities + 2, 2, None), Some(0x4433));
    assert_eq!(board.access(priorities + 1, 2, None), None);
    assert_eq!(board.access(Pa(UART + 0x1000), 4, None), None);
}

#[test]
fn no_access_to_any_register_panics() {
    let mut board = Board::default();
    let mut list = two_registers();
    for address in (GICD..GICD + 0x1_0000).chain(GICR..SGI + 0x1_0000).chain(UART..UART + 0x1000) {
        for bytes in [1, 2, 4, 8].into_iter().filter(|bytes| address % bytes == 0) {
            assert!(board.access(Pa(address), bytes, Some(u64::MAX)).is_some());
            assert!(board.access(Pa(address), bytes, None).is_some());
        }
        if address % 0x80 == 0 {
            let (entries, _) = fill(&mut list, &mut board);
            list.fold(&mut board.interrupts, u64::MAX, |index| entries[index]);
        }
    }
}

#[test]
fn private_interrupts_are_the_redistributors_alone() {
    let mut board = Board::default();
    board.write(GICD + 0x100, 1);
    board.write(SGI + 0x104, 1);
    assert_eq!([board.read(SGI + 0x100), board.read(GICD + 0x104)], [0, 0]);
    assert_eq!(board.read(SGI + 0xc00), 0xaaaa_aaaa);
    assert_eq!(board.read(GICR + 0x14), 0b110);
    board.write(GICR + 0x14, 0);
    assert_eq!(board.read(GICR + 0x14), 0);
}

#[test]
fn a_level_follows_its_line_and_an_edge_is_latched() {
    for (configuration, stays) in [(0, 0), (2 << 22, 1 << 27)] {
        let mut board = Board::default();
        board.write(SGI + 0xc04, configuration);
        board.timers.virt = Timer { control: 1, compare: 10 };
        assert_eq!(board.timers.next_event(9), 10);
        board.update_lines(10);
        assert_eq!(board.read(SGI + 0x200), 1 << 27);
        assert_eq!(board.timers.next_event(10), u64::MAX);
        board.timers.virt.control = 0b11;
        board.update_lines(11);
        assert_eq!(board.read(SGI + 0x200), stays);
    }
}

#[test]
fn the_most_urgent_are_listed_and_the_rest_follow() {
    let (mut board, mut list) = (Board::started(), two_registers());
    board.write(SGI + 0x400, 0x1030_2040);
    board.write(SGI + 0x200, 0b1111);
    let (entries, control) = fill(&mut list, &mut board);
    assert_eq!(intids(&entries), [3, 1]);
    assert!(Control::EXIT_WHEN_NONE_PENDING.is_set(control));

    // The guest has finished with the first, and is handling the second.
    list.fold(&mut board.interrupts, 0, |index| [0, Entry::ACTIVE::SET.value][index]);
    let (entries, control) = fill(&mut list, &mut board);
    assert_eq!(intids(&entries), [2, 0]);
    assert!(!Control::EXIT_WHEN_NONE_PENDING.is_set(control));
    assert_eq!(board.read(SGI + 0x300), 0b10);

    list.fold(&mut board.interrupts, Control::UNLISTED_ENDS.val(1).value, |index| entries[index]);
    assert_eq!([board.read(SGI + 0x200), board.read(SGI + 0x300)], [0b101, 0]);
}

#[test]
fn only_an_interrupt_that_the_guest_could_take_wakes_it() {
    let (mut board, mut list) = (Board::started(), two_registers());
    board.write(SGI + 0x400, 0x80);
    assert!(!list.would_wake(&board.interrupts));
    board.interrupts.send_sgi(1, true);
    assert!(list.would_wake(&board.interrupts));
    list.settings = Settings::PRIORITY_MASK.val(0x80).modify(list.settings);
    assert!(!list.would_wake(&board.interrupts));
    list.settings = Settings::PRIORITY_MASK.val(0xff).value;
    assert!(!list.would_wake(&board.interrupts));
}

#[test]
fn input_waits_until_the_guest_listens() {
    let mut board = Board::default();
    b"a\nb".iter().for_each(|byte| board.uart.input.push(*byte));
    for _ in 0..100 {
        assert_ne!(board.read(UART + 0x18) & RECEIVE_EMPTY, 0);
        board.write(UART, b'.'.into());
    }
    assert!((0..10).any(|_| board.read(UART + 0x18) & RECEIVE_EMPTY == 0));
    assert_eq!([board.read(UART), board.read(UART)], [b'a', b'\n'].map(u64::from));
    assert_ne!(board.read(UART + 0x18) & RECEIVE_EMPTY, 0);

    board.reset();
    board.write(UART + 0x38, 0x10);
    board.update_lines(0);
    assert_eq!([board.read(UART + 0x40), board.read(GICD + 0x204)], [0x10, 0b10]);
    assert_eq!(board.read(UART), b'b'.into());
    board.update_lines(0);
    assert_eq!([board.read(UART + 0x40), board.read(GICD + 0x204)], [0, 0]);
}

#[test]
fn output_raises_the_transmit_interrupt_until_it_is_cleared() {
    let mut board = Board::default();
    assert_eq!([board.read(UART + 0x30), board.read(UART + 0xfe0)], [0x300, 0x11]);
    board.write(UART, b'x'.into());
    assert_eq!(board.read(UART + 0x3c), 0x20);
    board.write(UART + 0x44, 0x20);
    assert_eq!(board.read(UART + 0x3c), 0);
    assert_eq!(board.uart.take_output(), b"x");
    assert_eq!(board.uart.take_output(), b"");
}
