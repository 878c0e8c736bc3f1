//! The database of bans, their log, and tokens. One set of SQL serves SQLite and PostgreSQL.
//!
//! It keeps and finds things. Who may do what is decided in [`moderation`](crate::moderation).

mod files;
mod filter;
mod rows;
mod schema;
mod sql;
mod tokens;
mod transaction;

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::any::AnyPoolOptions;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgListener, PgPoolOptions};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Any, AnyPool, ConnectOptions, Row};

pub use self::files::LoggedFile;
pub use self::filter::{Filter, Page, Within};
use self::sql::{Sql, timed};
pub use self::tokens::Token;
pub use self::transaction::Transaction;
use crate::config::Database;
use crate::core::ban::Ban;
use crate::core::record::{Entry, Record};
use crate::core::scope::Scope;
use crate::session::mark::Key;
use crate::system::files::create_private_folder;

/// For a connection, and so for finding that the database is down.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const CHANNEL: &str = "quietgate";

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot reach the store; check that the database is up, and `[store] url`")]
    Unreachable,
    #[error("the store stopped answering during the change, which may or may not have been made")]
    Unconfirmed,
    #[error(
        "the store is empty, as if its database had been lost; restore it, or make any ban to begin anew"
    )]
    Emptied,
    #[error("the store failed: {0}")]
    Failed(String),
    #[error("cannot open the store {0}: {1}; let this user write to its folder")]
    File(PathBuf, String),
    #[error("the store has version {0}, which a newer quietgate wrote; upgrade this one")]
    Newer(i64),
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::PoolTimedOut => Self::Unreachable,
            sqlx::Error::Database(error) => Self::Failed(error.message().to_owned()),
            error => Self::Failed(error.to_string()),
        }
    }
}

pub type Result<T> = std::result::Result<T, StoreError>;

pub struct Store {
    pub database: Database,
    pool: AnyPool,
    migrated: AtomicBool,
}

