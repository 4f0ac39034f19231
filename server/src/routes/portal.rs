//! The portal for people with an account, and for the workers that carry its files.

use axum::{
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use utoipa::IntoParams;
use weft_model::{
    JobId, WorkflowId,
    portal::{PortalJob, PortalJobFilter, PortalService, ServiceToken, UserKey},
    records::{Message, Page, Paging},
};
use weft_store::StoredPortalJob;

use super::prelude::*;
use crate::{
    access::{Grant, Principal},
    downloads::{file_reply, saved_as},
    portal::Service,
};

const LISTED_USERS: usize = 100;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_portal_services))
        .routes(routes!(get_service_token))
        .routes(routes!(submit_portal_job))
        .routes(routes!(list_portal_jobs))
        .routes(routes!(get_portal_job))
        .routes(routes!(download_portal_job))
        .routes(routes!(terminate_portal_job))
        .routes(routes!(list_attempt_inputs))
        .routes(routes!(get_attempt_input))
        .routes(routes!(return_attempt_files))
}

fn service<'a>(app: &'a AppState, name: &str) -> Result<&'a Service, ApiError> {
    let unknown = || {
        ApiError::not_found(format!("the portal has no service {name:?}; `weft portal services` lists them"))
    };
    app.portal.services.get(name).ok_or_else(unknown)
}

async fn workflow_of(app: &AppState, service: &Service) -> Result<WorkflowId, ApiError> {
    match app.store.service_workflow(&service.name).await? {
        Some(id) => Ok(id),
        None => Ok(app.open_workflow_of(service).await?.id),
    }
}

/// List the services whose workflow the caller may view, with each one's queue.
#[utoipa::path(get, path = "/portal/services", responses((status = 200, body = Vec<PortalService>)))]
async fn list_portal_services(State(app): State<AppState>, caller: Caller) -> ApiResult<Vec<PortalService>> {
    caller.person()?;
    let mut services = Vec::new();
    for service in app.portal.services.values() {
        let id = workflow_of(&app, service).await?;
        if caller.require(Right::View, id).await.is_err() {
            continue;
        }
        let (queue, settings) = (app.store.portal_queue(id).await?, app.store.load_settings(id).await?);
        services.push(PortalService {
            name: service.name.clone(),
            workflow_id: id,
            place: service.place.describe(),
            runs_per_user: settings.portal.map_or(0, |portal| portal.runs_per_user),
            max_runs: settings.max_running_jobs.unwrap_or(u32::MAX),
            workers: app.store.workflow_summary(id).await?.active_workers,
            running: queue.shares().map(|share| share.running).sum(),
            waiting: queue.shares().map(|share| share.waiting).sum(),
            users: queue.shares().take(LISTED_USERS).collect(),
            may_submit: caller.require(Right::Operate, id).await.is_ok(),
        });
    }
    Ok(Json(services))
}

/// Get the token with which a web application calls a service.
#[utoipa::path(get, path = "/portal/services/{name}/token", params(("name" = String, Path)), responses((status = 200, body = ServiceToken)))]
async fn get_service_token(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
) -> ApiResult<ServiceToken> {
    caller.require_owner()?;
    if caller.person()?.is_read_only() {
        return Err(ApiError::forbidden("this token is read-only, and a service's is not"));
    }
    Ok(Json(ServiceToken { token: app.service_token(service(&app, &name)?) }))
}

/// Queue a job as the caller. Each part with a file name is a file, and one must be `run.sh`.
#[utoipa::path(post, path = "/portal/services/{name}/jobs", params(("name" = String, Path)),
    request_body(content = Object, content_type = "multipart/form-data"), responses((status = 200, body = PortalJob)))]
async fn submit_portal_job(
    State(app): State<AppState>,
    caller: Caller,
    Path(name): Path<String>,
    request: Request,
) -> ApiResult<PortalJob> {
    let user_key = UserKey::of_account(caller.person()?.id);
    caller.require(Right::Operate, workflow_of(&app, service(&app, &name)?).await?).await?;
    let form = app.portal.read_form(request).await?;
    if form.user_id.is_some() || form.service.is_some() {
        return Err(ApiError::invalid(
            "this route takes only files; naming a `user_id` takes the service's token",
        ));
    }
    let id = app.submit_to_portal(name, form, user_key, caller.user()).await?;
    Ok(Json(app.placed(app.store.portal_job(id).await?.job).await?))
}

