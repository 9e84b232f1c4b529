//! Two banks of NOR flash with Intel's command set and the Common Flash Interface (JEDEC JESD68).
//!
//! As on QEMU, each bank is two 16-bit chips side by side, which start out full of zeros, and
//! programming replaces a word. Only the blocks that have been programmed take up memory.

use tabique_abi::PAGE_SIZE;
use tabique_abi::layout::virt::{FLASH_END, PROGRAMMABLE_FLASH};

use crate::register::Write;
use crate::{Host, Space};

const BANK: u64 = FLASH_END.0 / 2;
/// What is erased at once.
const BLOCK: u64 = 256 << 10;

const PROGRAM: u8 = 0x40;
const ALSO_PROGRAM: u8 = 0x10;
const ERASE: u8 = 0x20;
const CLEAR_STATUS: u8 = 0x50;
const LOCK: u8 = 0x60;
const READ_STATUS: u8 = 0x70;
const READ_IDENTITY: u8 = 0x90;
const QUERY: u8 = 0x98;
const CONFIRM: u8 = 0xd0;
const PROGRAM_MANY: u8 = 0xe8;

const READY: u8 = 1 << 7;
const ERASE_FAILED: u8 = 1 << 5;
const PROGRAM_FAILED: u8 = 1 << 4;

/// The maker and the device.
const IDENTITY: [u8; 2] = [0x89, 0x18];
/// What one chip answers to a query, from the address [`FIRST_ANSWER`] on.
#[rustfmt::skip]
const ANSWERS: [u8; 48] = [
    b'Q', b'R', b'Y',
    1, 0, 0x31, 0, 0, 0, 0, 0,  // Intel's commands, with a table of their own at 0x31
    0x45, 0x55, 0, 0,           // voltages
    7, 7, 10, 0, 4, 4, 4, 0,    // typical and longest times
    25, 2, 0, 11, 0,            // 2^25 bytes, 8 or 16 bits wide, 2^11 bytes programmed at once
    1, 255, 0, 0, 2,            // one region, of 256 blocks of 128 KiB
    b'P', b'R', b'I', b'1', b'0', 0, 0, 0, 0, 0, 0, 0, 0, 0, 1,
];
const FIRST_ANSWER: usize = 0x10;

/// What a bank does with the next access. In every mode after `Query`, it reads as its status.
#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Array,
    Identity,
    Query,
    Status,
    Program,
    Erase,
    Lock,
    /// The next write is one less than the number of words that follow it.
    Count,
    /// This many words follow, and then a confirmation.
    Words(u32),
}

#[derive(Clone, Copy, Default)]
struct Bank {
    mode: Mode,
    errors: u8,
}

/// A block's worth of [`Space::Flash`].
#[derive(Clone, Copy, Default)]
struct Slot {
    block: u64,
    /// A bit for each of the block's pages that is there. With none, the slot is free.
    pages: u64,
}

#[derive(Default)]
pub struct Flash {
    banks: [Bank; 2],
    slots: [Slot; (PROGRAMMABLE_FLASH / BLOCK) as usize],
    /// A bit for each block that has been erased.
    erased: [u64; (FLASH_END.0 / BLOCK / 64) as usize],
}

fn page_bit(address: u64) -> u64 {
    1 << (address % BLOCK / PAGE_SIZE)
}

impl Flash {
    pub fn reset(&mut self) {
        self.banks = Default::default();
    }

    /// The word at `address`. The banks that have a bit in `read_only` ignore writes.
    pub fn access(
        &mut self,
        read_only: u8,
        address: u64,
        write: Write,
        host: &mut dyn Host,
    ) -> u32 {
        let index = (address / BANK) as usize % 2;
        let Bank { mode, errors } = self.banks[index];
        if !write.is_read() {
            if read_only >> index & 1 == 0 {
                self.banks[index] = self.obey(Bank { mode, errors }, address, write, host);
            }
            return 0;
        }
        let word = address as usize / 4 % 0x100;
        let answer = match mode {
            Mode::Array => return self.read(address, host),
            Mode::Identity => IDENTITY.get(word).copied(),
            Mode::Query => ANSWERS.get(word.wrapping_sub(FIRST_ANSWER)).copied(),
            _ => Some(READY | errors),
        };
        u32::from(answer.unwrap_or(0)) * 0x0001_0001
    }

