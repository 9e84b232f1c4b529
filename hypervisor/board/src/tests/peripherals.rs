//! The UART, the clock and the flash.

use super::{CLOCK, GICD, PLAIN, Rig, UART};
use crate::Design;
use crate::register::Write;

const FLASH: u64 = 0x0400_0000;
const BLOCK: u64 = 0x4_0000;

impl Rig {
    fn typed(text: &[u8]) -> Self {
        let mut rig = Self::new(PLAIN);
        text.iter().for_each(|byte| rig.board.uart.input.push(*byte));
        rig
    }

    /// How many milliseconds pass until a byte comes, if the guest does this in each of them.
    fn wait_for_input(&mut self, meanwhile: impl Fn(&mut Self)) -> u64 {
        let start = self.host.now;
        loop {
            meanwhile(self);
            if self.read(UART + 0x18) & 0x10 == 0 {
                return self.host.now - start;
            }
            self.host.now += 1;
        }
    }

    /// Gives the status.
    fn program(&mut self, address: u64, value: u64) -> u64 {
        self.write(address, 0x40);
        self.write(address, value);
        let status = self.read(address) & 0xff;
        self.write(address, 0x50);
        status
    }
}

#[test]
fn input_waits_for_a_pause_but_not_for_ever() {
    let mut rig = Rig::typed(b"a\n\nb");
    assert_eq!(rig.wait_for_input(|_| {}), 20);
    assert_eq!([rig.read(UART), rig.read(UART)], [b'a', b'\n'].map(u64::from));
    assert_eq!(rig.wait_for_input(|rig| rig.write(UART, b'.'.into())), 250);
    assert_eq!(rig.read(UART), b'\n'.into());
    assert_eq!(rig.wait_for_input(|rig| rig.write(UART + 0x30, 0x301)), 250);
    assert_eq!((rig.read(UART), rig.host.inputs_taken), (b'b'.into(), 2));
}

#[test]
fn a_driver_that_is_held_up_while_it_starts_discards_nothing() {
    let mut rig = Rig::typed(b"a");
    rig.wait_for_input(|_| {});
    rig.write(UART + 0x30, 0x301);
    rig.host.now += 10_000;
    assert_eq!([rig.read(UART + 0x18), rig.read(UART)], [0x90, 0]);

    rig.board.reset();
    rig.write(UART + 0x38, 0x10);
    assert_eq!([rig.read(UART + 0x40), rig.read(GICD + 0x204)], [0x10, 0b10]);
    assert_eq!(rig.read(UART), b'a'.into());
    assert_eq!([rig.read(UART + 0x40), rig.read(GICD + 0x204)], [0, 0]);
}

#[test]
fn only_the_processor_that_set_the_receiver_up_ends_the_wait() {
    let sleeps: fn(&mut Rig, usize) = |rig, cpu| rig.board.uart.rest(cpu);
    let computes: fn(&mut Rig, usize) =
        |rig, cpu| (1..100).for_each(|beat| rig.board.uart.has_run(cpu, 5 * beat));
    for passes_time in [sleeps, computes] {
        let mut rig = Rig::typed(b"a");
        rig.board.uart.access(1, 0x30, Write { value: 0x301, mask: !0 }, &mut rig.host);
        passes_time(&mut rig, 0);
        assert_eq!(rig.read(UART + 0x18), 0x90);
        passes_time(&mut rig, 1);
        assert_eq!(rig.read(UART), b'a'.into());
    }
}

#[test]
fn output_raises_the_transmit_interrupt_until_it_is_cleared() {
    let mut rig = Rig::new(PLAIN);
    assert_eq!([rig.read(UART + 0x30), rig.read(UART + 0xfe0)], [0x300, 0x11]);
    (0..100).for_each(|byte| rig.write(UART, byte));
    assert_eq!(rig.read(UART + 0x3c), 0x20);
    rig.write(UART + 0x44, 0x20);
    assert_eq!(rig.read(UART + 0x3c), 0);
    rig.board.uart.flush(&mut rig.host);
    assert_eq!(rig.host.output, Vec::from_iter(0..100));
}

#[test]
fn the_clock_keeps_its_date_through_a_reset_and_its_alarm_rings() {
    let mut rig = Rig::new(Design { date: 1000, ..PLAIN });
    rig.host.now = 2500;
    assert_eq!(rig.read(CLOCK), 1002);
    rig.write(CLOCK + 8, 50);
    rig.board.reset();
    rig.write(CLOCK + 4, 53);
    rig.write(CLOCK + 0x10, 1);
    assert_eq!((rig.read(CLOCK), rig.board.alarm()), (50, Some(5000)));
    for (now, pending) in [(4999, 0), (5000, 0b100)] {
        rig.board.tick(now);
        assert_eq!(rig.read(GICD + 0x204), pending);
    }
}

#[test]
fn four_blocks_of_flash_can_hold_data_and_it_outlasts_a_reset() {
    let mut rig = Rig::new(PLAIN);
    let statuses = [0, 1, 2, 3, 4].map(|block| rig.program(FLASH + block * BLOCK + 4, 0x0102_0304));
    assert_eq!(statuses, [0x80, 0x80, 0x80, 0x80, 0x90]);
    rig.write(FLASH, 0x20);
    rig.write(FLASH, 0xd0);
    assert_eq!(rig.program(FLASH + 4 * BLOCK, 7), 0x80);
    rig.write(FLASH, 0x70);
    rig.board.reset();
    assert_eq!([rig.read(FLASH + 4), rig.read(FLASH + 4 * BLOCK)], [0xffff_ffff, 7]);
    assert_eq!(rig.access(FLASH + BLOCK + 3, 8, None), Ok(0x01_0203_0400));
}

#[test]
fn a_bank_of_firmware_ignores_writes() {
    let mut rig = Rig::new(Design { firmware_banks: 1, ..PLAIN });
    assert_eq!([rig.program(BLOCK, 7), rig.read(BLOCK)], [0, 0]);
}
