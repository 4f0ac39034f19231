//! Allocations, from the intent to submit one until its accounting is in.

use serde::{Deserialize, Serialize};
use sqlx::{Row, sqlite::SqliteRow};
use weft_model::{
    ActionId, AllocationId, Millis, WorkerId, WorkflowId,
    protocol::WorkerProfile,
    records::{Page, Paging},
    resources::Resources,
    slurm::{Allocation, AllocationFilter, AllocationKind, AllocationStatus, Pool},
};

use super::{dispatchers::set_executed, sort_keys};
use crate::{
    RecordKind, Result, Store,
    engine_load::parse,
    listing::{self, Record, Selection},
    planned_rows::json,
};

/// An allocation, with what only its dispatcher needs to know.
#[derive(Clone, Debug, PartialEq)]
pub struct Tracked {
    pub record: Allocation,
    pub tracking: Tracking,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tracking {
    /// Absent for an allocation that weft did not submit, and so will never cancel.
    pub order: Option<Order>,
    /// Unique, and part of the job's comment, by which the job is found if sbatch's answer is lost.
    pub tag: String,
    /// Whether squeue has shown the tag. Some sites rewrite comments.
    pub is_tag_kept: bool,
    pub job_name: String,
    /// Whether its worker brings a server of its own.
    pub hosts_server: bool,
    pub cluster: Option<String>,
    /// When sbatch was called.
    pub sent_at: Option<Millis>,
    /// How often sacct has answered without the final figures.
    pub accounting_tries: u32,
    pub is_accounted: bool,
    pub cpu_seconds: Option<f64>,
}

/// What was asked for, beyond the scheduler's own fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Order {
    /// The action that is armed again if Slurm refuses all its allocations.
    pub action_id: Option<ActionId>,
    /// How many were asked for together.
    pub count: u32,
    pub one_worker_per_node: bool,
    pub max_parallel_jobs: Option<u32>,
    pub job_prefix: Option<String>,
    /// For an automatic one: the kind of jobs that it is meant for, and the largest of them.
    pub purpose: Option<(String, Resources)>,
    /// For one on a back end.
    pub pool: Option<Pool>,
}

impl Tracked {
    pub fn is_live(&self) -> bool {
        self.record.status.is_live()
    }

    pub fn slurm_job_id(&self) -> Option<i64> {
        Some(self.record.scheduler_id)
            .filter(|&id| id > 0 && self.record.scheduler_type != AllocationKind::Backend)
    }

    /// Of its batch job, on Slurm or a back end.
    pub fn job_id(&self) -> Option<String> {
        self.record.backend_job_id.clone().or_else(|| Some(self.slurm_job_id()?.to_string()))
    }

    pub fn pool(&self) -> Option<&Pool> {
        self.tracking.order.as_ref()?.pool.as_ref()
    }

    /// What messages call its batch job.
    pub fn title(&self) -> String {
        let id = self.job_id().unwrap_or_else(|| self.tracking.job_name.clone());
        self.pool().map_or(format!("Slurm job {id}"), |pool| format!("job {id} of {}", pool.backend))
    }

    /// Whether sbatch has yet to be called for it.
    pub fn is_unsent(&self) -> bool {
        self.record.status == AllocationStatus::Pending
            && self.tracking.order.is_some()
            && self.tracking.sent_at.is_none()
    }

    /// Whether sbatch was called, and nobody knows what came of it.
    pub fn is_in_doubt(&self) -> bool {
        self.is_live() && self.tracking.sent_at.is_some() && self.job_id().is_none()
    }
}

/// A worker that runs, or ran, inside a Slurm job.
#[derive(Clone, Debug)]
pub struct AllocationWorker {
    pub id: WorkerId,
    pub profile: WorkerProfile,
    pub started_at: Millis,
    pub ended_at: Option<Millis>,
    pub held_jobs: u64,
}

impl Record for Allocation {
    const KIND: RecordKind = RecordKind::ALLOCATION;
    const SORT_KEYS: &[(&str, &str)] = sort_keys!("record":
        "scheduler_id" "scheduler_config_id" "scheduler_type" "scheduler_name" "status" "slurm_state" "partition"
        "num_nodes" "submitted_at" "started_at" "ended_at");

    fn read(row: &listing::Row) -> Result<Self> {
        allocation(&row.0)
    }
}

fn allocation(row: &SqliteRow) -> Result<Allocation> {
    let record: Allocation = parse(row, "record")?;
    let until = record.ended_at.unwrap_or_else(crate::create::now);
    let hours =
        record.started_at.map_or(0.0, |start| until.saturating_sub(start).max(0) as f64 / 3_600_000.0);
    Ok(Allocation {
        id: AllocationId(row.try_get("id")?),
        node_hours: hours * f64::from(record.num_nodes),
        ..record
    })
}

fn tracked(row: SqliteRow) -> Result<Tracked> {
    Ok(Tracked { record: allocation(&row)?, tracking: parse(&row, "tracking")? })
}

fn worker(row: &SqliteRow) -> Result<AllocationWorker> {
    Ok(AllocationWorker {
        id: WorkerId(row.try_get("id")?),
        profile: parse(row, "profile")?,
        started_at: row.try_get("started_at")?,
        ended_at: row.try_get("ended_at")?,
        held_jobs: row.try_get("held_jobs")?,
    })
}

impl Store {
    pub async fn allocation(&self, id: AllocationId) -> Result<Tracked> {
        let row = sqlx::query("SELECT * FROM allocations WHERE id = ?").bind(id.0);
        tracked(row.fetch_optional(&self.readers).await?.ok_or(RecordKind::ALLOCATION.not_found(id.0))?)
    }

