//! Carries standard input to one guest at a time, no faster than it reads.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, IsTerminal, Read};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use tabique_abi::GuestId;
use tabique_abi::stream::{Command, MAX_INPUT};

use super::terminal::Raw;
use crate::machine::Sender;

pub const KEYS: &str = "Ctrl-A x quits, Ctrl-A n moves to the next guest, \
    Ctrl-A f gives it the whole terminal or takes that back";
const CTRL_A: u8 = 1;
/// A pipe is not read further while this much waits for the guest.
const BACKLOG: usize = 4096;

#[derive(Default)]
struct Port {
    waiting: VecDeque<u8>,
    /// The hypervisor has room for more.
    is_ready: bool,
    has_asked: bool,
}

struct State {
    sender: Sender,
    /// The guests that take input, and have not ended.
    ports: BTreeMap<GuestId, Port>,
    focus: Option<GuestId>,
    /// The user chose the focus. Otherwise a guest that asks takes it from one that never has.
    is_chosen: bool,
    /// The focus has the whole terminal.
    is_whole: bool,
    after_ctrl_a: bool,
    wants_help: bool,
    wants_to_quit: bool,
}

struct Shared {
    state: Mutex<State>,
    taken: Condvar,
}

pub struct Keyboard {
    shared: Arc<Shared>,
    /// There is none if the input is not typed.
    raw: Option<Raw>,
    is_reading: bool,
}

impl Keyboard {
    /// Standard input is left alone until there is a guest to take it.
    pub fn new(sender: Sender) -> Self {
        let state = State {
            sender,
            ports: BTreeMap::new(),
            focus: None,
            is_chosen: false,
            is_whole: false,
            after_ctrl_a: false,
            wants_help: false,
            wants_to_quit: false,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), taken: Condvar::new() });
        Self { shared, raw: None, is_reading: false }
    }

    /// `guest` takes input. The first that does gets the focus.
    pub fn add(&mut self, guest: GuestId) {
        let mut state = self.shared.lock();
        state.ports.entry(guest).or_default();
        state.focus.get_or_insert(guest);
        let is_typed = io::stdin().is_terminal();
        if is_typed && self.raw.is_none() {
            self.raw = Raw::enter();
            state.wants_help = self.raw.is_some();
        }
        if !self.is_reading && is_typed == self.raw.is_some() {
            self.is_reading = true;
            let shared = self.shared.clone();
            thread::spawn(move || shared.read(is_typed));
        }
    }

    /// Gives `guest` the input, and the whole terminal.
    pub fn dedicate(&mut self, guest: GuestId) {
        let mut state = self.shared.lock();
        (state.focus, state.is_chosen, state.is_whole) = (Some(guest), true, true);
        drop(state);
        self.add(guest);
    }

    /// Takes the whole terminal back from `guest`, if it has it.
    pub fn release(&self, guest: GuestId) {
        let mut state = self.shared.lock();
        state.is_whole &= state.focus != Some(guest);
    }

    /// The guest that should have the whole terminal.
    pub fn owner(&self) -> Option<GuestId> {
        let state = self.shared.lock();
        state.focus.filter(|_| state.is_whole)
    }

    /// The guest that typed keys go to.
    pub fn focus(&self) -> Option<GuestId> {
        self.raw.as_ref().and(self.shared.lock().focus)
    }

    /// Whether to say, now, where the keys go and which are special.
    pub fn take_help(&self) -> bool {
        std::mem::take(&mut self.shared.lock().wants_help)
    }

    pub fn wants_to_quit(&self) -> bool {
        self.shared.lock().wants_to_quit
    }

    /// `guest` asks for input, or for more.
    pub fn taken(&mut self, guest: GuestId, is_paravirtual: bool) {
        if !self.shared.lock().ports.contains_key(&guest) {
            self.add(guest);
        }
        let mut state = self.shared.lock();
        let mut waiting = VecDeque::new();
        let may_move = is_paravirtual && !state.is_chosen && state.focus != Some(guest);
        if let Some(deaf) = state.focused().filter(|port| may_move && !port.has_asked) {
            waiting = std::mem::take(&mut deaf.waiting);
            (state.focus, state.wants_help) = (Some(guest), true);
        }
        if let Some(port) = state.ports.get_mut(&guest) {
            (port.is_ready, port.has_asked) = (true, true);
            port.waiting.append(&mut waiting);
        }
        state.send();
        self.shared.taken.notify_one();
    }

    /// `guest` has ended. Typing moves on to the next; a pipe's text was meant for this one alone.
    pub fn lose(&mut self, guest: GuestId) {
        self.release(guest);
        let mut state = self.shared.lock();
        state.ports.remove(&guest);
        if state.focus == Some(guest) && self.raw.is_some() {
            state.move_on();
        }
        if state.ports.is_empty() {
            self.raw = None;
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self, is_typed: bool) {
        let mut buffer = [0; 1024];
        loop {
            let bytes = match io::stdin().read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Ok(count @ 1..) => &buffer[..count],
                _ => return,
            };
            let mut state = self.lock();
            for &byte in bytes {
                if is_typed { state.press(byte) } else { state.queue(byte) }
            }
            state.send();
            // A terminal is always read, so that the keys work while a guest is stuck.
            let is_behind = |state: &mut State| {
                !is_typed && state.focused().is_none_or(|port| port.waiting.len() >= BACKLOG)
            };
            drop(self.taken.wait_while(state, is_behind));
        }
    }
}

impl State {
    fn focused(&mut self) -> Option<&mut Port> {
        self.ports.get_mut(&self.focus?)
    }

    fn queue(&mut self, byte: u8) {
        if let Some(port) = self.focused() {
            port.waiting.push_back(byte);
        }
    }

    fn press(&mut self, key: u8) {
        match (std::mem::take(&mut self.after_ctrl_a), key.to_ascii_lowercase()) {
            (false, CTRL_A) => self.after_ctrl_a = true,
            (false, _) | (true, CTRL_A) => self.queue(key),
            (true, b'x') => self.wants_to_quit = true,
            (true, b'n') => {
                (self.is_chosen, self.is_whole) = (true, false);
                self.move_on();
            }
            (true, b'f') => {
                (self.is_chosen, self.is_whole) = (true, !self.is_whole && self.focus.is_some());
                self.wants_help = !self.is_whole;
            }
            (true, _) => self.wants_help = true,
        }
    }

    fn move_on(&mut self) {
        let later = self.ports.keys().find(|id| Some(**id) > self.focus);
        self.focus = later.or(self.ports.keys().next()).copied();
        self.wants_help = true;
    }

    fn send(&mut self) {
        for (&guest, port) in &mut self.ports {
            if port.is_ready && !port.waiting.is_empty() {
                let count = port.waiting.len().min(MAX_INPUT);
                let bytes: Vec<u8> = port.waiting.drain(..count).collect();
                port.is_ready = false;
                self.sender.send(&Command::Input { guest, bytes: &bytes });
            }
        }
    }
}
