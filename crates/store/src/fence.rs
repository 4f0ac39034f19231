//! The check that every commit passes, by which a server that has lost its lease writes nothing.

use std::sync::Arc;

use sqlx::{SqliteConnection, sqlite::SqlitePoolOptions};

/// The default lets everything pass, for a file that no other process knows of.
#[derive(Clone, Default)]
pub struct Fence(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

impl Fence {
    /// `may_write` is called on SQLite's thread, and may block.
    pub fn new(may_write: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(may_write)))
    }

    pub fn is_open(&self) -> bool {
        self.0.as_ref().is_none_or(|may_write| may_write())
    }

    /// A commit that it refuses is rolled back, and fails with SQLITE_CONSTRAINT_COMMITHOOK.
    pub(crate) async fn guard(self, connection: &mut SqliteConnection) -> sqlx::Result<()> {
        connection.lock_handle().await?.set_commit_hook(move || self.is_open());
        Ok(())
    }

    pub(crate) fn guard_pool(&self, pool: SqlitePoolOptions) -> SqlitePoolOptions {
        let fence = self.clone();
        pool.after_connect(move |connection, _| Box::pin(fence.clone().guard(connection)))
    }
}
