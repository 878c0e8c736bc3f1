//! Walks a TOML document and gathers every problem with its line, where a derived reader would
//! stop at the first.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::problem::{Problems, Quoted};
use super::text::{Lines, line_at};
use crate::core::name::is_blank;

pub struct Document<'a> {
    root: DeTable<'a>,
    lines: Lines,
    problems: RefCell<&'a mut Problems>,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a str, problems: &'a mut Problems) -> Option<Self> {
        let lines = Lines::of(text);
        let error = match DeTable::parse(text) {
            Ok(root) => {
                return Some(Self { root: root.into_inner(), lines, problems: problems.into() });
            }
            Err(error) => error,
        };
        let (line, excerpt) = line_at(text, error.span().map_or(0, |span| span.start));
        // Do not quote the line, since it may hold a secret.
        let message = format!("cannot read this line: {}", error.message());
        problems.error(line, message, syntax_hint(error.message(), excerpt));
        None
    }

    pub fn root(&self) -> Table<'_, 'a> {
        Table::new(self, &self.root, None)
    }
}

fn syntax_hint(message: &str, line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’', '„']) {
        "use straight quotes (\") in place of the curly ones"
    } else if line.contains(|c: char| !c.is_ascii() && is_blank(c)) {
        "it has a no-break or invisible space, as pasted text may: type its spaces again"
    } else if line.starts_with("```") {
        "remove this line: it is Markdown's fence around an example"
    } else if message.contains("escape") || message.contains("unicode") {
        "between double quotes a backslash is special: write / in a path, or use 'single quotes'"
    } else if message.contains("duplicate") {
        "this key is already set further up: put all its entries there"
    } else if line.matches('"').count() % 2 == 1 {
        "a quote (\") is missing on this line"
    } else if message.contains("comma") {
        "put a comma between entries, and close each list with ]"
    } else if message.contains("unclosed array") {
        "close the list with ]"
    } else if message.contains("date") {
        "write a date as year-month-day, like 2027-01-31"
    } else {
        "write key = \"text\" or key = [\"one\", \"two\"], and look for a missing quote, comma or ] here and on the line before"
    }
}

/// Keys that were never read are reported as unknown when the table is dropped.
pub struct Table<'d, 'a> {
    document: &'d Document<'a>,
    entries: &'d DeTable<'a>,
    line: Option<u32>,
    known: RefCell<Vec<&'static str>>,
    open: Cell<bool>,
}

impl<'d, 'a> Table<'d, 'a> {
    fn new(document: &'d Document<'a>, entries: &'d DeTable<'a>, line: Option<u32>) -> Self {
        Self { document, entries, line, known: RefCell::default(), open: Cell::new(false) }
    }

    pub fn get(&self, key: &'static str) -> Option<Value<'d, 'a>> {
        self.known.borrow_mut().push(key);
        self.entries.get(key).map(|value| Value::new(self.document, key, value))
    }

    pub fn require(&self, key: &'static str, example: &str) -> Option<Value<'d, 'a>> {
        let value = self.get(key);
        if value.is_none() {
            self.error(format!("`{key}` is missing"), format!("add {key} = {example}"));
        }
        value
    }

    pub fn text(&self, key: &'static str) -> Option<&'d str> {
        self.get(key)?.text()
    }

    pub fn flag(&self, key: &'static str) -> Option<bool> {
        self.get(key)?.flag()
    }

    pub fn table(&self, key: &'static str) -> Option<Self> {
        self.get(key)?.table()
    }

    pub fn list(&self, key: &'static str) -> Vec<Value<'d, 'a>> {
        self.get(key).map(Value::list).unwrap_or_default()
    }

    /// Every entry in the order written. Marks them all as read.
    pub fn entries(&self) -> Vec<Value<'d, 'a>> {
        self.open.set(true);
        let entries =
            self.entries.iter().map(|(key, value)| Value::new(self.document, key.get_ref(), value));
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|entry| entry.line);
        entries
    }

    pub fn error(&self, message: impl Display, hint: impl Display) {
        self.document.problems.borrow_mut().error(self.line, message, hint);
    }

    pub fn warn(&self, message: impl Display, hint: impl Display) {
        self.document.problems.borrow_mut().warn(self.line, message, hint);
    }

    /// Reads the optional `version` key, and returns whether this release can read the rest.
    pub fn is_version_one(&self) -> bool {
        let other = self.get("version").filter(|version| version.integer().is_none_or(|n| n != 1));
        if let Some(version) = other {
            version.error(
                "this release reads version 1 only",
                "write version = 1, or upgrade quietgate",
            );
            self.open.set(true);
        }
        other.is_none()
    }
}

