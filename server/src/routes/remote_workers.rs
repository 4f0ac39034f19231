//! The machines on which a workflow's workers are started by SSH.

use weft_model::{WorkflowId, records::RemoteWorker};

use super::prelude::*;
use crate::commands::{AddRemoteWorkers, DeleteRemoteWorker};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_remote_workers, create_remote_workers))
        .routes(routes!(delete_remote_worker))
}

/// List a workflow's remote workers.
#[utoipa::path(get, path = "/workflows/{id}/remote_workers", tag = "remote_workers",
    responses((status = 200, body = Vec<RemoteWorker>)))]
async fn list_remote_workers(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
) -> ApiResult<Vec<RemoteWorker>> {
    caller.require(Right::View, id).await?;
    Ok(Json(app.store.remote_workers(id).await?))
}

/// Add remote workers, each as `[user@]host[:port]`. One that is known already is no error.
#[utoipa::path(post, path = "/workflows/{id}/remote_workers", tag = "remote_workers", request_body = Vec<String>,
    responses((status = 200, body = Vec<RemoteWorker>)))]
async fn create_remote_workers(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<WorkflowId>,
    Json(workers): Json<Vec<String>>,
) -> ApiResult<Vec<RemoteWorker>> {
    caller.require(Right::Own, id).await?;
    app.control.execute(id, AddRemoteWorkers(workers.clone())).await?;
    Ok(Json(workers.into_iter().map(|worker| RemoteWorker { worker, workflow_id: id }).collect()))
}

/// Forget a remote worker. If it runs, it goes on.
#[utoipa::path(delete, path = "/workflows/{id}/remote_workers/{worker}", tag = "remote_workers",
    params(("worker" = String, Path)), responses((status = 200, body = RemoteWorker)))]
async fn delete_remote_worker(
    State(app): State<AppState>,
    caller: Caller,
    Path((id, worker)): Path<(WorkflowId, String)>,
) -> ApiResult<RemoteWorker> {
    caller.require(Right::Own, id).await?;
    app.control.execute(id, DeleteRemoteWorker(worker.clone())).await?;
    Ok(Json(RemoteWorker { worker, workflow_id: id }))
}
