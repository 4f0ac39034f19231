//! Routes that steer, explain, add and reconcile single jobs.

use weft_model::{
    JobId, WorkflowId,
    control::{JobControl, JobControlOutcome, Reconcile, Reconciled, SpawnRequest, Spawned, Why},
};

use super::prelude::*;
use crate::{
    commands::{RecordReports, SpawnJobs},
    extract::large_bodies,
};

pub(super) fn routes() -> Routes {
    (Routes::new()
        .routes(routes!(control_jobs))
        .routes(routes!(reconcile))
        .routes(routes!(spawn_jobs))
        .layer(large_bodies()))
    .routes(routes!(why))
}

/// Retry, cancel, terminate, disable, enable, fail or reset chosen jobs, while the rest go on.
#[utoipa::path(post, path = "/workflows/{id}/control_jobs", tag = "runs", request_body = JobControl, responses((status = 200, body = JobControlOutcome)))]
async fn control_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<JobControl>,
) -> ApiResult<JobControlOutcome> {
    caller.require(Right::Operate, id).await?;
    Ok(Json(app.control_jobs(id, request, &caller.user()).await?))
}

/// Say why a job is not running.
#[utoipa::path(get, path = "/jobs/{id}/why", tag = "jobs", responses((status = 200, body = Why)))]
async fn why(State(app): State<AppState>, caller: Caller, Path(id): Path<JobId>) -> ApiResult<Why> {
    let workflow = caller.require_on_job(Right::View, id).await?;
    Ok(Json(app.why(workflow, id).await?))
}

/// Add jobs that wait for a running one. Repeating a call changes nothing.
#[utoipa::path(post, path = "/jobs/{id}/spawn_jobs", tag = "jobs", request_body = SpawnRequest, responses((status = 200, body = Spawned)))]
async fn spawn_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
    Json(request): Json<SpawnRequest>,
) -> ApiResult<Spawned> {
    let workflow = caller.require_on_job(Right::Operate, id).await?;
    Ok(Json(app.control.execute(workflow, SpawnJobs { caller: id, request }).await?))
}

/// Record results from workers' journals. Those that are stored already, or overtaken, are rejected.
#[utoipa::path(post, path = "/workflows/{id}/reconcile", tag = "runs", request_body = Reconcile, responses((status = 200, body = Reconciled)))]
async fn reconcile(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(Reconcile { reports }): Json<Reconcile>,
) -> ApiResult<Reconciled> {
    caller.require(Right::Work, id).await?;
    let total = reports.len() as u64;
    let accepted = app.control.execute(id, RecordReports(reports)).await?;
    Ok(Json(Reconciled { accepted, rejected: total - accepted }))
}
