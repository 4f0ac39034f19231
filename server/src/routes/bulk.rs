//! Adding many records at once: all of them, or none.

use std::collections::HashSet;

use weft_model::{
    WorkflowId,
    records::{BulkFiles, BulkJobs, BulkUserData, MAX_BULK_ITEMS},
};

use super::prelude::*;
use crate::{commands::Create, extract::large_bodies, http::memory::spend_for_new_jobs};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_jobs))
        .routes(routes!(create_files))
        .routes(routes!(create_user_data_list))
        .layer(large_bodies())
}

/// The one workflow of the list under `key`, given each record's workflow and name.
fn workflow_of<'a>(
    key: &str,
    records: impl ExactSizeIterator<Item = (WorkflowId, &'a String)>,
) -> Result<WorkflowId, ApiError> {
    if records.len() > MAX_BULK_ITEMS {
        return Err(ApiError::invalid(format!("`{key}` has {} items; send 100000 at a time", records.len())));
    }
    let (mut workflow, mut names) = (None, HashSet::with_capacity(records.len()));
    for (position, (own, name)) in records.enumerate() {
        if *workflow.get_or_insert(own) != own {
            return Err(ApiError::invalid(format!(
                "`{key}[{position}].workflow_id` differs from the first item's"
            )));
        }
        if !names.insert(name) {
            return Err(ApiError::invalid(format!(
                "`{key}[{position}].name` repeats {name:?}; give each its own"
            )));
        }
    }
    workflow.ok_or_else(|| ApiError::invalid(format!("`{key}` cannot be empty")))
}

/// Add jobs to a workflow. Their dependencies are ids, and so name jobs of earlier calls.
#[utoipa::path(post, path = "/bulk_jobs", tag = "jobs", request_body = BulkJobs, responses((status = 200, body = BulkJobs)))]
async fn create_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Json(BulkJobs { jobs }): Json<BulkJobs>,
) -> ApiResult<BulkJobs> {
    let workflow = workflow_of("jobs", jobs.iter().map(|job| (job.workflow_id, &job.name)))?;
    caller.require(Right::Operate, workflow).await?;
    spend_for_new_jobs(&app, workflow, jobs.len()).await?;
    Ok(Json(BulkJobs { jobs: app.control.execute(workflow, Create(jobs)).await? }))
}

/// Add files to a workflow.
#[utoipa::path(post, path = "/bulk_files", tag = "files", request_body = BulkFiles, responses((status = 200, body = BulkFiles)))]
async fn create_files(
    State(app): State<AppState>,
    caller: Caller,
    Json(bulk): Json<BulkFiles>,
) -> ApiResult<BulkFiles> {
    let workflow = workflow_of("files", bulk.files.iter().map(|file| (file.workflow_id, &file.name)))?;
    caller.require(Right::Operate, workflow).await?;
    Ok(Json(BulkFiles { files: app.control.execute(workflow, Create(bulk.files)).await? }))
}

/// Add user data to a workflow.
#[utoipa::path(post, path = "/bulk_user_data", tag = "user_data", request_body = BulkUserData,
    responses((status = 200, body = BulkUserData)))]
async fn create_user_data_list(
    State(app): State<AppState>,
    caller: Caller,
    Json(bulk): Json<BulkUserData>,
) -> ApiResult<BulkUserData> {
    let workflow =
        workflow_of("user_data", bulk.user_data.iter().map(|record| (record.workflow_id, &record.name)))?;
    caller.require(Right::Operate, workflow).await?;
    Ok(Json(BulkUserData { user_data: app.control.execute(workflow, Create(bulk.user_data)).await? }))
}
