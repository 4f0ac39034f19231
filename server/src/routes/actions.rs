//! Actions: work that a workflow does around its jobs.

use axum::Extension;
use serde_json::Value;
use weft_model::{
    ActionId, WorkflowId,
    actions::Trigger,
    records::{ActionClaim, ClaimedAction, Message, WorkflowAction},
};

use super::prelude::*;
use crate::{
    commands::{ClaimAction, Create, DeleteAction, UpdateAction, check_config_keys},
    extract::typed,
    strictness::{Strict, screen_fields},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_workflow_actions, create_workflow_action))
        .routes(routes!(claim_action))
        .routes(routes!(get_pending_actions))
        .routes(routes!(update_workflow_action, delete_workflow_action))
}

/// List a workflow's actions.
#[utoipa::path(get, path = "/workflows/{id}/actions", responses((status = 200, body = Vec<WorkflowAction>)))]
async fn get_workflow_actions(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Vec<WorkflowAction>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.workflow_actions(id, false).await?))
}

/// Add an action to a workflow. The server works out its triggers from the statuses of its jobs.
#[utoipa::path(post, path = "/workflows/{id}/actions", request_body = WorkflowAction,
    responses((status = 200, body = WorkflowAction)))]
async fn create_workflow_action(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    strict: Option<Extension<Strict>>,
    Json(mut body): Json<Value>,
) -> ApiResult<WorkflowAction> {
    caller.require(Right::Operate, id).await?;
    check_config_keys(&mut body)?;
    screen_fields::<WorkflowAction>(&mut body, strict.is_some())?;
    let action: WorkflowAction = typed(body)?;
    if action.workflow_id != id {
        return Err(ApiError::invalid(format!(
            "`workflow_id` is {}, but the path names workflow {id}",
            action.workflow_id
        )));
    }
    Ok(Json(app.control.execute(id, Create(action)).await?))
}

/// Take an action on, as a runner does before it carries one out. Only a persistent one can be claimed twice.
#[utoipa::path(post, path = "/workflows/{id}/actions/{action_id}/claim", tag = "runners", request_body = ActionClaim,
    responses((status = 200, body = ClaimedAction)))]
async fn claim_action(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, action_id)): Path<(WorkflowId, ActionId)>,
    Json(ActionClaim { compute_node_id }): Json<ActionClaim>,
) -> ApiResult<ClaimedAction> {
    caller.require(Right::Work, id).await?;
    app.control.execute(id, ClaimAction { id: action_id, runner: compute_node_id }).await?;
    Ok(Json(ClaimedAction { action_id, success: true, claimed: true }))
}

/// List the actions that are due and not yet executed.
#[utoipa::path(get, path = "/workflows/{id}/actions/pending",
    params(("trigger_type" = Option<Vec<Trigger>>, Query, description = "May be given more than once")),
    responses((status = 200, body = Vec<WorkflowAction>)))]
async fn get_pending_actions(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(pairs): Query<Vec<(String, String)>>,
) -> ApiResult<Vec<WorkflowAction>> {
    caller.require(Right::View, id).await?;
    let named = pairs.into_iter().filter(|(key, _)| key == "trigger_type").map(|(_, name)| name);
    let triggers: Vec<Trigger> = serde_json::from_value(named.collect())
        .map_err(|error| ApiError::bad_request(format!("the query is wrong: trigger_type: {error}")))?;
    let mut actions = app.store.workflow_actions(id, true).await?;
    actions.retain(|action| triggers.is_empty() || triggers.contains(&action.trigger_type));
    Ok(Json(actions))
}

/// Change some keys of an action's `action_config`.
#[utoipa::path(put, path = "/workflows/{id}/actions/{action_id}", request_body = Value,
    responses((status = 200, body = WorkflowAction)))]
async fn update_workflow_action(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, action_id)): Path<(WorkflowId, ActionId)>,
    patch: Patch<Value>,
) -> ApiResult<WorkflowAction> {
    caller.require(Right::Operate, id).await?;
    if patch.fields.is_empty() {
        return Err(ApiError::invalid("name at least one key of `action_config` to change"));
    }
    Ok(Json(app.control.execute(id, UpdateAction { id: action_id, config: patch.fields }).await?))
}

/// Delete an action.
#[utoipa::path(delete, path = "/workflows/{id}/actions/{action_id}", responses((status = 200, body = Message)))]
async fn delete_workflow_action(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, action_id)): Path<(WorkflowId, ActionId)>,
) -> ApiResult<Message> {
    caller.require(Right::Operate, id).await?;
    app.control.execute(id, DeleteAction(action_id)).await?;
    Ok(Json(Message { message: format!("Deleted action {action_id}") }))
}
