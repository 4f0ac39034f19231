//! The routes that web applications call for their visitors. Shapes and words are job-orchestrator's.

use std::sync::Arc;

use axum::{
    Router,
    extract::{FromRequestParts, Path, Request, State},
    http::{StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
    routing::get,
};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};
use weft_model::{
    JobId,
    portal::{PortalStatus, UserKey},
};
use weft_store::StoredPortalJob;

use crate::{
    ApiError, AppState,
    access::{Connection, PathToken},
    api_browser,
    downloads::file_reply,
    extract::Json,
};

const ZIP: &str = "application/zip";

/// The body of every reply but a ZIP.
#[derive(Serialize, ToSchema)]
struct Reply {
    #[serde(skip)]
    code: StatusCode,
    /// 0 if no job is known.
    id: JobId,
    status: PortalStatus,
    message: String,
    /// While it is queued: 1 if it is next.
    #[serde(skip_serializing_if = "Option::is_none")]
    queue_position: Option<u64>,
}

impl Reply {
    fn new(code: StatusCode, id: JobId, message: impl Into<String>) -> Self {
        Self { code, id, status: PortalStatus::Unknown, message: message.into(), queue_position: None }
    }

    fn refusal(code: StatusCode, message: impl Into<String>) -> Self {
        Self::new(code, JobId(0), message)
    }
}

impl From<ApiError> for Reply {
    fn from(error: ApiError) -> Self {
        if error.status == StatusCode::BAD_REQUEST || error.detail.details.contains_key(ApiError::RETRY_AFTER)
        {
            return Self::refusal(error.status, error.to_string());
        }
        tracing::warn!("a request to the portal failed: {error}");
        Self::refusal(StatusCode::INTERNAL_SERVER_ERROR, "Internal server error")
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let challenge =
            (self.code == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let retry = (self.code == StatusCode::SERVICE_UNAVAILABLE).then_some([(header::RETRY_AFTER, "5")]);
        (self.code, challenge, retry, Json(self)).into_response()
    }
}

/// The services whose token the caller holds.
struct Holder(Vec<String>);

impl FromRequestParts<AppState> for Holder {
    type Rejection = Reply;

    async fn from_request_parts(parts: &mut Parts, app: &AppState) -> Result<Self, Reply> {
        let in_header = || {
            let (scheme, token) = parts.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
            scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
        };
        let in_path = parts.extensions.get::<PathToken>().map(|token| token.0.as_str());
        let services = app.portal.services.values().filter(|service| {
            // A token in the path gets a request past the check of its origin, so it must be right.
            (app.options.no_auth && in_path.is_none())
                || in_path
                    .or_else(in_header)
                    .is_some_and(|token| app.keys.are_equal(token, &app.service_token(service)))
        });
        let names: Vec<_> = services.map(|service| service.name.clone()).collect();
        let advice = "Missing or invalid service token; send it as `Authorization: Bearer TOKEN`, or put /t/TOKEN before the path";
        if names.is_empty() {
            return Err(Reply::refusal(StatusCode::UNAUTHORIZED, advice));
        }
        if let Some(Connection { place, .. }) = parts.extensions.get() {
            app.traffic.sign_in(place)?;
        }
        Ok(Self(names))
    }
}

impl Holder {
    /// Another service's job is as unknown as one that does not exist.
    async fn job(&self, app: &AppState, id: &str) -> Result<StoredPortalJob, Reply> {
        let id = id
            .parse()
            .map(JobId)
            .map_err(|_| Reply::refusal(StatusCode::BAD_REQUEST, "Invalid id, should be a number"))?;
        match app.store.portal_job(id).await.map_err(ApiError::from) {
            Ok(job) if self.0.contains(&job.job.service) => Ok(job),
            Err(error) if error.status != StatusCode::NOT_FOUND => Err(error.into()),
            _ => Err(Reply::refusal(StatusCode::NOT_FOUND, format!("Job {id} not found in the database"))),
        }
    }
}

/// Below `prefix`, which is empty on the portal's own port.
pub(crate) fn router(app: &AppState, prefix: &str) -> Router {
    let (routes, document) = OpenApiRouter::new()
        .routes(routes!(upload))
        .routes(routes!(download))
        .routes(routes!(download_partial))
        .routes(routes!(terminate))
        .routes(routes!(health))
        .split_for_parts();
    let mut document = json!(document);
    document["info"] = json!({"title": "weft's job portal", "description": "Upload files, and get a ZIP back.", "version": env!("CARGO_PKG_VERSION")});
    document["security"] = json!([{ "token": [] }]);
    document["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
    let document = Arc::new(document);
    let (schema, pong) =
        (get(|| async { Json(document) }), get(|| async { Json(json!({"message": "pong"})) }));
    let routes = routes
        .route_layer(axum::middleware::from_fn_with_state(app.clone(), crate::completion::run_to_completion))
        .route("/api-docs/openapi.json", schema.clone())
        .route("/openapi.json", schema)
        .merge(api_browser::routes("/swagger"))
        .fallback(|| async { Reply::refusal(StatusCode::NOT_FOUND, "No such route") });
    let routes = if prefix.is_empty() {
        routes
    } else {
        Router::new().nest(prefix, routes).route(prefix, pong.clone())
    };
    routes.route(&format!("{prefix}/"), pong).with_state(app.clone())
}

/// Any part with a file name is a file.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the form")]
struct Upload {
    user_id: i32,
    service: String,
    #[schema(value_type = Vec<String>, format = Binary)]
    file: (),
}

/// Queue a job. One of its files must be `run.sh`.
#[utoipa::path(post, path = "/upload", tag = "jobs", request_body(content = Upload, content_type = "multipart/form-data"),
    responses((status = 201, description = "It is stored", body = Reply), (status = 400, description = "It is refused", body = Reply)))]
