//! Standard output during a run: every guest's named lines, or one guest's whole screen.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::io::{IsTerminal, stdout};
use std::time::Instant;

use tabique_abi::GuestId;

use crate::console::Console;
use crate::output;
use crate::serial::{Screen, Whole, terminal};

/// The most bytes of others' lines that wait while one guest has the terminal.
const MOST_HELD: usize = 16 << 20;

pub struct Display {
    /// Every guest's. One that takes no input is shown a whole line at a time.
    consoles: Vec<Console>,
    /// For the guests that take input, and so have prompts.
    screen: Screen,
    wholes: BTreeMap<GuestId, Whole>,
    /// The guest that has the terminal to itself.
    owner: Option<GuestId>,
    held: VecDeque<String>,
    held_bytes: usize,
    lines_dropped: usize,
}

impl Display {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let columns = columns();
        Self {
            consoles: names.into_iter().map(|name| Console::new(name, columns)).collect(),
            screen: Screen::new([], columns),
            wholes: BTreeMap::new(),
            owner: None,
            held: VecDeque::new(),
            held_bytes: 0,
            lines_dropped: 0,
        }
    }

    /// From now on `guest` can edit its line, which is shown before it is finished.
    pub fn make_interactive(&mut self, guest: GuestId, name: &str) {
        let Some(console) = self.consoles.get_mut(usize::from(guest)) else { return };
        if let Entry::Vacant(place) = self.wholes.entry(guest) {
            let prompt = console.take_unfinished();
            place.insert(Whole::default());
            self.screen.add(guest, name);
            self.write(guest, &prompt);
        }
    }

    /// Shows what `guest` wrote.
    pub fn write(&mut self, guest: GuestId, bytes: &[u8]) {
        if let Some(whole) = self.wholes.get_mut(&guest) {
            let drawn = whole.write(bytes);
            // The line is followed all along, to be shown when the terminal comes back.
            let lines = self.screen.write(guest, bytes, Instant::now()).unwrap_or_default();
            if self.owner == Some(guest) {
                terminal::set_farewell(stdout().is_terminal().then(|| whole.leave()));
                output::print(drawn.as_bytes());
            } else {
                self.emit(lines);
            }
        } else if let Some(console) = self.consoles.get_mut(usize::from(guest)) {
            let lines = console.write(bytes);
            self.print(&lines);
        }
    }

    /// Prints whole lines, clear of any unfinished one.
    pub fn print(&mut self, lines: &str) {
        if !lines.is_empty() {
            let way = self.screen.make_way();
            self.emit(way + lines);
        }
    }

    /// Prints a line at once, even over a guest's screen.
    pub fn interrupt(&mut self, line: &str) {
        match self.owner {
            Some(_) => outln!("\r\n{line}"),
            None => self.print(&format!("{line}\n")),
        }
    }

    /// Shows the unfinished lines. The cursor goes to that of `focus`.
    pub fn refresh(&mut self, focus: Option<GuestId>) {
        if self.screen.columns.is_some() {
            self.screen.columns = columns().or(self.screen.columns);
        }
        if self.owner.is_none() {
            output::print(self.screen.refresh(focus, Instant::now()).as_bytes());
        }
    }

    pub fn owner(&self) -> Option<GuestId> {
        self.owner
    }

    /// Gives the terminal to one guest that takes input; or back to all.
    pub fn hand_to(&mut self, guest: Option<GuestId>) {
        if self.owner == guest {
            return;
        }
        if self.owner.take().is_some() {
            if !terminal::say_farewell() {
                outln!();
            }
            if let count @ 1.. = std::mem::take(&mut self.lines_dropped) {
                outln!("tabique: {count} earlier lines were too many to keep");
            }
            self.held.drain(..).for_each(|lines| output::print(lines.as_bytes()));
            self.held_bytes = 0;
        }
        if let Some(whole) = guest.and_then(|guest| self.wholes.get(&guest)) {
            terminal::set_farewell(stdout().is_terminal().then(|| whole.leave()));
            output::print((self.screen.make_way() + &whole.enter()).as_bytes());
            self.owner = guest;
        }
    }

    /// Ends the unfinished line of `guest`, and takes the terminal back from it.
    pub fn flush(&mut self, guest: GuestId) {
        let line = self.screen.flush(guest);
        if self.owner == Some(guest) {
            self.hand_to(None);
        } else {
            self.emit(line);
        }
        if let Some(line) = self.consoles.get_mut(usize::from(guest)).map(Console::flush) {
            self.print(&line);
        }
    }

    /// After this, anything may be printed.
    pub fn flush_all(&mut self) {
        (0..=GuestId::MAX).take(self.consoles.len()).for_each(|guest| self.flush(guest));
        output::print(self.screen.make_way().as_bytes());
    }

    fn emit(&mut self, lines: String) {
        if self.owner.is_none() {
            return output::print(lines.as_bytes());
        }
        self.held_bytes += lines.len();
        self.held.extend((!lines.is_empty()).then_some(lines));
        while let Some(oldest) = self.held.pop_front_if(|_| self.held_bytes > MOST_HELD) {
            self.held_bytes -= oldest.len();
            self.lines_dropped += oldest.lines().count();
        }
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.hand_to(None);
    }
}

fn columns() -> Option<usize> {
    ::console::Term::stdout().size_checked().map(|(_, columns)| columns.into())
}
