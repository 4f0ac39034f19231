//! What the dashboard's pages show of workflows and jobs.

use weft_model::{
    GroupId, JobId, WorkflowId,
    attempts::LogStream,
    records::{JobFilter, Page, Paging, WorkflowFilter},
    views::{
        Failures, GroupUsage, HeatMap, HeatMapQuery, JobDetail, JobRow, LogWindow, TimeWindow, Timeline,
        WhichAttempt, WorkflowSummary,
    },
};

use super::prelude::*;
use crate::logs::Log;

const LOG_TAIL_BYTES: u64 = 2000;
/// A worker that is slow to send a log must not hold up the page.
const LOG_TAIL_TIMEOUT: std::time::Duration = std::time::Duration::from_millis(700);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_workflow_summaries))
        .routes(routes!(get_workflow_summary))
        .routes(routes!(list_job_rows))
        .routes(routes!(get_job_detail))
        .routes(routes!(get_failures))
        .routes(routes!(get_heat_map))
        .routes(routes!(get_usage))
        .routes(routes!(get_timeline))
}

/// List workflows with their counts and an estimate of the time left.
#[utoipa::path(get, path = "/workflow_summaries", params(WorkflowFilter, Paging),
    responses((status = 200, body = Page<WorkflowSummary>)))]
async fn list_workflow_summaries(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<WorkflowFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<WorkflowSummary>> {
    Ok(Json(app.store.workflow_summaries(&filter, &caller.scope().await?, &paging).await?))
}

/// Read a workflow's counts and an estimate of the time left.
#[utoipa::path(get, path = "/workflows/{id}/summary", responses((status = 200, body = WorkflowSummary)))]
async fn get_workflow_summary(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<WorkflowSummary> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.workflow_summary(id).await?))
}

/// List jobs with their parameters and the gist of their current result.
#[utoipa::path(get, path = "/job_rows", params(JobFilter, Paging),
    responses((status = 200, body = Page<JobRow>)))]
async fn list_job_rows(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<JobFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<JobRow>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.job_rows(&filter, &paging).await?))
}

/// Read a job with its attempts, neighbours, inputs and outputs.
#[utoipa::path(get, path = "/jobs/{id}/detail", responses((status = 200, body = JobDetail)))]
async fn get_job_detail(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
) -> ApiResult<JobDetail> {
    caller.require_on_job(Right::View, id).await?;
    Ok(Json(app.store.job_detail(id).await?))
}

/// Group a workflow's failed jobs by cause.
#[utoipa::path(get, path = "/workflows/{id}/failures", responses((status = 200, body = Failures)))]
async fn get_failures(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Failures> {
    caller.require(Right::View, id).await?;
    let mut failures = app.store.failures(id).await?;
    add_log_tails(&app, &mut failures).await;
    Ok(Json(failures))
}

pub(super) async fn add_log_tails(app: &AppState, failures: &mut Failures) {
    let readings = failures.causes.iter_mut().map(|cause| async {
        let Some(example) = cause.examples.first() else { return };
        cause.log_tail =
            tokio::time::timeout(LOG_TAIL_TIMEOUT, log_tail(app, example.id)).await.ok().flatten();
    });
    futures_util::future::join_all(readings.collect::<Vec<_>>()).await;
}

async fn log_tail(app: &AppState, job: JobId) -> Option<String> {
    let source = app.store.find_attempt(job, &WhichAttempt::default()).await.ok()??;
    for stream in [LogStream::Stderr, LogStream::Stdout] {
        if let Ok(log) = Log::open(app, &source, stream).await
            && log.size > 0
        {
            let end = LogWindow { length: Some(LOG_TAIL_BYTES), ..LogWindow::default() };
            return log.page(&end).await.ok().map(|page| page.text);
        }
    }
    None
}

/// Lay a group's jobs out over two of their parameters.
#[utoipa::path(get, path = "/workflows/{id}/groups/{group_id}/heat_map", params(HeatMapQuery),
    responses((status = 200, body = HeatMap)))]
async fn get_heat_map(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, group_id)): Path<(WorkflowId, GroupId)>,
    Query(axes): Query<HeatMapQuery>,
) -> ApiResult<HeatMap> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.heat_map(id, group_id, &axes).await?))
}

/// Compare what each group used with what it asked for, and suggest a request.
#[utoipa::path(get, path = "/workflows/{id}/usage", responses((status = 200, body = Vec<GroupUsage>)))]
async fn get_usage(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Vec<GroupUsage>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.group_usage(id).await?))
}

/// Show what each worker ran when.
#[utoipa::path(get, path = "/workflows/{id}/timeline", params(TimeWindow),
    responses((status = 200, body = Timeline)))]
async fn get_timeline(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(window): Query<TimeWindow>,
) -> ApiResult<Timeline> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.timeline(id, &window).await?))
}
