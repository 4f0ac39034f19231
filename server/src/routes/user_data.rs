//! User data: JSON that jobs read and write.

use weft_model::{
    WorkflowId,
    records::{
        Deleted, InWorkflow, JobUserDataRelationship, MissingUserData, Page, Paging, UserData,
        UserDataFilter, UserDataLinks,
    },
};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, Update};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_user_data, create_user_data, delete_all_user_data))
        .routes(routes!(get_user_data, update_user_data, delete_user_data))
        .routes(routes!(list_missing_user_data))
        .routes(routes!(list_job_user_data_relationships))
}

/// List a workflow's user data.
#[utoipa::path(get, path = "/user_data", params(UserDataFilter, Paging),
    responses((status = 200, body = Page<UserData>)))]
async fn list_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<UserDataFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<UserData>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.list_user_data(&filter, &paging).await?))
}

/// Add a record to a workflow, and link it to a job that reads it or one that writes it.
#[utoipa::path(post, path = "/user_data", params(UserDataLinks), request_body = UserData,
    responses((status = 200, body = UserData)))]
async fn create_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Query(links): Query<UserDataLinks>,
    Json(record): Json<UserData>,
) -> ApiResult<UserData> {
    caller.require(Right::Operate, record.workflow_id).await?;
    Ok(Json(app.control.execute(record.workflow_id, Create((record, links))).await?))
}

/// Read a record.
#[utoipa::path(get, path = "/user_data/{id}", responses((status = 200, body = UserData)))]
async fn get_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<UserData> {
    caller.require_on(Right::View, RecordKind::USER_DATA, id).await?;
    Ok(Json(app.store.user_data(id).await?))
}

/// Change a record.
#[utoipa::path(put, path = "/user_data/{id}", request_body = UserData, responses((status = 200, body = UserData)))]
async fn update_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    patch: Patch<UserData>,
) -> ApiResult<UserData> {
    let workflow = caller.require_on(Right::Operate, RecordKind::USER_DATA, id).await?;
    Ok(Json(app.control.execute(workflow, Update { id, patch }).await?))
}

/// Delete a record and the jobs' links to it.
#[utoipa::path(delete, path = "/user_data/{id}", responses((status = 200, body = UserData)))]
async fn delete_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<UserData> {
    let workflow = caller.require_on(Right::Operate, RecordKind::USER_DATA, id).await?;
    let deleted = app.store.user_data(id).await?;
    app.control.execute(workflow, Delete::UserData(Some(id))).await?;
    Ok(Json(deleted))
}

/// Delete all of a workflow's user data.
#[utoipa::path(delete, path = "/user_data", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_all_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, Delete::UserData(None)).await?;
    Ok(Json(Deleted::new(count, "user data records")))
}

/// List the empty records that a job reads and none writes, or that a completed job writes.
#[utoipa::path(get, path = "/workflows/{id}/missing_user_data", responses((status = 200, body = MissingUserData)))]
async fn list_missing_user_data(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<MissingUserData> {
    caller.require(Right::View, id).await?;
    Ok(Json(MissingUserData { user_data: app.store.missing_user_data(id).await? }))
}

/// List each record with each job that writes it and each that reads it.
#[utoipa::path(get, path = "/workflows/{id}/job_user_data_relationships", params(Paging),
    responses((status = 200, body = Page<JobUserDataRelationship>)))]
async fn list_job_user_data_relationships(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<JobUserDataRelationship>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.user_data_relationships(id, &paging).await?))
}
