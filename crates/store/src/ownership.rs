//! What the permission check asks: whose a record is, and whether a token's work is still going on.

use sqlx::AssertSqlSafe;
use weft_model::{ActionId, WorkerId, WorkflowId, attempts::Attempt};

use crate::{Result, Store, StoreError};

/// A kind of record that belongs to a workflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecordKind {
    /// For messages.
    pub name: &'static str,
    /// For a public kind, it has the columns `id` and `workflow_id`.
    pub(crate) table: &'static str,
}

impl RecordKind {
    pub(crate) const WORKFLOW: Self = Self { name: "workflow", table: "workflows" };
    pub(crate) const REGISTRATION: Self = Self { name: "compute node", table: "worker_stints" };
    pub const JOB: Self = Self { name: "job", table: "jobs" };
    pub const RESULT: Self = Self { name: "result", table: "results" };
    pub const FILE: Self = Self { name: "file", table: "files" };
    pub const USER_DATA: Self = Self { name: "user data", table: "user_data" };
    pub const EVENT: Self = Self { name: "event", table: "events" };
    pub const ACTION: Self = Self { name: "action", table: "actions" };
    pub const REQUIREMENTS: Self = Self { name: "requirement set", table: "resource_requirements" };
    pub const FAILURE_HANDLER: Self = Self { name: "failure handler", table: "failure_handlers" };
    pub const ALLOCATION: Self = Self { name: "allocation", table: "allocations" };
    pub const SLURM_STATS: Self = Self { name: "record of sacct figures", table: "slurm_stats" };
    pub const LOCAL_SCHEDULER: Self = Self { name: "local scheduler", table: "local_schedulers" };
    pub const ENTITY: Self = Self { name: "RO-Crate entity", table: "ro_crate_entities" };
    pub const TASK: Self = Self { name: "task", table: "tasks" };
    pub const SCHEDULER: Self = Self { name: "Slurm scheduler", table: "slurm_schedulers" };

    pub(crate) fn not_found(self, id: i64) -> StoreError {
        StoreError::NotFound { kind: self.name, id }
    }
}

impl Store {
    /// Fails if the workflow does not exist or is hidden.
    pub async fn ensure_visible(&self, workflow: WorkflowId) -> Result<()> {
        let query = sqlx::query("SELECT 1 FROM workflows WHERE id = ? AND is_visible").bind(workflow.0);
        let found = query.fetch_optional(&self.readers).await?;
        found.map(drop).ok_or(RecordKind::WORKFLOW.not_found(workflow.0))
    }

    /// The visible workflow that a record belongs to.
    pub async fn workflow_of(&self, kind: RecordKind, id: i64) -> Result<WorkflowId> {
        let sql = format!(
            "SELECT w.id FROM {} x JOIN workflows w ON w.id = x.workflow_id WHERE x.id = ? AND w.is_visible",
            kind.table
        );
        let found = sqlx::query_scalar(AssertSqlSafe(sql)).bind(id).fetch_optional(&self.readers).await?;
        found.map(WorkflowId).ok_or(kind.not_found(id))
    }

    /// For an id in a request's body, which must name a record of the same workflow.
    pub(crate) async fn check_belongs(&self, kind: RecordKind, id: i64, workflow: WorkflowId) -> Result<()> {
        match self.workflow_of(kind, id).await {
            Ok(owner) if owner == workflow => Ok(()),
            Ok(_) | Err(StoreError::NotFound { .. }) => {
                Err(StoreError::Invalid(format!("workflow {workflow} has no {} {id}", kind.name)))
            }
            Err(other) => Err(other),
        }
    }

    /// Whether the attempt is pending or running.
    pub async fn is_attempt_active(&self, attempt: Attempt) -> Result<bool> {
        let query = sqlx::query(
            "SELECT 1 FROM jobs j JOIN workflows w ON w.id = j.workflow_id
             WHERE j.id = ? AND w.id = ? AND w.run_id = ? AND j.attempt_id = ? AND j.status IN (3, 4)",
        );
        let query = query.bind(attempt.job_id.0).bind(attempt.workflow_id.0);
        let found = query.bind(attempt.run_id).bind(attempt.attempt_id).fetch_optional(&self.readers).await?;
        Ok(found.is_some())
    }

    /// Whether the worker still serves the workflow and has not finished the action.
    pub async fn is_action_active(
        &self,
        workflow: WorkflowId,
        action: ActionId,
        worker: WorkerId,
    ) -> Result<bool> {
        let query = sqlx::query(
            "SELECT 1 FROM worker_stints WHERE workflow_id = ? AND worker_id = ? AND ended_at IS NULL
               AND NOT coalesce(action_runs ->> ?, 0)",
        );
        let query = query.bind(workflow.0).bind(worker.0).bind(format!("$.\"{action}\""));
        Ok(query.fetch_optional(&self.readers).await?.is_some())
    }
}
