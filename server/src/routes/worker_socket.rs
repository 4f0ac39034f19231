//! The WebSocket that a worker holds to the server.

use std::time::Duration;

use axum::{
    extract::ws::{Message, WebSocket, WebSocketUpgrade},
    response::{IntoResponse, Response},
};
use futures_util::{SinkExt, StreamExt};
use weft_model::protocol::{DATABASE_HEADER, FromWorker, ToWorker, VERSION};

use super::prelude::*;
use crate::worker_scope::{Breach, WorkerScope};

const HELLO_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(connect_worker))
}

/// Connect as a worker. This is a WebSocket, on which weft's own workers take jobs and report them.
#[utoipa::path(get, path = "/workers/connect", tag = "workers", responses((status = 101, description = "The socket is open")))]
async fn connect_worker(State(app): State<AppState>, caller: Caller, upgrade: WebSocketUpgrade) -> Response {
    let database = [(DATABASE_HEADER, app.database_id.clone())];
    // The default buffer would cost 128 KiB for each of thousands of workers.
    let opening = upgrade.read_buffer_size(16 << 10).on_upgrade(async move |mut socket| {
        let _client = app.clients.enter();
        let _counted = caller.count_as_worker();
        let Ok(Some(Ok(Message::Text(text)))) = tokio::time::timeout(HELLO_TIMEOUT, socket.recv()).await
        else {
            return;
        };
        match admit(&app, &caller, &text).await {
            Ok((scope, hello)) => tokio::select! {
                () = relay(&app, socket, scope, hello, caller.workers_user()) => {}
                () = caller.until_refused() => {}
            },
            // A fault of the server's own may pass, so the worker is left to try again.
            Err(error) if error.status.is_server_error() => {}
            Err(error) => drop(socket.send(frame(&ToWorker::Refused { reason: error.to_string() })).await),
        }
    });
    (database, opening).into_response()
}

async fn admit(
    app: &AppState,
    caller: &Caller,
    first_message: &str,
) -> Result<(WorkerScope, FromWorker), ApiError> {
    let mut hello = match serde_json::from_str(first_message) {
        Ok(FromWorker::Hello(hello)) if hello.version == VERSION => hello,
        _ => {
            return Err(ApiError::invalid(
                "this worker speaks another protocol; use the same weft as the server",
            ));
        }
    };
    let workflow =
        hello.profile.workflow_id.ok_or_else(|| ApiError::invalid("a worker must name its workflow"))?;
    caller.require(Right::Work, workflow).await?;
    let scope = WorkerScope::admit(app, caller, workflow, &mut hello).await?;
    Ok((scope, FromWorker::Hello(hello)))
}

async fn relay(app: &AppState, socket: WebSocket, scope: WorkerScope, hello: FromWorker, user: Option<i64>) {
    let (link, mut from_server) = app.control.open_link(false);
    let mut local_run = app.local_run_of(&hello);
    link.deliver(hello);
    let (mut outgoing, mut incoming) = socket.split();
    let reading = async {
        while let Some(Ok(frame)) = incoming.next().await {
            let Message::Text(text) = frame else { continue };
            match serde_json::from_str(&text).map_or(Err(Breach), |message| scope.screen(message)) {
                Ok(Some(message)) => {
                    local_run.take_if(|_| matches!(message, FromWorker::Goodbye { .. }));
                    link.deliver(message);
                }
                Ok(None) => {}
                Err(Breach) => {
                    let workflow = scope.workflow;
                    return tracing::warn!(
                        "dropped a worker of workflow {workflow}, which broke the protocol"
                    );
                }
            }
        }
    };
    let writing = async {
        let mut batch = Vec::new();
        while from_server.recv_many(&mut batch, 256).await > 0 {
            batch.iter().for_each(|message| scope.note_sent(message));
            if let Some(user) = user {
                batch.iter_mut().for_each(|message| bind_tokens(app, message, user));
            }
            let frames: Vec<_> = batch.drain(..).map(|message| Ok(frame(&message))).collect();
            if outgoing.send_all(&mut futures_util::stream::iter(frames)).await.is_err() {
                return;
            }
        }
    };
    tokio::select! {
        () = reading => {}
        () = writing => {}
        () = app.closing.cancelled() => return,
    }
    drop((outgoing, incoming));
    if let Some(farewell) = crate::local_runs::farewell_if_ended(local_run).await {
        link.deliver(farewell);
    }
}

/// Otherwise a user could keep a job's token, and edit with it what the server's account goes on to run.
fn bind_tokens(app: &AppState, message: &mut ToWorker, user: i64) {
    match message {
        ToWorker::Assign(jobs) => jobs.iter_mut().for_each(|job| app.keys.bind_to_user(&mut job.token, user)),
        ToWorker::RunAction { token, .. } => app.keys.bind_to_user(token, user),
        _ => {}
    }
}

fn frame(message: &ToWorker) -> Message {
    Message::text(serde_json::to_string(message).expect("the protocol has only text as keys"))
}
