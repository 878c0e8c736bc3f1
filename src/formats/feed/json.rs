//! JSON and JSON lines, walked as they are parsed, with no tree of the whole file.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::record::{Ambiguous, Record, Role, UNNAMED};
use super::sink::{FeedError, LineCounter, Parsed, Sink};
use super::words::{self, is_one_of};
use crate::core::address::resembles_address;
use crate::formats::problem::Quoted;

/// How many field names have their role cached.
const MOST_NAMES: usize = 256;

pub fn begins(sample: &str) -> bool {
    let mut marks = sample.chars().filter(|c| !c.is_whitespace());
    matches!(
        (marks.next(), marks.next(), marks.next()),
        (Some('{'), ..)
            | (Some('['), None | Some('"' | '{' | ']'), _)
            | (Some('['), Some('['), Some('"' | '{' | '['))
    )
}

/// Reads the values of `text` from the offset `start`.
pub fn read(text: &str, start: usize, sink: &mut Sink) -> Result<&'static str, FeedError> {
    let mut walk = Walk { text, ..Walk::default() };
    let mut lines = LineCounter::new(text);
    let first_line = lines.at(start);
    let mut parser = serde_json::Deserializer::from_str(&text[start..]);
    let mut values = 0;
    while parser.end().is_err() {
        let node = Node { walk: &mut walk, role: Role::Address(UNNAMED), depth: 0 };
        node.deserialize(&mut parser).map_err(|error| {
            let line = first_line.saturating_add((error.line() as u32).saturating_sub(1));
            let fault = if error.is_eof() { "cut short" } else { "not valid" };
            let message = format!("the feed is JSON that is {fault}: {error}");
            FeedError::new(line, message, "correct it, or fetch the whole file again")
        })?;
        values += 1;
        if let Some(offset) = walk.ambiguous {
            return Err(Ambiguous.at(lines.at(offset)));
        }
        if let Some(message) = walk.failure.take() {
            let message = format!("the feed is an error message in JSON: {}", Quoted(&message));
            return Err(FeedError::new(None, message, "check the feed's URL, key and rate limit"));
        }
        for Found { parsed, text, offset } in walk.found.drain(..) {
            sink.entry(parsed, &text, lines.at(offset));
        }
    }
    Ok(if values > 1 { "JSON lines" } else { "JSON" })
}

struct Found {
    parsed: Parsed,
    /// Kept only for a warning.
    text: Box<str>,
    offset: usize,
}

#[derive(Default)]
struct Walk<'a> {
    text: &'a str,
    /// Held back until the objects around them end, because a later field may say "allow".
    found: Vec<Found>,
    /// Where the latest string without escapes starts.
    offset: usize,
    roles: HashMap<String, Role>,
    ambiguous: Option<usize>,
    failure: Option<String>,
}

impl Walk<'_> {
    fn push(&mut self, parsed: Parsed, text: &str, offset: usize) {
        let text = if parsed.is_ok() { "" } else { text };
        self.found.push(Found { parsed, text: text.into(), offset });
    }

    fn role(&mut self, name: &str) -> Role {
        self.roles.get(name).copied().unwrap_or_else(|| {
            let role = Role::of(name);
            if self.roles.len() < MOST_NAMES {
                self.roles.insert(name.to_owned(), role);
            }
            role
        })
    }
}

/// What a value's parent needs to know of it.
enum Value<'a> {
    Text(Cow<'a, str>),
    /// A number or a boolean, as text.
    Literal(Cow<'a, str>),
    Empty,
    Nested {
        is_no_ban: bool,
    },
}

struct Node<'w, 'a> {
    walk: &'w mut Walk<'a>,
    role: Role,
    depth: usize,
}

impl<'a> Node<'_, 'a> {
    fn child(&mut self, role: Role) -> Node<'_, 'a> {
        Node { walk: self.walk, role, depth: self.depth + 1 }
    }
}

impl<'a> DeserializeSeed<'a> for Node<'_, 'a> {
    type Value = Value<'a>;

    fn deserialize<D: Deserializer<'a>>(self, parser: D) -> Result<Value<'a>, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Node<'_, 'a> {
    type Value = Value<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Value<'a>, E> {
        self.walk.offset = text.as_ptr().addr().saturating_sub(self.walk.text.as_ptr().addr());
        Ok(Value::Text(text.into()))
    }

    /// A string with escapes is a copy, so its offset is found from the string before it.
    fn visit_str<E>(self, text: &str) -> Result<Value<'a>, E> {
        let rest = self.walk.text.get(self.walk.offset..).unwrap_or("");
        let escape = rest.find('\\').unwrap_or(0);
        self.walk.offset += escape + rest[escape..].find('"').unwrap_or(0);
        Ok(Value::Text(text.to_owned().into()))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value<'a>, E> {
        Ok(Value::Literal(if value { "true" } else { "false" }.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value<'a>, E> {
        Ok(Value::Literal(value.to_string().into()))
    }

    fn visit_i64<E>(self, _: i64) -> Result<Value<'a>, E> {
        Ok(Value::Empty)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Value<'a>, E> {
        Ok(Value::Empty)
    }

