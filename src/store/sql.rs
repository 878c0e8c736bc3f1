//! A statement and its values. Its text can only be made of literals, so no value is ever SQL.

use std::fmt::Write;

use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe};

use super::{Result, StoreError};

/// A database that has gone silent gives no error of its own.
const STATEMENT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(15);

pub struct Sql {
    /// With `?` for each value.
    text: String,
    values: Vec<Value>,
}

pub enum Value {
    Number(i64),
    Text(String),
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

    /// Adds `(?, ?, …)`. With no values, it is a list that nothing is in.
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

    pub async fn fetch(self, connection: &mut AnyConnection) -> Result<Vec<AnyRow>> {
        let postgres = is_postgres(connection);
        let mut query =
            sqlx::query(AssertSqlSafe(if postgres { numbered(&self.text) } else { self.text }));
        for value in self.values {
            query = match value {
                Value::Number(number) => query.bind(number),
                Value::Text(text) => query.bind(text),
            };
        }
        timed(query.fetch_all(connection)).await
    }
}

pub async fn timed<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    Ok(tokio::time::timeout(STATEMENT_TIMEOUT, work)
        .await
        .map_err(|_| StoreError::Unreachable)??)
}

pub fn is_postgres(connection: &AnyConnection) -> bool {
    connection.backend_name() == "PostgreSQL"
}

fn numbered(text: &str) -> String {
    let mut parts = text.split('?');
    let mut numbered = parts.next().unwrap_or_default().to_owned();
    for (at, part) in parts.enumerate() {
        let _ = write!(numbered, "${}{part}", at + 1);
    }
    numbered
}
