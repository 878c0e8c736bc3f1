//! Makes the tables, and brings older ones up to date.

use sqlx::{AnyConnection, Connection, Row};

use super::sql::{Sql, is_postgres, timed};
use super::{Result, StoreError};

/// The store's version is how many of these have run. A released one is never changed.
const MIGRATIONS: [&str; 1] = [include_str!("migrations/1.sql")];

/// Only one of many gates that start at once migrates.
const LOCK: &str = "BEGIN; SELECT pg_advisory_xact_lock(hashtext('quietgate'))";

pub async fn migrate(connection: &mut AnyConnection) -> Result<()> {
    if version(connection).await? == MIGRATIONS.len() {
        return Ok(());
    }
    let begin = if is_postgres(connection) { LOCK } else { "BEGIN IMMEDIATE" };
    let mut transaction = timed(connection.begin_with(begin)).await?;
    for migration in &MIGRATIONS[version(&mut transaction).await?..] {
        sqlx::raw_sql(*migration).execute(&mut *transaction).await?;
    }
    let done = Sql::new("UPDATE quietgate_head SET version = ?").bind(MIGRATIONS.len() as i64);
    done.fetch(&mut transaction).await?;
    timed(transaction.commit()).await
}

async fn version(connection: &mut AnyConnection) -> Result<usize> {
    let head = Sql::new(match is_postgres(connection) {
        true => {
            "SELECT 1 FROM pg_class WHERE relname = 'quietgate_head' AND pg_table_is_visible(oid)"
        }
        false => "SELECT 1 FROM sqlite_master WHERE name = 'quietgate_head'",
    });
    if head.fetch(connection).await?.is_empty() {
        return Ok(0);
    }
    let found = Sql::new("SELECT version FROM quietgate_head").fetch(connection).await?;
    let version: i64 = found.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
    let known = usize::try_from(version).ok().filter(|&version| version <= MIGRATIONS.len());
    known.ok_or(StoreError::Newer(version))
}
