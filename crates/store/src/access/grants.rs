//! What groups are granted on workflows, and what follows from that for a user.

use sqlx::SqliteConnection;
use weft_model::{
    WorkflowId,
    access::{AccessGroup, Permission, WorkflowGrant},
    records::{Page, Paging, WorkflowFilter, rfc3339},
};

use super::{UserRef, groups::group_ids, server_grants::is_grant_in_use};
use crate::{
    RecordKind, Result, Store,
    create::now,
    listing::{Record, Selection, statement},
    records::workflow_selection,
};

/// The workflows that a list may hold. The default is all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    /// Only those that this user owns, or has through a group.
    pub user: Option<i64>,
    pub among: Option<Vec<WorkflowId>>,
}

impl Scope {
    pub fn only(workflow: WorkflowId) -> Self {
        Self { user: None, among: Some(vec![workflow]) }
    }
}

impl Selection {
    pub(crate) fn in_scope(self, scope: &Scope) -> Self {
        let is_open =
            "x.user_id = ? OR EXISTS (SELECT 1 FROM workflow_grants g JOIN memberships m USING (group_id)
                                                WHERE g.workflow_id = x.id AND m.user_id = ?)";
        self.filter(is_open, scope.user)
            .filter("x.id IN (SELECT value FROM json_each(?))", scope.among.as_ref())
    }
}

/// How a user stands to a workflow.
#[derive(Clone, Debug)]
pub struct Standing {
    pub owner: String,
    /// Absent for whoever started the server.
    pub owner_id: Option<i64>,
    /// As its owner or through a group.
    pub permission: Option<Permission>,
    /// Whether its jobs now go to the server's own worker, or to allocations of the server's account.
    pub runs_as_server: bool,
}

impl Standing {
    pub fn owning_user(&self) -> Option<UserRef> {
        Some(UserRef { id: self.owner_id?, name: self.owner.clone() })
    }
}

/// For a new workflow: the groups that its `access_groups` names may operate it.
pub(crate) async fn grant_named_groups(
    connection: &mut SqliteConnection,
    workflow: WorkflowId,
    names: &[String],
) -> Result<()> {
    for group in group_ids(connection, names).await? {
        let sql = "INSERT INTO workflow_grants VALUES (?, ?, 'operate', ?)";
        statement(sql, values![workflow, group, now()]).execute(&mut *connection).await?;
    }
    Ok(())
}

impl Store {
    /// Fails as making a workflow with these `access_groups` would.
    pub async fn check_access_groups(&self, names: &[String]) -> Result<()> {
        group_ids(&mut *self.readers.acquire().await?, names).await.map(drop)
    }

    /// Fails if the workflow does not exist or is hidden. Without a user, there is no permission.
    pub async fn standing(&self, user: Option<i64>, workflow: WorkflowId) -> Result<Standing> {
        // 'operate' sorts before 'view'.
        let sql = format!(
            "SELECT w.user, w.user_id, {} AS runs_as_server,
               iif(w.user_id = ?1, 'own', (SELECT min(permission) FROM workflow_grants g JOIN memberships m USING (group_id)
                                           WHERE g.workflow_id = w.id AND m.user_id = ?1)) AS permission
             FROM workflows w WHERE w.id = ?2 AND w.is_visible",
            is_grant_in_use()
        );
        let row = self.rows(sql, values![user, workflow]).await?.pop();
        let row = row.ok_or(RecordKind::WORKFLOW.not_found(workflow.0))?;
        Ok(Standing {
            owner: row.get("user")?,
            owner_id: row.get("user_id")?,
            permission: row.word("permission")?,
            runs_as_server: row.get("runs_as_server")?,
        })
    }

    /// For a report, never for a check: a name without an account gets what the records list for it.
    pub async fn permission_of_name(&self, name: &str, workflow: WorkflowId) -> Result<Option<Permission>> {
        let user = self.account_named(name).await?.map(|account| account.user.id);
        let standing = self.standing(user, workflow).await?;
        if user.is_some() {
            return Ok(standing.permission);
        }
        if standing.owner_id.is_none() && standing.owner == name {
            return Ok(Some(Permission::Own));
        }
        let sql =
            "SELECT min(permission) AS permission FROM workflow_grants JOIN group_members USING (group_id)
                   WHERE workflow_id = ? AND user_name = ?";
        self.rows(sql, values![workflow, name]).await?.remove(0).word("permission")
    }

    /// Does nothing unless the user has the name that the workflow shows. Another name is a trigger's business.
    pub async fn hand_to_namesake(&self, workflow: WorkflowId, user: i64) -> Result<()> {
        let sql = "UPDATE workflows SET user_id = ?1 WHERE id = ?2 AND user = (SELECT name FROM users WHERE id = ?1)";
        self.edit(sql, values![user, workflow]).await.map(drop)
    }

    pub async fn workflows_in(&self, scope: &Scope) -> Result<Vec<WorkflowId>> {
        let ids = self.ids(&workflow_selection(&WorkflowFilter::default(), scope)).await?;
        Ok(ids.into_iter().map(WorkflowId).collect())
    }

    /// Each with what it is granted.
    pub async fn granted_groups(&self, workflow: WorkflowId, paging: &Paging) -> Result<Page<AccessGroup>> {
        let granted = "x.id IN (SELECT group_id FROM workflow_grants WHERE workflow_id = ?)";
        let mut page: Page<AccessGroup> =
            self.page(Selection::all(AccessGroup::KIND).filter(granted, Some(workflow)), paging).await?;
        for group in &mut page.items {
            group.permission = self.grant(workflow, group.id).await?.map(|grant| grant.permission);
        }
        Ok(page)
    }

    pub async fn grant(&self, workflow_id: WorkflowId, group_id: i64) -> Result<Option<WorkflowGrant>> {
        let sql = "SELECT * FROM workflow_grants WHERE workflow_id = ? AND group_id = ?";
        let Some(row) = self.rows(sql, values![workflow_id, group_id]).await?.pop() else { return Ok(None) };
        let (permission, created_at) = (row.word("permission")?, rfc3339(row.get("created_at")?));
        Ok(Some(WorkflowGrant { workflow_id, group_id, permission, created_at }))
    }

    /// `None` takes the grant away.
    pub async fn set_grant(
        &self,
        workflow: WorkflowId,
        group: i64,
        permission: Option<Permission>,
    ) -> Result<()> {
        let Some(permission) = permission else {
            let sql = "DELETE FROM workflow_grants WHERE workflow_id = ? AND group_id = ?";
            return self.edit(sql, values![workflow, group]).await.map(drop);
        };
        let sql = "INSERT INTO workflow_grants VALUES (?, ?, ?, ?)
                   ON CONFLICT DO UPDATE SET permission = excluded.permission";
        self.edit(sql, values![workflow, group, permission, now()]).await.map(drop)
    }
}
