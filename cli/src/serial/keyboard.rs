//! Carries standard input to one unmodified guest at a time, no faster than it reads.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, IsTerminal, Read};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use tabique_abi::GuestId;
use tabique_abi::stream::{Command, MAX_INPUT};

use super::terminal::Raw;
use crate::machine::Sender;

pub const KEYS: &str = "Ctrl-A x quits, Ctrl-A n moves to the next guest";
const CTRL_A: u8 = 1;
/// A pipe is not read further while this much waits for the guest.
const BACKLOG: usize = 4096;

#[derive(Default)]
struct Port {
    waiting: VecDeque<u8>,
    /// The hypervisor has room for more.
    is_ready: bool,
}

struct State {
    sender: Sender,
    /// The guests that have not ended.
    ports: BTreeMap<GuestId, Port>,
    focus: Option<GuestId>,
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
}

impl Keyboard {
    /// Starts to read standard input for the first of `guests`, if there is one.
    pub fn new(guests: impl IntoIterator<Item = GuestId>, sender: Sender) -> Self {
        let ports: BTreeMap<_, _> = guests.into_iter().map(|id| (id, Port::default())).collect();
        let focus = ports.keys().next().copied();
        let is_typed = io::stdin().is_terminal();
        let raw = (is_typed && focus.is_some()).then(Raw::enter).flatten();
        let state = State {
            sender,
            ports,
            focus,
            after_ctrl_a: false,
            wants_help: raw.is_some(),
            wants_to_quit: false,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), taken: Condvar::new() });
        if focus.is_some() && is_typed == raw.is_some() {
            let shared = shared.clone();
            thread::spawn(move || shared.read(is_typed));
        }
        Self { shared, raw }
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

    /// `guest` can take more.
    pub fn taken(&self, guest: GuestId) {
        let mut state = self.shared.lock();
        if let Some(port) = state.ports.get_mut(&guest) {
            port.is_ready = true;
        }
        state.send();
        self.shared.taken.notify_one();
    }

    /// `guest` has ended. Typing moves on to the next; a pipe's text was meant for this one alone.
    pub fn lose(&mut self, guest: GuestId) {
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
            (true, b'n') => self.move_on(),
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
