//! The API requests of the last day, counted by the second, and each new one for those who watch.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex, PoisonError},
    time::Instant,
};

use axum::{
    body::{Body, HttpBody, to_bytes},
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use futures_util::{Stream, stream};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::broadcast::{self, error::RecvError};
use utoipa::ToSchema;
use weft_model::Millis;

use crate::{AppState, now};

const KEPT_MILLIS: Millis = 86_400_000;
const QUEUED_REQUESTS: usize = 1024;
const LONGEST_BODY: usize = 8 << 10;
/// The routes whose bodies may be shown. Any other might carry a password or a token.
const OPEN_RECORDS: &str = "workflows jobs bulk_jobs files user_data results events resource_requirements \
                            failure_handlers compute_nodes scheduled_compute_nodes slurm_schedulers";
/// Below those, the routes that carry a token or a submitter's environment.
const SECRET_PARTS: [&str; 6] =
    ["allocate", "dispatcher", "recover", "regenerate", "schedule_nodes", "submit"];

pub(crate) struct RequestLog {
    seconds: Mutex<VecDeque<RequestCounts>>,
    watchers: broadcast::Sender<Value>,
    /// Each watcher who wants bodies holds a clone.
    body_watchers: Arc<()>,
}

impl Default for RequestLog {
    fn default() -> Self {
        Self {
            seconds: Mutex::default(),
            watchers: broadcast::Sender::new(QUEUED_REQUESTS),
            body_watchers: Arc::default(),
        }
    }
}

impl RequestLog {
    /// Of each interval that had a request.
    pub fn counts(&self, since: Millis, interval: Millis) -> Vec<RequestCounts> {
        let mut intervals = BTreeMap::new();
        let seconds = self.seconds.lock().unwrap_or_else(PoisonError::into_inner);
        for second in seconds.iter().filter(|second| second.start_ms >= since) {
            let start_ms = second.start_ms - second.start_ms % interval;
            intervals.entry(start_ms).or_insert(RequestCounts { start_ms, ..Default::default() }).add(second);
        }
        intervals.into_values().collect()
    }

    /// The requests from now on. A watcher who falls behind is told how many were `dropped`.
    pub fn watch(&self, with_bodies: bool) -> impl Stream<Item = Value> + use<> {
        let bodies = with_bodies.then(|| Arc::clone(&self.body_watchers));
        stream::unfold((self.watchers.subscribe(), bodies), |(mut requests, bodies)| async move {
            let mut request = match requests.recv().await {
                Ok(request) => request,
                Err(RecvError::Lagged(dropped)) => json!({ "dropped": dropped }),
                Err(RecvError::Closed) => return None,
            };
            if let (Some(fields), None) = (request.as_object_mut(), &bodies) {
                fields.retain(|name, _| !name.ends_with("_body"));
            }
            Some((request, (requests, bodies)))
        })
    }
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub(crate) struct RequestCounts {
    start_ms: Millis,
    requests: u64,
    /// With a status from 400 to 499.
    refused: u64,
    /// With a status from 500.
    failed: u64,
    slowest_ms: u64,
}

impl RequestCounts {
    fn add(&mut self, other: &Self) {
        self.requests += other.requests;
        self.refused += other.refused;
        self.failed += other.failed;
        self.slowest_ms = self.slowest_ms.max(other.slowest_ms);
    }
}

/// A layer within the API's mount, where the path no longer starts with a token.
pub(crate) async fn log_request(State(app): State<AppState>, request: Request, next: Next) -> Response {
    let (method, uri, began) = (request.method().clone(), request.uri().clone(), Instant::now());
    let RequestLog { seconds, watchers, body_watchers } = &app.request_log;
    let shows_bodies = Arc::strong_count(body_watchers) > 1 && has_no_secrets(uri.path());
    let mut request = request;
    let request_body = if shows_bodies { peek(request.body_mut()).await } else { None };
    let mut response = next.run(request).await;
    let response_body = if shows_bodies { peek(response.body_mut()).await } else { None };
    let (status, at, took) = (response.status(), now(), began.elapsed().as_millis() as u64);
    if watchers.receiver_count() > 0 {
        let (method, path, status) = (method.as_str(), uri.path(), status.as_u16());
        let _ = watchers.send(
            json!({"timestamp": at, "method": method, "path": path, "status": status, "duration_ms": took,
                "request_body": request_body, "response_body": response_body}),
        );
    }
    let (refused, failed) = (status.is_client_error().into(), status.is_server_error().into());
    let counts = RequestCounts { start_ms: at - at % 1000, requests: 1, refused, failed, slowest_ms: took };
    let mut seconds = seconds.lock().unwrap_or_else(PoisonError::into_inner);
    match seconds.back_mut().filter(|last| last.start_ms >= counts.start_ms) {
        Some(last) => last.add(&counts),
        None => seconds.push_back(counts),
    }
    while seconds.pop_front_if(|first| first.start_ms < at - KEPT_MILLIS).is_some() {}
    response
}

fn has_no_secrets(path: &str) -> bool {
    let first = path.split('/').nth(1);
    OPEN_RECORDS.split_whitespace().any(|open| first == Some(open))
        && !path.split('/').any(|part| SECRET_PARTS.contains(&part))
}

/// The text of a short body, which stays to be read again.
async fn peek(body: &mut Body) -> Option<String> {
    body.size_hint().exact().filter(|length| (1..=LONGEST_BODY as u64).contains(length))?;
    let bytes = to_bytes(std::mem::take(body), LONGEST_BODY).await.ok()?;
    *body = bytes.clone().into();
    Some(String::from_utf8_lossy(&bytes).into_owned())
}
