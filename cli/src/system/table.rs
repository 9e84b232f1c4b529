//! A TOML table whose keys may have any letter case, and whose values know where they stand.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::Place;
use crate::{Error, Result, units};

/// A file's name and text.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

impl<'a> Source<'a> {
    pub fn parse(self) -> Result<DeTable<'a>> {
        DeTable::parse(self.text).map(Spanned::into_inner).map_err(|error| {
            let place = self.place(error.span().map_or(0, |span| span.start));
            let cure = match place.source.trim_start() {
                _ if error.message().contains("duplicate") => {
                    "give each key once, and start each guest with a line [[guest]]"
                }
                _ if error.message().contains("escape") => {
                    "write a backslash twice, or put the text in 'single quotes'"
                }
                line if line.starts_with('[') => "start each guest with a line [[guest]]",
                _ => "write each line as key = \"value\", in straight quotes",
            };
            Error::input(format!("this is not valid TOML: {}", error.message()))
                .at(place)
                .cure(cure)
        })
    }

    pub fn place(self, offset: usize) -> Place {
        Place::of_offset(self.name, self.text, offset)
    }
}

pub struct Table<'a> {
    source: Source<'a>,
    start: usize,
    values: Vec<Value<'a>>,
}

/// The keys of one kind of table.
pub struct Keys {
    pub own: &'static [&'static str],
    /// The keys of the other kind, and the cure for finding one here.
    pub misplaced: (&'static [&'static str], &'static str),
}

impl<'a> Table<'a> {
    /// Checks the keys of `table`, which begins at the offset `start`.
    pub fn new(
        source: Source<'a>,
        start: usize,
        table: &'a DeTable<'a>,
        keys: &Keys,
    ) -> Result<Self> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let mut values: Vec<Value> = Vec::new();
        for (typed, value) in entries {
            let error =
                |message: String| Error::input(message).at(source.place(typed.span().start));
            let typed = typed.get_ref();
            let folded = typed.to_lowercase().replace('-', "_").replace("color", "colour");
            let Some(&key) = keys.own.iter().find(|key| **key == folded) else {
                let error = error(format!("unknown key `{typed}`"));
                return Err(match keys.misplaced {
                    (others, cure) if others.contains(&folded.as_str()) => error.cure(cure),
                    _ => error.suggest(typed, keys.own.iter().copied()),
                });
            };
            // To TOML, [[guest]] and [[Guest]] are two lists.
            let is_list = value.get_ref().is_array();
            if !is_list && values.iter().any(|earlier| earlier.key == key) {
                return Err(error(format!("`{key}` is given twice")).cure("remove one of them"));
            }
            values.push(Value { source, key, span: value.span(), value: value.get_ref() });
        }
        Ok(Self { source, start, values })
    }

    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        self.values.iter().find(|value| value.key == key)
    }

    /// The value of `key` as `read` reads it, if the key is there.
    pub fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn require(&self, key: &str, example: &str) -> Result<&Value<'a>> {
        self.get(key).ok_or_else(|| {
            self.error(format!("this guest has no `{key}`"))
                .cure(format!("add a line such as {key} = \"{example}\""))
        })
    }

    /// The tables of the list `key`, in the file's order.
    pub fn tables(&self, key: &str, keys: &Keys) -> Result<Vec<Self>> {
        let mut found = Vec::new();
        for list in self.values.iter().filter(|value| value.key == key) {
            let wrong = || {
                list.error(format!("`{key}` must be a list of tables"))
                    .cure(format!("start each one with a line [[{key}]], in double brackets"))
            };
            for item in list.value.as_array().ok_or_else(wrong)?.iter() {
                found.push((item.span().start, item.get_ref().as_table().ok_or_else(wrong)?));
            }
        }
        found.sort_by_key(|(start, _)| *start);
        found.into_iter().map(|(start, table)| Self::new(self.source, start, table, keys)).collect()
    }

    /// An error at the table's first line.
    pub fn error(&self, message: impl Display) -> Error {
        Error::input(message).at(self.source.place(self.start))
    }
}

pub struct Value<'a> {
    source: Source<'a>,
    key: &'static str,
    span: Range<usize>,
    value: &'a DeValue<'a>,
}

impl<'a> Value<'a> {
    pub fn place(&self) -> Place {
        self.source.place(self.span.start)
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::input(message).at(self.place())
    }

    pub fn text(&self) -> Result<&'a str> {
        self.value.as_str().ok_or_else(|| {
            self.error(format!("`{}` must be a string", self.key)).cure("put it in \"quotes\"")
        })
    }

    /// One of `all`, by its name in any letter case.
    pub fn choice<T: Copy>(&self, all: &[T], name: fn(T) -> &'static str) -> Result<T> {
        let typed = self.text()?.trim();
        all.iter().copied().find(|it| name(*it).eq_ignore_ascii_case(typed)).ok_or_else(|| {
            self.error(format!("`{}` cannot be `{typed}`", self.key))
                .suggest(typed, all.iter().copied().map(name))
        })
    }

    /// A whole number within `range`.
    pub fn number<T>(&self, range: RangeInclusive<T>) -> Result<T>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let cure = format!("write a number from {} to {}", range.start(), range.end());
        let DeValue::Integer(number) = self.value else {
            return Err(self
                .error(format!("`{}` needs a whole number, with no quotes", self.key))
                .cure(cure));
        };
        let read = i64::from_str_radix(number.as_str(), number.radix()).ok();
        read.and_then(|it| T::try_from(it).ok()).filter(|it| range.contains(it)).ok_or_else(|| {
            self.error(format!("{number} is out of range for `{}`", self.key)).cure(cure)
        })
    }

    /// The items of a list such as `example`.
    pub fn list(&self, example: &str) -> Result<impl Iterator<Item = Self>> {
        let items = self.value.as_array().ok_or_else(|| {
            self.error(format!("`{}` must be a list", self.key))
                .cure(format!("put it in brackets: {} = {example}", self.key))
        })?;
        Ok(items.iter().map(|item| Self { span: item.span(), value: item.get_ref(), ..*self }))
    }

    /// In bytes.
    pub fn size(&self) -> Result<u64> {
        let size = match self.value {
            DeValue::String(text) => units::parse_size(text),
            DeValue::Integer(number) => u64::from_str_radix(number.as_str(), number.radix()).ok(),
            _ => None,
        };
        size.ok_or_else(|| {
            self.error(format!("`{}` is not a size", self.key))
                .cure("write a number and a unit, such as \"512K\", \"4M\" or \"1G\"")
        })
    }

    pub fn duration(&self) -> Result<Duration> {
        self.value.as_str().and_then(units::parse_duration).ok_or_else(|| {
            self.error(format!("`{}` is not a duration", self.key))
                .cure("write a number and a unit, such as \"500us\", \"10ms\" or \"2s\"")
        })
    }
}
