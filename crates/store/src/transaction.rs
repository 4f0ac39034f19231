//! One transaction for all that a command of the control loop reads and writes.

use std::{
    ops::{Deref, DerefMut},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use futures_util::{
    FutureExt, StreamExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use sqlx::{
    Describe, Either, Execute, Executor, SqlStr, Sqlite, SqliteConnection, SqlitePool,
    pool::PoolConnection,
    sqlite::{SqliteQueryResult, SqliteRow, SqliteStatement, SqliteTypeInfo},
};
use tokio::sync::{Mutex, MutexGuard};

use crate::{Result, Store, StoreError};

/// The only way to change a stored workflow. Dropping it undoes all that it has written.
///
/// It also has every query of [`Store`], and those see what it has written so far.
pub struct Transaction(Store);

impl Store {
    /// Takes the writer's connection until the transaction ends, so no reader can hold it up.
    pub async fn begin(&self) -> Result<Transaction> {
        let open = Open { transaction: Mutex::new(self.writer.begin().await?), has_written: false.into() };
        let mut store = self.clone();
        store.readers.open = Some(Arc::new(open));
        Ok(Transaction(store))
    }
}

impl Transaction {
    pub fn has_written(&self) -> bool {
        self.0.readers.open.as_ref().is_some_and(|open| open.has_written.load(Ordering::Relaxed))
    }

    pub async fn commit(mut self) -> Result<()> {
        let open = self.0.readers.open.take().and_then(Arc::into_inner);
        Ok(open.ok_or_else(|| StoreError::from(in_use()))?.transaction.into_inner().commit().await?)
    }
}

impl Deref for Transaction {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.0
    }
}

#[derive(Debug)]
struct Open {
    transaction: Mutex<sqlx::Transaction<'static, Sqlite>>,
    has_written: AtomicBool,
}

impl Open {
    /// A command does one thing at a time, so waiting here would be waiting for itself.
    fn lock(&self) -> sqlx::Result<MutexGuard<'_, sqlx::Transaction<'static, Sqlite>>> {
        self.transaction.try_lock().map_err(|_| in_use())
    }
}

fn in_use() -> sqlx::Error {
    sqlx::Error::Protocol("a command's transaction is used twice at once".to_owned())
}

pub(crate) enum Connection<'a> {
    Pooled(PoolConnection<Sqlite>),
    /// In a transaction of its own.
    Own(sqlx::Transaction<'static, Sqlite>),
    /// In a command's [`Transaction`].
    Shared(MutexGuard<'a, sqlx::Transaction<'static, Sqlite>>),
}

impl Connection<'_> {
    /// Within a command this does nothing, since the command commits at its end.
    pub async fn commit(self) -> sqlx::Result<()> {
        match self {
            Self::Own(transaction) => transaction.commit().await,
            Self::Pooled(_) | Self::Shared(_) => Ok(()),
        }
    }
}

impl Deref for Connection<'_> {
    type Target = SqliteConnection;

    fn deref(&self) -> &SqliteConnection {
        match self {
            Self::Pooled(connection) => connection,
            Self::Own(transaction) => transaction,
            Self::Shared(transaction) => transaction,
        }
    }
}

impl DerefMut for Connection<'_> {
    fn deref_mut(&mut self) -> &mut SqliteConnection {
        match self {
            Self::Pooled(connection) => connection,
            Self::Own(transaction) => transaction,
            Self::Shared(transaction) => transaction,
        }
    }
}

/// Where queries go: to a pool, or within a command to its transaction.
#[derive(Clone, Debug)]
pub(crate) struct Readers {
    pub pool: SqlitePool,
    open: Option<Arc<Open>>,
}

impl Readers {
    pub fn new(pool: SqlitePool) -> Self {
        Self { pool, open: None }
    }

    pub fn is_in_command(&self) -> bool {
        self.open.is_some()
    }

    pub async fn acquire(&self) -> sqlx::Result<Connection<'_>> {
        match &self.open {
            Some(open) => open.lock().map(Connection::Shared),
            None => self.pool.acquire().await.map(Connection::Pooled),
        }
    }

    /// For several queries that must see the same moment.
    pub async fn begin(&self) -> sqlx::Result<Connection<'_>> {
        match &self.open {
            Some(open) => open.lock().map(Connection::Shared),
            None => self.pool.begin().await.map(Connection::Own),
        }
    }

    /// The command's transaction, to write to. There is none outside a command.
    pub fn for_writing(&self) -> Option<sqlx::Result<Connection<'_>>> {
        let open = self.open.as_ref()?;
        open.has_written.store(true, Ordering::Relaxed);
        Some(open.lock().map(Connection::Shared))
    }
}

impl<'c> Executor<'c> for &'c Readers {
    type Database = Sqlite;

    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, sqlx::Result<Either<SqliteQueryResult, SqliteRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Sqlite>,
    {
        let Some(open) = &self.open else { return self.pool.fetch_many(query) };
        // All rows are read at once, so that the transaction is free while the caller goes through them.
        let rows = async move { open.lock()?.fetch_many(query).try_collect::<Vec<_>>().await };
        stream::once(rows).map_ok(|rows| stream::iter(rows).map(Ok)).try_flatten().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<SqliteRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Sqlite>,
    {
        async move { self.acquire().await?.fetch_optional(query).await }.boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [SqliteTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<SqliteStatement>>
    where
        'c: 'e,
    {
        self.pool.prepare_with(sql, parameters)
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, sqlx::Result<Describe<Sqlite>>>
    where
        'c: 'e,
    {
        self.pool.describe(sql)
    }
}
