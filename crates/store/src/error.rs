//! What can go wrong in the store.

use std::path::PathBuf;

pub type Result<T> = std::result::Result<T, StoreError>;

// SQLite's result codes.
const BUSY: i32 = 5;
const LOCKED: i32 = 6;
const NOMEM: i32 = 7;
/// Also what a full quota gives.
const IOERR: i32 = 10;
const CORRUPT: i32 = 11;
const FULL: i32 = 13;
const CANTOPEN: i32 = 14;
const PROTOCOL: i32 = 15;
const NOTADB: i32 = 26;
/// The index of the write-ahead log cannot grow.
const IOERR_SHMSIZE: i32 = 4874;
/// The fence has refused a commit.
const COMMITHOOK: i32 = 531;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("there is no {kind} {id}")]
    NotFound { kind: &'static str, id: i64 },
    /// The request breaks a rule. The text is for the user.
    #[error("{0}")]
    Invalid(String),
    #[error("cannot sort by {name:?}; use one of {}", known.join(", "))]
    UnknownSortKey { name: String, known: Vec<&'static str> },
    #[error("the disk that holds the database is full; free some space and weft goes on")]
    DiskFull,
    #[error(
        "the database cannot be used just now ({0}); check its disk and your quota there, and weft goes on"
    )]
    Unavailable(String),
    #[error(
        "the database is damaged ({0}); restore a backup with `weft server restore`, or name a new one with --db"
    )]
    Corrupt(String),
    #[error("{} was written by a newer weft; upgrade weft to open it", .0.display())]
    TooNew(PathBuf),
    #[error("cannot open the database {}: {reason}", path.display())]
    Open { path: PathBuf, reason: String },
    #[error("the database holds a damaged value: {0}")]
    Damaged(String),
    #[error("a task of the store ended early: {0}")]
    Aborted(tokio::task::JoinError),
    #[error(transparent)]
    Memory(#[from] weft_budget::Shortage),
    #[error(transparent)]
    Io(std::io::Error),
    #[error(transparent)]
    Sql(sqlx::Error),
}

impl StoreError {
    /// Whether the same work may succeed later as it is, so that waiting makes sense.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::DiskFull | Self::Unavailable(_))
    }

    /// Puts the refusal of a value that must be unique into a user's words.
    pub(crate) fn if_taken(self, message: String) -> Self {
        match &self {
            Self::Sql(sqlx::Error::Database(cause)) if cause.is_unique_violation() => Self::Invalid(message),
            _ => self,
        }
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        let Some(cause) = error.as_database_error() else {
            return match error {
                sqlx::Error::PoolTimedOut | sqlx::Error::Io(_) => Self::Unavailable(error.to_string()),
                _ => Self::Sql(error),
            };
        };
        let code = cause.code().and_then(|code| code.parse().ok()).unwrap_or(0);
        // The low byte of an extended code is its primary code.
        match (code, code & 0xff) {
            (IOERR_SHMSIZE, _) | (_, FULL) => Self::DiskFull,
            (_, BUSY | LOCKED | NOMEM | IOERR | CANTOPEN | PROTOCOL) => {
                Self::Unavailable(cause.message().to_owned())
            }
            (COMMITHOOK, _) => Self::Unavailable("its lease cannot be renewed".to_owned()),
            (_, CORRUPT | NOTADB) => Self::Corrupt(cause.message().to_owned()),
            _ => Self::Sql(error),
        }
    }
}

impl From<std::io::Error> for StoreError {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::StorageFull | std::io::ErrorKind::QuotaExceeded => Self::DiskFull,
            _ => Self::Io(error),
        }
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}
