//! Requirement sets: what jobs ask for.

use serde_json::json;
use weft_model::records::{Deleted, InWorkflow, Page, Paging, RequirementsFilter, ResourceRequirements};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, Update};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(
            list_resource_requirements,
            create_resource_requirements,
            delete_all_resource_requirements
        ))
        .routes(routes!(
            get_resource_requirements,
            update_resource_requirements,
            delete_resource_requirements
        ))
}

/// List a workflow's requirement sets.
#[utoipa::path(get, path = "/resource_requirements", params(RequirementsFilter, Paging),
    responses((status = 200, body = Page<ResourceRequirements>)))]
async fn list_resource_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<RequirementsFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<ResourceRequirements>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.requirement_sets(&filter, &paging).await?))
}

/// Add a requirement set to a workflow.
#[utoipa::path(post, path = "/resource_requirements", request_body = ResourceRequirements,
    responses((status = 200, body = ResourceRequirements)))]
async fn create_resource_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Json(set): Json<ResourceRequirements>,
) -> ApiResult<ResourceRequirements> {
    caller.require(Right::Operate, set.workflow_id).await?;
    Ok(Json(app.control.execute(set.workflow_id, Create(set)).await?))
}

/// Read a requirement set.
#[utoipa::path(get, path = "/resource_requirements/{id}", responses((status = 200, body = ResourceRequirements)))]
async fn get_resource_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<ResourceRequirements> {
    caller.require_on(Right::View, RecordKind::REQUIREMENTS, id).await?;
    Ok(Json(app.store.requirement_set(id).await?))
}

/// Change a requirement set. Jobs that are pending or running keep what they were given.
#[utoipa::path(put, path = "/resource_requirements/{id}", request_body = ResourceRequirements,
    responses((status = 200, body = ResourceRequirements)))]
async fn update_resource_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    mut patch: Patch<ResourceRequirements>,
) -> ApiResult<ResourceRequirements> {
    let workflow = caller.require_on(Right::Operate, RecordKind::REQUIREMENTS, id).await?;
    for (figure, text) in [("memory_bytes", "memory"), ("runtime_seconds", "runtime")] {
        if patch.fields.contains_key(text) {
            patch.fields.remove(figure);
        }
    }
    let [before, after] = app.control.execute(workflow, Update { id, patch }).await?;
    let details = json!({ "resource_requirements_id": id, "before": before, "after": after });
    caller.record_audit_entry(workflow, "update_resource_requirements", details).await?;
    Ok(Json(after))
}

/// Delete a requirement set that no job uses.
#[utoipa::path(delete, path = "/resource_requirements/{id}", responses((status = 200, body = ResourceRequirements)))]
async fn delete_resource_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<ResourceRequirements> {
    let workflow = caller.require_on(Right::Operate, RecordKind::REQUIREMENTS, id).await?;
    let deleted = app.store.requirement_set(id).await?;
    app.control.execute(workflow, Delete::Requirements(Some(id))).await?;
    Ok(Json(deleted))
}

/// Delete all of a workflow's requirement sets but the default, if no job uses them.
#[utoipa::path(delete, path = "/resource_requirements", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_all_resource_requirements(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, Delete::Requirements(None)).await?;
    Ok(Json(Deleted::new(count, "requirement sets")))
}
