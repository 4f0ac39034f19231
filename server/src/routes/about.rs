//! Routes about the server itself.

use std::sync::atomic::Ordering;

use axum::Extension;
use serde::Deserialize;
use utoipa::IntoParams;
use weft_model::access::Backup;
use weft_model::address::ServerKind;
use weft_model::records::{API_VERSION, Health, Message, Version};

use super::prelude::*;
use crate::access::Connection;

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
    Ok(Json(Health { status: "ok".to_owned() }))
}

/// Check that the server answers and that it takes the caller's token.
///
/// A server that ends with its last client stays for as long as the connection of this request is open.
#[utoipa::path(get, path = "/ping", tag = "server", responses((status = 200, body = Health)))]
async fn ping(State(app): State<AppState>, connection: Option<Extension<Connection>>) -> Json<Health> {
    if let Some(Extension(connection)) = connection {
        connection.presence.get_or_init(|| app.clients.enter());
        connection.place.is_presence.store(app.options.is_temporary(), Ordering::Relaxed);
    }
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
        database: app.options.copy_of.as_ref().unwrap_or(&app.options.db).display().to_string(),
        database_id: app.database_id.clone(),
        has_worker: !app.options.no_worker,
        has_portal: !app.portal.services.is_empty(),
        is_embedded: app.options.is_temporary(),
        max_upload_bytes: app.options.spec_limits().max_spec_bytes,
    })
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
struct Stopping {
    /// For a server that a command started: refuse if anyone else uses it, and first let hooks hear all.
    if_unused: bool,
}

/// Ask the server to stop.
#[utoipa::path(post, path = "/shutdown", tag = "server", params(Stopping), responses((status = 200, body = Message)))]
async fn shutdown(
    State(app): State<AppState>,
    caller: Caller,
    connection: Option<Extension<Connection>>,
    Query(stopping): Query<Stopping>,
) -> ApiResult<Message> {
    caller.require_owner()?;
    if stopping.if_unused {
        // The caller may mean an on-demand server whose port this one has taken over.
        if app.options.kind != ServerKind::OnDemand {
            return Err(ApiError::invalid("this server stays until it is stopped; leave if_unused out"));
        }
        let is_present = connection.is_some_and(|Extension(connection)| connection.presence.get().is_some());
        let is_unused = || app.clients.count() <= 1 + usize::from(is_present);
        if is_unused() {
            app.settle_hooks(None).await;
        }
        if !is_unused() {
            return Err(ApiError::conflict("the server is in use"));
        }
    }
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
