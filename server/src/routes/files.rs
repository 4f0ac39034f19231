//! The files that jobs read and write.

use weft_model::{
    WorkflowId,
    records::{Deleted, File, FileFilter, InWorkflow, JobFileRelationship, Page, Paging, RequiredFiles},
};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, Update};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_files, create_file, delete_files))
        .routes(routes!(get_file, update_file, delete_file))
        .routes(routes!(list_required_existing_files))
        .routes(routes!(list_job_file_relationships))
}

/// List a workflow's files.
#[utoipa::path(get, path = "/files", params(FileFilter, Paging),
    responses((status = 200, body = Page<File>)))]
async fn list_files(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<FileFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<File>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.files(&filter, &paging).await?))
}

/// Add a file to a workflow.
#[utoipa::path(post, path = "/files", request_body = File,
    responses((status = 200, body = File)))]
async fn create_file(State(app): State<AppState>, caller: Caller, Json(file): Json<File>) -> ApiResult<File> {
    caller.require(Right::Operate, file.workflow_id).await?;
    Ok(Json(app.control.execute(file.workflow_id, Create(file)).await?))
}

/// Read a file's record.
#[utoipa::path(get, path = "/files/{id}", responses((status = 200, body = File)))]
async fn get_file(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<File> {
    caller.require_on(Right::View, RecordKind::FILE, id).await?;
    Ok(Json(app.store.file(id).await?))
}

/// Change a file's record. Without `st_mtime`, the stored time is cleared.
#[utoipa::path(put, path = "/files/{id}", request_body = File, responses((status = 200, body = File)))]
async fn update_file(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    patch: Patch<File>,
) -> ApiResult<File> {
    let workflow = caller.require_on(Right::Operate, RecordKind::FILE, id).await?;
    Ok(Json(app.control.execute(workflow, Update { id, patch }).await?))
}

/// Delete a file's record and the jobs' links to it. The file itself stays.
#[utoipa::path(delete, path = "/files/{id}", responses((status = 200, body = File)))]
async fn delete_file(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<File> {
    let workflow = caller.require_on(Right::Operate, RecordKind::FILE, id).await?;
    let deleted = app.store.file(id).await?;
    app.control.execute(workflow, Delete::Files(Some(id))).await?;
    Ok(Json(deleted))
}

/// Delete the records of all of a workflow's files.
#[utoipa::path(delete, path = "/files", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_files(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, Delete::Files(None)).await?;
    Ok(Json(Deleted::new(count, "files")))
}

/// List the files that a job reads and none writes, or that a completed job writes.
#[utoipa::path(get, path = "/workflows/{id}/required_existing_files", responses((status = 200, body = RequiredFiles)))]
async fn list_required_existing_files(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<RequiredFiles> {
    caller.require(Right::View, id).await?;
    Ok(Json(RequiredFiles { files: app.store.required_files(id).await? }))
}

/// List each file with each job that writes it and each that reads it.
#[utoipa::path(get, path = "/workflows/{id}/job_file_relationships", params(Paging),
    responses((status = 200, body = Page<JobFileRelationship>)))]
async fn list_job_file_relationships(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<JobFileRelationship>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.file_relationships(id, &paging).await?))
}
