//! Routes that start, steer and end a workflow's runs.

use axum::response::{IntoResponse, Response};
use futures_util::TryFutureExt;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};
use weft_model::{
    JobStatus, WorkflowId,
    control::{Limits, RunOnServer, RunPlan, RunRequest},
    protocol::Folders,
    records::{Task, Workflow},
    slurm::Cancellation,
};

use super::{initializing::as_task, prelude::*};
use crate::{
    commands::{self, SetLimits, SetPaused},
    control::RunKind,
    extract::large_bodies,
};

pub(super) fn routes() -> Routes {
    // A caller on another host sends the time of each of the workflow's files.
    (Routes::new()
        .routes(routes!(initialize))
        .routes(routes!(reinitialize))
        .routes(routes!(rerun))
        .layer(large_bodies()))
    .routes(routes!(run_on_server))
    .routes(routes!(pause_workflow))
    .routes(routes!(resume_workflow))
    .routes(routes!(set_limits))
    .routes(routes!(cancel_workflow))
    .routes(routes!(delete_workflow))
    .routes(routes!(reset_status))
    .routes(routes!(reset_job_status))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct Manner {
    /// Answer at once, with a task.
    #[serde(rename = "async")]
    is_async: bool,
}

async fn start(
    app: AppState,
    caller: Caller,
    id: WorkflowId,
    kind: RunKind,
    manner: Manner,
    request: RunRequest,
) -> Result<Response, ApiError> {
    caller.require(Right::Operate, id).await?;
    let parameters = json!({"kind": format!("{kind:?}"), "force": request.force, "dry_run": request.dry_run});
    let (state, user) = (app.clone(), caller.actor());
    let work = async move { state.start_run(id, kind, request, &user).await };
    match manner.is_async {
        true => as_task(&app, id, "initialize_jobs", parameters, work.map_ok(drop)).await,
        false => Ok(Json(work.await?).into_response()),
    }
}

/// Start a run of every job, from scratch.
#[utoipa::path(post, path = "/workflows/{id}/initialize", tag = "runs", params(Manner), request_body = RunRequest,
    responses((status = 200, body = RunPlan), (status = 202, body = Task)))]
async fn initialize(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(manner): Query<Manner>,
    Json(request): Json<RunRequest>,
) -> Result<Response, ApiError> {
    start(app, caller, id, RunKind::Initialize, manner, request).await
}

/// Start a run of what changed and what depends on that. Failed and canceled jobs stay as they are.
#[utoipa::path(post, path = "/workflows/{id}/reinitialize", tag = "runs", params(Manner), request_body = RunRequest,
    responses((status = 200, body = RunPlan), (status = 202, body = Task)))]
async fn reinitialize(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(manner): Query<Manner>,
    Json(request): Json<RunRequest>,
) -> Result<Response, ApiError> {
    start(app, caller, id, RunKind::Reinitialize, manner, request).await
}

/// Start a run of what failed, what changed and what depends on those.
#[utoipa::path(post, path = "/workflows/{id}/rerun", tag = "runs", params(Manner), request_body = RunRequest,
    responses((status = 200, body = RunPlan), (status = 202, body = Task)))]
async fn rerun(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(manner): Query<Manner>,
    Json(request): Json<RunRequest>,
) -> Result<Response, ApiError> {
    start(app, caller, id, RunKind::Rerun, manner, request).await
}

/// Run the workflow on the server's own worker.
#[utoipa::path(post, path = "/workflows/{id}/run", tag = "runs", request_body = RunOnServer, responses((status = 200, body = Folders)))]
async fn run_on_server(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<RunOnServer>,
) -> ApiResult<Folders> {
    caller.require(Right::Operate, id).await?;
    let account = caller.require_server_account()?;
    let folders = app.run_on_server(id, request, &caller.user(), account).await?;
    caller.record_audit_entry(id, "run_on_server", serde_json::json!({})).await?;
    Ok(Json(folders))
}

async fn set_paused(app: AppState, caller: Caller, id: WorkflowId, is_paused: bool) -> ApiResult<Workflow> {
    caller.require(Right::Operate, id).await?;
    app.control.execute(id, SetPaused { is_paused, user: caller.user() }).await?;
    Ok(Json(app.store.workflow(id).await?))
}

/// Start no more jobs until the workflow is resumed. Those that run go on.
#[utoipa::path(post, path = "/workflows/{id}/pause", tag = "runs", responses((status = 200, body = Workflow)))]
async fn pause_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Workflow> {
    set_paused(app, caller, id, true).await
}

/// Go on with a paused workflow.
#[utoipa::path(post, path = "/workflows/{id}/resume", tag = "runs", responses((status = 200, body = Workflow)))]
async fn resume_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Workflow> {
    set_paused(app, caller, id, false).await
}