    fn visit_unit<E>(self) -> Result<Value<'a>, E> {
        Ok(Value::Empty)
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<Value<'a>, A::Error> {
        let (mark, is_row) = (self.walk.found.len(), self.role == Role::Start);
        let (mut count, mut is_no_ban) = (0, false);
        // An array in an array is a row, and `Start` marks it as one.
        while let Some(item) = items.next_element_seed(self.child(Role::Start))? {
            count += 1;
            if let Value::Text(text) = item {
                let parsed = words::address(&text);
                let is_expected = self.role.is_address() && !is_row;
                is_no_ban |= is_row && words::says_allow(&text);
                if parsed.is_ok() || is_expected || resembles_address(&text) {
                    self.walk.push(parsed, &text, self.walk.offset);
                }
            }
        }
        if is_no_ban {
            self.walk.found.truncate(mark);
        } else if let ([first, last], true) = (&mut self.walk.found[mark..], is_row) {
            let ends = first.parsed.ok().zip(last.parsed.ok());
            if let Some(range) = ends.and_then(|(a, b)| words::network_between(a, b)) {
                first.parsed = Ok(range);
                self.walk.found.pop();
            }
        }
        Ok(if count == 0 { Value::Empty } else { Value::Nested { is_no_ban } })
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Value<'a>, A::Error> {
        let mark = self.walk.found.len();
        let (mut fields, mut holds_list, mut is_empty) = (Vec::new(), false, true);
        while let Some(Value::Text(name)) = map.next_key_seed(self.child(Role::Other))? {
            is_empty = false;
            let (before, offset) = (self.walk.found.len(), self.walk.offset);
            let key = words::address(&name);
            let is_keyed = key.is_ok() || resembles_address(&name);
            let role = if is_keyed { Role::Unrelated } else { self.walk.role(&name) };
            let value = map.next_value_seed(self.child(role))?;
            if matches!(role, Role::Unrelated | Role::Allowed) {
                self.walk.found.truncate(before);
            }
            if self.depth == 0 && reports_failure(&name, &value) {
                let text = if let Value::Text(text) = &value { text } else { &name };
                self.walk.failure = Some(text.to_string());
            }
            holds_list |=
                self.walk.found.len() > before && (role.is_address() || is_one_of(&name, LISTS));
            match value {
                Value::Text(text) if is_keyed && words::says_allow(&text) => {}
                Value::Literal(text) if is_keyed && text == "false" => {}
                Value::Nested { is_no_ban: true } if is_keyed => {}
                _ if is_keyed => self.walk.push(key, &name, offset),
                Value::Text(text) | Value::Literal(text) => {
                    let role = match role {
                        Role::Other if words::address(&text).is_ok() => Role::Address(UNNAMED),
                        Role::Address(0..=1) if !resembles_address(&text) => Role::Other,
                        role => role,
                    };
                    if !matches!(role, Role::Other | Role::Unrelated) {
                        fields.push((role, text, self.walk.offset));
                    }
                }
                _ => {}
            }
        }
        let mut record = Record::default();
        fields.iter().for_each(|(role, text, _)| record.set(*role, text));
        let offset = fields.iter().find(|field| field.0.is_address()).map_or(0, |field| field.2);
        // An object's own address outranks those nested in it, unless it wraps the list.
        let is_wrapper = holds_list
            || self.depth == 0 && self.walk.found.len() > mark && {
                fields
                    .iter()
                    .all(|field| !field.0.is_address() || field.0 == Role::Address(UNNAMED))
            };
        match record.entries() {
            _ if record.is_no_ban => self.walk.found.truncate(mark),
            _ if is_wrapper && self.depth == 0 => {}
            Err(Ambiguous) => self.walk.ambiguous = Some(offset),
            Ok(entries) => {
                if !is_wrapper && entries.iter().flatten().any(|entry| entry.0.is_ok()) {
                    self.walk.found.truncate(mark);
                }
                for (parsed, text) in entries.into_iter().flatten() {
                    self.walk.push(parsed, text, offset);
                }
            }
        }
        Ok(if is_empty { Value::Empty } else { Value::Nested { is_no_ban: record.is_no_ban } })
    }
}

const LISTS: &str = "data list items entries result results blocklist blacklist bans decisions";

fn reports_failure(name: &str, value: &Value) -> bool {
    let is_error = is_one_of(name, "error errors");
    match value {
        Value::Text(text) | Value::Literal(text) => {
            is_error && !text.is_empty() && !words::says_no(text)
                || is_one_of(name, "success ok") && text == "false"
                || is_one_of(name, "status") && is_one_of(text, "error fail")
        }
        Value::Nested { .. } => is_error,
        Value::Empty => false,
    }
}
