//! Slurm schedulers: how a workflow asks Slurm for an allocation.

use serde_json::json;
use weft_model::{
    records::{Deleted, InWorkflow, Page, Paging},
    slurm::SlurmScheduler,
};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, Update};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_slurm_schedulers, create_slurm_scheduler, delete_slurm_schedulers))
        .routes(routes!(get_slurm_scheduler, update_slurm_scheduler, delete_slurm_scheduler))
}

/// List a workflow's Slurm schedulers.
#[utoipa::path(get, path = "/slurm_schedulers", params(InWorkflow, Paging),
    responses((status = 200, body = Page<SlurmScheduler>)))]
async fn list_slurm_schedulers(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<SlurmScheduler>> {
    caller.require(Right::View, workflow_id).await?;
    Ok(Json(app.store.scheduler_page(workflow_id, &paging).await?))
}

/// Add a Slurm scheduler to a workflow. Its name may be left out.
#[utoipa::path(post, path = "/slurm_schedulers", request_body = SlurmScheduler,
    responses((status = 200, body = SlurmScheduler)))]
async fn create_slurm_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    mut given: Patch<SlurmScheduler>,
) -> ApiResult<SlurmScheduler> {
    given.fields.entry("name").or_insert(json!(""));
    let SlurmScheduler { workflow_id, config, .. } = crate::extract::typed(given.fields.into())?;
    caller.require(Right::Operate, workflow_id).await?;
    Ok(Json(app.control.execute(workflow_id, Create(config)).await?))
}

/// Delete all of a workflow's Slurm schedulers, if no job or action uses one.
#[utoipa::path(delete, path = "/slurm_schedulers", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_slurm_schedulers(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, Delete::SlurmSchedulers(None)).await?;
    Ok(Json(Deleted::new(count, "Slurm schedulers")))
}

/// Read a Slurm scheduler.
#[utoipa::path(get, path = "/slurm_schedulers/{id}", responses((status = 200, body = SlurmScheduler)))]
async fn get_slurm_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<SlurmScheduler> {
    caller.require_on(Right::View, RecordKind::SCHEDULER, id).await?;
    Ok(Json(app.store.scheduler(id).await?))
}

/// Change a Slurm scheduler, for the allocations that are yet to be asked for. An empty text clears a field.
#[utoipa::path(put, path = "/slurm_schedulers/{id}", request_body = SlurmScheduler,
    responses((status = 200, body = SlurmScheduler)))]
async fn update_slurm_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    patch: Patch<SlurmScheduler>,
) -> ApiResult<SlurmScheduler> {
    let workflow = caller.require_on(Right::Operate, RecordKind::SCHEDULER, id).await?;
    Ok(Json(app.control.execute(workflow, Update { id, patch }).await?))
}

/// Delete a Slurm scheduler that no job or action uses.
#[utoipa::path(delete, path = "/slurm_schedulers/{id}", responses((status = 200, body = SlurmScheduler)))]
async fn delete_slurm_scheduler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<SlurmScheduler> {
    let workflow = caller.require_on(Right::Operate, RecordKind::SCHEDULER, id).await?;
    let deleted = app.store.scheduler(id).await?;
    app.control.execute(workflow, Delete::SlurmSchedulers(Some(id))).await?;
    Ok(Json(deleted))
}
