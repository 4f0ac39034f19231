//! Users.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use weft_model::{
    access::{AccessGroup, NewUser, User, UserChange, UserSource},
    records::{Page, Paging},
};

use crate::{
    RecordKind, Result, Store, StoreError,
    create::now,
    listing::{Record, Row, Selection, statement},
};

const ADD_ADMIN: &str =
    "INSERT OR IGNORE INTO group_members (group_id, user_name, role, is_configured, created_at)
                         VALUES (1, ?, 'admin', ?, ?)";

/// A user by id, with the name for messages.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UserRef {
    pub id: i64,
    pub name: String,
}

#[derive(Clone)]
pub struct Account {
    pub user: User,
    pub password_hash: Option<String>,
}

impl Record for Account {
    const KIND: RecordKind = RecordKind { name: "user", table: "users" };
    const COLUMNS: &str =
        "x.*, EXISTS (SELECT 1 FROM group_members WHERE user_name = x.name AND group_id = 1) AS is_admin";
    const SORT_KEYS: &[(&str, &str)] = &[("name", "x.name"), ("created_at", "x.created_at")];

    fn read(row: &Row) -> Result<Self> {
        let password_hash: Option<String> = row.get("password_hash")?;
        let user = User {
            id: row.get("id")?,
            name: row.get("name")?,
            source: row.word("source")?,
            has_password: password_hash.is_some(),
            is_admin: row.get("is_admin")?,
            may_use_server: row.get("may_use_server")?,
            is_disabled: row.get("is_disabled")?,
            created_at: row.get("created_at")?,
        };
        Ok(Self { user, password_hash })
    }
}

impl Store {
    pub async fn account(&self, id: i64) -> Result<Option<Account>> {
        self.find("x.id = ?", id).await
    }

    pub async fn account_named(&self, name: &str) -> Result<Option<Account>> {
        self.find("x.name = ?", name).await
    }

    pub async fn users(&self, paging: &Paging) -> Result<Page<User>> {
        Ok(self.page::<Account>(Selection::all(Account::KIND), paging).await?.map(|account| account.user))
    }

    pub async fn has_users(&self) -> Result<bool> {
        Ok(!self.rows("SELECT 1 FROM users LIMIT 1", &[]).await?.is_empty())
    }

    /// False if the name is taken.
    pub async fn add_user(&self, user: &NewUser, password_hash: Option<&str>) -> Result<bool> {
        let mut transaction = self.write().await?;
        let sql = "INSERT OR IGNORE INTO users (name, source, password_hash, may_use_server, created_at)
                   VALUES (?, 'local', ?, ?, ?)";
        let insert = statement(sql, values![user.name, password_hash, user.may_use_server, now()]);
        let is_new = insert.execute(&mut *transaction).await?.rows_affected() > 0;
        if is_new && user.is_admin {
            statement(ADD_ADMIN, values![user.name, false, now()]).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;
        Ok(is_new)
    }

    /// Records someone for whom a password file or a proxy vouches, unless they have a password here.
    pub async fn note_user(&self, name: &str, source: UserSource, file_entry: Option<&str>) -> Result<()> {
        let sql = "INSERT INTO users (name, source, created_at, file_entry) VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT (name) DO UPDATE SET source = ?2, file_entry = ?4, unlisted_at = NULL
                   WHERE password_hash IS NULL";
        self.edit(sql, values![name, source, now(), file_entry]).await.map(drop)
    }

    /// `entries` has a digest for each name in the password file. A name that left the file and is back with another
    /// entry is a new person's, so the old account is deleted. The same entry brings the old account back.
    pub async fn follow_password_file(&self, entries: &BTreeMap<String, String>) -> Result<()> {
        let replaced = "SELECT u.* FROM users u JOIN json_each(?1) e ON e.key = u.name
                        WHERE u.source = 'htpasswd' AND u.unlisted_at IS NOT NULL AND u.file_entry IS NOT e.value";
        let sql = format!(
            "DELETE FROM group_members WHERE NOT is_configured AND id IN (
                 SELECT m.id FROM group_members m JOIN ({replaced}) r ON r.name = m.user_name
                 WHERE m.created_at <= r.unlisted_at);
             DELETE FROM users WHERE id IN (SELECT id FROM ({replaced}));
             UPDATE users SET file_entry = e.value, unlisted_at = NULL FROM json_each(?1) e WHERE e.key = name;
             UPDATE users SET unlisted_at = ?2
             WHERE source = 'htpasswd' AND unlisted_at IS NULL AND name NOT IN (SELECT key FROM json_each(?1))"
        );
        self.edit(sql, values![entries, now()]).await.map(drop)
    }

    /// A new password ends every session of the user but `kept_session`.
    pub async fn change_user(
        &self,
        user: &User,
        change: &UserChange,
        password_hash: Option<&str>,
        kept_session: Option<i64>,
    ) -> Result<()> {
        let mut transaction = self.write().await?;
        let sql = "UPDATE users SET may_use_server = coalesce(?1, may_use_server),
                     is_disabled = coalesce(?2, is_disabled), password_hash = coalesce(?3, password_hash),
                     source = iif(?3 IS NULL, source, 'local') WHERE id = ?4";
        let values = values![change.may_use_server, change.is_disabled, password_hash, user.id];
        statement(sql, values).execute(&mut *transaction).await?;
        if password_hash.is_some() {
            let sql = "DELETE FROM tokens WHERE user_id = ? AND is_session AND id IS NOT ?";
            statement(sql, values![user.id, kept_session]).execute(&mut *transaction).await?;
        }
        if change.is_admin == Some(true) {
            statement(ADD_ADMIN, values![user.name, false, now()]).execute(&mut *transaction).await?;
        } else if change.is_admin == Some(false) && user.is_admin {
            let sql = "DELETE FROM group_members WHERE group_id = 1 AND user_name = ? AND NOT is_configured";
            if statement(sql, values![user.name]).execute(&mut *transaction).await?.rows_affected() == 0 {
                return Err(StoreError::Invalid(format!(
                    "{} is an admin by --admin-user; start the server without that",
                    user.name
                )));
            }
        }
        Ok(transaction.commit().await?)
    }

    /// With their tokens, links, boards and memberships. Their workflows stay.
    pub async fn delete_user(&self, user: &User) -> Result<()> {
        let sql = "DELETE FROM users WHERE id = ?1; DELETE FROM group_members WHERE user_name = ?2 AND NOT is_configured";
        self.edit(sql, values![user.id, user.name]).await.map(drop)
    }

    /// Replaces the admins whom the server's options name.
    pub async fn configure_admins(&self, names: &[String]) -> Result<()> {
        let sql = "SELECT 1 FROM group_members WHERE group_id = ? AND is_configured";
        if names.is_empty() && self.rows(sql, values![AccessGroup::ADMINS]).await?.is_empty() {
            return Ok(());
        }
        let mut transaction = self.write().await?;
        sqlx::query("DELETE FROM group_members WHERE is_configured").execute(&mut *transaction).await?;
        for name in names {
            statement(ADD_ADMIN, values![name, true, now()]).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }
}
