//! Workflows and their groups at a glance, read from the stored counts.

use std::collections::BTreeMap;

use weft_model::{
    GroupId, JobId, JobStatus, Millis, WorkflowId,
    records::{Page, Paging, WorkflowFilter, WorkflowState, WorkflowStatus},
    slurm::AllocationStatus,
    status::StatusCounts,
    views::{Group, GroupGraph, WorkflowSummary},
};

use crate::{
    RecordKind, Result, Scope, Store,
    create::now,
    listing::{Record, Row, status_of},
    records::workflow_selection,
};

macro_rules! state {
    () => {
        "(SELECT CASE WHEN x.is_canceled THEN 'canceled'
                      WHEN total(jobs) = 0 AND x.run_id = 0 THEN 'uninitialized'
                      WHEN total(jobs) FILTER (WHERE status NOT IN (5, 6, 7, 8, 9)) = 0 AND x.settings ->> '$.open'
                          THEN iif(x.is_paused, 'paused', 'waiting')
                      WHEN total(jobs) FILTER (WHERE status NOT IN (5, 9)) = 0 THEN 'completed'
                      WHEN total(jobs) FILTER (WHERE status NOT IN (5, 6, 7, 8, 9)) = 0 THEN 'failed'
                      WHEN total(jobs) FILTER (WHERE status NOT IN (0, 9)) = 0 THEN 'uninitialized'
                      WHEN x.is_paused THEN 'paused'
                      WHEN total(jobs) FILTER (WHERE status IN (3, 4)) > 0 THEN 'running'
                      ELSE 'waiting' END
          FROM group_counts WHERE workflow_id = x.id)"
    };
}

/// The `WorkflowState` of the workflow `x`.
pub(crate) const WORKFLOW_STATE: &str = state!();

/// The jobs of a group by status, and the time that those took which completed.
#[derive(Clone, Copy, Default)]
struct Tally {
    counts: StatusCounts,
    completed_ms: i64,
}

impl Tally {
    fn mean_exec_ms(&self) -> Option<i64> {
        self.completed_ms.checked_div(self.counts[JobStatus::Completed] as i64)
    }

    /// Reads a JSON array of `[group, status, jobs, exec_ms]`.
    fn by_group(row: &Row) -> Result<BTreeMap<i64, Self>> {
        let mut tallies = BTreeMap::<i64, Self>::new();
        for (group, code, jobs, exec_ms) in row.json::<Vec<(i64, i64, u64, i64)>>("counts")? {
            let (tally, status) = (tallies.entry(group).or_default(), status_of(code)?);
            tally.counts[status] = jobs;
            tally.completed_ms += if status == JobStatus::Completed { exec_ms } else { 0 };
        }
        Ok(tallies)
    }
}

/// The work that is left, at each group's pace so far, spread over as many jobs as run now.
fn estimate_remaining_ms(groups: &BTreeMap<i64, Tally>, whole: &Tally) -> Option<i64> {
    let overall_mean = whole.mean_exec_ms()?;
    let work_left = |group: &Tally| {
        let waiting = group.counts[JobStatus::Blocked] + group.counts[JobStatus::Ready];
        let half_done = group.counts.count_where(JobStatus::is_active);
        (waiting as f64 + half_done as f64 / 2.0) * group.mean_exec_ms().unwrap_or(overall_mean) as f64
    };
    let at_once = whole.counts.count_where(JobStatus::is_active).max(1);
    Some((groups.values().map(work_left).sum::<f64>() / at_once as f64) as i64)
}

impl Record for WorkflowSummary {
    const KIND: RecordKind = RecordKind::WORKFLOW;
    const COLUMNS: &str = concat!(
        "x.id, x.name, x.user, x.project, substr(x.description, 1, 300) AS description, x.run_id, x.is_paused,
         x.is_archived, x.created_at, x.started_at, x.finished_at, coalesce(x.settings ->> '$.open', 0) AS is_open,
         coalesce(x.placement ->> '$.folders.work_dir', x.submission_directory) AS work_dir,
         (SELECT json_group_array(json_array(group_id, status, jobs, exec_ms))
          FROM group_counts WHERE workflow_id = x.id AND jobs > 0) AS counts,
         (SELECT count(*) FROM worker_stints WHERE workflow_id = x.id AND ended_at IS NULL) AS active_workers,
         EXISTS (SELECT 1 FROM slurm_schedulers WHERE workflow_id = x.id) AS has_schedulers,
         EXISTS (SELECT 1 FROM allocations WHERE workflow_id = x.id AND record ->> 'scheduler_type' = 'backend')
            AS has_backend_allocations, ",
        state!(),
        " AS state"
    );
    const SORT_KEYS: &[(&str, &str)] = &[
        ("name", "x.name COLLATE NOCASE"),
        ("user", "x.user"),
        ("project", "x.project"),
        ("timestamp", "x.created_at"),
        ("description", "x.description"),
        ("run_id", "x.run_id"),
        ("is_archived", "x.is_archived"),
        ("is_canceled", "x.is_canceled"),
        ("created_at", "x.created_at"),
        ("started_at", "x.started_at"),
        ("finished_at", "x.finished_at"),
        ("state", WORKFLOW_STATE),
        ("total_jobs", "(SELECT total(jobs) FROM group_counts WHERE workflow_id = x.id)"),
        (
            "progress",
            "(SELECT total(jobs) FILTER (WHERE status IN (5, 6, 7, 8, 9)) / total(jobs)
              FROM group_counts WHERE workflow_id = x.id)",
        ),
        ("elapsed_ms", "coalesce(x.finished_at, unixepoch() * 1000) - x.started_at"),
    ];

    fn read(row: &Row) -> Result<Self> {
        let groups = Tally::by_group(row)?;
        let whole = Tally {
            counts: groups.values().flat_map(|group| group.counts.iter()).collect(),
            completed_ms: groups.values().map(|group| group.completed_ms).fold(0, i64::saturating_add),
        };
        let state = row.word("state")?;
        let (started_at, finished_at): (Option<Millis>, Option<Millis>) =
            (row.get("started_at")?, row.get("finished_at")?);
        Ok(Self {
            id: WorkflowId(row.get("id")?),
            name: row.get("name")?,
            user: row.get("user")?,
            project: row.get("project")?,
            description: row.get("description")?,
            state,
            counts: whole.counts,
            run_id: row.get("run_id")?,
            is_paused: row.get("is_paused")?,
            is_open: row.get("is_open")?,
            is_archived: row.get("is_archived")?,
            created_at: row.get("created_at")?,
            started_at,
            finished_at,
            elapsed_ms: started_at.map(|start| finished_at.unwrap_or_else(now).saturating_sub(start).max(0)),
            estimated_remaining_ms: estimate_remaining_ms(&groups, &whole)
                .filter(|_| state == WorkflowState::Running),
            active_workers: row.get("active_workers")?,
            has_schedulers: row.get("has_schedulers")?,
            has_backend_allocations: row.get("has_backend_allocations")?,
            work_dir: row.get("work_dir")?,
        })
    }
}

