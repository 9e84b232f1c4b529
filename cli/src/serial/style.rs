//! The colours and emphasis that a guest may ask for.

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Colour {
    #[default]
    Default,
    /// By its parameter for the foreground: 30 to 37, or 90 to 97.
    Basic(u16),
    Indexed(u8),
    Direct([u8; 3]),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Style {
    /// A bit for each parameter in force: bold, faint, italic, underlined, reversed.
    emphasis: u8,
    /// The foreground and the background.
    colours: [Colour; 2],
}

impl Style {
    /// Follows the parameters of `ESC [ … m`.
    pub fn apply(&mut self, mut parameters: impl Iterator<Item = u16>) {
        while let Some(parameter) = parameters.next() {
            let mut next = || parameters.next().unwrap_or(0) as u8;
            let layer = usize::from(matches!(parameter, 40..=49 | 100..=107));
            match parameter {
                0 => *self = Self::default(),
                1..=4 | 7 => self.emphasis |= 1 << parameter,
                22 => self.emphasis &= !0b110,
                23 | 24 | 27 => self.emphasis &= !(1 << (parameter - 20)),
                30..=37 | 40..=47 | 90..=97 | 100..=107 => {
                    self.colours[layer] = Colour::Basic(parameter - 10 * layer as u16)
                }
                38 | 48 => match next() {
                    5 => self.colours[layer] = Colour::Indexed(next()),
                    2 => self.colours[layer] = Colour::Direct([next(), next(), next()]),
                    _ => return,
                },
                39 | 49 => self.colours[layer] = Colour::Default,
                _ => {}
            }
        }
    }
}

/// The sequence that selects it, whatever was selected before.
impl fmt::Display for Style {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\x1b[0")?;
        for parameter in (1..8).filter(|bit| self.emphasis >> bit & 1 != 0) {
            write!(f, ";{parameter}")?;
        }
        for (colour, shift) in self.colours.iter().zip([0, 10]) {
            match colour {
                Colour::Default => {}
                Colour::Basic(parameter) => write!(f, ";{}", parameter + shift)?,
                Colour::Indexed(index) => write!(f, ";{};5;{index}", 38 + shift)?,
                Colour::Direct([r, g, b]) => write!(f, ";{};2;{r};{g};{b}", 38 + shift)?,
            }
        }
        f.write_str("m")
    }
}
