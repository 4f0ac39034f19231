//! Reading and editing jobs.

use weft_model::{
    JobId, WorkflowId,
    records::{Deleted, InWorkflow, Job, JobDependency, JobFilter, JobIds, Page, Paging, RunningJob},
};

use super::prelude::*;
use crate::commands::{Create, DeleteAllJobs, DeleteJob, UpdateJob};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_jobs, create_job, delete_jobs))
        .routes(routes!(get_job, update_job, delete_job))
        .routes(routes!(list_job_ids))
        .routes(routes!(list_matching_job_ids))
        .routes(routes!(list_running_jobs))
        .routes(routes!(list_job_dependencies))
}

/// List a workflow's jobs.
#[utoipa::path(get, path = "/jobs", params(JobFilter, Paging),
    responses((status = 200, body = Page<Job>)))]
async fn list_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<JobFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<Job>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.jobs(&filter, &paging).await?))
}

/// Add a job to a workflow. It also waits for the writers of what it reads, from the next initialization on.
#[utoipa::path(post, path = "/jobs", request_body = Job, responses((status = 200, body = Job)))]
async fn create_job(State(app): State<AppState>, caller: Caller, Json(job): Json<Job>) -> ApiResult<Job> {
    caller.require(Right::Operate, job.workflow_id).await?;
    Ok(Json(app.control.execute(job.workflow_id, Create(vec![job])).await?.remove(0)))
}

/// Delete all of a workflow's jobs with their results, unless one is pending or running.
#[utoipa::path(delete, path = "/jobs", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    Ok(Json(Deleted::new(app.control.execute(workflow_id, DeleteAllJobs).await?, "jobs")))
}

/// Delete a job that is not pending or running, with its results. Its dependents no longer wait for it.
#[utoipa::path(delete, path = "/jobs/{id}", responses((status = 200, body = Job)))]
async fn delete_job(State(app): State<AppState>, caller: Caller, Path(id): Path<JobId>) -> ApiResult<Job> {
    let workflow = caller.require_on_job(Right::Operate, id).await?;
    Ok(Json(app.control.execute(workflow, DeleteJob(id)).await?))
}

/// Read a job, with the ids of everything that it links to.
#[utoipa::path(get, path = "/jobs/{id}", responses((status = 200, body = Job)))]
async fn get_job(State(app): State<AppState>, caller: Caller, Path(id): Path<JobId>) -> ApiResult<Job> {
    caller.require_on_job(Right::View, id).await?;
    Ok(Json(app.store.job(id).await?))
}

/// Change a job. Its command cannot change while it is pending or running, nor its name and
/// dependencies once it is initialized. The only status that it can be given here is disabled.
#[utoipa::path(put, path = "/jobs/{id}", request_body = Job, responses((status = 200, body = Job)))]
async fn update_job(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
    mut patch: Patch<Job>,
) -> ApiResult<Job> {
    let workflow = caller.require_on_job(Right::Operate, id).await?;
    // The order of a list of ids means nothing.
    for ids in patch
        .fields
        .iter_mut()
        .filter(|(name, _)| name.ends_with("_ids"))
        .filter_map(|it| it.1.as_array_mut())
    {
        ids.sort_by_key(serde_json::Value::as_i64);
        ids.dedup();
    }
    Ok(Json(app.control.execute(workflow, UpdateJob { id, patch, user: caller.name() }).await?))
}

/// List the ids of all of a workflow's jobs.
#[utoipa::path(get, path = "/workflows/{id}/job_ids", responses((status = 200, body = JobIds)))]
async fn list_job_ids(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<JobIds> {
    list_matching_job_ids(State(app), caller, Query(JobFilter::all(id))).await
}

/// List the ids of all jobs that match.
#[utoipa::path(get, path = "/job_rows/ids", params(JobFilter), responses((status = 200, body = JobIds)))]
async fn list_matching_job_ids(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<JobFilter>,
) -> ApiResult<JobIds> {
    caller.require(Right::View, filter.workflow_id).await?;
    let job_ids = app.store.job_ids(&filter, &Paging::default()).await?;
    Ok(Json(JobIds { count: job_ids.len() as u64, job_ids }))
}

/// List the running jobs with their workers.
#[utoipa::path(get, path = "/workflows/{id}/running_jobs", params(Paging),
    responses((status = 200, body = Page<RunningJob>)))]
async fn list_running_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<RunningJob>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.running_jobs(id, &paging).await?))
}

/// List each job with each job that it waits for.
#[utoipa::path(get, path = "/workflows/{id}/job_dependencies", params(Paging),
    responses((status = 200, body = Page<JobDependency>)))]
async fn list_job_dependencies(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<JobDependency>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.job_dependencies(id, &paging).await?))
}
