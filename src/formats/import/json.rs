//! Reads JSON as a table: an array of objects, objects one after another, or such an array under a
//! key like `bans` or `data`.
//!
//! What is around the rows is walked here, so that each row has its line, and one that is damaged
//! can be passed over. serde reads the rows themselves.

use std::fmt;

use serde::de::{Deserialize, DeserializeOwned, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

use super::action::Action;
use super::cells::{is_one_of, keyword};
use super::column::Column;
use super::columns::{Columns, SAMPLE_ROWS};
use super::table::{Cell, Row, Table};
use crate::formats::export::VERSION;
use crate::formats::problem::{Problems, Quoted};
use crate::formats::text::Lines;

/// The keys of a list of rows, or of an object around one.
const LISTS: &str = "bans banned blocks blocked blocklist blacklist banlist bannedusers bannedips \
    blockedusers blockedips users ips accounts data items entries records rows list results result \
    children query decisions new";
/// How deep in objects a list of rows may be.
const DEEPEST: usize = 3;

/// Why a file is refused whole.
pub struct JsonError {
    pub line: u32,
    pub message: String,
    pub hint: &'static str,
}

pub fn begins(text: &str) -> bool {
    let rest = skip_blank(text);
    let inside = |bracket| rest.strip_prefix(bracket).map(skip_blank);
    inside('{').is_some() || inside('[').is_some_and(|rest| rest.starts_with('{'))
}

/// `None` if it has no rows that could be bans, though it may be a feed.
pub fn read(text: &str, problems: &mut Problems) -> Result<Option<Table<'static>>, JsonError> {
    let (table, lines) = (Table::new("JSON"), Lines::of(text));
    let mut reader = Reader { text, rest: text, lines, table, problems, is_feed: false };
    let mut has_rows = false;
    while reader.skip_to_value() && !reader.is_feed {
        if reader.rest.starts_with('[') {
            reader.list()?;
        } else if has_rows || !reader.try_wrapper()? {
            if has_rows {
                reader.table.format = "JSON lines";
            }
            has_rows = true;
            reader.row()?;
        }
    }
    Ok(Some(reader.table).filter(|table| !reader.is_feed || table.has_version))
}

/// Skips spaces, and what comes along with JSON from an editor or a chat: `//` comments and fences.
fn skip_blank(text: &str) -> &str {
    let mut rest = text.trim_start();
    while rest.starts_with("//") || rest.starts_with("```") {
        rest = rest.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
    }
    rest
}

struct Reader<'a, 'p> {
    text: &'a str,
    rest: &'a str,
    lines: Lines,
    table: Table<'static>,
    problems: &'p mut Problems,
    is_feed: bool,
}

impl Reader<'_, '_> {
    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    /// False at the end of the text. A comma too many or too few changes no meaning.
    fn skip_to_value(&mut self) -> bool {
        self.rest = skip_blank(self.rest);
        while let Some(rest) = self.rest.strip_prefix(',') {
            self.rest = skip_blank(rest);
        }
        !self.rest.is_empty()
    }

    fn take(&mut self, mark: char) -> bool {
        self.skip_to_value();
        self.rest.strip_prefix(mark).inspect(|rest| self.rest = rest).is_some()
    }

    fn value<T: DeserializeOwned>(&mut self) -> Result<T, JsonError> {
        let mut values = serde_json::Deserializer::from_str(self.rest).into_iter();
        match values.next() {
            Some(Ok(value)) => {
                self.rest = &self.rest[values.byte_offset()..];
                Ok(value)
            }
            Some(Err(error)) if !error.is_eof() => Err(self.not_valid(&error)),
            _ => Err(JsonError {
                line: self.lines.at(self.text.trim_end().len()),
                message: "the JSON is cut short".into(),
                hint: "export or fetch the whole file again",
            }),
        }
    }

    fn not_valid(&self, error: &serde_json::Error) -> JsonError {
        let (start, error_text) = (self.lines.at(self.offset()), error.to_string());
        let what = error_text.split(" at line ").next().unwrap_or_default();
        JsonError {
            line: start.saturating_add(error.line().saturating_sub(1) as u32),
            message: format!("the JSON is not valid: {what}"),
            hint: "correct it there",
        }
    }

    /// Reads an object that holds the list of rows. False, with nothing read, if it is a row itself.
    fn try_wrapper(&mut self) -> Result<bool, JsonError> {
        let (start, mut keys) = (self.rest, Vec::new());
        let walked = self.wrapper(0, &mut keys);
        if self.table.has_version || !self.table.rows.is_empty() || self.table.unreadable > 0 {
            keys.into_iter().for_each(|key| self.table.leave_out(key));
            return walked.map(|()| true);
        }
        // An object by itself is a feed, unless it names a user or is a ban with terms.
        let is_of_row = |key: &String| {
            matches!(Column::named(key), Column::User(2..) | Column::Until | Column::Reason(2))
        };
        self.is_feed |= walked.is_ok() && !self.skip_to_value() && !keys.iter().any(is_of_row);
        self.rest = start;
        Ok(self.is_feed)
    }

