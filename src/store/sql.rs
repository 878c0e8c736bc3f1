//! A statement and its values. Its text can only be made of literals, so no value is ever SQL.

use std::borrow::Cow;
use std::fmt::Write;

#[derive(Clone)]
pub struct Sql {
    /// With `?` for each value.
    pub(super) text: String,
    pub(super) values: Vec<Value>,
}

/// SQLite lets any cell hold anything.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(untagged)]
pub enum Value {
    Number(i64),
    Text(String),
    /// NULL, or bytes that are not UTF-8, as near as text can show them.
    Garbled(String),
}

#[derive(Clone)]
pub struct Row(pub Vec<Value>);

impl Row {
    pub fn number(&self, at: usize) -> Option<i64> {
        if let Value::Number(number) = self.0.get(at)? { Some(*number) } else { None }
    }

    pub fn text(&self, at: usize) -> Option<&str> {
        if let Value::Text(text) = self.0.get(at)? { Some(text) } else { None }
    }

    /// For a cell that is only ever shown.
    pub fn lossy(&self, at: usize) -> Cow<'_, str> {
        match self.0.get(at) {
            Some(Value::Text(text) | Value::Garbled(text)) => text.into(),
            Some(Value::Number(number)) => number.to_string().into(),
            None => "".into(),
        }
    }
}

/// The first cell of the first row, where that is a number.
pub fn first_number(rows: &[Row]) -> Option<i64> {
    rows.first()?.number(0)
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Number(flag.into())
    }
}

impl From<String> for Value {
    /// PostgreSQL takes no NUL.
    fn from(text: String) -> Self {
        Self::Text(if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text })
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl Sql {
    pub fn new(text: &'static str) -> Self {
        Self { text: text.to_owned(), values: Vec::new() }
    }

    pub fn push(mut self, text: &'static str) -> Self {
        self.text.push_str(text);
        self
    }

    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Appends `(?, ?, …)`. With no values, the list matches nothing.
    pub fn list(self, values: impl IntoIterator<Item: Into<Value>>) -> Self {
        let mut values = values.into_iter();
        let Some(first) = values.next() else { return self.push("(NULL)") };
        values.fold(self.push("(?").bind(first), |sql, value| sql.push(",?").bind(value)).push(")")
    }

    /// Adds the rows of an INSERT.
    pub fn rows(self, rows: impl IntoIterator<Item = Vec<Value>>) -> Self {
        let add = |sql: Self, (at, row)| sql.push(if at == 0 { " VALUES " } else { "," }).list(row);
        rows.into_iter().enumerate().fold(self, add)
    }

    /// With `$1`, `$2` and so on, for PostgreSQL.
    pub fn numbered(&self) -> String {
        let mut parts = self.text.split('?');
        let mut numbered = parts.next().unwrap_or_default().to_owned();
        for (at, part) in parts.enumerate() {
            let _ = write!(numbered, "${}{part}", at + 1);
        }
        numbered
    }
}
