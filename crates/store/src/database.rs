//! Opening the database: one writer, a few readers, and the journal mode that its file system allows.

use std::{path::Path, sync::Arc, time::Duration};

use sqlx::{
    ConnectOptions, Connection as _, Sqlite, SqlitePool,
    migrate::Migrator,
    pool::PoolConnection,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous},
};
use weft_model::file_systems;

use crate::{
    Fence, Result, StoreError,
    transaction::{Connection, Readers},
};

static MIGRATOR: Migrator = sqlx::migrate!("../../migrations");

/// Each is opened when all others are in use. The server keeps long reads to fewer than this.
pub const READERS: u32 = 14;

/// The length of the log at which a commit copies it to the database. That syncs the disk, so it should be rare.
const CHECKPOINT_PAGES: i64 = 8000;

const CHECKPOINT: &str = "PRAGMA wal_checkpoint(PASSIVE)";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JournalMode {
    /// A write-ahead log whose index is shared through a mapped file.
    Local,
    /// A write-ahead log whose index stays in this process, which needs no shared mapping from the mount.
    Network,
}

impl JournalMode {
    /// The mode that is safe for a database in `folder`.
    pub fn for_folder(folder: &Path) -> Self {
        match rustix::fs::statfs(folder) {
            // For a file system that is not on the list.
            _ if std::env::var_os("WEFT_NETWORK_DISK").is_some_and(|value| value == "1") => Self::Network,
            Ok(stats) if file_systems::is_on_network(stats.f_type as u32) => Self::Network,
            _ => Self::Local,
        }
    }

    pub(crate) fn options(self, path: &Path) -> SqliteConnectOptions {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(true)
            .synchronous(SqliteSynchronous::Normal)
            .busy_timeout(Duration::from_secs(10))
            .row_buffer_size(1024)
            .disable_statement_logging();
        match self {
            Self::Local => options,
            Self::Network => options.vfs("unix-excl"),
        }
    }
}

#[derive(Clone)]
pub struct Store {
    /// A single connection, whose waiters take turns.
    pub(crate) writer: SqlitePool,
    pub(crate) readers: Readers,
    /// SQLite skips a checkpoint while another runs, so whoever counts on one takes this first.
    checkpointing: Arc<tokio::sync::Mutex<()>>,
}

impl Store {
    /// Opens or creates a database that no other process uses.
    pub async fn open(path: &Path, mode: JournalMode) -> Result<Self> {
        Self::open_fenced(path, mode, &Fence::default()).await
    }

    /// The same under a lease. Every connection that writes must be guarded by its fence.
    pub async fn open_fenced(path: &Path, mode: JournalMode, fence: &Fence) -> Result<Self> {
        let cannot_open = |reason: String| StoreError::Open { path: path.to_owned(), reason };
        let options = mode.options(path);
        if is_from_newer_release(&options).await.map_err(|error| cannot_open(error.to_string()))? {
            return Err(StoreError::TooNew(path.to_owned()));
        }
        let writing = options
            .clone()
            .journal_mode(SqliteJournalMode::Wal)
            .pragma("wal_autocheckpoint", CHECKPOINT_PAGES.to_string())
            .pragma("journal_size_limit", "67108864");
        let writer = fence.guard_pool(pool(1)).connect_with(writing).await?;
        MIGRATOR.run(&writer).await.map_err(|error| cannot_open(error.to_string()))?;
        let readers = Readers::new(pool(READERS).connect_lazy_with(options.pragma("query_only", "1")));
        Ok(Self { writer, readers, checkpointing: Arc::default() })
    }

    /// Like [`Self::write`], for one turn of long work. A commit that finds the log full keeps the writer for
    /// a tenth of a second or more, so this empties the log earlier, while others can go on writing.
    pub(crate) async fn write_in_bulk(&self) -> Result<Connection<'_>> {
        let (_, logged, copied): (i64, i64, i64) =
            sqlx::query_as("PRAGMA wal_checkpoint(NOOP)").fetch_one(&self.readers).await?;
        if logged >= CHECKPOINT_PAGES / 2 && copied < logged {
            let _alone = self.checkpointing.lock().await;
            // The log starts over only once all of it is copied, so the writer adds what came meanwhile.
            for pool in [&self.readers.pool, &self.writer] {
                sqlx::query(CHECKPOINT).execute(pool).await?;
            }
        } else if logged - copied >= CHECKPOINT_PAGES / 8
            && let Ok(alone) = Arc::clone(&self.checkpointing).try_lock_owned()
        {
            // A head start, while the bulk work goes on. If it fails, so will the checkpoint above.
            let readers = self.readers.pool.clone();
            tokio::spawn(async move {
                _ = sqlx::query(CHECKPOINT).execute(&readers).await;
                drop(alone);
            });
        }
        self.write().await
    }

    /// Waits for the writer. Every running workflow waits in turn, so keep the transaction short.
    pub(crate) async fn write(&self) -> Result<Connection<'_>> {
        match self.readers.for_writing() {
            Some(of_command) => Ok(of_command?),
            None => Ok(Connection::Own(self.writer.begin().await?)),
        }
    }

    /// The same without a transaction.
    pub(crate) async fn writer(&self) -> Result<PoolConnection<Sqlite>> {
        Ok(self.writer.acquire().await?)
    }

    /// Writes one moment's state to a new file, while others go on reading and writing.
    pub async fn copy_to(&self, path: &Path) -> Result<()> {
        copy(&self.writer, path).await
    }

    /// Reads the whole file, and fails if it is damaged.
    pub async fn check_integrity(&self) -> Result<()> {
        let verdict: String = sqlx::query_scalar("PRAGMA quick_check(1)").fetch_one(&self.readers).await?;
        if verdict == "ok" { Ok(()) } else { Err(StoreError::Damaged(verdict)) }
    }

    pub async fn close(&self) {
        self.readers.pool.close().await;
        self.writer.close().await;
    }
}

pub(crate) fn pool(connections: u32) -> SqlitePoolOptions {
    SqlitePoolOptions::new()
        .max_connections(connections)
        .test_before_acquire(false)
        .acquire_timeout(Duration::from_secs(300))
        .idle_timeout(None)
        .max_lifetime(None)
}

/// It takes a connection of its own, so that the pool's are not kept waiting.
pub(crate) async fn copy(pool: &SqlitePool, path: &Path) -> Result<()> {
    let mut connection = pool.connect_options().connect().await?;
    // The cast lets a path through that is not UTF-8.
    let vacuum = sqlx::query("VACUUM INTO CAST(? AS TEXT)").bind(path.as_os_str().as_encoded_bytes());
    let copied = vacuum.execute(&mut connection).await;
    connection.close().await?;
    Ok(copied.map(drop)?)
}

async fn is_from_newer_release(options: &SqliteConnectOptions) -> sqlx::Result<bool> {
    let mut connection = options.connect().await?;
    let has_history = "SELECT count(*) FROM sqlite_schema WHERE name = '_sqlx_migrations'";
    let mut applied: Vec<i64> = Vec::new();
    if sqlx::query_scalar::<_, i64>(has_history).fetch_one(&mut connection).await? > 0 {
        applied =
            sqlx::query_scalar("SELECT version FROM _sqlx_migrations").fetch_all(&mut connection).await?;
    }
    connection.close().await?;
    Ok(applied.into_iter().any(|version| !MIGRATOR.version_exists(version)))
}