impl Store {
    /// It connects, and makes or migrates the tables, when it is first used.
    pub fn new(database: &Database) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let (url, settings) = match database {
            Database::Sqlite(path) => {
                let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
                let settings = "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; \
                                PRAGMA synchronous = FULL; PRAGMA cache_size = -16000";
                (format!("sqlite:{path}"), settings)
            }
            // A writer that froze must not keep the lock from the rest of the fleet.
            Database::Postgres(url) => {
                (url.clone(), "SET idle_in_transaction_session_timeout = '20s'")
            }
        };
        let pool = AnyPoolOptions::new()
            .max_connections(4)
            .acquire_timeout(CONNECT_TIMEOUT)
            .after_connect(move |connection, _| {
                Box::pin(async move { sqlx::raw_sql(settings).execute(connection).await.map(drop) })
            })
            .connect_lazy(&url)?;
        Ok(Self { database: database.clone(), pool, migrated: false.into() })
    }

    /// Whether a SQLite file is a store. It writes nothing to it.
    pub async fn is_in(path: &Path) -> bool {
        let Ok(mut file) =
            SqliteConnectOptions::new().filename(path).read_only(true).connect().await
        else {
            return false;
        };
        sqlx::raw_sql("SELECT version FROM quietgate_head").execute(&mut file).await.is_ok()
    }

    /// Other machines may change it.
    pub fn is_shared(&self) -> bool {
        matches!(self.database, Database::Postgres(_))
    }

    /// False for a file that has never been written, which a mere question should not create.
    pub fn exists(&self) -> bool {
        !matches!(&self.database, Database::Sqlite(path) if matches!(path.try_exists(), Ok(false)))
    }

    /// Has the next use look at the tables again, since the database may have been replaced.
    pub fn doubt(&self) {
        self.migrated.store(false, Relaxed);
    }

    pub async fn close(&self) {
        let _ = tokio::time::timeout(CONNECT_TIMEOUT, self.pool.close()).await;
    }

    async fn connection(&self) -> Result<PoolConnection<Any>> {
        if self.migrated.load(Relaxed) {
            return Ok(self.pool.acquire().await?);
        }
        let connection = match &self.database {
            Database::Postgres(_) => self.pool.acquire().await.map_err(StoreError::from),
            Database::Sqlite(path) => {
                let failed = |why: String| StoreError::File(path.clone(), why);
                create(path).map_err(|error| failed(error.to_string()))?;
                let unusable = |_| failed("it is read-only, damaged or locked".into());
                self.pool.acquire().await.map_err(unusable)
            }
        };
        let mut connection = connection?;
        schema::migrate(&mut connection).await?;
        self.migrated.store(true, Relaxed);
        Ok(connection)
    }

    async fn fetch(&self, sql: Sql) -> Result<Vec<sqlx::any::AnyRow>> {
        sql.fetch(&mut *self.connection().await?).await
    }

    /// Waits for every other writer.
    pub async fn begin(&self) -> Result<Transaction> {
        let begun = sqlx::Transaction::begin(self.connection().await?, None);
        Transaction::new(timed(begun).await?, self.is_shared()).await
    }

    /// The bans that have not ended.
    pub async fn bans(&self, filter: &Filter, page: Page) -> Result<Vec<Record>> {
        let (mut records, now) = (Vec::new(), Timestamp::now().as_microsecond());
        for sql in filter.selects(rows::BANS) {
            for row in
                self.fetch(page.limit(sql.push(" AND (until = 0 OR until > ?)").bind(now))).await?
            {
                records.push(rows::record(&row)?);
            }
        }
        Ok(page.merge(records, |record| record.id))
    }

    /// Calls `take` with every ban that had been made by the log entry `last_id`. Bans on the same
    /// terms come as one row, which for a million is several times faster.
    pub async fn each_ban(&self, last_id: i64, mut take: impl FnMut(&Scope, Ban)) -> Result<()> {
        const WINDOW: i64 = 50_000;
        let select = "SELECT scope, substr(lookup, 1, 2), string_agg(subject, ?), reason, until, posting_only \
                      FROM quietgate_bans WHERE id > ? AND id <= ? GROUP BY 1, 2, 4, 5, 6";
        for after in (0..last_id).step_by(WINDOW as usize) {
            // No subject holds a line break.
            for row in
                self.fetch(Sql::new(select).bind("\n").bind(after).bind(after + WINDOW)).await?
            {
                rows::each_of_group(&row, &mut take)?;
            }
        }
        Ok(())
    }

    pub async fn log(&self, filter: &Filter, page: Page) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for sql in filter.selects(rows::LOG) {
            for row in self.fetch(page.limit(sql)).await? {
                entries.push(rows::entry(&row)?);
            }
        }
        Ok(page.merge(entries, |entry| entry.id))
    }

    /// For after many rows have come at once. PostgreSQL would choose poor plans until it next looked by itself.
    pub async fn update_statistics(&self) {
        if self.is_shared() {
            let _ = self.fetch(Sql::new("ANALYZE quietgate_bans, quietgate_log")).await;
        }
    }

    pub async fn next_expiry(&self) -> Result<Option<Timestamp>> {
        let sql =
            Sql::new("SELECT until FROM quietgate_bans WHERE until > 0 ORDER BY until LIMIT 1");
        self.fetch(sql).await?.first().map(|row| rows::time(row, 0)).transpose()
    }

    /// The fleet's key for marks. The first gate to ask gives it its own.
    pub async fn mark_key(&self, own: &Key) -> Result<Key> {
        let offer = Sql::new("UPDATE quietgate_head SET mark_key = ? WHERE mark_key = ''");
        self.fetch(offer.bind(BASE64_STANDARD.encode(own))).await?;
        let found = self.fetch(Sql::new("SELECT mark_key FROM quietgate_head")).await?;
        let text: String = found.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
        let key = BASE64_STANDARD.decode(text).ok().and_then(|key| key.try_into().ok());
        key.ok_or_else(|| StoreError::Failed("its key for marks is damaged".into()))
    }

    /// Hears of every commit from now on. `None` unless the store is shared.
    pub async fn listen(&self) -> Result<Option<PgListener>> {
        let Database::Postgres(url) = &self.database else { return Ok(None) };
        let pool = PgPoolOptions::new().max_connections(1).acquire_timeout(CONNECT_TIMEOUT);
        let mut listener = PgListener::connect_with(&pool.connect_lazy(url)?).await?;
        listener.eager_reconnect(false);
        listener.listen(CHANNEL).await?;
        Ok(Some(listener))
    }
}

/// The file is private, and belongs to the owner of its folder even if root runs the command.
fn create(path: &Path) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    create_private_folder(folder)?;
    match File::options().write(true).create_new(true).mode(0o600).open(path) {
        Ok(file) if rustix::process::geteuid().is_root() => {
            fs::metadata(folder).and_then(|up| fchown(file, Some(up.uid()), Some(up.gid())))
        }
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}
