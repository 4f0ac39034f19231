//! What programs do that claim and run jobs over HTTP, and the results that they keep.

use weft_engine::Offer;
use weft_model::{
    JobId, JobStatus, WorkerId,
    attempts::Report,
    control::JobRefusal,
    records::{CompletedJobs, ComputeNode, JobResult},
};
use weft_store::Scope;

use super::{Command, Context, Create, Requires, Result, Update};

const NODE_FIELDS: &[&str] = &[
    "hostname",
    "pid",
    "compute_node_type",
    "num_cpus",
    "num_gpus",
    "num_nodes",
    "memory_gb",
    "labels",
    "is_active",
    "start_time",
    "end_time",
    "duration_seconds",
    "time_limit",
    "scheduler_config_id",
    "scheduler",
    "work_dir",
    "output_dir",
    "sample_count",
    "peak_memory_bytes",
    "avg_memory_bytes",
    "peak_cpu_percent",
    "avg_cpu_percent",
    // The server's own figure, which may have moved since the record was read.
    "active_jobs",
];

const RESULT_FIELDS: &[&str] = &[
    "compute_node_id",
    "status",
    "return_code",
    "reason",
    "exec_time_minutes",
    "completion_time",
    "peak_memory_bytes",
    "avg_memory_bytes",
    "peak_cpu_percent",
    "avg_cpu_percent",
    "cpu_seconds",
    "message",
    "last_error_line",
];

impl Command for Create<ComputeNode> {
    type Reply = ComputeNode;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    /// Its id must come from [`super::ReserveWorkerIds`].
    async fn apply(self, cx: &mut Context<'_>) -> Result<ComputeNode> {
        cx.store.save_runner(&self.0).await?;
        Ok(cx.store.compute_node(self.0.id, &Scope::only(cx.workflow)).await?)
    }
}

/// When the runner is no longer active, the jobs that it has started go back to the queue.
impl Command for Update<ComputeNode> {
    /// The record, and whether the runner has just stopped.
    type Reply = (ComputeNode, bool);

    async fn apply(self, cx: &mut Context<'_>) -> Result<Self::Reply> {
        let (id, scope) = (WorkerId(self.id), Scope::only(cx.workflow));
        cx.store.check_runner(cx.workflow, id).await?;
        let before = cx.store.compute_node(id, &scope).await?;
        let after = self.patch.apply(&before, NODE_FIELDS)?;
        cx.store.save_runner(&after).await?;
        if !after.is_active {
            cx.change(|engine, workflow| engine.release_claims(workflow, id))?;
            cx.flush().await?;
        }
        Ok((cx.store.compute_node(id, &scope).await?, before.is_active && !after.is_active))
    }
}

pub(crate) struct ClaimJobs(pub Offer);

impl Command for ClaimJobs {
    /// The jobs, and why the workflow gives out none whatever the offer.
    type Reply = (Vec<JobId>, Option<&'static str>);

    async fn apply(self, cx: &mut Context<'_>) -> Result<Self::Reply> {
        let reason = cx.engine().why_no_claims(cx.workflow)?;
        let jobs = cx.change(|engine, workflow| engine.claim(workflow, self.0))?;
        cx.store.hash_inputs(&jobs).await?;
        Ok((jobs, reason))
    }
}

pub(crate) struct StartClaimed {
    pub job: JobId,
    pub run_id: u32,
    pub runner: WorkerId,
}

impl Command for StartClaimed {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.store.check_runner(cx.workflow, self.runner).await?;
        cx.change(|engine, workflow| engine.start_claimed(workflow, self.job, self.run_id, self.runner))
    }
}

/// The end of a job as a runner has told it. `report` holds the reason if it has been refused already.
pub(crate) struct CheckedCompletion {
    pub job_id: JobId,
    pub status: JobStatus,
    pub runner: WorkerId,
    pub report: std::result::Result<Report, String>,
}

/// One that is refused does not hold the others back.
pub(crate) struct CompleteClaimed(pub Vec<CheckedCompletion>);

impl Command for CompleteClaimed {
    type Reply = CompletedJobs;

    async fn apply(self, cx: &mut Context<'_>) -> Result<CompletedJobs> {
        let (mut outcome, mut unclaimed) = (CompletedJobs::default(), Vec::new());
        for CheckedCompletion { job_id, status, runner, report } in self.0 {
            let complete = |report| {
                cx.change(|engine, _| engine.complete_claimed(report, status, runner))
                    .map_err(|it| it.to_string())
            };
            match report.and_then(complete) {
                Ok(was_claimed) => {
                    outcome.completed.push(job_id);
                    unclaimed.extend((!was_claimed).then_some(job_id));
                }
                Err(message) => outcome.errors.push(JobRefusal { job_id, message }),
            }
        }
        cx.store.hash_inputs(&unclaimed).await?;
        Ok(outcome)
    }
}

pub(crate) struct RetryClaimed {
    pub job: JobId,
    pub run_id: u32,
    pub max_attempts: u32,
}

impl Command for RetryClaimed {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.retry_claimed(workflow, self.job, self.run_id, self.max_attempts))
    }
}

pub(crate) struct ForceStatus {
    pub job: JobId,
    pub run_id: u32,
    pub status: JobStatus,
}

impl Command for ForceStatus {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.force_status(workflow, self.job, self.run_id, self.status))
    }
}

impl Command for Create<JobResult> {
    type Reply = JobResult;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<JobResult> {
        let id = cx.store.save_result(&self.0).await?;
        Ok(cx.store.result(id).await?)
    }
}

impl Command for Update<JobResult> {
    type Reply = JobResult;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<JobResult> {
        let changed = self.patch.apply(&cx.store.result(self.id).await?, RESULT_FIELDS)?;
        Create(changed).apply(cx).await
    }
}

/// Gives the result as it was. Its job keeps its status.
pub(crate) struct DeleteResult(pub i64);

impl Command for DeleteResult {
    type Reply = JobResult;

    async fn apply(self, cx: &mut Context<'_>) -> Result<JobResult> {
        let deleted = cx.store.result(self.0).await?;
        if cx.store.delete_result(&deleted).await? {
            cx.change(|engine, workflow| engine.forget_results(workflow, Some(deleted.job_id)))?;
        }
        Ok(deleted)
    }
}

/// Says how many there were.
pub(crate) struct DeleteAllResults;

impl Command for DeleteAllResults {
    type Reply = u64;

    async fn apply(self, cx: &mut Context<'_>) -> Result<u64> {
        let count = cx.store.delete_all_results(cx.workflow).await?;
        cx.change(|engine, workflow| engine.forget_results(workflow, None))?;
        Ok(count)
    }
}
