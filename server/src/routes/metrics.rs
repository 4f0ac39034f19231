//! Figures about the whole server, in Prometheus's text format.

use std::{fmt::Display, sync::atomic::Ordering};

use axum::{
    http::header,
    response::{IntoResponse, Response},
};
use weft_model::JobStatus;

use super::prelude::*;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(get_metrics))
}

/// Report metrics to Prometheus. It is also at `/metrics`, and takes an admin's read-only token.
#[utoipa::path(get, path = "/metrics", tag = "server", responses((status = 200, content_type = "text/plain", body = String)))]
pub(crate) async fn get_metrics(State(app): State<AppState>, caller: Caller) -> Result<Response, ApiError> {
    caller.require_owner()?;
    let totals = app.store.totals().await?;
    let bytes = tokio::fs::metadata(&app.options.db).await.map_or(0, |file| file.len());
    let passwords = &app.access.passwords;
    let jobs = JobStatus::ALL.map(|status| (status, totals.jobs[status]));
    let workflows = totals.workflows.iter().map(|(state, count)| (state.as_str(), *count));
    let families = [
        labelled("build_info", "The running version.", "version", [(env!("CARGO_PKG_VERSION"), 1)]),
        labelled("workflows", "Workflows that are not archived.", "state", workflows),
        labelled("jobs", "The jobs of those workflows.", "status", jobs),
        single("workers", "Workers that serve a workflow.", totals.workers),
        single("allocations", "Allocations that are pending or active.", totals.live_allocations),
        single("database_bytes", "The size of the main database file.", bytes),
        single("connections", "Open connections, with those of workers.", app.traffic.open_connections()),
        single("max_connections", "The limit on open connections.", app.traffic.max_connections),
        single("request_memory_bytes", "The memory that is set aside for open requests.", app.budget.used()),
        single("max_request_memory_bytes", "The limit on that.", app.budget.capacity()),
        single("live_viewers", "Streams that follow one workflow.", app.feeds.viewers()),
        labelled("http_responses_total", "Responses, by class of status.", "code", app.traffic.responses()),
        single(
            "password_checks_total",
            "Passwords that were hashed to check them.",
            passwords.checks.load(Ordering::Relaxed),
        ),
        single(
            "password_failures_total",
            "Those that were wrong.",
            passwords.failures.load(Ordering::Relaxed),
        ),
    ];
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], families.concat())
        .into_response())
}

fn head(name: &str, help: &str) -> String {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    format!("# HELP weft_{name} {help}\n# TYPE weft_{name} {kind}\n")
}

fn single(name: &str, help: &str, value: impl Display) -> String {
    format!("{}weft_{name} {value}\n", head(name, help))
}

/// No label holds users' text, so none needs escaping.
fn labelled(
    name: &str,
    help: &str,
    label: &str,
    samples: impl IntoIterator<Item = (impl Display, u64)>,
) -> String {
    let lines = samples.into_iter().map(|(key, value)| format!("weft_{name}{{{label}=\"{key}\"}} {value}\n"));
    std::iter::once(head(name, help)).chain(lines).collect()
}
