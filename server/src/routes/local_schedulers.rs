//! Local schedulers: notes that programs keep of the machines that they run jobs on.

use weft_model::records::{Deleted, InWorkflow, LocalScheduler, LocalSchedulerFilter, Page, Paging};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, Update};

const KIND: RecordKind = RecordKind::LOCAL_SCHEDULER;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_local_schedulers, create_local_scheduler, delete_local_schedulers))
        .routes(routes!(get_local_scheduler, update_local_scheduler, delete_local_scheduler))
}

/// List a workflow's local schedulers.
#[utoipa::path(get, path = "/local_schedulers", params(LocalSchedulerFilter, Paging),
    responses((status = 200, body = Page<LocalScheduler>)))]
async fn list_local_schedulers(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<LocalSchedulerFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<LocalScheduler>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.local_schedulers(&filter, &paging).await?))
}

/// Add a local scheduler to a workflow.
#[utoipa::path(post, path = "/local_schedulers", request_body = LocalScheduler, responses((status = 200, body = LocalScheduler)))]
async fn create_local_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Json(given): Json<LocalScheduler>,
) -> ApiResult<LocalScheduler> {
    caller.require(Right::Operate, given.workflow_id).await?;
    Ok(Json(app.control.execute(given.workflow_id, Create(given)).await?))
}

/// Delete all of a workflow's local schedulers.
#[utoipa::path(delete, path = "/local_schedulers", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_local_schedulers(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    Ok(Json(Deleted::new(
        app.control.execute(workflow_id, Delete::LocalSchedulers(None)).await?,
        "local schedulers",
    )))
}

/// Read a local scheduler.
#[utoipa::path(get, path = "/local_schedulers/{id}", responses((status = 200, body = LocalScheduler)))]
async fn get_local_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<LocalScheduler> {
    caller.require_on(Right::View, KIND, id).await?;
    Ok(Json(app.store.local_scheduler(id).await?))
}

/// Change a local scheduler.
#[utoipa::path(put, path = "/local_schedulers/{id}", request_body = LocalScheduler, responses((status = 200, body = LocalScheduler)))]
async fn update_local_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    patch: Patch<LocalScheduler>,
) -> ApiResult<LocalScheduler> {
    let workflow = caller.require_on(Right::Operate, KIND, id).await?;
    Ok(Json(app.control.execute(workflow, Update { id, patch }).await?))
}

/// Delete a local scheduler.
#[utoipa::path(delete, path = "/local_schedulers/{id}", responses((status = 200, body = LocalScheduler)))]
async fn delete_local_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<LocalScheduler> {
    let workflow = caller.require_on(Right::Operate, KIND, id).await?;
    let deleted = app.store.local_scheduler(id).await?;
    app.control.execute(workflow, Delete::LocalSchedulers(Some(id))).await?;
    Ok(Json(deleted))
}
