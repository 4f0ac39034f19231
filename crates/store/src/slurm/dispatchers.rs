//! A workflow's submission, and the facts that its dispatcher acts on.

use serde::{Deserialize, Serialize};
use sqlx::{Row, SqliteConnection};
use weft_model::{
    ActionId, JobStatus, Millis, WorkflowId,
    actions::{ScheduleNodes, Trigger},
    control::Placement,
    resources::{Demand, Resources},
    settings::WorkflowSettings,
    slurm::{AutoAllocation, Pool, Submitter},
    status::StatusCounts,
};

use crate::{
    Result, Store, StoreError,
    engine_load::{not_found, parse},
    planned_rows::json,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DispatcherRecord {
    /// Its environment is never stored.
    pub submitter: Submitter,
    /// The name of the server's file with that environment.
    pub environment_file: Option<String>,
    /// The variable and value by which an HPC profile recognized the submitter's cluster.
    pub site_variable: Option<(String, String)>,
    /// The user under whose own account it is dispatched, if not under the server's.
    pub delegate: Option<crate::UserRef>,
    /// The run that was submitted. No other run gets allocations unasked.
    pub run_id: Option<u32>,
    pub automatic: Option<AutoAllocation>,
    /// With this, it asks a back end for allocations, and Slurm for none.
    pub pool: Option<Pool>,
    /// In a row, as is the next.
    pub failed_submissions: u32,
    pub failed_allocations: u32,
    pub is_paused: bool,
    pub problem: Option<String>,
    pub retry_at: Option<Millis>,
}

/// How far a workflow has come.
#[derive(Clone, Debug)]
pub struct Progress {
    pub run_id: u32,
    pub is_canceled: bool,
    pub is_paused: bool,
    pub counts: StatusCounts,
    pub placement: Option<Placement>,
    pub submission_directory: Option<String>,
    pub settings: WorkflowSettings,
}

/// A `schedule_nodes` action.
#[derive(Clone, Debug)]
pub struct NodeAction {
    pub id: ActionId,
    pub trigger: Trigger,
    pub work: ScheduleNodes,
    pub is_due: bool,
    pub is_executed: bool,
}

impl Store {
    pub async fn dispatcher(&self, workflow: WorkflowId) -> Result<Option<DispatcherRecord>> {
        let query = sqlx::query("SELECT record FROM dispatchers WHERE workflow_id = ?").bind(workflow.0);
        query.fetch_optional(&self.readers).await?.map(|row| parse(&row, "record")).transpose()
    }

    pub async fn save_dispatcher(&self, workflow: WorkflowId, record: &DispatcherRecord) -> Result<()> {
        let mut record = record.clone();
        (record.submitter.environment, record.submitter.default_environment) = (None, None);
        let mut transaction = self.write().await?;
        let save = sqlx::query("REPLACE INTO dispatchers SELECT id, ? FROM workflows WHERE id = ?");
        save.bind(json(&record)).bind(workflow.0).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// From now until the next submission, the workflow gets no allocation unasked.
    pub async fn withdraw_submission(&self, workflow: WorkflowId) -> Result<()> {
        match self.dispatcher(workflow).await? {
            Some(record) => {
                self.save_dispatcher(workflow, &DispatcherRecord { run_id: None, ..record }).await
            }
            None => Ok(()),
        }
    }

    /// The workflows that may need something of a dispatcher.
    pub async fn workflows_to_dispatch(&self) -> Result<Vec<WorkflowId>> {
        let query = sqlx::query_scalar(
            "SELECT id FROM workflows WHERE is_visible AND id IN (
                 SELECT workflow_id FROM allocations WHERE NOT is_settled
                 UNION SELECT id FROM dispatchers JOIN workflows ON id = workflow_id
                       WHERE run_id = record ->> 'run_id' AND finished_at IS NULL AND NOT is_canceled
                 UNION SELECT workflow_id FROM actions
                       WHERE is_due AND NOT is_executed AND work ->> '$.action_config.scheduler_type' = 'local'
             )",
        );
        Ok(query.fetch_all(&self.readers).await?.into_iter().map(WorkflowId).collect())
    }

    pub async fn progress(&self, workflow: WorkflowId) -> Result<Progress> {
        let mut snapshot = self.readers.begin().await?;
        let row = sqlx::query(
            "SELECT run_id, is_canceled, is_paused, coalesce(placement, 'null') AS placement, submission_directory,
                    settings
             FROM workflows WHERE id = ? AND is_visible",
        );
        let row = row.bind(workflow.0).fetch_optional(&mut *snapshot).await?.ok_or(not_found(workflow))?;
        let counts = sqlx::query_as(
            "SELECT status, sum(jobs) FROM group_counts WHERE workflow_id = ? GROUP BY status",
        );
        let counts: Vec<(i64, u64)> = counts.bind(workflow.0).fetch_all(&mut *snapshot).await?;
        Ok(Progress {
            run_id: row.try_get("run_id")?,
            is_canceled: row.try_get("is_canceled")?,
            is_paused: row.try_get("is_paused")?,
            counts: counts
                .into_iter()
                .filter_map(|(code, jobs)| Some((JobStatus::from_code(code)?, jobs)))
                .collect(),
            placement: parse(&row, "placement")?,
            submission_directory: row.try_get("submission_directory")?,
            settings: parse(&row, "settings")?,
        })
    }

    /// The jobs that have yet to end, as if all were ready. It reads every one of them.
    pub async fn unfinished_demand(&self, workflow: WorkflowId) -> Result<Vec<Demand>> {
        let query = sqlx::query(
            "SELECT count(*) AS jobs, scheduler_id, coalesce(labels, '[]') AS labels, num_cpus, num_gpus, num_nodes,
                    max(r.memory_bytes, coalesce(j.memory_bytes, 0)) AS most_memory,
                    max(r.runtime_seconds, coalesce(j.runtime_seconds, 0)) AS most_time
             FROM jobs j JOIN resource_requirements r ON r.id = j.requirements_id
             WHERE j.workflow_id = ? AND status <= 4
             GROUP BY requirements_id, scheduler_id, labels, most_memory, most_time",
        );
        let demand = |row: sqlx::sqlite::SqliteRow| {
            let resources = Resources {
                num_cpus: row.try_get("num_cpus")?,
                num_gpus: row.try_get("num_gpus")?,
                num_nodes: row.try_get("num_nodes")?,
                memory_bytes: row.try_get("most_memory")?,
                runtime_seconds: row.try_get("most_time")?,
            };
            Ok(Demand {
                ready_jobs: row.try_get("jobs")?,
                resources,
                scheduler_id: row.try_get("scheduler_id")?,
                labels: parse(&row, "labels")?,
                fits_a_worker: false,
            })
        };
        query.bind(workflow.0).fetch_all(&self.readers).await?.into_iter().map(demand).collect()
    }

    pub async fn node_actions(&self, workflow: WorkflowId) -> Result<Vec<NodeAction>> {
        let query = sqlx::query(
            "SELECT id, json_quote(trigger_type) AS trigger_type, work -> 'action_config' AS work, is_due, is_executed
             FROM actions WHERE workflow_id = ? AND work ->> 'action_type' = 'schedule_nodes' ORDER BY id",
        );
        let action = |row: sqlx::sqlite::SqliteRow| {
            Ok::<_, StoreError>(NodeAction {
                id: ActionId(row.try_get("id")?),
                trigger: parse(&row, "trigger_type")?,
                work: parse(&row, "work")?,
                is_due: row.try_get("is_due")?,
                is_executed: row.try_get("is_executed")?,
            })
        };
        query.bind(workflow.0).fetch_all(&self.readers).await?.into_iter().map(action).collect()
    }

    /// Marks an action as executed, and tells whether this call was the one to do so.
    pub async fn claim_node_action(&self, action: ActionId, now: Millis) -> Result<bool> {
        let mut transaction = self.write().await?;
        let is_claimed = set_executed(&mut transaction, action, Some(now)).await?;
        transaction.commit().await?;
        Ok(is_claimed)
    }
}

/// Without a time, the action is armed again. Tells whether anything changed.
pub(super) async fn set_executed(
    connection: &mut SqliteConnection,
    action: ActionId,
    at: Option<Millis>,
) -> Result<bool> {
    let update = sqlx::query(
        "UPDATE actions SET is_executed = ?2 NOT NULL, executed_at = ?2 WHERE id = ?1 AND is_executed = (?2 IS NULL)",
    );
    Ok(update.bind(action.0).bind(at).execute(connection).await?.rows_affected() > 0)
}
