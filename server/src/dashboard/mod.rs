//! The dashboard's pages, rendered from the answers that the API gives to the same caller.

mod assets;
mod document;
mod manual;

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{Request, State},
    http::{StatusCode, header, request::Parts},
    response::{Html, IntoResponse, Response},
    routing::get,
};
use tower::ServiceExt;
use weft_app::Reply;
use weft_model::records::API_PATH;

pub(crate) use self::document::report as report_document;
use crate::{ApiError, BasePath};

pub(crate) fn pages(api: Router) -> Router {
    Router::new()
        .route("/pkg/{version}/{name}", get(assets::serve))
        .route("/help", get(manual::index))
        .route("/help/{*path}", get(manual::page))
        .fallback(get(page))
        .with_state(api)
}

async fn page(State(api): State<Router>, request: Request) -> Result<Response, ApiError> {
    let (visit, _) = request.into_parts();
    let BasePath(base) = visit.extensions.get().cloned().unwrap_or_default();
    let path = visit.uri.path_and_query().map_or("/", |path| path.as_str());
    let page = weft_app::render::render(&base, path, crate::now(), |route| call(&api, &visit, route)).await;

    let nonce = nonce()?;
    let policy = format!(
        "default-src 'self'; script-src 'self' 'nonce-{nonce}' 'wasm-unsafe-eval'; \
         style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"
    );
    let headers =
        [(header::CONTENT_SECURITY_POLICY, policy), (header::X_FRAME_OPTIONS, "SAMEORIGIN".to_owned())];
    let status = StatusCode::from_u16(page.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    Ok((status, headers, Html(document::html(&page, &nonce))).into_response())
}

/// Marks the scripts of one reply as the server's own.
fn nonce() -> Result<String, ApiError> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(ApiError::internal)?;
    Ok(hex::encode(bytes))
}

/// A GET with the visitor's own credentials, which never leaves the process.
async fn call(api: &Router, visit: &Parts, route: String) -> Reply {
    let broken = |message: String| weft_app::ApiError { status: 500, message };
    let mut request = Request::get(format!("{API_PATH}{route}"))
        .body(Body::empty())
        .map_err(|error| broken(error.to_string()))?;
    *request.headers_mut() = visit.headers.clone();
    *request.extensions_mut() = visit.extensions.clone();

    let Ok(response) = api.clone().oneshot(request).await;
    let status = response.status();
    let body = to_bytes(response.into_body(), usize::MAX).await.map_err(|error| broken(error.to_string()))?;
    let body = String::from_utf8_lossy(&body).into_owned();
    if status.is_success() {
        Ok(body)
    } else {
        Err(weft_app::ApiError::from_response(status.as_u16(), &body))
    }
}
