//! Who has granted the server's own account to a workflow.

use sqlx::SqliteConnection;
use weft_model::{Millis, WorkflowId};

use crate::{RecordKind, Result, Store, listing::statement};

/// The jobs of the workflow `w` now go to the server's own worker, or to allocations of the server's account.
pub(super) const IS_ON_SERVERS_ACCOUNT: &str = "
    coalesce(w.placement ->> 'on_server', 0) OR EXISTS (
        SELECT 1 FROM dispatchers d WHERE d.workflow_id = w.id AND d.record ->> 'delegate' IS NULL
        AND (d.record ->> 'run_id' = w.run_id OR EXISTS (
            SELECT 1 FROM allocations WHERE workflow_id = w.id AND status IN ('pending', 'active'))))";

/// The grant of the workflow `w` is in use. The server's worker stays until its last job has ended, and a service
/// of the portal goes back on the server with its next upload.
pub(super) fn is_grant_in_use() -> String {
    format!(
        "coalesce(w.placement ->> 'on_server', 0)
         OR EXISTS (SELECT 1 FROM worker_stints s JOIN workers k ON k.id = s.worker_id
                    WHERE s.workflow_id = w.id AND s.ended_at IS NULL AND k.is_embedded
                    AND k.profile ->> 'workflow_id' IS NULL)
         OR (w.id IN (SELECT workflow_id FROM server_grants)
             AND (w.id IN (SELECT workflow_id FROM portal_services) OR {IS_ON_SERVERS_ACCOUNT}))"
    )
}

/// The id of the user who made a grant, or `None` for whoever started the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Granter(pub Option<i64>);

/// The rights that a new workflow starts with. The default is for whoever started the server, with no grant.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ownership {
    pub user_id: Option<i64>,
    pub granter: Option<Granter>,
}

impl Ownership {
    pub(crate) async fn store(self, connection: &mut SqliteConnection, workflow: WorkflowId) -> Result<()> {
        let sql = "UPDATE workflows SET user_id = ?, stored_at = created_at WHERE id = ?";
        statement(sql, values![self.user_id, workflow]).execute(&mut *connection).await?;
        if let Some(Granter(user)) = self.granter {
            statement(GRANT, values![user, workflow]).execute(connection).await?;
        }
        Ok(())
    }
}

const GRANT: &str = "REPLACE INTO server_grants SELECT id, ? FROM workflows WHERE id = ?";

impl Store {
    /// Whether the granter still has the right is for the caller to ask.
    pub async fn granter(&self, workflow: WorkflowId) -> Result<Option<Granter>> {
        let rows =
            self.rows("SELECT user_id FROM server_grants WHERE workflow_id = ?", values![workflow]).await?;
        rows.first().map(|row| row.get("user_id").map(Granter)).transpose()
    }

    pub async fn grant_server_account(&self, workflow: WorkflowId, Granter(user): Granter) -> Result<()> {
        self.edit(GRANT, values![user, workflow]).await.map(drop)
    }

    /// A grant that someone else has made meanwhile stays.
    pub async fn withdraw_server_account(&self, workflow: WorkflowId, Granter(user): Granter) -> Result<()> {
        let sql = "DELETE FROM server_grants WHERE workflow_id = ? AND user_id IS ?";
        self.edit(sql, values![workflow, user]).await.map(drop)
    }

    /// False if the grant is in use, and so stays.
    pub async fn withdraw_unused_server_account(&self, workflow: WorkflowId) -> Result<bool> {
        let sql = format!(
            "DELETE FROM server_grants WHERE workflow_id = (SELECT id FROM workflows w WHERE id = ? AND NOT ({}))",
            is_grant_in_use()
        );
        self.edit(sql, values![workflow]).await?;
        Ok(self.granter(workflow).await?.is_none())
    }

    /// The users who have made a grant that is still stored.
    pub async fn granting_users(&self) -> Result<Vec<i64>> {
        let rows =
            self.rows("SELECT DISTINCT user_id FROM server_grants WHERE user_id IS NOT NULL", &[]).await?;
        rows.iter().map(|row| row.get("user_id")).collect()
    }

    /// The workflows that have a grant of this user's, and whether the user owns or may operate each.
    pub async fn granted_by(&self, user: i64) -> Result<Vec<(WorkflowId, bool)>> {
        let sql = "SELECT s.workflow_id, w.user_id IS ?1 OR EXISTS (
                       SELECT 1 FROM workflow_grants g JOIN memberships m USING (group_id)
                       WHERE g.workflow_id = w.id AND m.user_id = ?1 AND permission = 'operate') AS may_operate
                   FROM server_grants s JOIN workflows w ON w.id = s.workflow_id WHERE s.user_id = ?1 AND w.is_visible";
        let rows = self.rows(sql, values![user]).await?;
        rows.iter().map(|row| Ok((row.workflow()?, row.get("may_operate")?))).collect()
    }

    /// The workflows that are placed on the server's worker and have no grant.
    pub async fn on_server_without_grant(&self) -> Result<Vec<WorkflowId>> {
        let sql = "SELECT id AS workflow_id FROM workflows WHERE is_visible AND placement ->> 'on_server'
                   AND id NOT IN (SELECT workflow_id FROM server_grants)";
        self.rows(sql, &[]).await?.iter().map(|row| row.workflow()).collect()
    }

    /// When this database got the workflow, by the server's clock.
    pub async fn stored_at(&self, workflow: WorkflowId) -> Result<Millis> {
        let row = self.rows("SELECT stored_at FROM workflows WHERE id = ?", values![workflow]).await?.pop();
        row.ok_or(RecordKind::WORKFLOW.not_found(workflow.0))?.get("stored_at")
    }
}