/// Cap the jobs that run at once, stop at the first failure, or choose the back end.
#[utoipa::path(put, path = "/workflows/{id}/limits", tag = "runs", request_body = Limits, responses((status = 200, body = Workflow)))]
async fn set_limits(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(limits): Json<Limits>,
) -> ApiResult<Workflow> {
    caller.require(Right::Operate, id).await?;
    if let Some(fault) = limits.backend.as_deref().and_then(weft_model::backends::name_fault) {
        return Err(ApiError::invalid(fault));
    }
    if limits.backend.is_some() && limits.backend != app.store.workflow(id).await?.settings.backend {
        caller.require_editing(id).await?;
    }
    app.control.execute(id, SetLimits(limits)).await?;
    Ok(Json(app.store.workflow(id).await?))
}

/// Cancel every unfinished job, and end the workflow's allocations.
#[utoipa::path(put, path = "/workflows/{id}/cancel", tag = "runs", responses((status = 200, body = Cancellation)))]
async fn cancel_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Cancellation> {
    caller.require(Right::Operate, id).await?;
    if let Some(veto) = app.veto_on_stopping(id, "cancel", &caller.user()).await? {
        let message =
            format!("workflow {id} was not canceled: {veto}; no hook can prevent `weft delete {id}`");
        return Err(ApiError::conflict(message));
    }
    Ok(Json(app.cancel_with_allocations(id, &caller.user()).await?))
}

/// Delete a workflow with all its records. Its running jobs are killed, and its logs stay on disk.
#[utoipa::path(delete, path = "/workflows/{id}", tag = "workflows", responses((status = 200, body = Workflow)))]
async fn delete_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Workflow> {
    caller.require(Right::Own, id).await?;
    let workflow = app.store.workflow(id).await?;
    let summary = app.store.workflow_summary(id).await?;
    let may_have_orphans =
        summary.active_workers == 0 && summary.counts.count_where(JobStatus::is_active) > 0;
    if may_have_orphans || !app.store.live_allocations(id).await?.is_empty() {
        // An allocation that cannot be canceled ends by itself, once its worker finds the workflow gone. A
        // detached job would run on, with nothing left that could stop it.
        if let Some(unstopped) = app.cancel_with_allocations(id, &caller.user()).await?.unstopped {
            return Err(ApiError::conflict(format!(
                "workflow {id} is canceled, but not deleted. {unstopped}"
            )));
        }
    }
    app.delete(id).await?;
    Ok(Json(workflow))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct ResetStatus {
    /// Kill the pending and running jobs instead of refusing.
    force: bool,
    /// Also make these jobs uninitialized, as `reset_job_status` does.
    #[param(inline)]
    jobs: Option<JobsToReset>,
}

#[derive(Deserialize, PartialEq, ToSchema)]
#[serde(rename_all = "snake_case")]
enum JobsToReset {
    All,
    Failed,
}

/// Add one to the run id, and clear the canceled flag.
#[utoipa::path(post, path = "/workflows/{id}/reset_status", tag = "runs", params(ResetStatus), responses((status = 200, body = Workflow)))]
async fn reset_status(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(ResetStatus { force, jobs }): Query<ResetStatus>,
) -> ApiResult<Workflow> {
    caller.require(Right::Operate, id).await?;
    app.runnable_work_dir(id).await?;
    if !force && let Some(allocation) = app.store.live_allocations(id).await?.first() {
        let cure = "cancel the workflow first, or set `force`";
        return Err(ApiError::invalid(format!("allocation {} is pending or active; {cure}", allocation.id)));
    }
    let reset = |jobs| commands::ResetJobs { failed_only: jobs == JobsToReset::Failed, user: caller.user() };
    app.control
        .execute(id, commands::ResetStatus { force, jobs: jobs.map(reset), user: caller.user() })
        .await?;
    Ok(Json(app.store.workflow(id).await?))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct ResetJobs {
    /// Only the jobs that did not succeed, and what is downstream of them.
    failed_only: bool,
}

#[derive(Serialize, ToSchema)]
struct JobsReset {
    workflow_id: WorkflowId,
    updated_count: u64,
    status: weft_model::JobStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    reset_type: Option<&'static str>,
}

/// Make jobs uninitialized.
#[utoipa::path(post, path = "/workflows/{id}/reset_job_status", tag = "runs", params(ResetJobs), responses((status = 200, body = JobsReset)))]
async fn reset_job_status(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(ResetJobs { failed_only }): Query<ResetJobs>,
) -> ApiResult<JobsReset> {
    caller.require(Right::Operate, id).await?;
    let updated_count =
        app.control.execute(id, commands::ResetJobs { failed_only, user: caller.user() }).await?;
    let (status, reset_type) = (weft_model::JobStatus::Uninitialized, failed_only.then_some("failed_only"));
    Ok(Json(JobsReset { workflow_id: id, updated_count, status, reset_type }))
}
