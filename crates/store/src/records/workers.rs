//! Workers, as the API's compute nodes.

use weft_model::{
    Millis, WorkerId, WorkflowId,
    protocol::{Folders, WorkerProfile},
    records::{ComputeNode, ComputeNodeFilter, NodeAllocation, Page, Paging, WorkflowFilter, rfc3339},
    units::format_runtime,
};

use super::workflow_selection;
use crate::{
    RecordKind, Result, Scope, Store,
    listing::{Record, Row, Selection},
};

pub(super) const GIB: f64 = (1_u64 << 30) as f64;

/// A field of the profile of the registration's worker.
macro_rules! profile {
    ($field:literal) => {
        concat!("(SELECT profile ->> '$.", $field, "' FROM workers WHERE id = x.worker_id)")
    };
}

/// A figure of that worker: a field of its record if it is a runner, or else this expression.
macro_rules! figure {
    ($field:literal, $($own:tt)*) => {
        ($field, concat!("(SELECT coalesce(record ->> '", $field, "', ", $($own)*, ") FROM workers WHERE id = x.worker_id)"))
    };
}

macro_rules! over_nodes {
    ($total:literal) => {
        concat!("(SELECT ", $total, " FROM json_each(profile, '$.nodes'))")
    };
}

pub(super) fn worker_type(profile: &WorkerProfile) -> String {
    if profile.slurm_job_id.is_some() { "slurm" } else { "local" }.to_owned()
}

impl Record for ComputeNode {
    const KIND: RecordKind = RecordKind::REGISTRATION;
    const KEY: &str = "worker_id";
    const COLUMNS: &str = "x.*, k.record, k.profile, k.usage, k.sample_count,
        k.is_lost AND coalesce(x.ended_at >= k.ended_at, 1) AS is_lost,
        iif(x.ended_at IS NULL, (SELECT count(*) FROM jobs j INDEXED BY jobs_by_status
            WHERE j.workflow_id = x.workflow_id AND j.status IN (3, 4) AND j.worker_id = x.worker_id), 0)
            AS active_jobs";
    const JOINS: &str = "JOIN workers k ON k.id = x.worker_id";
    const SORT_KEYS: &[(&str, &str)] = &[
        ("hostname", profile!("hostname")),
        ("pid", profile!("pid")),
        ("start_time", "x.started_at"),
        ("end_time", "x.ended_at"),
        ("duration_seconds", "x.ended_at - x.started_at"),
        ("is_active", "x.ended_at IS NULL"),
        figure!("num_cpus", over_nodes!("sum(value ->> 'num_cpus')")),
        figure!("num_gpus", over_nodes!("sum(value ->> 'num_gpus')")),
        figure!("num_nodes", over_nodes!("count(*)")),
        figure!("memory_gb", over_nodes!("total(value ->> 'memory_bytes') / (1 << 30)")),
        figure!("sample_count", "sample_count"),
        figure!("peak_memory_bytes", "usage ->> 'peak_memory_bytes'"),
        figure!("avg_memory_bytes", "usage ->> 'avg_memory_bytes'"),
        figure!("peak_cpu_percent", "usage ->> 'peak_cpu_percent'"),
        figure!("avg_cpu_percent", "usage ->> 'avg_cpu_percent'"),
    ];

