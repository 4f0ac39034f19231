//! Routes for open workflows, and for asking hooks whether a run may stop.

use weft_model::{
    WorkflowId,
    feeding::{Fed, Feed},
    hooks::StopVerdict,
    records::{MAX_BULK_ITEMS, Workflow},
};

use super::prelude::*;
use crate::{
    commands::{FeedJobs, SetOpen},
    extract::large_bodies,
    http::memory::spend_for_new_jobs,
};

pub(super) fn routes() -> Routes {
    (Routes::new().routes(routes!(feed_workflow)).layer(large_bodies()))
        .routes(routes!(open_workflow))
        .routes(routes!(close_workflow))
        .routes(routes!(may_stop))
}

/// Add jobs to an open workflow, all or none. They join its run at once.
#[utoipa::path(post, path = "/workflows/{id}/feed", tag = "runs", request_body = Feed, responses((status = 200, body = Fed)))]
async fn feed_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(feed): Json<Feed>,
) -> ApiResult<Fed> {
    caller.require(Right::Operate, id).await?;
    if !(1..MAX_BULK_ITEMS).contains(&feed.jobs.len()) {
        return Err(ApiError::invalid(
            "`jobs` must have from 1 to 100000 items; the route `close` needs none",
        ));
    }
    spend_for_new_jobs(&app, id, feed.jobs.len()).await?;
    Ok(Json(app.control.execute(id, FeedJobs { feed, user: caller.user() }).await?))
}

async fn set_open(app: AppState, caller: Caller, id: WorkflowId, is_open: bool) -> ApiResult<Workflow> {
    caller.require(Right::Operate, id).await?;
    if is_open {
        app.runnable_work_dir(id).await?;
    }
    app.control.execute(id, SetOpen { is_open, user: caller.user() }).await?;
    Ok(Json(app.store.workflow(id).await?))
}

/// Let a workflow take new jobs. It does not end until it is closed.
#[utoipa::path(post, path = "/workflows/{id}/open", tag = "runs", responses((status = 200, body = Workflow)))]
async fn open_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Workflow> {
    set_open(app, caller, id, true).await
}

/// Take no more jobs, and end when those that it has are finished.
#[utoipa::path(post, path = "/workflows/{id}/close", tag = "runs", responses((status = 200, body = Workflow)))]
async fn close_workflow(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Workflow> {
    set_open(app, caller, id, false).await
}

/// Ask the workflow's hooks whether a worker that got a signal may stop its jobs.
#[utoipa::path(post, path = "/workflows/{id}/may_stop", tag = "runs", responses((status = 200, body = StopVerdict)))]
async fn may_stop(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<StopVerdict> {
    caller.require(Right::Work, id).await?;
    Ok(Json(StopVerdict { veto: app.veto_on_stopping(id, "signal", &caller.user()).await? }))
}
