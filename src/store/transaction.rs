//! Changes. Each is written together with its log entry, and nothing else writes the bans.

use jiff::Timestamp;
use sqlx::any::AnyRow;
use sqlx::{Any, Row};

use super::sql::{Sql, Value, timed};
use super::{CHANNEL, Result, Store, StoreError, rows};
use crate::core::ban::Subject;
use crate::core::name_rules::Names;
use crate::core::record::{Action, Author, Entry, Record};

/// Rows in one statement, which keeps its values within both databases' limits.
const BATCH: usize = 500;

/// Dropping it undoes everything.
pub struct Transaction {
    inner: sqlx::Transaction<'static, Any>,
    shared: bool,
    last_id: i64,
    pub now: Timestamp,
}

impl Transaction {
    pub(super) async fn new(
        mut inner: sqlx::Transaction<'static, Any>,
        shared: bool,
    ) -> Result<Self> {
        let lock = Sql::new("UPDATE quietgate_head SET last_id = last_id RETURNING last_id");
        let last_id =
            lock.fetch(&mut inner).await?.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
        let now = Timestamp::from_microsecond(Timestamp::now().as_microsecond());
        Ok(Self { inner, shared, last_id, now: now.map_err(rows::damaged)? })
    }

    pub(super) async fn fetch(&mut self, sql: Sql) -> Result<Vec<AnyRow>> {
        sql.fetch(&mut self.inner).await
    }

    /// The bans, in any scope, whose subject may be the same as one of these. Those that have
    /// ended are expired first.
    pub async fn near(&mut self, subjects: &[&Subject], names: Names) -> Result<Vec<Record>> {
        let mut lookups: Vec<_> =
            subjects.iter().flat_map(|subject| rows::lookups(subject, names)).collect();
        lookups.sort_unstable();
        lookups.dedup();
        let mut found = Vec::new();
        for lookups in lookups.chunks(BATCH) {
            let sql = Sql::new("SELECT * FROM quietgate_bans WHERE lookup IN ");
            for row in self.fetch(sql.list(lookups.iter().cloned())).await? {
                found.push(rows::record(&row)?);
            }
        }
        let ended: Vec<_> = found.extract_if(.., |record| record.ban.has_ended(self.now)).collect();
        self.remove(&ended, Action::Expire, &Author::Gate).await?;
        Ok(found)
    }

    /// Gives each record its id.
    pub async fn add(&mut self, records: &mut [Record], author: &Author) -> Result<()> {
        (self.last_id + 1..).zip(&mut *records).for_each(|(id, record)| record.id = id);
        self.log_each(records, Action::Ban, author).await?;
        self.insert(rows::BANS, records.iter().map(rows::of_record).collect()).await
    }

    /// Replaces the record that has this one's id.
    pub async fn change(&mut self, record: &Record) -> Result<()> {
        self.fetch(Sql::new("DELETE FROM quietgate_bans WHERE id = ?").bind(record.id)).await?;
        self.insert(rows::BANS, vec![rows::of_record(record)]).await?;
        self.log_each(std::slice::from_ref(record), Action::Edit, &record.maker.author).await
    }

    pub async fn remove(
        &mut self,
        records: &[Record],
        action: Action,
        author: &Author,
    ) -> Result<()> {
        for records in records.chunks(BATCH) {
            let ids = records.iter().map(|record| record.id);
            self.fetch(Sql::new("DELETE FROM quietgate_bans WHERE id IN ").list(ids)).await?;
        }
        self.log_each(records, action, author).await
    }

    async fn log_each(
        &mut self,
        records: &[Record],
        action: Action,
        author: &Author,
    ) -> Result<()> {
        let entry =
            |record: &Record| Entry::new(action, author, &record.scope, &record.ban, self.now);
        self.log(records.iter().map(entry).collect()).await
    }

    pub(super) async fn log(&mut self, mut entries: Vec<Entry>) -> Result<()> {
        for entry in &mut entries {
            self.last_id += 1;
            entry.id = self.last_id;
        }
        self.insert(rows::LOG, entries.iter().map(rows::of_entry).collect()).await
    }

    pub(super) async fn insert(
        &mut self,
        table: &'static str,
        rows: Vec<Vec<Value>>,
    ) -> Result<()> {
        let mut rows = rows.into_iter();
        while rows.len() > 0 {
            self.fetch(Sql::new("INSERT INTO ").push(table).rows(rows.by_ref().take(BATCH)))
                .await?;
        }
        Ok(())
    }

    pub fn last_id(&self) -> i64 {
        self.last_id
    }

    /// Once it returns, the changes survive a power cut.
    pub async fn commit(mut self) -> Result<()> {
        self.fetch(Sql::new("UPDATE quietgate_head SET last_id = ?").bind(self.last_id)).await?;
        if self.shared {
            self.fetch(Sql::new("NOTIFY ").push(CHANNEL)).await?;
        }
        timed(self.inner.commit())
            .await
            .map_err(|error| if self.shared { StoreError::Unconfirmed } else { error })
    }
}

impl Store {
    /// Removes and logs the bans that have ended, and says when the next will.
    pub async fn expire(&self) -> Result<Option<Timestamp>> {
        loop {
            let next = self.next_expiry().await?;
            if next.is_none_or(|next| next > Timestamp::now()) {
                return Ok(next);
            }
            let mut transaction = self.begin().await?;
            let due = "SELECT * FROM quietgate_bans WHERE until > 0 AND until <= ? ORDER BY until LIMIT 2000";
            let due =
                transaction.fetch(Sql::new(due).bind(transaction.now.as_microsecond())).await?;
            let due = due.iter().map(rows::record).collect::<Result<Vec<_>>>()?;
            transaction.remove(&due, Action::Expire, &Author::Gate).await?;
            transaction.commit().await?;
        }
    }

    /// Takes over another store's bans, log and tokens, all or nothing. It gives the number of
    /// bans, or `None` if this store has bans of its own.
    pub async fn adopt(&self, other: &Self) -> Result<Option<usize>> {
        let (everything, mut transaction) = (super::Filter::default(), self.begin().await?);
        if !transaction.fetch(Sql::new("SELECT id FROM quietgate_bans LIMIT 1")).await?.is_empty() {
            return Ok(None);
        }
        other.expire().await?;
        // It keeps the other store still.
        let _lock = other.begin().await?;
        let (offset, mut after, mut count) = (transaction.last_id, 0, 0);
        while let entries = other.log(&everything, super::Page::After(after, 5000)).await?
            && let Some(last) = entries.last()
        {
            after = last.id;
            transaction.log(entries).await?;
        }
        after = 0;
        while let records = other.bans(&everything, super::Page::After(after, 5000)).await?
            && let Some(last) = records.last()
        {
            (after, count) = (last.id, count + records.len());
            let moved =
                |record: Record| rows::of_record(&Record { id: record.id + offset, ..record });
            transaction.insert(rows::BANS, records.into_iter().map(moved).collect()).await?;
        }
        for token in other.tokens().await? {
            transaction.fetch(token.insert()).await?;
        }
        transaction.commit().await?;
        self.update_statistics().await;
        Ok(Some(count))
    }
}
