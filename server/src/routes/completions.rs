//! What a runner says of the jobs that it has claimed.

use std::collections::HashSet;

use serde::Deserialize;
use utoipa::IntoParams;
use weft_model::{
    JobId, JobStatus, WorkerId, WorkflowId,
    attempts::Report,
    records::{CompletedJobs, Completion, Completions, Job, JobResult},
};
use weft_store::StoreError;

use super::prelude::*;
use crate::{
    commands::{CheckedCompletion, CompleteClaimed, ForceStatus, RetryClaimed, StartClaimed},
    extract::large_bodies,
};

pub(super) fn routes() -> Routes {
    (Routes::new().routes(routes!(batch_complete_jobs)).layer(large_bodies()))
        .routes(routes!(start_job))
        .routes(routes!(complete_job))
        .routes(routes!(manage_status_change))
        .routes(routes!(retry_job))
}

/// The job without the lists of what it waits for, which may be too long to send.
async fn reply(app: &AppState, workflow: WorkflowId, id: JobId) -> ApiResult<Job> {
    let job = app.store.jobs_with_outputs(workflow, &[id]).await?.pop();
    job.map(Json).ok_or_else(|| ApiError::not_found(format!("there is no job {id}")))
}

/// Make a pending job running.
#[utoipa::path(put, path = "/jobs/{id}/start_job/{run_id}/{compute_node_id}", tag = "runners",
    responses((status = 200, body = Job)))]
async fn start_job(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, run_id, compute_node_id)): Path<(JobId, u32, WorkerId)>,
) -> ApiResult<Job> {
    let workflow = caller.require_on_job(Right::Work, id).await?;
    app.control.execute(workflow, StartClaimed { job: id, run_id, runner: compute_node_id }).await?;
    reply(&app, workflow, id).await
}

/// End a job with this status, and store the result as that of its present attempt.
#[utoipa::path(post, path = "/jobs/{id}/complete_job/{status}/{run_id}", tag = "runners",
    params(("status" = JobStatus, Path)), request_body = JobResult, responses((status = 200, body = Job)))]
async fn complete_job(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, status, run_id)): Path<(JobId, JobStatus, u32)>,
    Json(result): Json<JobResult>,
) -> ApiResult<Job> {
    let workflow = caller.require_on_job(Right::Work, id).await?;
    match complete(&app, workflow, vec![Completion { job_id: id, run_id, status, result }])
        .await?
        .errors
        .pop()
    {
        Some(refusal) => Err(ApiError::invalid(refusal.message)),
        None => reply(&app, workflow, id).await,
    }
}

/// End many jobs in one transaction. An entry that is refused does not hold the others back.
#[utoipa::path(post, path = "/workflows/{id}/batch_complete_jobs", tag = "runners", request_body = Completions,
    responses((status = 200, body = CompletedJobs)))]
async fn batch_complete_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(Completions { completions }): Json<Completions>,
) -> ApiResult<CompletedJobs> {
    caller.require(Right::Work, id).await?;
    Ok(Json(complete(&app, id, completions).await?))
}

async fn complete(
    app: &AppState,
    workflow: WorkflowId,
    completions: Vec<Completion>,
) -> Result<CompletedJobs, ApiError> {
    let (mut checked, mut known_nodes) = (Vec::new(), HashSet::new());
    for completion in completions {
        let node = completion.result.compute_node_id;
        let mut report = report_of(workflow, &completion);
        if !known_nodes.contains(&node) {
            match app.store.check_compute_node(workflow, node).await {
                Ok(()) => _ = known_nodes.insert(node),
                Err(StoreError::Invalid(message)) => report = report.and(Err(message)),
                Err(other) => return Err(other.into()),
            }
        }
        let Completion { job_id, status, .. } = completion;
        checked.push(CheckedCompletion { job_id, status, runner: node, report });
    }
    app.control.execute(workflow, CompleteClaimed(checked)).await
}

fn report_of(workflow: WorkflowId, completion: &Completion) -> Result<Report, String> {
    let Completion { job_id, run_id, status, result } = completion;
    if !status.is_finished() && *status != JobStatus::PendingFailed {
        return Err(format!(
            "`status` is {status}; a job ends as completed, failed, canceled, terminated or pending_failed"
        ));
    }
    let agreements = [
        ("job_id", result.job_id == *job_id),
        ("workflow_id", result.workflow_id == workflow),
        ("run_id", result.run_id == *run_id),
        ("status", result.status == *status),
    ];
    match agreements.into_iter().find(|(_, agrees)| !agrees) {
        Some((field, _)) => Err(format!("the result's `{field}` is not that of the request")),
        None => result.report(),
    }
}

/// Set a status that is not a finished one. Blocked and ready must agree with the job's dependencies.
#[utoipa::path(put, path = "/jobs/{id}/manage_status_change/{status}/{run_id}", tag = "runners",
    params(("status" = JobStatus, Path)), responses((status = 200, body = Job)))]
async fn manage_status_change(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, status, run_id)): Path<(JobId, JobStatus, u32)>,
) -> ApiResult<Job> {
    let workflow =
        caller.require_on_job(if status.is_active() { Right::Work } else { Right::Operate }, id).await?;
    if matches!(status, JobStatus::Blocked | JobStatus::Ready) {
        app.link_jobs(workflow).await?;
    }
    app.control.execute(workflow, ForceStatus { job: id, run_id, status }).await?;
    reply(&app, workflow, id).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RetryLimit {
    /// The limit on all attempts, the first included.
    max_retries: u32,
}

/// Make a running, failed or terminated job ready again, as its next attempt.
#[utoipa::path(post, path = "/jobs/{id}/retry/{run_id}", tag = "runners", params(RetryLimit),
    responses((status = 200, body = Job)))]
async fn retry_job(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, run_id)): Path<(JobId, u32)>,
    Query(RetryLimit { max_retries }): Query<RetryLimit>,
) -> ApiResult<Job> {
    let workflow = caller.require_on_job(Right::Operate, id).await?;
    app.control.execute(workflow, RetryClaimed { job: id, run_id, max_attempts: max_retries }).await?;
    reply(&app, workflow, id).await
}