    fn obey(&mut self, bank: Bank, address: u64, write: Write, host: &mut dyn Host) -> Bank {
        let value = write.ones() >> write.mask.trailing_zeros();
        let mut errors = bank.errors;
        let mode = match (bank.mode, value as u8) {
            (Mode::Program | Mode::Words(1..), _) => {
                if self.program(address, write, host).is_none() {
                    errors |= PROGRAM_FAILED;
                }
                if let Mode::Words(left) = bank.mode { Mode::Words(left - 1) } else { Mode::Status }
            }
            (Mode::Count, _) => Mode::Words((value & 0xffff) + 1),
            (Mode::Erase, CONFIRM) => {
                self.erase(address / BLOCK);
                Mode::Status
            }
            // No block is ever locked.
            (Mode::Words(_), CONFIRM) | (Mode::Lock, _) => Mode::Status,
            (Mode::Erase | Mode::Words(_), _) => {
                errors |= ERASE_FAILED | PROGRAM_FAILED;
                Mode::Status
            }
            (_, PROGRAM | ALSO_PROGRAM) => Mode::Program,
            (_, PROGRAM_MANY) => Mode::Count,
            (_, ERASE) => Mode::Erase,
            (_, LOCK) => Mode::Lock,
            (_, READ_STATUS) => Mode::Status,
            (_, READ_IDENTITY) => Mode::Identity,
            (_, QUERY) => Mode::Query,
            (_, CLEAR_STATUS) => return Bank::default(),
            _ => Mode::Array,
        };
        Bank { mode, errors }
    }

    fn slot_of(&self, block: u64) -> Option<usize> {
        self.slots.iter().position(|slot| slot.block == block && slot.pages != 0)
    }

    /// What every byte of `block` is, until it is programmed.
    fn blank(&self, block: u64) -> u8 {
        let erased = self.erased[block as usize / 64 % self.erased.len()] >> (block % 64) & 1;
        (erased as u8).wrapping_neg()
    }

    fn read(&self, address: u64, host: &mut dyn Host) -> u32 {
        let mut word = [self.blank(address / BLOCK); 4];
        if let Some(index) = self.slot_of(address / BLOCK)
            && self.slots[index].pages & page_bit(address) != 0
        {
            host.read(Space::Flash, index as u64 * BLOCK + address % BLOCK, &mut word);
        }
        u32::from_le_bytes(word)
    }

    fn erase(&mut self, block: u64) {
        self.erased[block as usize / 64 % self.erased.len()] |= 1 << (block % 64);
        self.slots.iter_mut().filter(|slot| slot.block == block).for_each(|slot| slot.pages = 0);
    }

    /// `None` if too many blocks hold something already.
    fn program(&mut self, address: u64, write: Write, host: &mut dyn Host) -> Option<()> {
        let (block, word) = (address / BLOCK, write.to(&mut self.read(address, host), u32::MAX));
        let index = self.slot_of(block).or(self.slots.iter().position(|slot| slot.pages == 0))?;
        let (at, blank) = (index as u64 * BLOCK + address % BLOCK, [self.blank(block); 256]);
        let slot = self.slots.get_mut(index)?;
        if slot.pages & page_bit(address) == 0 {
            for part in 0..PAGE_SIZE / blank.len() as u64 {
                host.write(Space::Flash, at - at % PAGE_SIZE + part * blank.len() as u64, &blank)?;
            }
        }
        *slot = Slot { block, pages: slot.pages | page_bit(address) };
        host.write(Space::Flash, at, &word.to_le_bytes())
    }
}
