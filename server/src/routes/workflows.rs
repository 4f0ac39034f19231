//! Reading and editing workflows.

use axum::Extension;
use serde_json::{Value, json};
use weft_model::{
    JobStatus, WorkflowId,
    protocol::WorkerProfile,
    records::{
        Archive, IsComplete, IsUninitialized, Page, Paging, Workflow, WorkflowFilter, WorkflowState,
        WorkflowStatus,
    },
    resources::Demand,
};

use super::{
    prelude::*,
    workflow_settings::{new_workflow, workflow_fields},
};
use crate::{
    commands::{SetArchived, UpdateWorkflow},
    strictness::Strict,
};

/// These change by themselves, so a record that is read and sent back may well hold an old value.
const PASSED_OVER: [&str; 7] =
    ["timestamp", "run_id", "is_canceled", "is_archived", "is_paused", "placement", "open"];

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_workflows, create_workflow))
        .routes(routes!(get_workflow, update_workflow))
        .routes(routes!(archive_workflow))
        .routes(routes!(get_workflow_status))
        .routes(routes!(is_workflow_complete))
        .routes(routes!(is_workflow_uninitialized))
}

/// List workflows, archived ones too.
#[utoipa::path(get, path = "/workflows", params(WorkflowFilter, Paging),
    responses((status = 200, body = Page<Workflow>)))]
async fn list_workflows(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<WorkflowFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<Workflow>> {
    Ok(Json(app.store.workflows(&filter, &caller.scope().await?, &paging).await?))
}

/// Create a workflow without jobs. It gets a requirement set named `default`.
#[utoipa::path(post, path = "/workflows", request_body = Workflow, responses((status = 200, body = Workflow)))]
async fn create_workflow(
    State(app): State<AppState>,
    caller: Caller,
    strict: Option<Extension<Strict>>,
    Json(body): Json<Value>,
) -> ApiResult<Workflow> {
    caller.person()?;
    let mut workflow = new_workflow(body, strict.is_some())?;
    let owner = caller.owner_of_new(Some(workflow.user)).await?;
    workflow.user = owner.name;
    app.admit_hooks(&workflow.settings)?;
    let id = app.store.create_empty_workflow(&workflow, owner.ownership).await?;
    app.changed(id);
    Ok(Json(app.store.workflow(id).await?))
}

/// Read a workflow.
#[utoipa::path(get, path = "/workflows/{id}", responses((status = 200, body = Workflow)))]
async fn get_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Workflow> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.workflow(id).await?))
}

/// Change a workflow's description or settings. Its state has routes of its own, and is passed over here.
#[utoipa::path(put, path = "/workflows/{id}", request_body = Workflow, responses((status = 200, body = Workflow)))]
async fn update_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    strict: Option<Extension<Strict>>,
    Json(body): Json<Value>,
) -> ApiResult<Workflow> {
    caller.require(Right::Operate, id).await?;
    let mut patch = Patch::<Workflow>::of(workflow_fields(body, strict.is_some())?);
    patch.fields.retain(|name, _| !PASSED_OVER.contains(&name.as_str()));
    let stored = app.store.workflow(id).await?;
    match patch.fields.get("user").and_then(Value::as_str) {
        Some(owner) if owner != stored.user => caller.check_hand_over(id, owner).await?,
        Some(_) => {
            if patch.fields.len() == 1 {
                caller.hand_to_namesake(&stored).await?;
            }
            // A record that is read and sent back must not undo a hand-over that was made meanwhile.
            patch.fields.remove("user");
        }
        None => {}
    }
    let [before, after] = app.control.execute(id, UpdateWorkflow(patch)).await?;
    if after.user != before.user {
        app.rights_changed().await?;
    }
    Ok(Json(after))
}

/// Archive a workflow, or bring it back. An archived one cannot start a new run.
#[utoipa::path(post, path = "/workflows/{id}/archive", request_body = Archive,
    responses((status = 200, body = Workflow)))]
async fn archive_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(Archive { is_archived }): Json<Archive>,
) -> ApiResult<Workflow> {
    caller.require(Right::Operate, id).await?;
    app.control.execute(id, SetArchived(is_archived)).await?;
    caller.record_audit_entry(id, "archive_workflow", json!({ "is_archived": is_archived })).await?;
    app.changed(id);
    Ok(Json(app.store.workflow(id).await?))
}

/// Count a workflow's jobs by status, and its workers and allocations.
#[utoipa::path(get, path = "/workflows/{id}/status", responses((status = 200, body = WorkflowStatus)))]
async fn get_workflow_status(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<WorkflowStatus> {
    caller.require(Right::View, id).await?;
    let mut status = app.store.workflow_status(id).await?;
    if status.jobs_by_status[JobStatus::Ready] > 0 {
        let workers = app.store.serving_workers(id).await?;
        // Otherwise there is nothing to note, and asking would load the workflow.
        if !workers.is_empty() || app.store.needs_labeled_workers(id).await? {
            note_unserved(&mut status, &app.control.demand(id).await?, &workers);
        }
    }
    Ok(Json(status))
}

/// Adds the ready jobs that need more time than any worker has left, or labels that no worker has.
fn note_unserved(status: &mut WorkflowStatus, demand: &[Demand], workers: &[WorkerProfile]) {
    let seconds_left = |worker: &WorkerProfile| Some((worker.deadline? - crate::now()).max(0) as u64 / 1000);
    let most_left =
        workers.iter().map(seconds_left).collect::<Option<Vec<_>>>().and_then(|all| all.into_iter().max());
    status.max_allocation_remaining_seconds = most_left;
    status.longest_ready_runtime_seconds = demand.iter().map(|class| class.resources.runtime_seconds).max();
    for class in demand.iter().filter(|class| !class.fits_a_worker) {
        if most_left.is_some_and(|left| class.resources.runtime_seconds > left) {
            status.runtime_blocked_ready_jobs += class.ready_jobs;
        }
        let labels: Vec<_> = weft_model::backends::worker_labels(&class.labels).cloned().collect();
        let has_labels = |worker: &WorkerProfile| labels.iter().all(|label| worker.labels.contains(label));
        if !labels.is_empty() && !workers.iter().any(has_labels) {
            *status.unserved_ready_labels.entry(labels.join(",")).or_default() += class.ready_jobs;
        }
    }
}

/// Say whether a workflow is canceled, or closed with all of its jobs finished or disabled.
#[utoipa::path(get, path = "/workflows/{id}/is_complete", responses((status = 200, body = IsComplete)))]
async fn is_workflow_complete(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<IsComplete> {
    caller.require(Right::View, id).await?;
    let summary = app.store.workflow_summary(id).await?;
    let is_canceled = summary.state == WorkflowState::Canceled;
    let is_complete = summary.is_over();
    Ok(Json(IsComplete { is_complete, is_canceled, needs_to_run_completion_script: false }))
}

/// Say whether all of a workflow's jobs are uninitialized or disabled.
#[utoipa::path(get, path = "/workflows/{id}/is_uninitialized", responses((status = 200, body = IsUninitialized)))]
async fn is_workflow_uninitialized(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<IsUninitialized> {
    caller.require(Right::View, id).await?;
    Ok(Json(IsUninitialized {
        is_uninitialized: app.store.workflow_summary(id).await?.counts.is_uninitialized(),
    }))
}
