//! Shows interactive guests' lines, finished or not, each behind its guest's name.
//!
//! On a terminal, unfinished lines stay below all else and are redrawn as they change. Elsewhere
//! nothing can be taken back: one is written once its guest pauses, and is written again, whole, if
//! it is then edited or another line cuts in.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::{Duration, Instant};

use tabique_abi::GuestId;

use super::line::{Cell, Line};
use super::style::Style;

const PAUSE: Duration = Duration::from_millis(50);
/// The most unfinished lines on a terminal at once.
const OPEN_ROWS: usize = 4;

struct Port {
    prefix: String,
    parser: vte::Parser,
    line: Line,
    /// When it last wrote, if its line has changed since it was shown.
    changed: Option<Instant>,
}

/// Each method gives what to write to standard output.
pub struct Screen {
    ports: BTreeMap<GuestId, Port>,
    /// The terminal's width, if it is one.
    pub columns: Option<usize>,
    /// What has been written since the last finished line.
    open: String,
}

impl Screen {
    pub fn new<'a>(
        guests: impl IntoIterator<Item = (GuestId, &'a str)>,
        columns: Option<usize>,
    ) -> Self {
        let mut screen = Self { ports: BTreeMap::new(), columns, open: String::new() };
        guests.into_iter().for_each(|(guest, name)| screen.add(guest, name));
        screen
    }

    pub fn add(&mut self, guest: GuestId, name: &str) {
        let (prefix, parser) = (format!("[{name}] "), vte::Parser::new());
        self.ports.insert(guest, Port { prefix, parser, line: Line::default(), changed: None });
    }

    /// Takes what `guest` wrote at the time `now`. `None` if it is not one of these guests.
    pub fn write(&mut self, guest: GuestId, bytes: &[u8], now: Instant) -> Option<String> {
        let port = self.ports.get_mut(&guest)?;
        port.parser.advance(&mut port.line, bytes);
        port.changed = Some(now);
        Some(self.finished_lines(guest))
    }

    /// Ends the unfinished line of `guest`, if it has one.
    pub fn flush(&mut self, guest: GuestId) -> String {
        match self.ports.get_mut(&guest) {
            Some(port) if !port.line.cells.is_empty() => port.line.finish(),
            _ => {}
        }
        self.finished_lines(guest)
    }

    /// Makes way for a line of someone else's.
    pub fn make_way(&mut self) -> String {
        let open = std::mem::take(&mut self.open);
        match (self.columns, open.matches('\n').count()) {
            _ if open.is_empty() => open,
            (None, _) => "\n".into(),
            (Some(_), 0) => "\r\x1b[J".into(),
            (Some(_), above) => format!("\r\x1b[{above}A\x1b[J"),
        }
    }

    /// Shows the unfinished lines. The cursor goes to that of `focus`.
    pub fn refresh(&mut self, focus: Option<GuestId>, now: Instant) -> String {
        let Some(columns) = self.columns else { return self.append_paused(now) };
        let focused = focus.and_then(|guest| self.ports.get(&guest));
        let others = self
            .ports
            .iter()
            .filter(|(id, port)| Some(**id) != focus && !port.line.cells.is_empty());
        let shown = others.map(|(_, port)| port).take(OPEN_ROWS - 1).chain(focused);
        let open = shown.map(|port| port.open_row(columns)).collect::<Vec<_>>().join("\n");
        if open == self.open {
            return String::new();
        }
        let output = self.make_way() + &open;
        self.open = open;
        output
    }

    fn append_paused(&mut self, now: Instant) -> String {
        let has_paused = |port: &&mut Port| {
            !port.line.cells.is_empty() && port.changed.is_some_and(|then| now - then >= PAUSE)
        };
        let Some(port) = self.ports.values_mut().find(has_paused) else { return String::new() };
        port.changed = None;
        let text = port.row(&port.line.cells, false);
        let output = self.continue_with(&text);
        self.open = text;
        output
    }

    fn continue_with(&mut self, text: &str) -> String {
        match text.strip_prefix(&self.open).filter(|_| self.columns.is_none()) {
            Some(rest) => {
                self.open.clear();
                rest.into()
            }
            None => self.make_way() + text,
        }
    }

    fn finished_lines(&mut self, guest: GuestId) -> String {
        let Some(port) = self.ports.get_mut(&guest) else { return String::new() };
        let mut text = String::new();
        for line in std::mem::take(&mut port.line.finished) {
            let mut rest = line.as_slice();
            loop {
                let row;
                (row, rest) = rest.split_at(port.fitting(rest.iter(), self.columns));
                text += &(port.row(row, self.columns.is_some()) + "\n");
                if rest.is_empty() {
                    break;
                }
            }
        }
        if text.is_empty() { text } else { self.continue_with(&text) }
    }
}

impl Port {
    /// How many of `cells` fit in a row: one at least. A row that the terminal wrapped would have no name.
    fn fitting<'a>(&self, cells: impl Iterator<Item = &'a Cell>, columns: Option<usize>) -> usize {
        let (mut used, most) = (self.prefix.len(), columns.unwrap_or(usize::MAX));
        let fits = |(index, cell): &(usize, &Cell)| {
            // Some terminals give two columns to any character beyond ASCII.
            used += 2 - usize::from(cell.character.is_ascii());
            used <= most || *index == 0
        };
        cells.enumerate().take_while(fits).count()
    }

    fn row(&self, cells: &[Cell], styled: bool) -> String {
        let (mut text, mut style) = (self.prefix.clone(), Style::default());
        for cell in cells {
            if styled && cell.style != style {
                style = cell.style;
                let _ = write!(text, "{style}");
            }
            text.push(cell.character);
        }
        if style != Style::default() {
            let _ = write!(text, "{}", Style::default());
        }
        text
    }

    /// The part of the unfinished line around the cursor; and again up to the cursor, to put it there.
    fn open_row(&self, columns: usize) -> String {
        let (mut cells, cursor) = (self.line.cells.clone(), self.line.cursor);
        cells.resize(cells.len().max(cursor), Line::blank());
        let columns = Some(columns.saturating_sub(1));
        let start = cursor - self.fitting(cells[..cursor].iter().rev(), columns);
        let end = start + self.fitting(cells[start..].iter(), columns);
        let row = self.row(&cells[start..end], true);
        if end == cursor { row } else { row + "\r" + &self.row(&cells[start..cursor], true) }
    }
}
