//! Blocklists and feeds as they were last logged, so that many gates log one edit once.

use std::collections::HashMap;

use super::rows::{Cells, Read, Table};
use super::sql::{Row, Sql};
use super::{Result, Store, Transaction};
use crate::core::record::Entry;
use crate::core::scope::Scope;

pub struct LoggedFile {
    pub scope: Scope,
    pub source: String,
    pub digest: i64,
    pub content: String,
}

pub const DIGESTS: &str = "SELECT source, scope, digest FROM quietgate_files";

pub fn read(row: &Row) -> Read<LoggedFile> {
    Cells::read(row, |cells| {
        let (scope, digest) = (cells.scope(1)?, cells.check("digest", row.number(2))?);
        Some(LoggedFile {
            source: row.lossy(0).into(),
            scope,
            digest,
            content: row.lossy(3).into(),
        })
    })
}

impl Store {
    pub async fn file_digests(&self) -> Result<HashMap<(Scope, String), i64>> {
        let all = self.fetch(Sql::new(DIGESTS)).await?;
        let files = all.iter().filter_map(|row| self.damage.note(Table::Files, row, read(row)));
        Ok(files.map(|file| ((file.scope, file.source), file.digest)).collect())
    }
}

impl Transaction {
    pub async fn files(&mut self, sources: Vec<String>) -> Result<Vec<LoggedFile>> {
        let found = self
            .fetch(Sql::new("SELECT * FROM quietgate_files WHERE source IN ").list(sources))
            .await?;
        Ok(found.iter().filter_map(|row| self.damage.note(Table::Files, row, read(row))).collect())
    }

    /// `edits` describe how these files differ from the ones that they replace.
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
