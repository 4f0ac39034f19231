//! Diagnosing a workflow's results and logs, and recovering from its failures.

use std::collections::BTreeSet;

use weft_model::{
    WorkflowId,
    records::Paging,
    recovery::{
        CheckResources, CorrectResources, Corrected, LogFindings, Recover, Recovery, ResourceCheck,
        WatchState,
    },
};
use weft_slurm::log_scan;

use super::prelude::*;
use crate::planning::{corrections, recover};

pub(super) fn routes() -> Routes {
    // A caller may send the time of each of the workflow's files.
    (Routes::new().routes(routes!(recover_workflow)).layer(crate::extract::large_bodies()))
        .routes(routes!(watch_workflow))
        .routes(routes!(check_resources))
        .routes(routes!(correct_resources))
        .routes(routes!(get_log_findings))
}

/// Diagnose the failed jobs, raise the figures that fell short, and start a run that retries them.
#[utoipa::path(post, path = "/workflows/{id}/recover", request_body = Recover, responses((status = 200, body = Recovery)))]
async fn recover_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<Recover>,
) -> ApiResult<Recovery> {
    caller.require(if request.dry_run { Right::View } else { Right::Own }, id).await?;
    recover::recover(&app, id, &request, &caller.actor()).await.map(Json)
}

/// Check the allocations against Slurm, and say whether anything still serves the workflow.
#[utoipa::path(post, path = "/workflows/{id}/watch", responses((status = 200, body = WatchState)))]
async fn watch_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<WatchState> {
    caller.require(Right::Operate, id).await?;
    Ok(Json(recover::watch_state(&app, id, false).await?))
}

/// Compare what jobs used with what they asked for.
#[utoipa::path(get, path = "/workflows/{id}/check_resources", params(CheckResources),
    responses((status = 200, body = ResourceCheck)))]
async fn check_resources(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(query): Query<CheckResources>,
) -> ApiResult<ResourceCheck> {
    caller.require(Right::View, id).await?;
    Ok(Json(corrections::check(&app, id, &query).await?))
}

/// Fit the requirement sets to what their jobs used.
#[utoipa::path(post, path = "/workflows/{id}/correct_resources", request_body = CorrectResources,
    responses((status = 200, body = Corrected)))]
async fn correct_resources(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(request): Json<CorrectResources>,
) -> ApiResult<Corrected> {
    caller.require(Right::Operate, id).await?;
    Ok(Json(corrections::correct(&app, &caller, id, &request).await?))
}

/// Search the workflow's output folder for memory kills, time limits, crashes and the like.
#[utoipa::path(get, path = "/workflows/{id}/log_findings", responses((status = 200, body = LogFindings)))]
async fn get_log_findings(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<LogFindings> {
    caller.require(Right::View, id).await?;
    let Some(placement) = app.store.workflow(id).await?.placement else {
        return Ok(Json(LogFindings::default()));
    };
    let folder = std::path::Path::new(&placement.folders.work_dir).join(placement.folders.output_dir);
    let files = app.file_access(id).await?;
    let database_id = app.database_id.clone();
    let scan = move || {
        let folder = weft_worker::log_folder::find(&folder, &database_id);
        let unreadable = |error| ApiError::not_found(format!("cannot read {}: {error}", folder.display()));
        log_scan::scan_with(&folder, Some(id), false, |path| files.open_log(path)).map_err(unreadable)
    };
    let mut findings = tokio::task::spawn_blocking(scan).await??;
    let ran_in = app.store.slurm_job_correlations(id, None, &Paging::default()).await?;
    log_scan::link_to_allocations(&mut findings, id, &ran_in.items);
    let ids: BTreeSet<_> = log_scan::unnamed_jobs(&mut findings).map(|job| job.job_id).collect();
    let names = app.store.job_names(&Vec::from_iter(ids)).await?;
    log_scan::unnamed_jobs(&mut findings).for_each(|job| job.job_name = names.get(&job.job_id).cloned());
    Ok(Json(findings))
}
