//! Users, tokens, groups, share links and boards. The rules about them are the server's.

mod boards;
mod grants;
mod groups;
mod server_grants;
mod shares;
mod tokens;
mod upgrade;
mod users;

pub(crate) use grants::grant_named_groups;
pub use grants::{Scope, Standing};
pub use server_grants::{Granter, Ownership};
pub use users::{Account, UserRef};

use crate::{
    Result, Store,
    listing::{Record, Row, Selection, statement},
};

/// A record with the id of the user whose it is: `None` for whoever started the server.
#[derive(Clone, Debug)]
pub struct Owned<T> {
    pub user_id: Option<i64>,
    pub record: T,
}

impl<T> Owned<T> {
    fn in_row(row: &Row, record: T) -> Result<Self> {
        Ok(Self { user_id: row.get("user_id")?, record })
    }
}

/// The name of the user whose row `x` is. It is empty for whoever started the server.
macro_rules! user_name {
    () => {
        "coalesce((SELECT name FROM users WHERE id = x.user_id), '') AS user"
    };
}
use user_name;

const UNEXPIRED: &str = "x.expires_at IS NULL OR x.expires_at > unixepoch('subsec') * 1000";

impl Store {
    /// Runs an insert, and gives the new row's id unless it inserted none.
    async fn add_row(&self, sql: &str, values: &[serde_json::Value]) -> Result<Option<i64>> {
        let mut transaction = self.write().await?;
        let inserted = statement(sql, values).execute(&mut *transaction).await?;
        transaction.commit().await?;
        Ok((inserted.rows_affected() > 0).then(|| inserted.last_insert_rowid()))
    }

    /// One record by a condition with a single value, in one query.
    async fn find<R: Record>(&self, condition: &str, value: impl serde::Serialize) -> Result<Option<R>> {
        let sql = format!("SELECT {} FROM {} x WHERE {condition}", R::COLUMNS, R::KIND.table);
        self.rows(sql, values![value]).await?.first().map(R::read).transpose()
    }

    async fn all<R: Record>(&self, selection: &Selection) -> Result<Vec<R>> {
        self.records(&self.ids(selection).await?).await
    }
}