    fn read(row: &Row) -> Result<Self> {
        if let Some(runner) = row.json::<Option<Self>>("record")? {
            return Ok(Self {
                active_jobs: row.get("active_jobs")?,
                started_at_ms: row.get("started_at")?,
                ..runner
            });
        }
        let profile: WorkerProfile = row.json("profile")?;
        let (started_at, ended_at): (Millis, Option<Millis>) = (row.get("started_at")?, row.get("ended_at")?);
        let seconds_until = |end: Millis| end.saturating_sub(started_at).max(0) as f64 / 1000.0;
        let nodes = profile.nodes.iter();
        Ok(Self {
            id: WorkerId(row.get("worker_id")?),
            workflow_id: row.workflow()?,
            pid: profile.pid,
            compute_node_type: worker_type(&profile),
            num_cpus: nodes.clone().map(|node| node.num_cpus).fold(0, u32::saturating_add),
            num_gpus: nodes.clone().map(|node| node.num_gpus).fold(0, u32::saturating_add),
            num_nodes: nodes.len() as u32,
            memory_gb: nodes.map(|node| node.memory_bytes as f64 / GIB).sum(),
            is_active: ended_at.is_none(),
            is_lost: row.get("is_lost")?,
            active_jobs: row.get("active_jobs")?,
            start_time: rfc3339(started_at),
            started_at_ms: started_at,
            end_time: ended_at.map(rfc3339),
            duration_seconds: ended_at.map(seconds_until),
            time_limit: profile.deadline.map(|deadline| format_runtime(seconds_until(deadline) as u64)),
            scheduler_config_id: profile.scheduler_id,
            scheduler: (profile.allocation_id.is_some() || profile.slurm_job_id.is_some()).then_some(
                NodeAllocation {
                    scheduler_id: profile.allocation_id,
                    slurm_job_id: profile.slurm_job_id,
                    others: Default::default(),
                },
            ),
            folders: Folders { work_dir: row.get("work_dir")?, output_dir: row.get("output_dir")? },
            sample_count: row.get("sample_count")?,
            usage: row.json("usage")?,
            hostname: profile.hostname,
            labels: profile.labels,
        })
    }
}

impl Store {
    pub async fn compute_nodes(
        &self,
        filter: &ComputeNodeFilter,
        paging: &Paging,
    ) -> Result<Page<ComputeNode>> {
        let registrations = Selection::in_workflow(RecordKind::REGISTRATION, filter.workflow_id)
            .containing(profile!("hostname"), &filter.hostname)
            .filter("(x.ended_at IS NULL) = ?", filter.is_active)
            .filter(concat!(profile!("allocation_id"), " = ?"), filter.scheduled_compute_node_id);
        self.page(registrations, paging).await
    }

    /// The worker's latest time with any workflow in the scope.
    pub async fn compute_node(&self, id: WorkerId, scope: &Scope) -> Result<ComputeNode> {
        let served = workflow_selection(&WorkflowFilter::default(), scope)
            .filter("x.id IN (SELECT workflow_id FROM worker_stints WHERE worker_id = ?)", Some(id));
        let sql = "SELECT workflow_id FROM worker_stints
                   WHERE worker_id = ? AND workflow_id IN (SELECT value FROM json_each(?))
                   ORDER BY started_at DESC LIMIT 1";
        let not_found = || RecordKind::REGISTRATION.not_found(id.0);
        let workflows = self.ids(&served).await?;
        let workflow =
            self.rows(sql, values![id, workflows]).await?.pop().ok_or_else(not_found)?.workflow()?;
        self.registration(workflow, id).await
    }

    /// The worker's time with this workflow.
    pub async fn registration(&self, workflow: WorkflowId, id: WorkerId) -> Result<ComputeNode> {
        let registration =
            Selection::in_workflow(RecordKind::REGISTRATION, workflow).filter("x.worker_id = ?", Some(id));
        self.page(registration, &Paging::default())
            .await?
            .items
            .pop()
            .ok_or(RecordKind::REGISTRATION.not_found(id.0))
    }

    /// The profiles of the workers that serve the workflow now.
    pub async fn serving_workers(&self, workflow: WorkflowId) -> Result<Vec<WorkerProfile>> {
        // As one row, since each crosses from SQLite's thread by itself.
        let sql = "SELECT '[' || group_concat(k.profile) || ']' AS profiles
                   FROM worker_stints s JOIN workers k ON k.id = s.worker_id
                   WHERE s.workflow_id = ? AND s.ended_at IS NULL";
        self.rows(sql, values![workflow]).await?.first().map_or(Ok(Vec::new()), |row| row.json("profiles"))
    }

    pub async fn needs_labeled_workers(&self, workflow: WorkflowId) -> Result<bool> {
        let sql = "SELECT 1 FROM jobs INDEXED BY jobs_with_labels WHERE workflow_id = ? AND labels IS NOT NULL LIMIT 1";
        Ok(!self.rows(sql, values![workflow]).await?.is_empty())
    }

    pub async fn worker_profile(&self, id: WorkerId) -> Result<Option<WorkerProfile>> {
        let rows = self.rows("SELECT profile FROM workers WHERE id = ?", values![id]).await?;
        rows.first().map(|row| row.json("profile")).transpose()
    }
}
