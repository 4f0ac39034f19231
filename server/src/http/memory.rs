//! The memory of all requests together: how much there is, and each request's account of it.

use std::{fs, path::Path, sync::Arc, time::Duration};

use axum::{
    body::{Body, Bytes, HttpBody, to_bytes},
    extract::{Request, State},
    http::{Method, StatusCode},
    middleware::Next,
    response::Response,
};
use rustix::process::{Resource, getrlimit};
use weft_budget::{Account, Budget, Shortage, json::TREE_COPIES};
use weft_model::WorkflowId;

use crate::{ApiError, AppState, ServerOptions};

/// How long a request waits for memory that others hold.
const MAX_WAIT: Duration = Duration::from_secs(30);
/// A server needs this much, so a lower limit is taken for this.
const LEAST_MEMORY: u64 = 256 << 20;
/// For a system that does not say.
const ASSUMED_MEMORY: u64 = 8 << 30;

/// By default, the rest is for the engine, the database's caches and connections.
pub(crate) fn budget(options: &ServerOptions) -> Arc<Budget> {
    Budget::new(options.max_request_memory.unwrap_or_else(|| available() / 5 * 3), MAX_WAIT)
}

/// The least of the host's memory, the limits of the process, and those of its cgroups.
pub(super) fn available() -> u64 {
    let limits = process_limits().chain(cgroup_limits());
    limits.fold(host_memory().unwrap_or(ASSUMED_MEMORY), u64::min).max(LEAST_MEMORY)
}

/// Call this before any thread starts. glibc gives threads arenas of their own, which stay as large as they
/// ever were by the measure of `ulimit`. Under such a limit, what one request has freed must serve the next.
pub fn tune_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if process_limits().next().is_some() {
        // SAFETY: it only sets a number, under the allocator's own lock.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

fn process_limits() -> impl Iterator<Item = u64> {
    [Resource::Data, Resource::As].into_iter().filter_map(|resource| getrlimit(resource).current)
}

fn host_memory() -> Option<u64> {
    let text = fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes =
        text.lines().find_map(|line| line.strip_prefix("MemTotal:"))?.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

fn cgroup_limits() -> Vec<u64> {
    let mut limits = Vec::new();
    for line in fs::read_to_string("/proc/self/cgroup").unwrap_or_default().lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = fs::read_to_string(Path::new(root).join(group).join(file)).unwrap_or_default();
            limits.extend(text.trim().parse::<u64>().ok());
        }
    }
    limits
}

impl From<Shortage> for ApiError {
    fn from(shortage: Shortage) -> Self {
        match shortage {
            Shortage::TooLarge { .. } => Self::new(StatusCode::PAYLOAD_TOO_LARGE, "TooLarge", shortage),
            Shortage::Busy => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "Busy", shortage).with(Self::RETRY_AFTER, 5)
            }
        }
    }
}

/// Runs a parser on a blocking thread, within the request's account.
pub(crate) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ApiError> {
    Ok(weft_budget::blocking::spawn(work).await??)
}

/// Each new job is answered with a copy of its workflow's variables, which the size of the body does not show.
pub(crate) async fn spend_for_new_jobs(
    app: &AppState,
    workflow: WorkflowId,
    count: usize,
) -> Result<(), ApiError> {
    const VARIABLE_BYTES: usize = 150;
    let env = app.store.load_settings(workflow).await?.env;
    let each: usize = env.iter().map(|(name, value)| VARIABLE_BYTES + 3 * (name.len() + value.len())).sum();
    Ok(Account::current().spend(each as u64 * count as u64).await?)
}

/// For a reply that is parsed again, to take fields out of it.
pub(crate) async fn spend_for_filtering(reply_bytes: Option<u64>) -> Result<(), ApiError> {
    const TREE_BYTES_PER_BYTE: u64 = 16;
    Ok(Account::current().spend(TREE_BYTES_PER_BYTE * reply_bytes.unwrap_or(0)).await?)
}

/// The layer that gives a request its account, until the last byte of the reply has left.
pub(crate) async fn with_account(State(app): State<AppState>, request: Request, next: Next) -> Response {
    let record_copies = match *request.method() {
        // What it reads it has just stored, so it must not be refused then.
        Method::POST => 0,
        Method::PUT => TREE_COPIES,
        _ => 1,
    };
    let account = Account::open(&app.budget, record_copies);
    let response = account.clone().scope(next.run(request)).await;
    // A stream holds little at a time, or else keeps the account itself.
    let Some(length) = response.body().size_hint().exact().filter(|_| account.held() > 0) else {
        return response;
    };
    // The reply's buffer has grown by doubling.
    account.keep_only(2 * length);
    let (head, body) = response.into_parts();
    let bytes = to_bytes(body, usize::MAX).await.unwrap_or_default();
    Response::from_parts(head, Body::from(Bytes::from_owner(HeldReply { bytes, _account: account })))
}

struct HeldReply {
    bytes: Bytes,
    _account: Account,
}

impl AsRef<[u8]> for HeldReply {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
