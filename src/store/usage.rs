//! How much of the store an owner takes up, in bytes.

use jiff::Timestamp;

use super::sql::Sql;
use super::{Result, Transaction, rows};
use crate::core::ban::Ban;
use crate::core::record::Author;
use crate::core::scope::Scope;

/// The least that a row weighs.
const ROW: u64 = 200;

/// About what a ban's row, or its log entry, takes on disk with its indexes. In memory it takes less.
pub fn weight(scope: &Scope, ban: &Ban) -> u64 {
    let (subject, lookup) = (ban.subject.to_string(), rows::lookup(&ban.subject));
    ROW + (subject.len() + 2 * lookup.len() + 3 * scope.to_string().len() + 2 * ban.reason.len())
        as u64
}

/// The same in SQL, summed.
const WEIGHT: &str = "SELECT CAST(coalesce(sum(? + octet_length(subject) + 2 * octet_length(lookup) \
                      + 3 * octet_length(scope) + 2 * octet_length(reason)), 0) AS BIGINT) FROM ";

impl Transaction {
    /// The weight of the bans that a journal's owner has made and that have not ended.
    pub async fn weight_held(&mut self, scope: &Scope) -> Result<u64> {
        let sql =
            weigh("quietgate_bans WHERE scope = ? AND role = 'owner' AND (until = 0 OR until > ?)");
        self.sum(sql.bind(scope.to_string()).bind(self.now.as_microsecond())).await
    }

    /// The weight of the bans and edits that were logged in a scope after the entry `after_id` and
    /// after `since`, by people other than `staff`. Looks back no further than it takes to find
    /// `most`.
    pub async fn weight_logged(
        &mut self,
        scope: &Scope,
        staff: &[Author],
        (after_id, since): (i64, Timestamp),
        most: u64,
    ) -> Result<u64> {
        // Scan extra rows: each ban may have an unban, and files log changes too.
        let rows = (most / ROW * 4).min(i64::MAX as u64) as i64;
        let sql = weigh(
            "(SELECT * FROM quietgate_log WHERE scope = ? AND id > ? ORDER BY id DESC LIMIT ?) AS newest",
        );
        let sql = sql.bind(scope.to_string()).bind(after_id).bind(rows);
        let sql = sql.push(
            " WHERE at > ? AND from_file = 0 AND action IN ('ban', 'edit') AND actor NOT IN ",
        );
        self.sum(sql.bind(since.as_microsecond()).list(staff.iter().map(Author::to_string))).await
    }

    pub async fn has_logged(&mut self, scope: &Scope, after_id: i64) -> Result<bool> {
        let sql = Sql::new("SELECT id FROM quietgate_log WHERE scope = ? AND id > ? LIMIT 1");
        Ok(!self.fetch(sql.bind(scope.to_string()).bind(after_id)).await?.is_empty())
    }

    async fn sum(&mut self, sql: Sql) -> Result<u64> {
        Ok(super::first_number(&self.fetch(sql).await?).map_or(0, i64::unsigned_abs))
    }
}

fn weigh(rows: &'static str) -> Sql {
    Sql::new(WEIGHT).bind(ROW as i64).push(rows)
}
