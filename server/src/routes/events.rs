//! Stored events.

use serde_json::Value;
use weft_model::records::{Deleted, Event, EventFilter, InWorkflow, Page, Paging};
use weft_store::RecordKind;

use super::prelude::*;
use crate::commands::{Create, Delete, ReplaceEventData};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_events, create_event, delete_events)).routes(routes!(
        get_event,
        update_event,
        delete_event
    ))
}

/// List a workflow's stored events.
#[utoipa::path(get, path = "/events", params(EventFilter, Paging),
    responses((status = 200, body = Page<Event>)))]
async fn list_events(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<EventFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<Event>> {
    caller.require(Right::View, filter.workflow_id).await?;
    Ok(Json(app.store.events(&filter, &paging).await?))
}

/// Store an event, with the present time.
#[utoipa::path(post, path = "/events", request_body = Event,
    responses((status = 200, body = Event)))]
async fn create_event(
    State(app): State<AppState>,
    caller: Caller,
    Json(event): Json<Event>,
) -> ApiResult<Event> {
    caller.require(Right::Operate, event.workflow_id).await?;
    Ok(Json(app.control.execute(event.workflow_id, Create(event)).await?))
}

/// Read an event.
#[utoipa::path(get, path = "/events/{id}", responses((status = 200, body = Event)))]
async fn get_event(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<Event> {
    caller.require_on(Right::View, RecordKind::EVENT, id).await?;
    Ok(Json(app.store.event(id).await?))
}

/// Replace an event's data with the body.
#[utoipa::path(put, path = "/events/{id}", request_body = Value, responses((status = 200, body = Event)))]
async fn update_event(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
    Json(data): Json<Value>,
) -> ApiResult<Event> {
    let workflow = caller.require_on(Right::Operate, RecordKind::EVENT, id).await?;
    Ok(Json(app.control.execute(workflow, ReplaceEventData { id, data }).await?))
}

/// Delete an event.
#[utoipa::path(delete, path = "/events/{id}", responses((status = 200, body = Event)))]
async fn delete_event(State(app): State<AppState>, caller: Caller, Path(id): Path<i64>) -> ApiResult<Event> {
    let workflow = caller.require_on(Right::Operate, RecordKind::EVENT, id).await?;
    let deleted = app.store.event(id).await?;
    app.control.execute(workflow, Delete::Events(Some(id))).await?;
    Ok(Json(deleted))
}

/// Delete all of a workflow's events.
#[utoipa::path(delete, path = "/events", params(InWorkflow), responses((status = 200, body = Deleted)))]
async fn delete_events(
    State(app): State<AppState>,
    caller: Caller,
    Query(InWorkflow { workflow_id }): Query<InWorkflow>,
) -> ApiResult<Deleted> {
    caller.require(Right::Operate, workflow_id).await?;
    let count = app.control.execute(workflow_id, Delete::Events(None)).await?;
    Ok(Json(Deleted::new(count, "events")))
}
