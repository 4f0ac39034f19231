//! CPU and memory over time.

use weft_model::{
    JobId, WorkflowId,
    protocol::SampleSubject,
    resources::DEFAULT_REQUIREMENTS,
    views::{Series, SeriesPoint, TimeWindow, WhichAttempt},
};
use weft_store::{StoredSeries, thin};

use super::prelude::*;

/// How many series share a chart, and how many points each of them keeps.
const SERIES_TOGETHER: u32 = 12;
const POINTS_TOGETHER: usize = 240;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_job_series))
        .routes(routes!(list_job_series))
        .routes(routes!(list_node_series))
}

/// Read the CPU and memory of one attempt of a job.
#[utoipa::path(get, path = "/jobs/{id}/series", params(WhichAttempt, TimeWindow),
    responses((status = 200, body = Series)))]
async fn get_job_series(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
    Query(which): Query<WhichAttempt>,
    Query(window): Query<TimeWindow>,
) -> ApiResult<Series> {
    caller.require_on_job(Right::View, id).await?;
    app.series.flush().await;
    let points = match app.store.find_attempt(id, &which).await? {
        Some(source) => app.series.store.of_attempt(source.attempt).await?,
        None => Vec::new(),
    };
    Ok(Json(job_series(&app, id, within(&points, &window).to_vec()).await?))
}

/// Read the CPU and memory of the jobs that held the most memory.
#[utoipa::path(get, path = "/workflows/{id}/job_series", params(TimeWindow),
    responses((status = 200, body = Vec<Series>)))]
async fn list_job_series(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(window): Query<TimeWindow>,
) -> ApiResult<Vec<Series>> {
    caller.require(Right::View, id).await?;
    Ok(Json(largest_jobs(&app, id, &window).await?))
}

/// Read the CPU and memory of the latest nodes.
#[utoipa::path(get, path = "/workflows/{id}/node_series", params(TimeWindow),
    responses((status = 200, body = Vec<Series>)))]
async fn list_node_series(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(window): Query<TimeWindow>,
) -> ApiResult<Vec<Series>> {
    caller.require(Right::View, id).await?;
    Ok(Json(latest_nodes(&app, id, &window).await?))
}

pub(crate) async fn largest_jobs(
    app: &AppState,
    id: WorkflowId,
    window: &TimeWindow,
) -> Result<Vec<Series>, ApiError> {
    app.series.flush().await;
    label(app, app.series.store.largest_jobs(id, window, SERIES_TOGETHER).await?, window).await
}

pub(crate) async fn latest_nodes(
    app: &AppState,
    id: WorkflowId,
    window: &TimeWindow,
) -> Result<Vec<Series>, ApiError> {
    app.series.flush().await;
    label(app, app.series.store.latest_nodes(id, window, SERIES_TOGETHER).await?, window).await
}

async fn label(
    app: &AppState,
    stored: Vec<StoredSeries>,
    window: &TimeWindow,
) -> Result<Vec<Series>, ApiError> {
    let mut labeled = Vec::new();
    for StoredSeries { subject, worker_id, points } in stored {
        let points = thin(within(&points, window), POINTS_TOGETHER);
        labeled.push(match subject {
            // Release 0.1.0 stored samples under whichever job a worker named.
            SampleSubject::Job(attempt)
                if app.store.workflow_of(weft_store::RecordKind::JOB, attempt.job_id.0).await.ok()
                    != Some(attempt.workflow_id) =>
            {
                continue;
            }
            SampleSubject::Job(attempt) => job_series(app, attempt.job_id, points).await?,
            SampleSubject::Node { name, .. } => {
                let nodes = app.store.worker_profile(worker_id).await?.unwrap_or_default().nodes;
                let memory = nodes.iter().find(|node| node.name == name).map(|node| node.memory_bytes);
                Series { label: name, points, requested_memory_bytes: memory, ..Series::default() }
            }
        });
    }
    Ok(labeled)
}

async fn job_series(app: &AppState, job: JobId, points: Vec<SeriesPoint>) -> Result<Series, ApiError> {
    let request = app.store.job_request(job).await?;
    let asked = Some(request.resources).filter(|_| request.requirements_name != DEFAULT_REQUIREMENTS);
    Ok(Series {
        label: request.job_name,
        job_id: Some(job),
        points,
        requested_cpu_percent: asked.map(|asked| f64::from(asked.num_cpus) * 100.0),
        requested_memory_bytes: asked.map(|asked| asked.memory_bytes),
    })
}

fn within<'a>(points: &'a [SeriesPoint], window: &TimeWindow) -> &'a [SeriesPoint] {
    let up_to = &points[..points.partition_point(|point| window.to.is_none_or(|to| point.at <= to))];
    &up_to[up_to.partition_point(|point| window.from.is_some_and(|from| point.at < from))..]
}
