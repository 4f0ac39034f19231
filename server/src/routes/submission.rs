//! Handing a workflow to Slurm, and what Slurm's accounting says of it.

use weft_model::{
    WorkflowId,
    records::{Page, Paging},
    slurm::{
        AllocateRequest, DispatcherState, DoctorRequest, SacctRow, ScheduleRequest, SiteCheck, SlurmStats,
        SlurmStatsFilter, SlurmUsage, Submission, SubmitRequest, SyncReport, SyncRequest,
    },
};

use super::prelude::*;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(submit_workflow))
        .routes(routes!(schedule_nodes))
        .routes(routes!(allocate))
        .routes(routes!(get_dispatcher))
        .routes(routes!(resume_dispatcher))
        .routes(routes!(sync_status))
        .routes(routes!(list_slurm_stats, create_slurm_stats))
        .routes(routes!(list_sacct_rows))
        .routes(routes!(get_slurm_usage))
        .routes(routes!(check_site))
}

/// Submit a workflow to Slurm, or list the allocations that this would ask for.
#[utoipa::path(post, path = "/workflows/{id}/submit", request_body = SubmitRequest,
    responses((status = 200, body = Submission)))]
async fn submit_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<SubmitRequest>,
) -> ApiResult<Submission> {
    caller.require(Right::Operate, id).await?;
    app.submit(id, request, caller.actor()).await.map(Json)
}

/// Ask for more allocations of one scheduler.
#[utoipa::path(post, path = "/workflows/{id}/schedule_nodes", request_body = ScheduleRequest,
    responses((status = 200, body = Submission)))]
async fn schedule_nodes(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<ScheduleRequest>,
) -> ApiResult<Submission> {
    caller.require(Right::Operate, id).await?;
    app.schedule_nodes(id, request, caller.actor()).await.map(Json)
}

/// Ask Grid Engine or a custom back end for allocations, under the server's account.
#[utoipa::path(post, path = "/workflows/{id}/allocate", request_body = AllocateRequest,
    responses((status = 200, body = Submission)))]
async fn allocate(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<AllocateRequest>,
) -> ApiResult<Submission> {
    caller.require(Right::Operate, id).await?;
    caller.require_server_account()?;
    app.allocate(id, request, caller.actor()).await.map(Json)
}

/// Tell whether a workflow is submitted, and what keeps it from getting allocations.
#[utoipa::path(get, path = "/workflows/{id}/dispatcher", responses((status = 200, body = DispatcherState)))]
async fn get_dispatcher(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<DispatcherState> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.dispatcher_state(id).await?))
}

/// Ask for allocations again, after failures have paused or delayed that.
#[utoipa::path(post, path = "/workflows/{id}/dispatcher/resume", responses((status = 200, body = DispatcherState)))]
async fn resume_dispatcher(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<DispatcherState> {
    caller.require(Right::Operate, id).await?;
    app.resume_dispatcher(id).await?;
    Ok(Json(app.dispatcher_state(id).await?))
}

/// Check a workflow's allocations against Slurm now. The jobs of those that have gone return to the queue.
#[utoipa::path(post, path = "/workflows/{id}/sync_status", request_body = SyncRequest,
    responses((status = 200, body = SyncReport)))]
async fn sync_status(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<SyncRequest>,
) -> ApiResult<SyncReport> {
    caller.require(Right::Operate, id).await?;
    Ok(Json(app.sync_allocations(id, request.dry_run).await?))
}

/// List the stored sacct figures of a workflow's attempts.
#[utoipa::path(get, path = "/slurm_stats", params(SlurmStatsFilter, Paging),
    responses((status = 200, body = Page<SlurmStats>)))]
async fn list_slurm_stats(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<SlurmStatsFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<SlurmStats>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.slurm_stats(&filter, &paging).await?))
}

/// Store an attempt's sacct figures, in place of any that it has.
#[utoipa::path(post, path = "/slurm_stats", request_body = SlurmStats, responses((status = 200, body = SlurmStats)))]
async fn create_slurm_stats(
    State(app): State<AppState>,
    caller: Caller,
    Json(stats): Json<SlurmStats>,
) -> ApiResult<SlurmStats> {
    caller.require(Right::Work, stats.workflow_id).await?;
    Ok(Json(app.store.put_slurm_stats(stats).await?))
}

/// Ask sacct for the lines of a workflow's allocations and their steps.
#[utoipa::path(get, path = "/workflows/{id}/sacct", responses((status = 200, body = Page<SacctRow>)))]
async fn list_sacct_rows(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Page<SacctRow>> {
    caller.require(Right::View, id).await?;
    let rows = app.sacct_rows(id).await?;
    let total = rows.len() as u64;
    Ok(Json(Page::new(rows, 0, total)))
}

/// Add up the node time and CPU time of a workflow's allocations.
#[utoipa::path(get, path = "/workflows/{id}/slurm_usage", responses((status = 200, body = SlurmUsage)))]
async fn get_slurm_usage(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<SlurmUsage> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.slurm_usage(id).await?))
}

/// Check that this site can run workflows on Slurm. It submits one tiny job.
#[utoipa::path(post, path = "/slurm/doctor", request_body = DoctorRequest, responses((status = 200, body = Vec<SiteCheck>)))]
async fn check_site(
    State(app): State<AppState>,
    caller: Caller,
    Json(request): Json<DoctorRequest>,
) -> ApiResult<Vec<SiteCheck>> {
    app.check_site(request, caller.require_server_account()?).await.map(Json)
}
