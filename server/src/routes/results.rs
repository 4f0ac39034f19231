//! How attempts ended.

use weft_model::records::{Deleted, InWorkflow, JobResult, Page, Paging, ResultFilter};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, DeleteAllResults, DeleteResult, Update};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_results, create_result, delete_results)).routes(routes!(
        get_result,
        update_result,
        delete_result
    ))
}

/// List each job's current result, or those of all attempts.
#[utoipa::path(get, path = "/results", params(ResultFilter, Paging),
    responses((status = 200, body = Page<JobResult>)))]
async fn list_results(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<ResultFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<JobResult>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.results(&filter, &paging).await?))
}

/// Read a result.
#[utoipa::path(get, path = "/results/{id}", responses((status = 200, body = JobResult)))]
async fn get_result(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<JobResult> {
    caller.require_on(Right::View, RecordKind::RESULT, id).await?;
    Ok(Json(app.store.result(id).await?))
}

/// Store a result, in place of any of the same attempt. Its job stays as it is: `complete_job` ends one.
#[utoipa::path(post, path = "/results", request_body = JobResult, responses((status = 200, body = JobResult)))]
async fn create_result(
    State(app): State<AppState>,
    caller: Caller,
    Json(result): Json<JobResult>,
) -> ApiResult<JobResult> {
    caller.require(Right::Operate, result.workflow_id).await?;
    Ok(Json(app.control.execute(result.workflow_id, Create(result)).await?))
}

/// Change a result. Its job stays as it is.
#[utoipa::path(put, path = "/results/{id}", request_body = JobResult, responses((status = 200, body = JobResult)))]
async fn update_result(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    patch: Patch<JobResult>,
) -> ApiResult<JobResult> {
    let workflow = caller.require_on(Right::Operate, RecordKind::RESULT, id).await?;
    Ok(Json(app.control.execute(workflow, Update { id, patch }).await?))
}

/// Delete a result. Its job keeps its status.
#[utoipa::path(delete, path = "/results/{id}", responses((status = 200, body = JobResult)))]
async fn delete_result(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<JobResult> {
    let workflow = caller.require_on(Right::Operate, RecordKind::RESULT, id).await?;
    Ok(Json(app.control.execute(workflow, DeleteResult(id)).await?))
}

/// Delete all of a workflow's results.
#[utoipa::path(delete, path = "/results", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_results(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, DeleteAllResults).await?;
    Ok(Json(Deleted::new(count, "results")))
}
