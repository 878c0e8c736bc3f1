//! What the gate notes by itself: recent posts and hidden addresses. None of it enters the log.

mod addresses;
mod autoblocks;
mod erasure;
mod posts;
pub(super) mod rows;

pub use self::addresses::{AddressChanges, AddressFilter, BLANKS_KEPT};
pub use self::rows::{address_from_json, address_to_json};
use super::pool::Access;
use super::rows::Table;
use super::sql::{Row, Sql, Value, first_number};
use super::transaction::LAST_ID;
use super::{PageRange, Result, Store, StoreError, Transaction};
use crate::system;

/// A transaction's copy of the one row of `quietgate_notes`.
pub(super) struct Head {
    last_post: i64,
    last_address: i64,
    label_key: String,
}

impl Store {
    /// As [`begin`](Self::begin), after making the tables for notes if the store has none.
    pub async fn begin_notes(&self) -> Result<Transaction> {
        if !self.has_notes().await? {
            self.migrate().await?;
        }
        self.begin().await
    }

    /// A store without the tables has no rows.
    async fn fetch_notes(&self, sql: Sql) -> Result<Vec<Row>> {
        if self.has_notes().await? { self.fetch(sql).await } else { Ok(Vec::new()) }
    }

    /// It rises with every change of an address, and never falls unless the database is replaced.
    pub async fn address_revision(&self) -> Result<i64> {
        self.counter("SELECT max(last_address) FROM quietgate_notes").await
    }

    /// The same, with every post too.
    pub async fn notes_written(&self) -> Result<i64> {
        self.counter("SELECT max(last_post + last_address) FROM quietgate_notes").await
    }

    async fn counter(&self, select: &'static str) -> Result<i64> {
        Ok(first_number(&self.fetch_notes(Sql::new(select)).await?).unwrap_or(0))
    }

    /// SQLite keeps what was erased in its write-ahead log until that is emptied. Returns false if a
    /// reader was in the way.
    pub async fn empty_write_ahead_log(&self) -> Result<bool> {
        if self.is_shared() {
            return Ok(true);
        }
        let mut lease = self.lease(Access::Write).await?;
        lease.execute("COMMIT; PRAGMA busy_timeout = 200").await?;
        let outcome = lease.fetch(Sql::new("PRAGMA wal_checkpoint(TRUNCATE)")).await?;
        lease.execute("PRAGMA busy_timeout = 10000; BEGIN").await?;
        Ok(first_number(&outcome) == Some(0))
    }
}

impl Transaction {
    async fn head(&mut self) -> Result<&mut Head> {
        let head = match self.notes.take() {
            Some(head) => head,
            None => self.read_head().await?,
        };
        Ok(self.notes.insert(head))
    }

    async fn read_head(&mut self) -> Result<Head> {
        // The row may be missing, and rows that were inserted by hand may be ahead of it.
        let sql = Sql::new(
            "SELECT (SELECT max(label_key) FROM quietgate_notes), \
             (SELECT max(last_post) FROM quietgate_notes), (SELECT max(id) FROM quietgate_posts WHERE id < ?), \
             (SELECT max(last_address) FROM quietgate_notes), (SELECT max(id) FROM quietgate_addresses WHERE id < ?)",
        );
        let found = self.fetch(sql.bind(LAST_ID).bind(LAST_ID)).await?;
        let [last_post, last_address] = [1, 3].map(|at| {
            let ids = found.iter().flat_map(|row| [row.number(at), row.number(at + 1)]).flatten();
            ids.filter(|&id| id < LAST_ID).fold(0, i64::max)
        });
        let label_key = match found.first().and_then(|row| row.text(0)) {
            Some(key) => key.to_owned(),
            None => {
                let key =
                    system::random().map_err(|error| StoreError::Failed(error.to_string()))?;
                format!("{:032x}", u128::from_ne_bytes(key))
            }
        };
        Ok(Head { last_post, last_address, label_key })
    }

    /// For an id or a revision.
    async fn next_id(&mut self, table: Table) -> Result<i64> {
        let head = self.head().await?;
        let last = if table == Table::Posts { &mut head.last_post } else { &mut head.last_address };
        *last += 1;
        Ok(*last)
    }

    pub(super) async fn write_head(&mut self) -> Result<()> {
        let Some(Head { last_post, last_address, label_key }) = self.notes.take() else {
            return Ok(());
        };
        self.fetch(Sql::new("DELETE FROM quietgate_notes")).await?;
        let row = vec![last_post.into(), last_address.into(), label_key.into()];
        self.fetch(Sql::new("INSERT INTO quietgate_notes").rows([row])).await.map(drop)
    }

    /// Copies another store's notes under new ids. Its labels stay good unless this store has its own.
    pub(super) async fn adopt_notes(&mut self, other: &Store) -> Result<()> {
        let key = other.fetch_notes(Sql::new("SELECT label_key FROM quietgate_notes")).await?;
        let Some(key) = key.first().and_then(|row| row.text(0)) else { return Ok(()) };
        if let head @ Head { last_post: 0, .. } = self.head().await? {
            head.label_key = key.into();
        }
        for table in [Table::Posts, Table::Addresses] {
            let (mut after, all) = (0, table.select_all());
            while let page = other.fetch(PageRange::After(after, 5000).limit(all.clone())).await?
                && let Some(last) = page.last().and_then(|row| row.number(0))
            {
                let mut copies = Vec::new();
                for Row(mut cells) in page.into_iter().filter(|row| rows::is_sound(table, row)) {
                    cells[0] = Value::Number(self.next_id(table).await?);
                    if table == Table::Addresses {
                        cells[rows::REVISION] = cells[0].clone();
                    }
                    copies.push(cells);
                }
                self.insert(table, copies).await?;
                after = last;
            }
        }
        Ok(())
    }
}