async fn upload(State(app): State<AppState>, holder: Holder, request: Request) -> Result<Reply, Reply> {
    let form = app.portal.read_form(request).await?;
    let refuse = |message| Reply::refusal(StatusCode::BAD_REQUEST, message);
    let user_id = form.user_id.as_deref().ok_or_else(|| refuse("Missing user_id field"))?;
    let user_id: i32 = user_id.parse().map_err(|_| refuse("Invalid user_id, should be a number"))?;
    let service = form.service.clone().ok_or_else(|| refuse("Missing service field"))?;
    if !app.portal.services.contains_key(&service) {
        return Err(refuse("Invalid service"));
    }
    if !holder.0.contains(&service) {
        return Err(Reply::refusal(StatusCode::FORBIDDEN, "This token is another service's"));
    }
    let id = app.submit_to_portal(service, form, UserKey::of_visitor(user_id), user_id.to_string()).await?;
    Ok(Reply {
        status: PortalStatus::Queued,
        ..Reply::new(StatusCode::CREATED, id, "Job successfully uploaded")
    })
}

/// Get the ZIP of a completed job, or else the job's status. `Content-Type` tells which.
#[utoipa::path(get, path = "/download/{id}", tag = "jobs", params(("id" = i64, Path)),
    responses((status = 200, description = "The ZIP or the status", content((Reply = "application/json"), ("application/zip")))))]
async fn download(
    State(app): State<AppState>,
    holder: Holder,
    Path(id): Path<String>,
) -> Result<Response, Reply> {
    let stored = holder.job(&app, &id).await?;
    if stored.job.status == PortalStatus::Completed {
        let file = app.portal.result(&stored).map_err(ApiError::internal);
        return file.and_then(|file| file_reply(file, ZIP)).map_err(|_| Reply {
            status: PortalStatus::Completed,
            ..Reply::new(StatusCode::INTERNAL_SERVER_ERROR, stored.job.id, "Error reading output file")
        });
    }
    let job = app.placed(stored.job).await?;
    let reply = Reply::new(StatusCode::OK, job.id, job.message);
    Ok(Reply { status: job.status, queue_position: job.queue_position, ..reply }.into_response())
}

/// Get a ZIP of the job's folder as it stands, also if it runs or has failed.
#[utoipa::path(get, path = "/download_partial/{id}", tag = "jobs", params(("id" = i64, Path)),
    responses((status = 200, description = "The ZIP", content_type = "application/zip"), (status = 404, description = "It has not started", body = Reply)))]
async fn download_partial(
    State(app): State<AppState>,
    holder: Holder,
    Path(id): Path<String>,
) -> Result<Response, Reply> {
    let job = holder.job(&app, &id).await?;
    let id = job.job.id;
    match app.files_of(job).await {
        Ok(Some(file)) => Ok(file_reply(file, ZIP)?),
        Ok(None) => Err(Reply::new(StatusCode::NOT_FOUND, id, "Job payload not found on client")),
        Err(_) => Err(Reply::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            id,
            "Error retrieving partial data from client",
        )),
    }
}

/// End a job that waits or runs.
#[utoipa::path(post, path = "/terminate/{id}", tag = "jobs", params(("id" = i64, Path)),
    responses((status = 200, description = "It is killed", body = Reply), (status = 500, description = "It had ended", body = Reply)))]
async fn terminate(
    State(app): State<AppState>,
    holder: Holder,
    Path(id): Path<String>,
) -> Result<Reply, Reply> {
    let job = holder.job(&app, &id).await?.job;
    Ok(match app.terminate_portal_job(&job, &format!("the service {}", job.service)).await {
        Ok(_) => Reply::new(StatusCode::OK, job.id, "job terminated"),
        Err(_) => Reply::new(StatusCode::INTERNAL_SERVER_ERROR, job.id, "could not terminate job"),
    })
}

/// Say whether the database answers, and no background task has died.
#[utoipa::path(get, path = "/health", tag = "server", security(()), responses((status = 200, description = "It does")))]
async fn health(State(app): State<AppState>) -> Result<Json<Value>, ApiError> {
    app.supervisor.check()?;
    app.store
        .service_workflow("")
        .await
        .map_err(|_| ApiError::unavailable("the database does not answer"))?;
    Ok(Json(json!({"status": "ok", "database": "ok"})))
}
