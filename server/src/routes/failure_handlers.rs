//! Failure handlers: the rules by which failed jobs are retried.

use weft_model::{
    WorkflowId,
    failure_rules::FailureRule,
    records::{FailureHandler, Page, Paging},
};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{CreateFailureHandler, Delete};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_failure_handlers))
        .routes(routes!(create_failure_handler))
        .routes(routes!(get_failure_handler, delete_failure_handler))
}

/// List a workflow's failure handlers.
#[utoipa::path(get, path = "/workflows/{id}/failure_handlers", params(Paging),
    responses((status = 200, body = Page<FailureHandler>)))]
async fn list_failure_handlers(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<FailureHandler>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.failure_handlers(id, &paging).await?))
}

/// Add a failure handler to a workflow.
#[utoipa::path(post, path = "/failure_handlers", request_body = FailureHandler,
    responses((status = 200, body = FailureHandler)))]
async fn create_failure_handler(
    State(app): State<AppState>,
    caller: Caller,
    Json(handler): Json<FailureHandler>,
) -> ApiResult<FailureHandler> {
    caller.require(Right::Operate, handler.workflow_id).await?;
    let create = CreateFailureHandler { rules: read_rules(&handler.rules)?, name: handler.name };
    Ok(Json(app.control.execute(handler.workflow_id, create).await?))
}

fn read_rules(text: &str) -> Result<Vec<FailureRule>, ApiError> {
    let not_rules =
        |error| ApiError::invalid(format!("`rules` must be a JSON array of rules, as text: {error}"));
    let rules = crate::extract::embedded_json(text)?;
    let mut rules: Vec<serde_json::Value> =
        rules.map_or_else(|| serde_json::from_str(text), serde_json::from_value).map_err(not_rules)?;
    rules.iter_mut().try_for_each(|rule| crate::strictness::screen_fields::<FailureRule>(rule, true))?;
    let rules: Vec<FailureRule> = serde_json::from_value(rules.into()).map_err(not_rules)?;
    for rule in &rules {
        if [rule.backoff, rule.memory_multiplier, rule.runtime_multiplier].iter().any(|factor| *factor < 1.0)
        {
            return Err(ApiError::invalid("a rule's `backoff` and multipliers must be at least 1"));
        }
        if rule.delay_seconds < 0.0 || rule.max_delay_seconds.is_some_and(|seconds| seconds < 0.0) {
            return Err(ApiError::invalid("a rule's delays cannot be negative"));
        }
    }
    Ok(rules)
}

/// Read a failure handler.
#[utoipa::path(get, path = "/failure_handlers/{id}", responses((status = 200, body = FailureHandler)))]
async fn get_failure_handler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<FailureHandler> {
    caller.require_on(Right::View, RecordKind::FAILURE_HANDLER, id).await?;
    Ok(Json(app.store.failure_handler(id).await?))
}

/// Delete a failure handler that no job uses.
#[utoipa::path(delete, path = "/failure_handlers/{id}", responses((status = 200, body = FailureHandler)))]
async fn delete_failure_handler(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> ApiResult<FailureHandler> {
    let workflow = caller.require_on(Right::Operate, RecordKind::FAILURE_HANDLER, id).await?;
    let deleted = app.store.failure_handler(id).await?;
    app.control.execute(workflow, Delete::FailureHandler(id)).await?;
    Ok(Json(deleted))
}