impl Drop for Table<'_, '_> {
    fn drop(&mut self) {
        if self.open.get() {
            return;
        }
        let mut known = self.known.take();
        known.sort_unstable();
        known.dedup();
        for entry in self.entries().iter().filter(|entry| !known.contains(&entry.key)) {
            let hint = match nearest(entry.key, &known) {
                Some((key, distance)) if distance <= entry.key.len() / 2 => {
                    format!("did you mean `{key}`?")
                }
                Some((key, _)) => {
                    format!("the nearest is `{key}`, and the keys here are {}", known.join(", "))
                }
                None => "remove it".to_owned(),
            };
            entry.error(format!("unknown key {}", Quoted(entry.key)), hint);
        }
    }
}

/// The known word that is fewest edits away, and how many.
pub fn nearest<'k>(word: &str, known: &[&'k str]) -> Option<(&'k str, usize)> {
    if let Some(key) = known.iter().find(|key| **key == word) {
        return Some((key, 0));
    }
    let word: String = word.chars().take(64).flat_map(char::to_lowercase).collect();
    let distances =
        known.iter().map(|&key| (key, strsim::osa_distance(&word, &key.to_lowercase())));
    distances.min_by_key(|&(_, distance)| distance)
}

/// Each typed reader reports a value of another type, and returns `None`.
#[derive(Clone, Copy)]
pub struct Value<'d, 'a> {
    document: &'d Document<'a>,
    pub key: &'d str,
    pub line: u32,
    pub raw: &'d DeValue<'a>,
}

impl<'d, 'a> Value<'d, 'a> {
    fn new(document: &'d Document<'a>, key: &'d str, value: &'d Spanned<DeValue<'a>>) -> Self {
        Self { document, key, line: document.lines.at(value.span().start), raw: value.get_ref() }
    }

    pub fn text(self) -> Option<&'d str> {
        self.expect(self.raw.as_str(), "text in quotes")
    }

    pub fn flag(self) -> Option<bool> {
        self.expect(self.raw.as_bool(), "true or false, without quotes")
    }

    pub fn integer(self) -> Option<i64> {
        let integer = self.raw.as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    pub fn number<N: TryFrom<i64> + PartialOrd + Display>(
        self,
        range: RangeInclusive<N>,
    ) -> Option<N> {
        let number = self.integer().and_then(|n| N::try_from(n).ok()).filter(|n| range.contains(n));
        self.expect(
            number,
            format_args!("a whole number from {} to {}", range.start(), range.end()),
        )
    }

    pub fn is_table(self) -> bool {
        self.raw.is_table()
    }

    pub fn table(self) -> Option<Table<'d, 'a>> {
        let entries =
            self.expect(self.raw.as_table(), "a table, with its keys under a [heading]")?;
        Some(Table::new(self.document, entries, Some(self.line)))
    }

    /// A lone value counts as a list of one.
    pub fn list(self) -> Vec<Self> {
        match self.raw.as_array() {
            Some(items) => {
                items.iter().map(|item| Self::new(self.document, self.key, item)).collect()
            }
            None => vec![self],
        }
    }

    /// `T`'s parse error becomes the problem's hint.
    pub fn parse<T: FromStr<Err: Display>>(self) -> Option<T> {
        let text = self.text()?;
        let complain =
            |hint| self.error(format!("`{}` cannot be {}", self.key, Quoted(text)), hint);
        text.parse().map_err(complain).ok()
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        if chosen.is_none() {
            let words: Vec<_> = choices.iter().map(|(word, _)| format!("\"{word}\"")).collect();
            let message = format!("`{}` cannot be {}", self.key, Quoted(text));
            self.error(message, format!("choose one of {}", words.join(", ")));
        }
        chosen.map(|(_, value)| *value)
    }

    fn expect<T>(self, value: Option<T>, wanted: impl Display) -> Option<T> {
        if value.is_none() {
            let message = format!("{} cannot take this {}", Quoted(self.key), self.raw.type_str());
            self.error(message, format!("it takes {wanted}"));
        }
        value
    }

    pub fn error(self, message: impl Display, hint: impl Display) {
        self.document.problems.borrow_mut().error(self.line, message, hint);
    }

    pub fn warn(self, message: impl Display, hint: impl Display) {
        self.document.problems.borrow_mut().warn(self.line, message, hint);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_was_pasted_or_typed_on_windows_gets_its_cause_named() {
        for (text, cause) in [
            ("a = 1\nb =\u{a0}'c'", "no-break"),
            ("a = 1\n\u{a0}b = 'c'", "no-break"),
            ("a = 1\n```toml", "Markdown"),
            ("a = 1\nb = \"lists\\global.toml\"", "backslash"),
            ("a = 1\nb = \"C:\\Users\\ann\"", "backslash"),
        ] {
            let mut problems = Problems::new("f");
            assert!(Document::parse(text, &mut problems).is_none());
            let problem = problems.into_vec().remove(0);
            assert!(problem.line == Some(2) && problem.hint.contains(cause), "{problem}");
        }
    }
}
