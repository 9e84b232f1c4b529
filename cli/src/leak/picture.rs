//! Draws charts as SVG, one under another.

use std::fmt::{self, Write};

use crate::output::escape;

const PANEL_WIDTH: usize = 320;
const PANEL_HEIGHT: usize = 64;
/// The room to the left of a panel, for its labels.
const MARGIN: usize = 44;
const WIDTH: usize = 2 * (MARGIN + PANEL_WIDTH) + 16;
const LINE_HEIGHT: usize = 13;
/// As many characters as fit under a panel.
const LONGEST_CAPTION: usize = 48;
const GREY: &str = "#59636e";
const ORANGE: &str = "#e8590c";

pub struct Picture {
    /// What the axes and the two colours mean.
    pub legend: [&'static str; 2],
    pub charts: Vec<Chart>,
}

/// Two runs, side by side.
pub struct Chart {
    pub title: String,
    pub result: String,
    pub(super) panels: [Panel; 2],
}

pub(super) struct Panel {
    /// From left to right, each from the top.
    pub columns: Vec<Vec<Cell>>,
    /// The labels of the first row and the last.
    pub axis: [String; 2],
    /// Labelled lines to write underneath, with a character for each column.
    pub digits: Vec<(&'static str, String)>,
    pub caption: String,
}

/// How strong each colour is, in hundredths.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    grey: u64,
    orange: u64,
}

impl Cell {
    /// Each is a count, and the count that gets the full colour. Even one miss can be seen.
    pub fn new(common: [u32; 2], extra: [u32; 2]) -> Self {
        let shade = |[count, most]: [u32; 2], faintest: u64, range: u64| match count {
            0 => 0,
            _ => faintest + range * u64::from(count) / u64::from(most),
        };
        Self { grey: shade(common, 4, 50), orange: shade(extra, 20, 80) }
    }
}

/// `text` as it must be written in HTML or SVG to stay text.
pub(super) fn as_text(text: &str) -> String {
    // XML allows neither of the last two characters, even escaped.
    let text = escape(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

impl fmt::Display for Picture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut body, mut y) = (String::new(), 8);
        for line in self.legend {
            y += LINE_HEIGHT + 2;
            writeln!(body, r#"<text x="{MARGIN}" y="{y}" fill="{GREY}">{line}</text>"#)?;
        }
        for chart in &self.charts {
            y += 2 * LINE_HEIGHT;
            writeln!(
                body,
                r#"<text x="{MARGIN}" y="{y}" font-size="13"><tspan font-weight="bold">{}:</tspan> {}</text>"#,
                as_text(&chart.title),
                as_text(&chart.result)
            )?;
            y += 6;
            for (side, panel) in chart.panels.iter().enumerate() {
                let x = MARGIN + side * (MARGIN + PANEL_WIDTH);
                writeln!(body, r#"<g transform="translate({x} {y})">{panel}</g>"#)?;
            }
            y += PANEL_HEIGHT + LINE_HEIGHT * chart.panels[0].digits.len().max(1);
        }
        let height = y + LINE_HEIGHT;
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}" role="img" font-family="sans-serif" font-size="11" fill="#1f2328">
<title>Cache sets against time</title>
<rect width="{WIDTH}" height="{height}" fill="#fff"/>
{body}</svg>"##
        )
    }
}

impl fmt::Display for Panel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (columns, rows) = (self.columns.len(), self.columns.first().map_or(0, Vec::len));
        write!(
            f,
            r#"<svg viewBox="0 0 {columns} {rows}" width="{PANEL_WIDTH}" height="{PANEL_HEIGHT}" preserveAspectRatio="none" shape-rendering="crispEdges">"#
        )?;
        self.paint(f, GREY, |cell| cell.grey)?;
        self.paint(f, ORANGE, |cell| cell.orange)?;
        write!(
            f,
            r##"</svg><rect width="{PANEL_WIDTH}" height="{PANEL_HEIGHT}" fill="none" stroke="#d1d9e0"/>"##
        )?;

        let label = |f: &mut fmt::Formatter, y: usize, text: &str| {
            write!(f, r#"<text x="-4" y="{y}" text-anchor="end" fill="{GREY}">{text}</text>"#)
        };
        label(f, 8, &self.axis[0])?;
        label(f, PANEL_HEIGHT, &self.axis[1])?;
        let step = PANEL_WIDTH / columns.max(1);
        let places: Vec<_> = (0..columns).map(|column| (column * step + 2).to_string()).collect();
        for (line, (name, digits)) in (1..).zip(&self.digits) {
            let (x, y) = (places.join(" "), PANEL_HEIGHT + line * LINE_HEIGHT);
            label(f, y, name)?;
            write!(f, r#"<text x="{x}" y="{y}" font-family="monospace">{digits}</text>"#)?;
        }
        if self.caption.is_empty() {
            return Ok(());
        }
        let caption =
            console::truncate_str(&escape(&self.caption), LONGEST_CAPTION, "…").into_owned();
        write!(f, r#"<text y="{}">{}</text>"#, PANEL_HEIGHT + LINE_HEIGHT, as_text(&caption))
    }
}

impl Panel {
    /// One colour. Neighbours in a row that have the same `shade` make one rectangle.
    fn paint(&self, f: &mut fmt::Formatter, colour: &str, shade: fn(&Cell) -> u64) -> fmt::Result {
        write!(f, r#"<g fill="{colour}">"#)?;
        for y in 0..self.columns.first().map_or(0, Vec::len) {
            let shades: Vec<_> = self.columns.iter().map(|column| shade(&column[y])).collect();
            let mut x = 0;
            for run in shades.chunk_by(u64::eq) {
                if run[0] != 0 {
                    let (width, opacity) = (run.len(), run[0] as f64 / 100.0);
                    write!(f, r#"<path d="M{x} {y}h{width}v1H{x}" opacity="{opacity}"/>"#)?;
                }
                x += run.len();
            }
        }
        write!(f, "</g>")
    }
}
