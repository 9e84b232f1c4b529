//! What a guest's board may reach: that guest's own memory, the time and the console.

use core::marker::PhantomData;

use tabique_abi::layout::virt;
use tabique_abi::notice::Notice;
use tabique_abi::stream::Record;
use tabique_abi::{Ma, PAGE_SIZE, Pa};
use tabique_arch::devices::{console, timer};
use tabique_arch::primitives::{share, transfer};
use tabique_board::{Host, Space};
use tabique_memory::Memory;

use super::records::{Machine, State};
use crate::Observer;

pub(super) struct Reach<'a, O> {
    machine: &'static Machine,
    memory: &'a Memory,
    /// What the board has done that needs more of the caller, in [`Self::settle`].
    has_taken_input: bool,
    has_written_disk: bool,
    observer: PhantomData<O>,
}

impl<'a, O: Observer> Reach<'a, O> {
    #[inline(always)]
    pub fn new(machine: &'static Machine, memory: &'a Memory) -> Self {
        let observer = PhantomData;
        Self { machine, memory, has_taken_input: false, has_written_disk: false, observer }
    }

    /// It comes after each access to the board.
    #[inline(always)]
    pub fn settle(&self, state: &mut State) {
        if self.has_taken_input | self.has_written_disk {
            self.follow_up(state);
        }
    }

    #[inline(never)]
    fn follow_up(&self, state: &mut State) {
        let guest = self.machine.guest;
        if self.has_taken_input {
            guest.want_input();
        }
        self.machine.tick(state);
        if self.has_written_disk && !core::mem::replace(&mut state.has_written_disk, true) {
            console::notify(&Notice::DiskWritten { guest: guest.id });
        }
    }

    /// Copies between `own` and `length` bytes of `space`, a page at a time.
    fn copy(
        &self,
        (space, at): (Space, u64),
        own: *mut u8,
        length: usize,
        out: bool,
    ) -> Option<()> {
        let mut done = 0;
        while done < length {
            let place = self.locate(space, at.checked_add(done as u64)?)?;
            let count = (length - done).min((PAGE_SIZE - place.offset()) as usize);
            let (theirs, ours) = (place.0 as *mut u8, own.wrapping_add(done));
            let (from, to) = if out { (ours, theirs) } else { (theirs, ours) };
            share(place, count);
            // SAFETY: one side is within a frame of the guest's, and the other in the caller's slice.
            unsafe { transfer(from, to, count) };
            share(place, count);
            done += count;
        }
        Some(())
    }

    fn locate(&self, space: Space, at: u64) -> Option<Ma> {
        let flash = self.machine.flash_offset;
        match space {
            // Below its RAM there is only firmware, which is read-only.
            Space::Ram if Pa(at) >= virt::RAM => self.memory.translate::<O>(Pa(at)),
            Space::Disk if at < flash => self.memory.stored(at),
            Space::Flash => self.memory.stored(flash.checked_add(at)?),
            _ => None,
        }
    }
}

impl<O: Observer> Host for Reach<'_, O> {
    fn now(&self) -> u64 {
        timer::millis()
    }

    fn read(&mut self, space: Space, at: u64, bytes: &mut [u8]) -> Option<()> {
        self.copy((space, at), bytes.as_mut_ptr(), bytes.len(), false)
    }

    fn write(&mut self, space: Space, at: u64, bytes: &[u8]) -> Option<()> {
        self.has_written_disk |= space == Space::Disk;
        self.copy((space, at), bytes.as_ptr().cast_mut(), bytes.len(), true)
    }

    fn transmit(&mut self, bytes: &[u8]) {
        console::send(&Record::Console { guest: self.machine.guest.id, bytes });
    }

    fn input_taken(&mut self) {
        self.has_taken_input = true;
    }
}

impl Machine {
    /// Gives the board what was typed, and the time, which it returns.
    #[inline(never)]
    pub(super) fn tick(&self, state: &mut State) -> u64 {
        let input = &mut state.board.uart.input;
        while !input.is_full()
            && let Some(byte) = self.guest.take_input()
        {
            input.push(byte);
        }
        let now = timer::millis();
        state.board.tick(now);
        now
    }
}
