//! Allocations, which the API calls scheduled compute nodes.

use weft_model::{
    AllocationId, WorkflowId,
    records::{Deleted, InWorkflow, Page, Paging},
    slurm::{Allocation, AllocationFilter, SlurmJobCorrelation},
};
use weft_store::{
    RecordKind,
    slurm::{Tracked, Tracking},
};

use super::prelude::*;
use crate::{
    commands::{Create, DeleteAllocations, Update},
    updates::WorkflowEvent,
};

const KIND: RecordKind = RecordKind::ALLOCATION;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_allocations, create_allocation, delete_allocations))
        .routes(routes!(get_allocation, update_allocation, delete_allocation))
        .routes(routes!(list_allocation_jobs))
        .routes(routes!(list_slurm_job_correlations))
}

/// List a workflow's allocations.
#[utoipa::path(get, path = "/scheduled_compute_nodes", params(AllocationFilter, Paging),
    responses((status = 200, body = Page<Allocation>)))]
async fn list_allocations(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<AllocationFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<Allocation>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.allocation_page(&filter, &paging).await?))
}

/// Record an allocation that you have submitted yourself. weft follows its state, but never cancels it.
#[utoipa::path(post, path = "/scheduled_compute_nodes", request_body = Allocation,
    responses((status = 200, body = Allocation)))]
async fn create_allocation(
    State(app): State<AppState>,
    caller: Caller,
    Json(given): Json<Allocation>,
) -> ApiResult<Allocation> {
    let Allocation { workflow_id, scheduler_id, scheduler_config_id, scheduler_type, status, .. } = given;
    caller.require(Right::Operate, workflow_id).await?;
    if scheduler_id <= 0 {
        return Err(ApiError::invalid("`scheduler_id` must be the allocation's Slurm job id"));
    }
    let blank = Allocation::new(workflow_id, scheduler_type, crate::now());
    let record = Allocation { scheduler_id, scheduler_config_id, status, ..blank };
    let tracked =
        Tracked { record, tracking: Tracking { is_accounted: !status.is_live(), ..Tracking::default() } };
    let record = app.control.execute(workflow_id, Create(tracked)).await?;
    app.updates.publish(workflow_id, vec![WorkflowEvent::AllocationCreated(record.id)]);
    Ok(Json(record))
}

/// Delete the records of all of a workflow's allocations, once those that weft submitted have ended.
#[utoipa::path(delete, path = "/scheduled_compute_nodes", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_allocations(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let deleted = app.execute_between_rounds(workflow_id, DeleteAllocations(None)).await?;
    Ok(Json(Deleted::new(deleted.len() as u64, "allocations")))
}

/// Read an allocation.
#[utoipa::path(get, path = "/scheduled_compute_nodes/{id}", responses((status = 200, body = Allocation)))]
async fn get_allocation(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<AllocationId>,
) -> ApiResult<Allocation> {
    caller.require_on(Right::View, KIND, id.0).await?;
    Ok(Json(app.store.allocation(id).await?.record))
}

/// Change the record of an allocation that has ended, or that weft did not submit.
#[utoipa::path(put, path = "/scheduled_compute_nodes/{id}", request_body = Allocation,
    responses((status = 200, body = Allocation)))]
async fn update_allocation(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<AllocationId>,
    mut patch: Patch<Allocation>,
) -> ApiResult<Allocation> {
    let workflow = caller.require_on(Right::Operate, KIND, id.0).await?;
    // It grows by itself, so a record that is sent back differs in it.
    patch.fields.remove("node_hours");
    Ok(Json(app.execute_between_rounds(workflow, Update { id: id.0, patch }).await?))
}

/// Delete the record of an allocation that has ended, or that weft did not submit.
#[utoipa::path(delete, path = "/scheduled_compute_nodes/{id}", responses((status = 200, body = Allocation)))]
async fn delete_allocation(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<AllocationId>,
) -> ApiResult<Allocation> {
    let workflow = caller.require_on(Right::Operate, KIND, id.0).await?;
    Ok(Json(app.execute_between_rounds(workflow, DeleteAllocations(Some(id))).await?.remove(0)))
}

/// List the jobs that have a result from an allocation.
#[utoipa::path(get, path = "/scheduled_compute_nodes/{id}/jobs", params(Paging),
    responses((status = 200, body = Page<SlurmJobCorrelation>)))]
async fn list_allocation_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<AllocationId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<SlurmJobCorrelation>> {
    let workflow = caller.require_on(Right::View, KIND, id.0).await?;
    let job_id = app.store.allocation(id).await?.job_id().unwrap_or_default();
    Ok(Json(app.store.slurm_job_correlations(workflow, Some(job_id), &paging).await?))
}

/// List which Slurm job has run which of the workflow's jobs.
#[utoipa::path(get, path = "/workflows/{id}/slurm_job_correlations", params(Paging),
    responses((status = 200, body = Page<SlurmJobCorrelation>)))]
async fn list_slurm_job_correlations(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<SlurmJobCorrelation>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.slurm_job_correlations(id, None, &paging).await?))
}
