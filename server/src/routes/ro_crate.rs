//! Provenance: the entities of a workflow's RO-Crate.

use weft_model::{
    WorkflowId,
    records::{Deleted, Message, Page, Paging, RoCrateEntity, RoCrateFilter},
};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, Update};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_ro_crate_entity))
        .routes(routes!(get_ro_crate_entity, update_ro_crate_entity, delete_ro_crate_entity))
        .routes(routes!(list_ro_crate_entities, delete_ro_crate_entities))
}

/// Add an entity. Its `entity_id` and its `file_id` must each be the only one in the workflow.
#[utoipa::path(post, path = "/ro_crate_entities", tag = "ro_crate", request_body = RoCrateEntity,
    responses((status = 200, body = RoCrateEntity)))]
async fn create_ro_crate_entity(
    State(app): State<AppState>,
    caller: Caller,
    Json(given): Json<RoCrateEntity>,
) -> ApiResult<RoCrateEntity> {
    caller.require(Right::Operate, given.workflow_id).await?;
    Ok(Json(app.control.execute(given.workflow_id, Create(given)).await?))
}

/// Read an entity.
#[utoipa::path(get, path = "/ro_crate_entities/{id}", tag = "ro_crate", responses((status = 200, body = RoCrateEntity)))]
async fn get_ro_crate_entity(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<RoCrateEntity> {
    caller.require_on(Right::View, RecordKind::ENTITY, id).await?;
    Ok(Json(app.store.entity(id).await?))
}

/// Change an entity.
#[utoipa::path(put, path = "/ro_crate_entities/{id}", tag = "ro_crate", request_body = RoCrateEntity,
    responses((status = 200, body = RoCrateEntity)))]
async fn update_ro_crate_entity(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    patch: Patch<RoCrateEntity>,
) -> ApiResult<RoCrateEntity> {
    let workflow = caller.require_on(Right::Operate, RecordKind::ENTITY, id).await?;
    Ok(Json(app.control.execute(workflow, Update { id, patch }).await?))
}

/// Delete an entity.
#[utoipa::path(delete, path = "/ro_crate_entities/{id}", tag = "ro_crate", responses((status = 200, body = Message)))]
async fn delete_ro_crate_entity(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<Message> {
    let workflow = caller.require_on(Right::Operate, RecordKind::ENTITY, id).await?;
    app.control.execute(workflow, Delete::Entities(Some(id))).await?;
    Ok(Json(Message { message: format!("Deleted RO-Crate entity {id}") }))
}

/// List a workflow's entities.
#[utoipa::path(get, path = "/workflows/{id}/ro_crate_entities", tag = "ro_crate", params(RoCrateFilter, Paging),
    responses((status = 200, body = Page<RoCrateEntity>)))]
async fn list_ro_crate_entities(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(filter): Query<RoCrateFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<RoCrateEntity>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.entities(id, &filter, &paging).await?))
}

/// Delete all of a workflow's entities.
#[utoipa::path(delete, path = "/workflows/{id}/ro_crate_entities", tag = "ro_crate", responses((status = 200, body = Deleted)))]
async fn delete_ro_crate_entities(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, id).await?;
    Ok(Json(Deleted::new(app.control.execute(id, Delete::Entities(None)).await?, "RO-Crate entities")))
}
