//! Reading and editing the records of the HTTP API.

mod actions;
mod entities;
mod events;
mod failure_handlers;
mod files;
pub(crate) mod job_filter;
mod job_links;
mod jobs;
mod local_schedulers;
mod relationships;
mod remote_workers;
mod requirements;
mod results;
mod runners;
mod tasks;
mod unlinking;
mod user_data;
mod workers;
mod workflows;

pub(crate) use files::file_row;
pub use job_links::Link;
pub(crate) use job_links::Sets;
pub use jobs::checked_labels;
pub(crate) use jobs::parameters;
pub use relationships::Names;
pub use results::AttemptSource;
pub(crate) use runners::save_runner;
use serde_json::Value;
use sqlx::Row as _;
pub use tasks::TaskStart;
pub(crate) use user_data::user_data_row;
pub(crate) use workflows::workflow_selection;

use crate::{Result, Store, StoreError, bulk::Insert, links::reserve_ids, listing::statement};

impl Store {
    /// Runs SQL in a transaction of its own, and says how many rows it changed.
    pub(crate) async fn edit(&self, sql: impl Into<String>, values: &[Value]) -> Result<u64> {
        let mut transaction = self.write().await?;
        let changed = statement(sql, values).execute(&mut *transaction).await?.rows_affected();
        transaction.commit().await?;
        Ok(changed)
    }

    /// Runs an insert whose first value is a fresh id from `counter`, and returns that id.
    async fn insert(&self, counter: &str, sql: &str, values: &[Value]) -> Result<i64> {
        let mut transaction = self.write().await?;
        let id = reserve_ids(&mut transaction, counter, 1).await?;
        statement(sql, &[&[id.into()], values].concat()).execute(&mut *transaction).await?;
        transaction.commit().await?;
        Ok(id)
    }

    /// Runs an insert that ends in `RETURNING id`.
    async fn insert_returning(&self, sql: &str, values: &[Value]) -> Result<i64> {
        let mut transaction = self.write().await?;
        let id = statement(sql, values).fetch_one(&mut *transaction).await?.try_get(0)?;
        transaction.commit().await?;
        Ok(id)
    }

    /// Takes `count` fresh ids from `counter`, and returns the first.
    pub(crate) async fn reserve(&self, counter: &str, count: usize) -> Result<i64> {
        let mut transaction = self.write().await?;
        let first = reserve_ids(&mut transaction, counter, count).await?;
        transaction.commit().await?;
        Ok(first)
    }

    /// Runs the inserts in one transaction.
    pub(crate) async fn insert_all(&self, inserts: Vec<Insert>) -> Result<()> {
        let mut transaction = self.write().await?;
        for insert in inserts {
            insert.execute(&mut transaction).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Runs `change`, such as `DELETE FROM files`, on many rows. Outside a command it takes short transactions.
    pub(crate) async fn edit_in_turns(&self, change: &str, ids: &[i64]) -> Result<u64> {
        let sql = format!("{change} WHERE id IN (SELECT value FROM json_each(?))");
        let mut changed = 0;
        for turn in ids.chunks(4000) {
            changed += self.edit(&sql, &[turn.into()]).await?;
        }
        Ok(changed)
    }

    pub(crate) async fn ids(&self, selection: &crate::listing::Selection) -> Result<Vec<i64>> {
        let mut ids = Vec::new();
        let keep = |(id,): (i64,)| {
            ids.push(id);
            Ok(())
        };
        self.scan(selection, "x.id", keep).await?;
        Ok(ids)
    }
}

/// Names the record of a list that is at fault.
fn at_index<T>(position: usize, checked: Result<T>) -> Result<T> {
    checked.map_err(|fault| StoreError::Invalid(format!("at index {position}: {fault}")))
}

pub(crate) fn check_env(env: &std::collections::BTreeMap<String, String>) -> Result<()> {
    let is_identifier = |name: &str| {
        name.starts_with(|first: char| !first.is_ascii_digit())
            && name.chars().all(|character| character.is_ascii_alphanumeric() || character == '_')
    };
    match env.iter().find(|(name, value)| !is_identifier(name) || value.contains('\0')) {
        Some((name, _)) => Err(StoreError::Invalid(format!(
            "`env` has {name:?}; a variable's name is made of letters, digits and _, and its value has no NUL"
        ))),
        None => Ok(()),
    }
}

/// For what a spec may leave blank, and so an export may.
pub(crate) fn check_unless_blank(field: &str, text: &str) -> Result<()> {
    if text.trim().is_empty() { Ok(()) } else { check_text(field, text) }
}

pub(crate) fn check_text(field: &str, text: &str) -> Result<()> {
    match text {
        _ if text.trim().is_empty() => Err(StoreError::Invalid(format!("`{field}` cannot be empty"))),
        _ if text.contains('\0') => {
            Err(StoreError::Invalid(format!("`{field}` cannot hold a NUL character")))
        }
        _ => Ok(()),
    }
}
