//! Blocklists and feeds as they were last logged, so that many gates log one edit once.

use std::collections::HashMap;

use sqlx::Row;

use super::sql::Sql;
use super::{Result, Store, Transaction, rows};
use crate::core::record::Entry;
use crate::core::scope::Scope;

pub struct LoggedFile {
    pub scope: Scope,
    pub source: String,
    pub digest: i64,
    pub content: String,
}

impl Store {
    pub async fn file_digests(&self) -> Result<HashMap<(Scope, String), i64>> {
        let all = self.fetch(Sql::new("SELECT scope, source, digest FROM quietgate_files")).await?;
        let read = |row: &sqlx::any::AnyRow| {
            let scope = row.try_get::<&str, _>(0)?.parse().map_err(rows::damaged)?;
            Ok(((scope, row.try_get(1)?), row.try_get(2)?))
        };
        all.iter().map(read).collect()
    }
}

impl Transaction {
    pub async fn files(&mut self, sources: Vec<String>) -> Result<Vec<LoggedFile>> {
        let sql = Sql::new("SELECT * FROM quietgate_files WHERE source IN ").list(sources);
        let read = |row: &sqlx::any::AnyRow| {
            Ok(LoggedFile {
                source: row.try_get(0)?,
                scope: row.try_get::<&str, _>(1)?.parse().map_err(rows::damaged)?,
                digest: row.try_get(2)?,
                content: row.try_get(3)?,
            })
        };
        self.fetch(sql).await?.iter().map(read).collect()
    }

    /// `edits` tell how these files differ from the ones that they replace.
    pub async fn replace_files(&mut self, files: Vec<LoggedFile>, edits: Vec<Entry>) -> Result<()> {
        let row = |LoggedFile { scope, source, digest, content }| {
            vec![source.into(), scope.to_string().into(), digest.into(), content.into()]
        };
        let replace = " ON CONFLICT (source, scope) \
                       DO UPDATE SET digest = excluded.digest, content = excluded.content";
        let sql = Sql::new("INSERT INTO quietgate_files").rows(files.into_iter().map(row));
        self.fetch(sql.push(replace)).await?;
        self.log(edits).await
    }
}