/// List a service's jobs.
#[utoipa::path(get, path = "/portal/jobs", params(PortalJobFilter, Paging), responses((status = 200, body = Page<PortalJob>)))]
async fn list_portal_jobs(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<PortalJobFilter>,
    Query(paging): Query<Paging>,
) -> ApiResult<Page<PortalJob>> {
    let id = workflow_of(&app, service(&app, &filter.service)?).await?;
    caller.require(Right::View, id).await?;
    let page = app.store.portal_jobs(id, filter.user.as_deref(), &paging).await?;
    let queue = app.store.portal_queue(id).await?;
    let placed = |StoredPortalJob { job, .. }| PortalJob { queue_position: queue.position(job.id), ..job };
    Ok(Json(Page::new(page.items.into_iter().map(placed).collect(), page.offset, page.total_count)))
}

async fn job_for(
    app: &AppState,
    caller: &Caller,
    right: Right,
    id: JobId,
) -> Result<StoredPortalJob, ApiError> {
    let stored = app.store.portal_job(id).await?;
    caller.require(right, stored.job.workflow_id).await.map(|()| stored)
}

/// Get a portal job.
#[utoipa::path(get, path = "/portal/jobs/{id}", responses((status = 200, body = PortalJob)))]
async fn get_portal_job(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
) -> ApiResult<PortalJob> {
    Ok(Json(app.placed(job_for(&app, &caller, Right::View, id).await?.job).await?))
}

/// Get a ZIP of a portal job's folder as it stands.
#[utoipa::path(get, path = "/portal/jobs/{id}/files", responses((status = 200, content_type = "application/zip")))]
async fn download_portal_job(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
) -> Result<Response, ApiError> {
    let none = || ApiError::not_found(format!("job {id} has not started, or its files have expired"));
    let file = app.files_of(job_for(&app, &caller, Right::View, id).await?).await?.ok_or_else(none)?;
    Ok((saved_as(format_args!("job-{id}.zip")), file_reply(file, "application/zip")?).into_response())
}

/// End a portal job that waits or runs.
#[utoipa::path(post, path = "/portal/jobs/{id}/terminate", responses((status = 200, body = PortalJob)))]
async fn terminate_portal_job(
    State(app): State<AppState>,
    caller: Caller,
    Path(id): Path<JobId>,
) -> ApiResult<PortalJob> {
    let job = job_for(&app, &caller, Right::Operate, id).await?.job;
    Ok(Json(app.terminate_portal_job(&job, &caller.user()).await?.job))
}

/// The job whose token a worker calls with.
async fn attempted_job(app: &AppState, caller: &Caller) -> Result<StoredPortalJob, ApiError> {
    let Principal::Work(Grant::Job(attempt, _)) = caller.principal() else {
        return Err(ApiError::forbidden("only the worker of a portal job may do this"));
    };
    Ok(app.store.portal_job(attempt.job_id).await?)
}

/// For workers: name the files of the job whose token this is.
#[utoipa::path(get, path = "/portal/attempt/inputs", tag = "workers", responses((status = 200, body = Vec<String>)))]
async fn list_attempt_inputs(State(app): State<AppState>, caller: Caller) -> ApiResult<Vec<String>> {
    Ok(Json(app.portal.hand_out_inputs(&attempted_job(&app, &caller).await?)?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct InputName {
    name: String,
}

/// For workers: get one of those files.
#[utoipa::path(get, path = "/portal/attempt/input", tag = "workers", params(InputName), responses((status = 200, content_type = "application/octet-stream")))]
async fn get_attempt_input(
    State(app): State<AppState>,
    caller: Caller,
    Query(input): Query<InputName>,
) -> Result<Response, ApiError> {
    file_reply(
        app.portal.input(&attempted_job(&app, &caller).await?, &input.name)?,
        "application/octet-stream",
    )
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Ticket {
    /// Of the server's request for a snapshot. Without one, this is the result.
    ticket: Option<u64>,
}

/// For workers: return the job's folder as a ZIP.
#[utoipa::path(post, path = "/portal/attempt/files", tag = "workers", params(Ticket),
    request_body(content_type = "application/zip"), responses((status = 200, body = Message)))]
async fn return_attempt_files(
    State(app): State<AppState>,
    caller: Caller,
    Query(query): Query<Ticket>,
    body: Body,
) -> ApiResult<Message> {
    app.portal.receive(&attempted_job(&app, &caller).await?, query.ticket, body).await?;
    Ok(Json(Message { message: "stored".to_owned() }))
}