    pub async fn allocations(&self, workflow: WorkflowId) -> Result<Vec<Tracked>> {
        let query = sqlx::query("SELECT * FROM allocations WHERE workflow_id = ? ORDER BY id");
        query.bind(workflow.0).fetch_all(&self.readers).await?.into_iter().map(tracked).collect()
    }

    pub async fn allocation_page(
        &self,
        filter: &AllocationFilter,
        paging: &Paging,
    ) -> Result<Page<Allocation>> {
        let selection = Selection::in_workflow(RecordKind::ALLOCATION, filter.workflow_id)
            .filter("x.record ->> 'scheduler_id' = ?", filter.scheduler_id)
            .filter("x.record ->> 'scheduler_config_id' = ?", filter.scheduler_config_id)
            .filter("x.status = ?", filter.status);
        self.page(selection, paging).await
    }

    /// Those that are pending or active.
    pub async fn live_allocations(&self, workflow: WorkflowId) -> Result<Vec<Allocation>> {
        let query = sqlx::query(
            "SELECT * FROM allocations WHERE workflow_id = ? AND status IN ('pending', 'active') ORDER BY id",
        );
        query.bind(workflow.0).fetch_all(&self.readers).await?.iter().map(allocation).collect()
    }

    /// Stores the allocations, and with them marks the action as executed. If it already is, none is stored.
    pub async fn add_allocations(
        &self,
        mut new: Vec<Tracked>,
        claim: Option<ActionId>,
    ) -> Result<Vec<Tracked>> {
        let mut transaction = self.write().await?;
        if let Some(action) = claim
            && !set_executed(&mut transaction, action, Some(crate::create::now())).await?
        {
            return Ok(Vec::new());
        }
        for Tracked { record, tracking } in &mut new {
            let insert =
                sqlx::query("INSERT INTO allocations (workflow_id, record, tracking) VALUES (?, ?, ?)");
            let insert = insert.bind(record.workflow_id.0).bind(json(record)).bind(json(tracking));
            record.id = AllocationId(insert.execute(&mut *transaction).await?.last_insert_rowid());
        }
        transaction.commit().await?;
        Ok(new)
    }

    pub async fn save_allocation(&self, Tracked { record, tracking }: &Tracked) -> Result<()> {
        let mut transaction = self.write().await?;
        let update = sqlx::query("UPDATE allocations SET record = ?, tracking = ? WHERE id = ?");
        update.bind(json(record)).bind(json(tracking)).bind(record.id.0).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// Removes the allocations, and with them arms the action again.
    pub async fn remove_allocations(&self, ids: &[AllocationId], rearm: Option<ActionId>) -> Result<()> {
        let mut transaction = self.write().await?;
        let delete = sqlx::query("DELETE FROM allocations WHERE id IN (SELECT value FROM json_each(?))");
        delete.bind(json(&ids)).execute(&mut *transaction).await?;
        if let Some(action) = rearm {
            set_executed(&mut transaction, action, None).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// The workers that have served the workflow from its allocations, oldest first.
    pub async fn allocation_workers(&self, workflow: WorkflowId) -> Result<Vec<AllocationWorker>> {
        let query = sqlx::query(
            "SELECT w.id, profile, w.started_at, w.ended_at, coalesce(held.jobs, 0) AS held_jobs
             FROM workers w LEFT JOIN (
                 SELECT worker_id, count(*) AS jobs FROM jobs WHERE workflow_id = ?1 AND status IN (3, 4) GROUP BY 1
             ) held ON held.worker_id = w.id
             WHERE w.id IN (SELECT worker_id FROM worker_stints WHERE workflow_id = ?1)
               AND profile ->> 'allocation_id' NOT NULL
             ORDER BY w.id",
        );
        query.bind(workflow.0).fetch_all(&self.readers).await?.iter().map(worker).collect()
    }

    /// The workers that have left Slurm jobs of the user's own, and for whose time there is no record yet.
    pub async fn unrecorded_slurm_workers(&self) -> Result<Vec<(WorkflowId, AllocationWorker)>> {
        let query = sqlx::query(
            "SELECT s.workflow_id, w.id, profile, s.started_at, s.ended_at, 0 AS held_jobs
             FROM worker_stints s JOIN workers w ON w.id = s.worker_id JOIN workflows f ON f.id = s.workflow_id
             WHERE f.is_visible AND s.ended_at NOT NULL
               AND profile ->> 'slurm_job_id' NOT NULL AND profile ->> 'allocation_id' IS NULL
               AND NOT EXISTS (
                   SELECT 1 FROM allocations a WHERE a.workflow_id = s.workflow_id
                     AND a.record ->> 'scheduler_id' = CAST(profile ->> 'slurm_job_id' AS INTEGER)
                     AND coalesce(a.record ->> 'ended_at' >= s.started_at, 1)
               )",
        );
        let rows = query.fetch_all(&self.readers).await?;
        rows.iter().map(|row| Ok((WorkflowId(row.try_get("workflow_id")?), worker(row)?))).collect()
    }

    /// Whether any of these workers has a result to show.
    pub async fn have_run_jobs(&self, workflow: WorkflowId, workers: &[WorkerId]) -> Result<bool> {
        let query = sqlx::query(
            "SELECT 1 FROM results WHERE workflow_id = ? AND worker_id IN (SELECT value FROM json_each(?))
             ORDER BY id DESC LIMIT 1",
        );
        Ok(query.bind(workflow.0).bind(json(&workers)).fetch_optional(&self.readers).await?.is_some())
    }
}
