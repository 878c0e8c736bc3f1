//! One connection to either database. Rows come back as they are, whatever their cells hold.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::sqlite::{SqliteConnectOptions, SqliteLockingMode};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, Decode, PgConnection, SqliteConnection,
    TypeInfo, ValueRef,
};

use super::sql::{Row, Sql, Value};
use super::{Result, StoreError};
use crate::config::Database;
use crate::system::files::create_private_folder;

pub enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

/// The same steps for either driver.
macro_rules! fetch {
    ($connection:expr, $query:expr, $values:expr) => {{
        let bound = $values.into_iter().fold($query, |query, value| match value {
            Value::Number(number) => query.bind(number),
            Value::Text(text) | Value::Garbled(text) => query.bind(text),
        });
        bound.fetch_all($connection).await?.iter().map(read_row).collect()
    }};
}

impl Connection {
    pub async fn open(database: &Database) -> Result<Self> {
        match database {
            Database::Postgres(url) => {
                let connected = postgres_options(url)?.connect().await;
                connected
                    .map(Self::Postgres)
                    .map_err(|error| StoreError::Unreachable(cause(&error)))
            }
            Database::Sqlite(path) => {
                let failed = |why: String| StoreError::File(path.clone(), why);
                create(path).map_err(|error| failed(advice(&error)))?;
                let settings = "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; \
                                PRAGMA secure_delete = ON";
                let opened =
                    open_sqlite(SqliteConnectOptions::new().filename(path), settings).await;
                // SQLite reports only "disk I/O error" or "unable to open", so get the real cause
                // from the OS.
                opened.map_err(|error| {
                    failed(
                        try_writing(path).map_or_else(|error| advice(&error), |()| cause(&error)),
                    )
                })
            }
        }
    }

    /// For reading a file beside which SQLite cannot make its `-shm` file, as on a full disk. The
    /// connection does not see later changes, so it must not be kept.
    pub async fn open_unwritable(path: &Path) -> Option<Self> {
        let (options, mut log) =
            (SqliteConnectOptions::new().filename(path), path.as_os_str().to_owned());
        log.push("-wal");
        let options = match fs::metadata(log).is_ok_and(|log| log.len() > 0) {
            // An exclusive connection keeps the write-ahead log's index in memory.
            true => options.locking_mode(SqliteLockingMode::Exclusive),
            false => options.read_only(true).immutable(true),
        };
        open_sqlite(options, "").await.ok()
    }

    pub async fn execute(&mut self, statements: &'static str) -> Result<()> {
        Ok(match self {
            Self::Sqlite(connection) => {
                sqlx::raw_sql(statements).execute(connection).await.map(drop)
            }
            Self::Postgres(connection) => {
                sqlx::raw_sql(statements).execute(connection).await.map(drop)
            }
        }?)
    }

    pub async fn fetch(&mut self, sql: Sql) -> Result<Vec<Row>> {
        match self {
            Self::Sqlite(connection) => {
                fetch!(connection, sqlx::query(AssertSqlSafe(sql.text)), sql.values)
            }
            Self::Postgres(connection) => {
                // A connection pooler does not keep named prepared statements.
                let query = sqlx::query(AssertSqlSafe(sql.numbered())).persistent(false);
                fetch!(connection, query, sql.values)
            }
        }
    }

    pub async fn close(self) {
        let _ = match self {
            Self::Sqlite(connection) => connection.close().await,
            Self::Postgres(connection) => connection.close().await,
        };
    }
}

fn read_row<R: sqlx::Row>(row: &R) -> Result<Row>
where
    usize: sqlx::ColumnIndex<R>,
    for<'r> i64: Decode<'r, R::Database>,
    for<'r> &'r [u8]: Decode<'r, R::Database>,
{
    let cell = |at| {
        let raw = row.try_get_raw(at)?;
        Ok(match (raw.is_null(), raw.type_info().name().starts_with("INT")) {
            (true, _) => Value::Garbled(String::new()),
            (false, true) => Value::Number(row.try_get_unchecked(at)?),
            (false, false) => {
                let bytes: &[u8] = row.try_get_unchecked(at)?;
                str::from_utf8(bytes).map_or_else(
                    |_| Value::Garbled(String::from_utf8_lossy(bytes).into()),
                    |text| Value::Text(text.into()),
                )
            }
        })
    };
    (0..row.len()).map(cell).collect::<Result<_>>().map(Row)
}

pub fn postgres_options(url: &str) -> Result<PgConnectOptions> {
    // PgBouncer refuses a connection that sets this.
    let options = url.parse::<PgConnectOptions>()?.extra_float_digits(None);
    // As libpq does.
    let verifies = matches!(options.get_ssl_mode(), PgSslMode::Require) && has_root_cert(&options);
    Ok(if verifies { options.ssl_mode(PgSslMode::VerifyCa) } else { options })
}

/// Whether the URL or the environment sets `sslrootcert`.
pub fn has_root_cert(options: &PgConnectOptions) -> bool {
    options.to_url_lossy().query_pairs().any(|(key, _)| key == "sslrootcert")
}

pub fn cause(error: &sqlx::Error) -> String {
    match error {
        sqlx::Error::Database(error) => error.message().to_owned(),
        sqlx::Error::Io(error) => error.to_string(),
        error => error.to_string(),
    }
}

async fn open_sqlite(
    options: SqliteConnectOptions,
    settings: &'static str,
) -> sqlx::Result<Connection> {
    // A statement with thousands of values takes about a megabyte, and each length is another statement.
    let mut connection = options.statement_cache_capacity(16).connect().await?;
    for statements in [settings, "SELECT count(*) FROM sqlite_master"] {
        sqlx::raw_sql(statements).execute(&mut connection).await?;
    }
    Ok(Connection::Sqlite(connection))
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

/// Tests for write access without opening the store itself: closing that would drop the locks of
/// this process's connections.
fn try_writing(store: &Path) -> io::Result<()> {
    rustix::fs::access(store, rustix::fs::Access::WRITE_OK)?;
    let trial = store.with_extension(format!("trial-{}", std::process::id()));
    let written = File::create(&trial).and_then(|mut file| file.write_all(&[0; 1 << 16]));
    let _ = fs::remove_file(trial);
    written
}

fn advice(error: &io::Error) -> String {
    let hint = match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
            "the disk is full, so free some space"
        }
        _ => "let this user write to it and to its folder",
    };
    format!("{error}; {hint}")
}
