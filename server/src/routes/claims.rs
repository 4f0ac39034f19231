//! Claiming jobs, for runners that hold no worker's connection.

use serde::Deserialize;
use utoipa::IntoParams;
use weft_engine::Offer;
use weft_model::{
    WorkflowId,
    protocol::WorkerProfile,
    records::{ClaimedJobs, ComputeNodesResources, Paging, ReadyJobRequirements},
    resources::{NodeCapacity, Resources},
    units::{format_runtime, parse_runtime},
};

use super::prelude::*;
use crate::commands::ClaimJobs;

const GIB: f64 = (1_u64 << 30) as f64;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(claim_jobs_based_on_resources))
        .routes(routes!(claim_next_jobs))
        .routes(routes!(get_ready_job_requirements))
}

async fn claim(app: AppState, id: WorkflowId, offer: Offer) -> ApiResult<ClaimedJobs> {
    weft_store::checked_labels(&offer.profile.labels)?;
    let (jobs, reason) = app.control.execute(id, ClaimJobs(offer)).await?;
    Ok(Json(ClaimedJobs {
        jobs: app.store.jobs_with_outputs(id, &jobs).await?,
        reason: reason.map(str::to_owned),
    }))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct Affinity {
    /// Never take a job that is bound to another scheduler.
    strict_scheduler_match: bool,
}

/// Make up to `limit` ready jobs pending that fit into the resources together. No job is given out twice.
#[utoipa::path(post, path = "/workflows/{id}/claim_jobs_based_on_resources/{limit}", tag = "runners", params(Affinity),
    request_body = ComputeNodesResources, responses((status = 200, body = ClaimedJobs)))]
async fn claim_jobs_based_on_resources(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, limit)): Path<(WorkflowId, i64)>,
    Query(Affinity { strict_scheduler_match }): Query<Affinity>,
    Json(free): Json<ComputeNodesResources>,
) -> ApiResult<ClaimedJobs> {
    caller.require(Right::Work, id).await?;
    let time_limit = free.time_limit.as_deref().map(parse_runtime).transpose();
    let max_runtime_seconds =
        time_limit.map_err(|error| ApiError::invalid(format!("`time_limit`: {error}")))?;
    let (num_cpus, num_gpus, memory_bytes) = (free.num_cpus, free.num_gpus, (free.memory_gb * GIB) as u64);
    let profile = WorkerProfile {
        nodes: vec![
            NodeCapacity { name: String::new(), num_cpus, num_gpus, memory_bytes };
            free.num_nodes.into()
        ],
        labels: free.labels,
        scheduler_id: free.scheduler_config_id,
        strict_scheduler_match,
        ..WorkerProfile::default()
    };
    claim(
        app,
        id,
        Offer { profile, max_runtime_seconds, max_jobs: limit.clamp(0, Paging::MAX_LIMIT) as usize },
    )
    .await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct NextJobs {
    /// 10 by default.
    limit: Option<i64>,
    /// The runner's labels, with commas between them.
    labels: Option<String>,
}

/// Make the next ready jobs pending, whatever they need.
#[utoipa::path(post, path = "/workflows/{id}/claim_next_jobs", tag = "runners", params(NextJobs),
    responses((status = 200, body = ClaimedJobs)))]
async fn claim_next_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(NextJobs { limit, labels }): Query<NextJobs>,
) -> ApiResult<ClaimedJobs> {
    caller.require(Right::Work, id).await?;
    let limit = limit.unwrap_or(10);
    if !(0..=Paging::MAX_LIMIT).contains(&limit) {
        return Err(ApiError::invalid(format!(
            "`limit` is {limit}, but must be from 0 to {}",
            Paging::MAX_LIMIT
        )));
    }
    let labels = labels.iter().filter(|text| !text.is_empty()).flat_map(|text| text.split(','));
    let profile = WorkerProfile {
        max_parallel_jobs: Some(u32::MAX),
        labels: labels.map(|label| label.trim().to_owned()).collect(),
        ..WorkerProfile::default()
    };
    claim(app, id, Offer { profile, max_runtime_seconds: None, max_jobs: limit as usize }).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct OfScheduler {
    /// Only the jobs that are bound to this scheduler.
    scheduler_config_id: Option<i64>,
}

/// Sum up what the ready jobs need.
#[utoipa::path(get, path = "/workflows/{id}/ready_job_requirements", tag = "runners", params(OfScheduler),
    responses((status = 200, body = ReadyJobRequirements)))]
async fn get_ready_job_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(OfScheduler { scheduler_config_id }): Query<OfScheduler>,
) -> ApiResult<ReadyJobRequirements> {
    caller.require(Right::View, id).await?;
    let mut classes = app.control.demand(id).await?;
    classes.retain(|class| scheduler_config_id.is_none() || class.scheduler_id == scheduler_config_id);
    let sum = |figure: fn(&Resources) -> f64| {
        classes.iter().fold(0.0, |sum, class| sum + class.ready_jobs as f64 * figure(&class.resources))
    };
    let largest = classes.iter().map(|class| class.resources).reduce(Resources::largest);
    Ok(Json(ReadyJobRequirements {
        num_jobs: classes.iter().map(|class| class.ready_jobs).sum(),
        num_cpus: sum(|needs| needs.num_cpus.into()) as u64,
        num_gpus: sum(|needs| needs.num_gpus.into()) as u64,
        memory_gb: sum(|needs| needs.memory_bytes as f64) / GIB,
        max_num_nodes: largest.map_or(0, |needs| needs.num_nodes),
        max_runtime: format_runtime(largest.map_or(0, |needs| needs.runtime_seconds)),
    }))
}
