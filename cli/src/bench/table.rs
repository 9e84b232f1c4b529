//! Markdown tables that also line up on a terminal.

use std::fmt;

use indicatif::HumanCount;

use super::Target;

/// A line of a table: words in its first column, and figures in the others.
pub trait Row {
    const HEADINGS: &[&str];
    fn cells(&self) -> Vec<String>;
}

/// Writes a blank line and the table, unless it has no rows.
pub fn write<R: Row>(f: &mut fmt::Formatter<'_>, rows: &[R]) -> fmt::Result {
    if rows.is_empty() {
        return Ok(());
    }
    let mut lines = vec![R::HEADINGS.iter().map(ToString::to_string).collect()];
    lines.extend(rows.iter().map(R::cells));
    let width = |column| lines.iter().map(|cells: &Vec<String>| String::len(&cells[column])).max();
    let widths: Vec<usize> = (0..R::HEADINGS.len()).filter_map(width).collect();
    let rule = |(column, &width)| "-".repeat(width - 1) + if column == 0 { "-" } else { ":" };
    lines.insert(1, widths.iter().enumerate().map(rule).collect());

    writeln!(f)?;
    for cells in lines {
        write!(f, "\n| {:1$} |", cells[0], widths[0])?;
        for (cell, width) in cells.iter().zip(&widths).skip(1) {
            write!(f, " {cell:>width$} |")?;
        }
    }
    Ok(())
}

/// `1,100` or `2.5`.
pub fn number(value: f64) -> String {
    let plain = value.abs().to_string();
    let fraction = plain.find('.').map_or("", |point| &plain[point..]);
    format!("{}{}{fraction}", if value < 0.0 { "-" } else { "" }, HumanCount(value.abs() as u64))
}

/// The cells under "Target" and "Met".
pub fn verdict(target: Option<Target>) -> [String; 2] {
    target
        .map_or_else(Default::default, |Target { at_most, met }| [number(at_most), yes_or_no(met)])
}

pub fn yes_or_no(met: bool) -> String {
    if met { "yes" } else { "NO" }.into()
}
