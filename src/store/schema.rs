//! Makes the tables, and brings older ones up to date.

use std::sync::Arc;

use super::pool::{Access, Lease, Pool};
use super::sql::{Sql, first_number};
use super::{Result, StoreError};

/// The store's version is how many of these have run. Never change a released migration.
const MIGRATIONS: [&str; 1] = [include_str!("migrations/1.sql")];

/// Returns the migration, to be committed, if the store needs one. If not, nothing is written.
pub async fn migration(pool: &Arc<Pool>) -> Result<Option<Lease>> {
    let mut reading = pool.begin(Access::Read).await?;
    let found = version(&mut reading, pool).await?;
    reading.commit().await?;
    if found == MIGRATIONS.len() {
        return Ok(None);
    }
    let mut lease = pool.begin(Access::Write).await?;
    // Only one of many gates that start at once migrates.
    let lock = if pool.is_postgres() {
        "SELECT pg_advisory_xact_lock(hashtext('quietgate'))"
    } else {
        "COMMIT; BEGIN IMMEDIATE"
    };
    lease.execute(lock).await?;
    for migration in &MIGRATIONS[version(&mut lease, pool).await?..] {
        lease.execute(migration).await?;
    }
    lease
        .fetch(Sql::new("UPDATE quietgate_head SET version = ?").bind(MIGRATIONS.len() as i64))
        .await?;
    Ok(Some(lease))
}

async fn version(lease: &mut Lease, pool: &Pool) -> Result<usize> {
    let head = Sql::new(match pool.is_postgres() {
        true => {
            "SELECT 1 FROM pg_class WHERE relname = 'quietgate_head' AND pg_table_is_visible(oid)"
        }
        false => "SELECT 1 FROM sqlite_master WHERE name = 'quietgate_head'",
    });
    if lease.fetch(head).await?.is_empty() {
        return Ok(0);
    }
    // A missing version row is no reason to serve without the bans.
    let version = first_number(&lease.fetch(Sql::new("SELECT version FROM quietgate_head")).await?);
    match version.filter(|&version| version > 0) {
        Some(version) if version > MIGRATIONS.len() as i64 => Err(StoreError::Newer(version)),
        version => Ok(version.map_or(MIGRATIONS.len(), |version| version as usize)),
    }
}
