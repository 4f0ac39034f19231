//! Removing a hidden workflow's rows, in chunks so that running workflows never stall.

use sqlx::AssertSqlSafe;
use weft_model::WorkflowId;

use crate::{Result, Store};

/// The tables that can be too long for one transaction. The others cascade from `workflows`.
const LONG_TABLES: [&str; 9] = [
    "portal_jobs",
    "ro_crate_entities",
    "slurm_stats",
    "results",
    "jobs",
    "files",
    "user_data",
    "id_sets",
    "events",
];

const ROWS_PER_TURN: u64 = 4000;

impl Store {
    /// Removes a workflow that is already hidden.
    pub async fn purge(&self, workflow: WorkflowId) -> Result<()> {
        for table in LONG_TABLES {
            let sql = format!(
                "DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE workflow_id = ? LIMIT {ROWS_PER_TURN})"
            );
            loop {
                let mut transaction = self.write_in_bulk().await?;
                let delete = sqlx::query(AssertSqlSafe(sql.as_str())).bind(workflow.0);
                let deleted = delete.execute(&mut *transaction).await?.rows_affected();
                transaction.commit().await?;
                if deleted < ROWS_PER_TURN {
                    break;
                }
            }
        }
        let mut transaction = self.write().await?;
        sqlx::query(
            "DELETE FROM workflows WHERE id = ?;
             DELETE FROM workers WHERE coalesce(ended_at, record) IS NOT NULL AND id NOT IN (SELECT worker_id FROM worker_stints)",
        )
        .bind(workflow.0)
        .execute(&mut *transaction)
        .await?;
        Ok(transaction.commit().await?)
    }

    /// For a copy that is to be given away: removes all accounts, what submitters brought along, and every
    /// other workflow, and names those.
    pub async fn keep_only(&self, kept: &[WorkflowId], with_groups: bool) -> Result<Vec<WorkflowId>> {
        let hide = "UPDATE workflows SET is_visible = id IN (SELECT value FROM json_each(?))";
        self.edit(hide, values![kept]).await?;
        let others = self.hidden_workflows().await?;
        for workflow in &others {
            self.purge(*workflow).await?;
        }
        self.edit("DELETE FROM tokens; DELETE FROM shares; DELETE FROM boards; DELETE FROM users", values![])
            .await?;
        // A submitter's shell and config file may hold secrets. Without them, the copy must not allocate unasked.
        let submissions = "
            UPDATE dispatchers SET record = json_remove(record, '$.environment_file', '$.pool', '$.run_id');
            DELETE FROM departing_environments; DELETE FROM worker_tokens;
            UPDATE allocations SET tracking = json_replace(tracking, '$.order.pool.config', json('{}'))";
        self.edit(submissions, values![]).await?;
        if !with_groups {
            let groups = "DELETE FROM group_members; DELETE FROM workflow_grants;
                          DELETE FROM access_groups WHERE name != 'admin'";
            self.edit(groups, values![]).await?;
        }
        Ok(others)
    }

    /// What a crash left half created or half deleted. Ask before any new workflow is begun.
    pub async fn hidden_workflows(&self) -> Result<Vec<WorkflowId>> {
        let hidden = sqlx::query_scalar("SELECT id FROM workflows WHERE NOT is_visible");
        Ok(hidden.fetch_all(&self.readers).await?.into_iter().map(WorkflowId).collect())
    }
}
