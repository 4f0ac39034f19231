//! Access groups and their members.

use sqlx::SqliteConnection;
use weft_model::{
    access::{AccessGroup, GroupRole, Membership},
    records::{Page, Paging, rfc3339},
};

use crate::{
    RecordKind, Result, Store, StoreError,
    create::now,
    listing::{Record, Row, Selection},
    records::check_text,
};

impl Record for AccessGroup {
    const KIND: RecordKind = RecordKind { name: "access group", table: "access_groups" };
    const SORT_KEYS: &[(&str, &str)] = &[("name", "x.name")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            name: row.get("name")?,
            description: row.get("description")?,
            created_at: rfc3339(row.get("created_at")?),
            permission: None,
            role: None,
        })
    }
}

impl Record for Membership {
    const KIND: RecordKind = RecordKind { name: "membership", table: "memberships" };
    const SORT_KEYS: &[(&str, &str)] = &[("user_name", "x.user_name"), ("role", "x.role")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            group_id: row.get("group_id")?,
            user_name: row.get("user_name")?,
            has_account: row.get::<Option<i64>>("user_id")?.is_some(),
            role: row.word("role")?,
            created_at: rfc3339(row.get("created_at")?),
        })
    }
}

/// Fails for a name that is unknown or repeated.
pub(super) async fn group_ids(connection: &mut SqliteConnection, names: &[String]) -> Result<Vec<i64>> {
    let mut ids = Vec::new();
    for name in names {
        let query = sqlx::query_scalar("SELECT id FROM access_groups WHERE name = ?").bind(name);
        let problem = match query.fetch_optional(&mut *connection).await? {
            None => format!(
                "there is no access group {name:?} on this server; remove it from access_groups, \
                 or have an admin make it with `weft access-groups create`"
            ),
            Some(id) if ids.contains(&id) => format!("access_groups names {name:?} twice"),
            Some(id) => {
                ids.push(id);
                continue;
            }
        };
        return Err(StoreError::Invalid(problem));
    }
    Ok(ids)
}

impl Store {
    pub async fn access_group(&self, id: i64) -> Result<AccessGroup> {
        self.record(id).await
    }

    pub async fn access_groups(&self, paging: &Paging) -> Result<Page<AccessGroup>> {
        self.page(Selection::all(AccessGroup::KIND), paging).await
    }

    /// Each with the user's role in it.
    pub async fn groups_of(&self, user: &str, paging: &Paging) -> Result<Page<AccessGroup>> {
        let joined = "x.id IN (SELECT group_id FROM group_members WHERE user_name = ?)";
        let mut page: Page<AccessGroup> =
            self.page(Selection::all(AccessGroup::KIND).filter(joined, Some(user)), paging).await?;
        for group in &mut page.items {
            group.role = self.membership(group.id, user).await?.map(|member| member.role);
        }
        Ok(page)
    }

    /// `None` if the name is taken.
    pub async fn add_access_group(&self, group: &AccessGroup) -> Result<Option<i64>> {
        check_text("name", &group.name)?;
        let sql = "INSERT OR IGNORE INTO access_groups (name, description, created_at) VALUES (?, ?, ?)";
        self.add_row(sql, values![group.name, group.description, now()]).await
    }

    pub async fn delete_access_group(&self, id: i64) -> Result<()> {
        self.edit("DELETE FROM access_groups WHERE id = ?", values![id]).await.map(drop)
    }

    pub async fn members(&self, group: i64, paging: &Paging) -> Result<Page<Membership>> {
        self.page(Selection::all(Membership::KIND).filter("x.group_id = ?", Some(group)), paging).await
    }

    pub async fn membership(&self, group: i64, user: &str) -> Result<Option<Membership>> {
        self.find(&format!("x.user_name = ? AND x.group_id = {group}"), user).await
    }

    /// `None` if the user is a member already.
    pub async fn add_member(&self, group: i64, user: &str, role: GroupRole) -> Result<Option<Membership>> {
        let sql =
            "INSERT OR IGNORE INTO group_members (group_id, user_name, role, created_at) VALUES (?, ?, ?, ?)";
        match self.add_row(sql, values![group, user, role, now()]).await? {
            Some(id) => self.record(id).await.map(Some),
            None => Ok(None),
        }
    }

    pub async fn delete_memberships_without_account(&self, name: &str) -> Result<()> {
        let sql = "DELETE FROM group_members WHERE user_name = ? AND NOT is_configured
                   AND user_name NOT IN (SELECT name FROM users)";
        self.edit(sql, values![name]).await.map(drop)
    }

    pub async fn delete_member(&self, membership: i64) -> Result<()> {
        self.edit("DELETE FROM group_members WHERE id = ?", values![membership]).await.map(drop)
    }
}
