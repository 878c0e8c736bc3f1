//! Rows that cannot be read. Each is skipped and counted until it is repaired, and affects no other.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Mutex;

use serde::Serialize;

use super::rows::{self, Read, Table};
use super::sql::{Row, Sql, Value};
use super::{PageRange, Result, Store, Token, files, notes};
use crate::core::record::{Author, Entry};
use crate::core::scope::Scope;
use crate::formats::problem::OneLine;
use crate::system::locked;

/// The most damaged rows that are counted, or repaired at once.
const MOST: usize = 10_000;
/// Of those, the ones that are logged.
const MOST_LOGGED: usize = 20;

/// The damaged rows that this process has met, by their keys.
#[derive(Default)]
pub struct Damage(Mutex<BTreeSet<(Table, Vec<Value>)>>);

#[derive(Serialize)]
pub struct DamagedRow {
    table: &'static str,
    /// The first column that cannot be read.
    column: &'static str,
    /// The ban still holds, with no end or in full, and repair keeps it that way.
    pub kept: bool,
    cells: Vec<String>,
    #[serde(skip)]
    row: (Table, Row),
}

impl DamagedRow {
    fn of<T>(table: Table, row: &Row, read: &Read<T>) -> Option<Self> {
        // A file's stored content is only a cache, and may be very long, so do not show it.
        // A note's address must not reach the messages.
        let shown = match table {
            Table::Files => 2,
            Table::Posts | Table::Addresses => 3,
            _ => row.0.len(),
        };
        Some(Self {
            table: table.name(),
            column: read.flaw?,
            kept: read.value.is_some() && matches!(table, Table::Bans | Table::Log),
            cells: (0..shown).map(|at| row.lossy(at).chars().take(400).collect()).collect(),
            row: (table, row.clone()),
        })
    }
}

impl fmt::Display for DamagedRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, column, cells, .. } = self;
        write!(f, "a row of {table} has a damaged `{column}` ({})", OneLine(&cells.join(" | ")))
    }
}

fn key(table: Table, row: &Row) -> Vec<Value> {
    row.0.iter().take(if table == Table::Files { 2 } else { 1 }).cloned().collect()
}

impl Damage {
    /// Records any damage, and returns what could be read.
    pub fn note<T>(&self, table: Table, row: &Row, read: Read<T>) -> Option<T> {
        if let Some(damaged) = DamagedRow::of(table, row, &read) {
            let mut met = locked(&self.0);
            if met.len() < MOST && met.insert((table, key(table, row))) && met.len() <= MOST_LOGGED
            {
                log::warn!("{damaged}; no other is affected, and `quietgate repair` clears it");
            }
        }
        read.value
    }

    pub fn count(&self) -> usize {
        locked(&self.0).len()
    }

    pub fn forget(&self) {
        locked(&self.0).clear();
    }
}

impl Store {
    /// Reads every row of every table.
    pub async fn damaged_rows(&self) -> Result<Vec<DamagedRow>> {
        let mut found = Vec::new();
        let has_notes = self.has_notes().await?;
        for table in [Table::Bans, Table::Log, Table::Posts, Table::Addresses] {
            let mut after = Some(i64::MIN).filter(|_| has_notes || !table.is_of_notes());
            while let Some(id) = after.filter(|_| found.len() < MOST) {
                let page = self.fetch(PageRange::After(id, 5000).limit(table.select_all())).await?;
                found.extend(page.iter().filter_map(|row| match table {
                    Table::Bans => DamagedRow::of(table, row, &rows::record(row)),
                    Table::Log => DamagedRow::of(table, row, &rows::entry(row)),
                    _ => DamagedRow::of(
                        table,
                        row,
                        &Read::<()> { value: None, flaw: notes::rows::flaw(table, row) },
                    ),
                }));
                after = page.last().and_then(|row| row.number(0));
            }
        }
        let tokens = self.fetch(Sql::new("SELECT * FROM quietgate_tokens")).await?;
        found.extend(
            tokens.iter().filter_map(|row| DamagedRow::of(Table::Tokens, row, &Token::read(row))),
        );
        let files = self.fetch(Sql::new(files::DIGESTS)).await?;
        found.extend(
            files.iter().filter_map(|row| DamagedRow::of(Table::Files, row, &files::read(row))),
        );
        Ok(found)
    }

    /// Removes these rows, or rewrites them as they are read. The log entry makes every gate reload
    /// the store.
    pub async fn repair(&self, damaged: &[DamagedRow]) -> Result<()> {
        let mut transaction = self.begin().await?;
        for DamagedRow { row: (table, row), .. } in damaged {
            let which = match table {
                Table::Bans | Table::Log | Table::Posts | Table::Addresses => " WHERE id = ?",
                Table::Tokens => " WHERE digest = ?",
                Table::Files => " WHERE source = ? AND scope = ?",
            };
            let delete =
                Sql::new("DELETE FROM ").push(table.name()).push(which).push(" RETURNING *");
            // Use the row as it is now, since it may have been changed or lifted in the meantime.
            let deleted =
                transaction.fetch(key(*table, row).into_iter().fold(delete, Sql::bind)).await?;
            let rewritten = deleted.first().and_then(|row| match table {
                Table::Bans => rows::record(row).value.as_ref().map(rows::of_record),
                Table::Log => rows::entry(row).value.as_ref().map(rows::of_entry),
                _ => None,
            });
            if let Some(row) = rewritten {
                transaction
                    .fetch(
                        Sql::new("INSERT INTO ")
                            .push(table.name())
                            .rows([row])
                            .push(" ON CONFLICT DO NOTHING"),
                    )
                    .await?;
            }
        }
        transaction.lift_bans_without_address().await?;
        let (at, reason) = (transaction.now, format!("repaired {} damaged rows", damaged.len()));
        let entry = Entry::summary(Author::Operator, Scope::Global, reason, at);
        transaction.log(vec![entry]).await?;
        self.damage.forget();
        transaction.commit().await
    }
}
