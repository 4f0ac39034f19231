//! The single steps from which Torc's clients put the start of a run together, and the task that one can be.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use weft_model::{
    WorkflowId,
    records::{ActiveTask, Message, Task},
};
use weft_store::{RecordKind, TaskStart};

use super::prelude::*;
use crate::{commands::UninitializeJobs, updates::WorkflowEvent};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(initialize_jobs))
        .routes(routes!(process_changed_job_inputs))
        .routes(routes!(get_task))
        .routes(routes!(get_active_task))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct InitializeJobs {
    /// Changes nothing: what is downstream of an uninitialized job is always reset with it.
    only_uninitialized: bool,
    /// Empty the ephemeral user data that jobs write, and run those jobs again.
    clear_ephemeral_user_data: bool,
    /// Answer at once, with a task.
    #[serde(rename = "async")]
    is_async: bool,
}

/// Make the uninitialized and terminated jobs blocked or ready, without checking inputs or changing the run id.
#[utoipa::path(post, path = "/workflows/{id}/initialize_jobs", tag = "runs", params(InitializeJobs),
    responses((status = 200, body = Message), (status = 202, body = Task)))]
async fn initialize_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(options): Query<InitializeJobs>,
) -> Result<Response, ApiError> {
    caller.require(Right::Operate, id).await?;
    if !options.is_async {
        app.initialize_jobs(id, options.clear_ephemeral_user_data, caller.user()).await?;
        return Ok(
            Json(Message { message: format!("Initialized the jobs of workflow {id}") }).into_response()
        );
    }
    let (state, user, parameters) = (app.clone(), caller.user(), json!(options));
    let work = async move { state.initialize_jobs(id, options.clear_ephemeral_user_data, user).await };
    as_task(&app, id, "initialize_jobs", parameters, work).await
}

/// Answers with a task, and does the work meanwhile.
pub(super) async fn as_task(
    app: &AppState,
    id: WorkflowId,
    operation: &'static str,
    parameters: Value,
    work: impl Future<Output = Result<(), ApiError>> + Send + 'static,
) -> Result<Response, ApiError> {
    let task = start_task(app.clone(), id, operation, parameters, work).await?;
    Ok((StatusCode::ACCEPTED, Json(task)).into_response())
}

async fn start_task(
    app: AppState,
    id: WorkflowId,
    operation: &'static str,
    parameters: Value,
    work: impl Future<Output = Result<(), ApiError>> + Send + 'static,
) -> Result<Task, ApiError> {
    let task = match app.store.start_task(id, operation, &parameters).await? {
        TaskStart::New(task) => task,
        TaskStart::Same(task) => return Ok(task),
        TaskStart::Other(task) => {
            let message =
                format!("task {} is initializing workflow {id} with other parameters; wait for it", task.id);
            let conflict = ApiError::conflict(message).with("existing_task_id", task.id);
            return Err(conflict.with("existing_operation", task.operation));
        }
    };
    let (task_id, client) = (task.id, app.clients.enter());
    app.clone().tasks.spawn(async move {
        let outcome = work.await;
        match app.store.end_task(task_id, outcome.err().map(|error| error.to_string())).await {
            Ok(()) => app.updates.publish(id, vec![WorkflowEvent::TaskEnded(task_id)]),
            Err(error) => tracing::warn!("task {task_id} seems to run until the next start: {error}"),
        }
        drop(client);
    });
    Ok(task)
}

/// Tasks are not known to exist to those who may not see them.
fn hidden(error: ApiError) -> ApiError {
    if error.status == StatusCode::FORBIDDEN { ApiError::not_found("there is no such task") } else { error }
}

/// Read a task.
#[utoipa::path(get, path = "/tasks/{id}", tag = "runs", responses((status = 200, body = Task)))]
async fn get_task(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<Task> {
    caller.require_on(Right::View, RecordKind::TASK, id).await.map_err(hidden)?;
    Ok(Json(app.store.task(id).await?))
}

/// Read the task that a workflow has going, if any.
#[utoipa::path(get, path = "/workflows/{id}/active_task", tag = "runs", responses((status = 200, body = ActiveTask)))]
async fn get_active_task(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<ActiveTask> {
    caller.require(Right::View, id).await.map_err(hidden)?;
    Ok(Json(ActiveTask { task: app.store.active_task(id).await? }))
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct DryRun {
    /// Only name the jobs.
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct ChangedJobs {
    reinitialized_jobs: Vec<String>,
}

/// Uninitialize the finished jobs whose command, links or input user data have changed since they ran.
#[utoipa::path(post, path = "/workflows/{id}/process_changed_job_inputs", tag = "runs", params(DryRun),
    responses((status = 200, body = ChangedJobs)))]
async fn process_changed_job_inputs(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(DryRun { dry_run }): Query<DryRun>,
) -> ApiResult<ChangedJobs> {
    caller.require(Right::Operate, id).await?;
    let jobs = app.store.jobs_with_changed_inputs(id).await?;
    let mut names = app.store.job_names(&jobs).await?;
    let reinitialized_jobs: Vec<_> = jobs.iter().filter_map(|job| names.remove(job)).collect();
    if !dry_run && !jobs.is_empty() {
        let details = json!({ "job_count": jobs.len() });
        app.control.execute(id, UninitializeJobs(jobs)).await?;
        caller.record_audit_entry(id, "process_changed_job_inputs", details).await?;
    }
    Ok(Json(ChangedJobs { reinitialized_jobs }))
}
