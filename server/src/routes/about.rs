//! Routes about the server itself.

use weft_model::access::Backup;
use weft_model::records::{API_VERSION, Health, Message, Version};

use super::prelude::*;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(ping))
        .routes(routes!(get_version))
        .routes(routes!(shutdown))
        .routes(routes!(back_up))
}

/// Needs no token. It fails once a background task has died.
pub(crate) async fn health(State(app): State<AppState>) -> ApiResult<Health> {
    app.supervisor.check()?;
    Ok(ping().await)
}

/// Check that the server answers and that it takes the caller's token.
#[utoipa::path(get, path = "/ping", tag = "server", responses((status = 200, body = Health)))]
async fn ping() -> Json<Health> {
    Json(Health { status: "ok".to_owned() })
}

/// Describe the server.
#[utoipa::path(get, path = "/version", tag = "server", responses((status = 200, body = Version)))]
async fn get_version(State(app): State<AppState>) -> Json<Version> {
    Json(Version {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        api_version: API_VERSION.to_owned(),
        hostname: app.hostname.clone(),
        pid: std::process::id(),
        user: app.user.clone(),
        work_dir: std::env::current_dir().unwrap_or_default().display().to_string(),
        database: app.options.db.display().to_string(),
        has_worker: !app.options.no_worker,
        has_portal: !app.portal.services.is_empty(),
        is_embedded: app.options.embedded,
        max_upload_bytes: app.options.spec_limits().max_spec_bytes,
    })
}

/// Ask the server to stop.
#[utoipa::path(post, path = "/shutdown", tag = "server", responses((status = 200, body = Message)))]
async fn shutdown(State(app): State<AppState>, caller: Caller) -> ApiResult<Message> {
    caller.require_owner()?;
    app.stop_request.cancel();
    Ok(Json(Message { message: "The server is stopping".to_owned() }))
}

/// Write a backup to a new folder on the server's host, while the server goes on.
#[utoipa::path(post, path = "/admin/backup", tag = "server", request_body = Backup, responses((status = 200, body = Backup)))]
async fn back_up(
    State(app): State<AppState>,
    caller: Caller,
    Json(backup): Json<Backup>,
) -> ApiResult<Backup> {
    caller.require_owner()?;
    app.back_up(backup.folder.as_ref()).await.map(|()| Json(backup))
}