impl Store {
    pub async fn workflow_summary(&self, id: WorkflowId) -> Result<WorkflowSummary> {
        self.summaries_of(&[id]).await?.pop().ok_or(RecordKind::WORKFLOW.not_found(id.0))
    }

    /// Of those among the workflows that are visible.
    pub async fn summaries_of(&self, ids: &[WorkflowId]) -> Result<Vec<WorkflowSummary>> {
        let visible = workflow_selection(&WorkflowFilter::default(), &Scope::default());
        let wanted = visible.filter("x.id IN (SELECT value FROM json_each(?))", Some(ids));
        self.records(&self.ids(&wanted).await?).await
    }

    pub async fn workflow_summaries(
        &self,
        filter: &WorkflowFilter,
        scope: &Scope,
        paging: &Paging,
    ) -> Result<Page<WorkflowSummary>> {
        self.page(workflow_selection(filter, scope), paging).await
    }

    /// Without what only the engine knows: which ready jobs no worker can take.
    pub async fn workflow_status(&self, id: WorkflowId) -> Result<WorkflowStatus> {
        let summary = self.workflow_summary(id).await?;
        let exec_ms: f64 =
            sqlx::query_scalar("SELECT total(exec_ms) FROM group_counts WHERE workflow_id = ?")
                .bind(id.0)
                .fetch_one(&self.readers)
                .await?;
        let (is_canceled, is_complete) = (summary.state == WorkflowState::Canceled, summary.is_over());
        let allocations = self.live_allocations(id).await?;
        let active =
            allocations.iter().filter(|allocation| allocation.status == AllocationStatus::Active).count();
        Ok(WorkflowStatus {
            workflow_id: id,
            workflow_name: summary.name,
            workflow_user: summary.user,
            run_id: summary.run_id,
            total_jobs: summary.counts.total(),
            jobs_by_status: summary.counts,
            total_exec_time_minutes: exec_ms / 60_000.0,
            active_compute_nodes: summary.active_workers,
            active_scheduled_nodes: active as u64,
            pending_scheduled_nodes: (allocations.len() - active) as u64,
            is_complete,
            is_canceled,
            is_paused: summary.is_paused,
            walltime_seconds: summary.elapsed_ms.map(|millis| millis as f64 / 1000.0),
            ..WorkflowStatus::default()
        })
    }

    pub async fn groups(&self, workflow: WorkflowId) -> Result<Vec<Group>> {
        let sql = "SELECT g.*, (SELECT json_group_array(json_array(group_id, status, jobs, exec_ms)) FROM group_counts c
                                WHERE (c.workflow_id, c.group_id) = (g.workflow_id, g.group_id) AND jobs > 0) AS counts
                   FROM job_groups g WHERE workflow_id = ? ORDER BY group_id";
        let group = |row: &Row| {
            let tally = Tally::by_group(row)?.into_values().next().unwrap_or_default();
            Ok(Group {
                id: GroupId(row.get("group_id")?),
                name: row.get("name")?,
                counts: tally.counts,
                parameter_names: row.json("parameter_names")?,
                first_job_id: JobId(row.get("first_job_id")?),
                mean_exec_ms: tally.mean_exec_ms(),
            })
        };
        self.rows(sql, values![workflow]).await?.iter().map(group).collect()
    }

    pub async fn group_graph(&self, workflow: WorkflowId) -> Result<GroupGraph> {
        let sql = "SELECT json_group_array(json_array(from_group, to_group)) FROM group_edges WHERE workflow_id = ?";
        let edges: String = sqlx::query_scalar(sql).bind(workflow.0).fetch_one(&self.readers).await?;
        Ok(GroupGraph { groups: self.groups(workflow).await?, edges: serde_json::from_str(&edges)? })
    }

    pub(crate) async fn group(&self, workflow: WorkflowId, id: GroupId) -> Result<Group> {
        let found = self.groups(workflow).await?.into_iter().find(|group| group.id == id);
        found.ok_or(crate::StoreError::NotFound { kind: "group", id: id.0 })
    }
}
