//! Inserting very many rows quickly, without holding up the workflows that run meanwhile.

use std::time::{Duration, Instant};

use sqlx::{Arguments, AssertSqlSafe, SqliteConnection, sqlite::SqliteArguments};
use tokio::sync::mpsc;

use crate::{Result, Store, StoreError};

const ROWS_PER_STATEMENT: usize = 1500;
/// Long rows end a statement sooner, since several statements wait in memory.
const BYTES_PER_STATEMENT: usize = 1 << 20;

/// SQLite's limit on the variables of a statement.
const MAX_VARIABLES: usize = 32_766;

/// How long bulk work keeps the writer before others get their turn.
const TURN: Duration = Duration::from_millis(15);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cell {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
}

impl From<i64> for Cell {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl From<u32> for Cell {
    fn from(value: u32) -> Self {
        Self::Integer(value.into())
    }
}

impl From<bool> for Cell {
    fn from(value: bool) -> Self {
        Self::Integer(value.into())
    }
}

impl From<f64> for Cell {
    fn from(value: f64) -> Self {
        Self::Real(value)
    }
}

impl From<String> for Cell {
    fn from(value: String) -> Self {
        Self::Text(value)
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl Cell {
    fn text_bytes(&self) -> usize {
        if let Self::Text(text) = self { text.len() } else { 0 }
    }

    fn bind(self, arguments: &mut SqliteArguments) -> Result<()> {
        let bound = match self {
            Self::Null => arguments.add(None::<i64>),
            Self::Integer(value) => arguments.add(value),
            Self::Real(value) => arguments.add(value),
            Self::Text(value) => arguments.add(value),
        };
        bound.map_err(|error| StoreError::Sql(sqlx::Error::Encode(error)))
    }
}

pub(crate) struct Table<const N: usize> {
    pub name: &'static str,
    /// The first is always bound row by row.
    pub columns: [&'static str; N],
}

#[derive(Debug)]
pub(crate) struct Insert {
    sql: String,
    arguments: SqliteArguments,
}

impl<const N: usize> Table<N> {
    pub fn inserts(&self, mut rows: impl Iterator<Item = [Cell; N]>) -> impl Iterator<Item = Result<Insert>> {
        std::iter::from_fn(move || {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while batch.len() < ROWS_PER_STATEMENT.min(MAX_VARIABLES / N)
                && bytes < BYTES_PER_STATEMENT
                && let Some(row) = rows.next()
            {
                bytes += row.iter().map(Cell::text_bytes).sum::<usize>();
                batch.push(row);
            }
            (!batch.is_empty()).then(|| self.insert(batch))
        })
    }

    /// Most columns of a sweep are the same in every row. Those are bound once.
    fn insert(&self, rows: Vec<[Cell; N]>) -> Result<Insert> {
        let varies: [bool; N] = std::array::from_fn(|column| {
            column == 0 || rows.iter().any(|row| row[column] != rows[0][column])
        });
        let (varying, constant): (Vec<usize>, Vec<usize>) = (0..N).partition(|&column| varies[column]);
        let names: Vec<_> = constant.iter().chain(&varying).map(|&column| self.columns[column]).collect();
        let row = format!("({})", vec!["?"; varying.len()].join(","));
        // OR FAIL spares SQLite a statement journal. The transaction is dropped on any error.
        let sql = format!(
            "INSERT OR FAIL INTO {} ({}) SELECT {}* FROM (VALUES {})",
            self.name,
            names.join(","),
            "?,".repeat(constant.len()),
            vec![row.as_str(); rows.len()].join(","),
        );

        let mut arguments = SqliteArguments::default();
        arguments.reserve(constant.len() + varying.len() * rows.len(), 0);
        for &column in &constant {
            rows[0][column].clone().bind(&mut arguments)?;
        }
        for mut row in rows {
            for &column in &varying {
                std::mem::replace(&mut row[column], Cell::Null).bind(&mut arguments)?;
            }
        }
        Ok(Insert { sql, arguments })
    }
}

impl Insert {
    pub async fn execute(self, connection: &mut SqliteConnection) -> Result<()> {
        sqlx::query_with(AssertSqlSafe(self.sql), self.arguments).execute(connection).await?;
        Ok(())
    }
}

impl Store {
    /// Runs the inserts that another thread builds, a short transaction at a time.
    pub(crate) async fn insert_in_turns(&self, mut inserts: mpsc::Receiver<Result<Insert>>) -> Result<()> {
        while let Some(first) = inserts.recv().await {
            let mut transaction = self.write_in_bulk().await?;
            let turn_ends = tokio::time::Instant::from_std(Instant::now() + TURN);
            first?.execute(&mut transaction).await?;
            while tokio::time::Instant::now() < turn_ends
                && let Ok(Some(next)) = tokio::time::timeout_at(turn_ends, inserts.recv()).await
            {
                next?.execute(&mut transaction).await?;
            }
            transaction.commit().await?;
        }
        Ok(())
    }
}