    /// Adds to `others` each key that leads to no rows.
    fn wrapper(&mut self, depth: usize, others: &mut Vec<String>) -> Result<(), JsonError> {
        if !self.take('{') {
            return self.value::<Object>().map(drop);
        }
        while !self.is_feed && !self.take('}') {
            let key: String = self.value()?;
            self.take(':');
            self.skip_to_value();
            let inside = self.rest.strip_prefix('[').map(skip_blank);
            let is_list = is_one_of(&keyword(&key), LISTS);
            if key == "quietgate_export" {
                self.version()?;
            } else if is_list && self.rest.starts_with('{') && depth < DEEPEST {
                self.wrapper(depth + 1, others)?;
            } else if is_list
                && inside.is_some_and(|rest| self.table.has_version || rest.starts_with(['{', ']']))
            {
                self.list()?;
            } else if self.rest.starts_with('"') {
                if Action::named(&self.value::<String>()?) == Some(Action::Allow) {
                    let message = format!("by its {}, the list is not of bans", Quoted(&key));
                    return Err(JsonError {
                        line: self.lines.at(self.offset()),
                        message,
                        hint: "",
                    });
                }
                others.push(key);
            } else {
                self.value::<IgnoredAny>()?;
                others.push(key);
            }
        }
        Ok(())
    }

    fn version(&mut self) -> Result<(), JsonError> {
        self.table.has_version = true;
        let (line, value) = (self.lines.at(self.offset()), self.value::<Value>().ok());
        let version =
            value.and_then(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()));
        let (message, hint) = match version {
            Some(version) if version == f64::from(VERSION) => return Ok(()),
            Some(version) if version > f64::from(VERSION) => {
                (format!("this export has version {version}"), "it needs a newer quietgate")
            }
            _ => ("`quietgate_export` is not a version".into(), "write \"quietgate_export\": 1"),
        };
        Err(JsonError { line, message, hint })
    }

    fn list(&mut self) -> Result<(), JsonError> {
        self.take('[');
        while !self.is_feed {
            if !self.take(']') {
                self.row()?;
            } else if !(self.skip_to_value() && self.rest.starts_with(['{', ']'])) {
                // Before more rows or another bracket, it would be a stray one.
                break;
            }
        }
        Ok(())
    }

    fn row(&mut self) -> Result<(), JsonError> {
        let line = self.lines.at(self.offset());
        let fields = match self.value() {
            Ok(Object(fields)) => fields,
            Err(error) => return self.skip_row(line, error),
        };
        if !fields.iter().any(|(key, _)| key == "decisions") {
            self.push(line, fields);
            return Ok(());
        }
        // CrowdSec prints alerts, each with the bans that it led to.
        for (key, value) in fields {
            match value {
                Value::Array(decisions) if key == "decisions" => {
                    let objects = decisions.into_iter().flat_map(serde_json::from_value);
                    objects.for_each(|Object(fields)| self.push(line, fields));
                }
                _ => self.table.leave_out(key),
            }
        }
        Ok(())
    }

    fn push(&mut self, line: u32, fields: Vec<(String, Value)>) {
        let mut row = Row { line, ..Row::default() };
        fields.into_iter().for_each(|(name, value)| self.add(&name, value, &mut row));
        self.table.rows.push(row);
        self.is_feed |= self.table.rows.len() == SAMPLE_ROWS && Columns::of(&self.table).is_none();
    }

    /// The fields of an inner object are columns like `user.username`, and an array is several cells.
    fn add(&mut self, name: &str, value: Value, row: &mut Row) {
        let name = &name[..name.floor_char_boundary(100)];
        let text = match value {
            Value::Object(fields) if !fields.is_empty() => {
                let add = |(inner, value)| self.add(&format!("{name}.{inner}"), value, row);
                return fields.into_iter().for_each(add);
            }
            Value::Array(items) if !items.is_empty() => {
                return items.into_iter().for_each(|item| self.add(name, item, row));
            }
            Value::Null | Value::Object(_) | Value::Array(_) => String::new(),
            Value::String(text) => text,
            Value::Bool(_) | Value::Number(_) => value.to_string(),
        };
        let column = self.table.column(name);
        if !text.is_empty() {
            row.cells.push(Cell { column, text: text.into() });
        }
    }

    /// Goes on at the next line that starts a row or ends the list, and is indented no further than
    /// this row. Without one, the error is the whole file's.
    fn skip_row(&mut self, line: u32, error: JsonError) -> Result<(), JsonError> {
        let indent = |line: &str| line.len() - line.trim_start().len();
        let before = self.text[..self.offset()].rsplit('\n').next().unwrap_or_default();
        let is_next =
            |line: &str| line.trim_start().starts_with(['{', ']']) && indent(line) <= before.len();
        let mut lines = self.rest.split_inclusive('\n');
        let first = lines.next().unwrap_or_default();
        let end =
            first.len() + lines.take_while(|line| !is_next(line)).map(str::len).sum::<usize>();
        let is_last_line =
            self.table.format == "JSON lines" && !error.message.contains("cut short");
        if end == self.rest.len() && !is_last_line {
            return Err(error);
        }
        let written = Quoted(first.trim());
        let message = format_args!("the row {written} is skipped: it is not a valid JSON object");
        self.problems.warn(
            error.line.min(self.lines.at(self.offset() + end - 1)).max(line),
            message,
            error.hint,
        );
        self.rest = &self.rest[end..];
        self.table.unreadable += 1;
        Ok(())
    }
}

/// An object's fields in their order, with both of a key that it has twice.
#[derive(Default)]
struct Object(Vec<(String, Value)>);

impl<'a> Deserialize<'a> for Object {
    fn deserialize<D: Deserializer<'a>>(parser: D) -> Result<Self, D::Error> {
        parser.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Object {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}
