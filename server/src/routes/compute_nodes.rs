//! Workers, which the API calls compute nodes.

use weft_model::{
    WorkerId,
    records::{ComputeNode, ComputeNodeFilter, Deleted, InWorkflow, Page, Paging},
};

use super::prelude::*;
use crate::{
    commands::{Create, Delete, ReserveWorkerIds, Update},
    updates::WorkflowEvent,
    worker_scope::check_runners_allocation,
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_compute_nodes, create_compute_node, delete_compute_nodes))
        .routes(routes!(get_compute_node, update_compute_node, delete_compute_node))
}

/// List the workers that serve or have served a workflow.
#[utoipa::path(get, path = "/compute_nodes", params(ComputeNodeFilter, Paging),
    responses((status = 200, body = Page<ComputeNode>)))]
async fn list_compute_nodes(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<ComputeNodeFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<ComputeNode>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.compute_nodes(&filter, &paging).await?))
}

/// Read a worker. For one that has served several workflows, this is its time with the latest.
#[utoipa::path(get, path = "/compute_nodes/{id}", responses((status = 200, body = ComputeNode)))]
async fn get_compute_node(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkerId>,
) -> ApiResult<ComputeNode> {
    let node = app.store.compute_node(id, &caller.scope().await?).await?;
    caller.require(Right::View, node.workflow_id).await?;
    Ok(Json(node))
}

/// Register a runner: a program that claims jobs over HTTP.
#[utoipa::path(post, path = "/compute_nodes", request_body = ComputeNode, responses((status = 200, body = ComputeNode)))]
async fn create_compute_node(
    State(app): State<AppState>,
    caller: Caller,
    Json(given): Json<ComputeNode>,
) -> ApiResult<ComputeNode> {
    let workflow = given.workflow_id;
    caller.require(Right::Work, workflow).await?;
    check_runners_allocation(&app, &caller, given.allocation_id()).await?;
    let id = app.control.execute(workflow, ReserveWorkerIds(1)).await?;
    let node = app.control.execute(workflow, Create(ComputeNode { id, ..given })).await?;
    app.updates.publish(workflow, vec![WorkflowEvent::WorkerStarted(id)]);
    Ok(Json(node))
}

/// Change a runner's record. When it is no longer active, the jobs that it has started go back to the queue.
#[utoipa::path(put, path = "/compute_nodes/{id}", request_body = ComputeNode, responses((status = 200, body = ComputeNode)))]
async fn update_compute_node(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkerId>,
    patch: Patch<ComputeNode>,
) -> ApiResult<ComputeNode> {
    let workflow = app.store.compute_node(id, &caller.scope().await?).await?.workflow_id;
    caller.require(Right::Work, workflow).await?;
    let allocation = patch.fields.get("scheduler").and_then(|given| given["scheduler_id"].as_i64());
    check_runners_allocation(&app, &caller, allocation.map(weft_model::AllocationId)).await?;
    let (node, has_stopped) = app.control.execute(workflow, Update { id: id.0, patch }).await?;
    if has_stopped {
        app.updates.publish(workflow, vec![WorkflowEvent::WorkerStopped(id)]);
    }
    Ok(Json(node))
}

/// Delete the record of a worker that has left, or of a runner that runs no job. Its results stay.
#[utoipa::path(delete, path = "/compute_nodes/{id}", responses((status = 200, body = ComputeNode)))]
async fn delete_compute_node(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkerId>,
) -> ApiResult<ComputeNode> {
    let deleted = app.store.compute_node(id, &caller.scope().await?).await?;
    caller.require(Right::Operate, deleted.workflow_id).await?;
    app.control.execute(deleted.workflow_id, Delete::ComputeNodes(Some(id))).await?;
    Ok(Json(deleted))
}

/// Delete the records of all of a workflow's compute nodes, unless one is at work.
#[utoipa::path(delete, path = "/compute_nodes", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_compute_nodes(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, Delete::ComputeNodes(None)).await?;
    Ok(Json(Deleted::new(count, "compute nodes")))
}
