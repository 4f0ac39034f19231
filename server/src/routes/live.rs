//! Server-sent events: the coalesced state that pages follow, and single events for programs.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::response::{
    IntoResponse, Response,
    sse::{Event, KeepAlive, Sse},
};
use futures_util::{Stream, StreamExt, stream};
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;
use weft_model::{
    WorkflowId,
    records::{EventLevel, EventSeverity, LiveEvent},
    views::{LiveQuery, LiveUpdate},
};

use super::{prelude::*, viewable_board};
use crate::{
    frames::{self, Followed},
    live_events,
};

const RECONNECT_AFTER: Duration = Duration::from_secs(1);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(follow_workflows))
        .routes(routes!(follow_board))
        .routes(routes!(follow_events))
}

/// Follow the state of all workflows that the caller may see, or of one and its groups.
#[utoipa::path(get, path = "/live", params(LiveQuery),
    responses((status = 200, content_type = "text/event-stream", body = LiveUpdate)))]
async fn follow_workflows(
    State(app): State<AppState>,
    caller: Caller,
    Query(query): Query<LiveQuery>,
) -> Result<Response, ApiError> {
    let Some(workflow) = query.workflow_id.or(caller.only_workflow()) else {
        return Ok(update_stream(&app, frames::of_many(&app, caller, Followed::List)));
    };
    caller.require(Right::View, workflow).await?;
    Ok(update_stream(&app, frames::of_one(&app, workflow).await?))
}

/// Follow the state of a board's workflows. A frame with `is_reset` holds all, and the board may have changed.
#[utoipa::path(get, path = "/boards/{id}/live", tag = "sharing",
    responses((status = 200, content_type = "text/event-stream", body = LiveUpdate)))]
async fn follow_board(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<i64>,
) -> Result<Response, ApiError> {
    let board = viewable_board(&app, &caller, id).await?;
    if !board.may_edit {
        caller.limit_reply(board.includes);
    }
    Ok(update_stream(&app, frames::of_many(&app, caller, Followed::Board(id))))
}

fn update_stream(app: &AppState, updates: impl Stream<Item = Arc<str>> + Send + 'static) -> Response {
    event_stream(app, updates.map(|json| Event::default().event("update").data(json).retry(RECONNECT_AFTER)))
}

/// Follow what happens in a workflow, one event at a time. A reader that falls behind gets an event `warning`.
#[utoipa::path(get, path = "/workflows/{id}/events/stream", params(EventLevel),
    responses((status = 200, content_type = "text/event-stream", body = LiveEvent)))]
async fn follow_events(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(EventLevel { level }): Query<EventLevel>,
) -> Result<Response, ApiError> {
    caller.require(Right::View, id).await?;
    let lowest: EventSeverity =
        serde_json::from_value(json!(level.map(|name| name.to_lowercase()))).unwrap_or_default();
    let batches =
        stream::unfold((app.clone(), app.updates.subscribe()), move |(app, mut updates)| async move {
            let frames = match updates.recv().await {
                Ok(update) if update.workflow_id == id => {
                    let events = live_events::describe(&app, &update).await.ok()?;
                    let wanted = events.iter().filter(|event| event.severity >= lowest);
                    wanted.map(|event| frame(&event.event_type, event)).collect()
                }
                Ok(_) => Vec::new(),
                Err(RecvError::Lagged(dropped)) => vec![frame("warning", &json!({ "dropped": dropped }))],
                Err(RecvError::Closed) => return None,
            };
            Some((stream::iter(frames), (app, updates)))
        });
    // The comment gets the reply's head through proxies that wait for a body.
    let opening = stream::iter([Event::default().comment("open")]);
    Ok(event_stream(&app, opening.chain(batches.flatten())))
}

pub(super) fn frame(name: &str, data: &impl serde::Serialize) -> Event {
    Event::default().event(name).data(json!(data).to_string())
}

pub(super) fn event_stream(app: &AppState, frames: impl Stream<Item = Event> + Send + 'static) -> Response {
    let frames = frames.take_until(app.closing.clone().cancelled_owned()).map(Ok::<_, Infallible>);
    // nginx holds a stream back unless it is told not to.
    ([("x-accel-buffering", "no")], Sse::new(frames).keep_alive(KeepAlive::default())).into_response()
}
