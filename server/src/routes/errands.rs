//! The connection of `weft dispatch`, which calls Slurm for a workflow under its user's account.

use axum::response::{Response, sse::Event};
use futures_util::{StreamExt, stream};
use weft_model::{
    WorkflowId,
    records::Message,
    slurm::{ErrandQuery, ErrandReport, NumberedErrand},
};

use super::{
    live::{event_stream, frame},
    prelude::*,
};
use crate::{
    access::{Person, Principal},
    dispatcher::CallStream,
    extract::large_bodies,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(follow_errands, report_errand)).layer(large_bodies())
}

async fn user_of(caller: &Caller, workflow: WorkflowId) -> Result<i64, ApiError> {
    caller.require(Right::Work, workflow).await?;
    match caller.principal() {
        Principal::Person(Person { id: Some(id), .. }) => Ok(*id),
        _ => Err(ApiError::forbidden(
            "only a user with an account has a dispatcher of their own; use `weft login`",
        )),
    }
}

/// Take the errands of a workflow that the caller submits, to do them under the caller's own account.
#[utoipa::path(get, path = "/workflows/{id}/dispatcher/errands", tag = "workers", params(ErrandQuery),
    responses((status = 200, content_type = "text/event-stream", body = NumberedErrand)))]
async fn follow_errands(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Query(process): Query<ErrandQuery>,
) -> Result<Response, ApiError> {
    let calls = CallStream::open(&app, id, user_of(&caller, id).await?, process);
    let errands =
        stream::unfold(calls, |mut calls| async { Some((frame("errand", &calls.next().await?), calls)) });
    let (opening, ending) = (Event::default().comment("open"), frame("done", &id));
    Ok(event_stream(&app, stream::iter([opening]).chain(errands).chain(stream::iter([ending]))))
}

/// Say how an errand went.
#[utoipa::path(post, path = "/workflows/{id}/dispatcher/errands", tag = "workers", request_body = ErrandReport,
    responses((status = 200, body = Message)))]
async fn report_errand(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(report): Json<ErrandReport>,
) -> ApiResult<Message> {
    let user = user_of(&caller, id).await?;
    let line = app.dispatcher.delegates.line(id, user);
    line.ok_or_else(|| ApiError::not_found("no errand is waiting for this report"))?.take_report(report);
    Ok(Json(Message { message: "Noted".to_owned() }))
}
