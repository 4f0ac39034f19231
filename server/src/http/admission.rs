//! What a request must pass between signing in and its handler: a place among the connections, the right to
//! send its body, the memory for a record that it edits, and its turn if it is a long read.

use axum::{
    body::HttpBody,
    extract::{Request, State},
    http::{Method, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use weft_model::WorkflowId;
use weft_store::RecordKind;

use crate::{
    ApiError, AppState,
    access::{Caller, Connection, Principal, Right},
    operations::Arrival,
};

/// The records whose id follows the first part of a route.
const RECORDS: [(&str, RecordKind); 10] = [
    ("events", RecordKind::EVENT),
    ("files", RecordKind::FILE),
    ("jobs", RecordKind::JOB),
    ("local_schedulers", RecordKind::LOCAL_SCHEDULER),
    ("resource_requirements", RecordKind::REQUIREMENTS),
    ("results", RecordKind::RESULT),
    ("ro_crate_entities", RecordKind::ENTITY),
    ("scheduled_compute_nodes", RecordKind::ALLOCATION),
    ("slurm_schedulers", RecordKind::SCHEDULER),
    ("user_data", RecordKind::USER_DATA),
];

pub(crate) async fn admit_request(
    State(app): State<AppState>,
    caller: Caller,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    // Anyone may hold a share link, so its connections give way as a stranger's do.
    if !matches!(caller.principal(), Principal::Stranger | Principal::Link { .. })
        && let Some(Connection { place, .. }) = request.extensions().get()
        && let Err(refusal) = app.traffic.sign_in(place)
    {
        return Ok(([(header::CONNECTION, "close")], refusal).into_response());
    }
    let route = Arrival::of(&request).route.to_owned();
    let id = id_in_path(&route, request.uri().path());
    let will_send = match request.method().is_safe() {
        true => route == "/workers/connect" && request.headers().contains_key(header::UPGRADE),
        false => request.body().size_hint().exact() != Some(0),
    };
    if will_send {
        check_sender(&caller, &route, id).await?;
    }
    if matches!(*request.method(), Method::PUT | Method::DELETE)
        && route.ends_with("/{id}")
        && let (Some(id), Some(kind)) = (id, record_kind(&route))
    {
        caller.require_on(Right::Operate, kind, id).await?;
        app.store.reserve_for_record(kind, id).await?;
    }
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return Ok(next.run(request).await);
    }
    let workflow = id.filter(|_| route.starts_with("/workflows/")).or_else(|| workflow_in_query(&request));
    let _turn = app.long_reads.turn(&route, workflow.map(WorkflowId)).await;
    Ok(next.run(request).await)
}

fn record_kind(route: &str) -> Option<RecordKind> {
    let first = route.split('/').nth(1)?;
    RECORDS.iter().find(|(name, _)| *name == first).map(|(_, kind)| *kind)
}

/// Of a route that begins like `/jobs/{id}`.
fn id_in_path(route: &str, path: &str) -> Option<i64> {
    route.split('/').nth(2).filter(|part| *part == "{id}")?;
    path.split('/').nth(2)?.parse().ok()
}

fn workflow_in_query(request: &Request) -> Option<i64> {
    let mut pairs = form_urlencoded::parse(request.uri().query()?.as_bytes());
    pairs.find(|(name, _)| name == "workflow_id")?.1.parse().ok()
}

/// Refuses whoever the handler would refuse whatever the body says. The handler still makes its own check.
async fn check_sender(caller: &Caller, route: &str, id: Option<i64>) -> Result<(), ApiError> {
    let mut parts = route.splitn(4, '/').skip(1);
    let (first, action) = (parts.next().unwrap_or_default(), parts.nth(1).unwrap_or_default());
    match (first, id, record_kind(route)) {
        ("workflows", Some(id), _) => caller.require(least_right(action), WorkflowId(id)).await,
        (_, Some(id), Some(kind)) => caller.require_on(least_right(action), kind, id).await.map(drop),
        ("sign_in" | "sign_out", ..) => Ok(()),
        _ if first == "admin" || matches!(route, "/users" | "/access_groups") => caller.require_owner(),
        ("access_groups" | "boards" | "hpc" | "shares" | "slurm" | "specs" | "users", ..) => {
            caller.person().map(drop)
        }
        _ if matches!(route, "/workflows" | "/tokens") => caller.person().map(drop),
        // The body names the workflow, so all that can be told is whether the caller may change any.
        _ => match caller.principal() {
            Principal::Person(person) if person.is_read_only() => {
                Err(ApiError::forbidden("this token is read-only"))
            }
            _ => Ok(()),
        },
    }
}

/// For what follows the id in a route.
fn least_right(action: &str) -> Right {
    match action.split('/').next().unwrap_or_default() {
        // Its body may ask for a dry run.
        "recover" => Right::View,
        "access_groups" | "regenerate" | "remote_workers" => Right::Own,
        "batch_complete_jobs" | "claim_jobs_based_on_resources" | "complete_job" | "reconcile" => Right::Work,
        _ if action.ends_with("/claim") || action == "dispatcher/errands" => Right::Work,
        _ => Right::Operate,
    }
}
