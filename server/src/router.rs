//! Puts the routes together: the API on its two mounts, and the dashboard beside it.

use std::sync::Arc;

use axum::{
    Router,
    extract::OriginalUri,
    http::{Method, StatusCode},
    middleware::from_fn_with_state,
    routing::get,
};
use tower_http::compression::{
    CompressionLayer, CompressionLevel, DefaultPredicate, Predicate,
    predicate::{NotForContentType, SizeAbove},
};
use weft_model::records::{API_PATH, TORC_API_PATH};

#[cfg(feature = "dashboard")]
use crate::dashboard::pages;
use crate::{
    ApiError, AppState,
    access::{self, Entrance},
    http, openapi,
    operations::Operations,
    portal::visitors,
    routes, strictness,
};

pub(crate) fn build(state: &AppState, entrance: Entrance) -> Router {
    let site = match entrance {
        Entrance::Main | Entrance::OtherHosts => {
            let api = api(state);
            api.clone().merge(visitors::router(state, "/portal")).merge(pages(api))
        }
        Entrance::Workers => api(state).fallback(no_such_route),
        Entrance::Portal => visitors::router(state, ""),
    };
    let worth_compressing = DefaultPredicate::new()
        .and(SizeAbove::new(1024))
        .and(NotForContentType::const_new("application/octet-stream"))
        .and(NotForContentType::const_new("application/zip"));
    // The site is a service within a router of its own, because a layer runs too late to change the path.
    Router::new()
        .fallback_service(site)
        .layer(from_fn_with_state(state.clone(), http::memory::with_account))
        .layer(from_fn_with_state((state.clone(), entrance), access::admit))
        .layer(CompressionLayer::new().quality(CompressionLevel::Precise(3)).compress_when(worth_compressing))
}

fn api(state: &AppState) -> Router {
    let (routes, declared) = routes::all().split_for_parts();
    let operations = Arc::new(Operations::of(declared));
    let gate = from_fn_with_state((state.clone(), Arc::clone(&operations)), access::authenticate);
    // Both mounts share this one, since a layer is stored anew for every method of every route.
    let mounted = routes
        .route_layer((
            from_fn_with_state(state.clone(), http::admit_request),
            from_fn_with_state(operations, strictness::screen_parameters),
            from_fn_with_state(state.clone(), crate::completion::run_to_completion),
        ))
        .method_not_allowed_fallback(wrong_method)
        .fallback(no_such_route)
        .layer((from_fn_with_state(state.clone(), crate::request_log::log_request), gate.clone()))
        .route("/health", get(routes::health))
        .route("/openapi.json", get(openapi::serve))
        .merge(crate::api_browser::routes("/docs"))
        .with_state(state.clone());
    Router::new()
        .route("/health", get(routes::health))
        .route("/metrics", get(routes::metrics::get_metrics).layer(gate))
        .nest_service(API_PATH, mounted.clone())
        .nest_service(TORC_API_PATH, mounted)
        .with_state(state.clone())
}

#[cfg(not(feature = "dashboard"))]
fn pages(_api: Router) -> Router {
    Router::new().fallback(|| async { ApiError::not_found("this weft was built without its dashboard") })
}

async fn no_such_route() -> ApiError {
    ApiError::not_found(format!("there is no such route; {API_PATH}/openapi.json lists them"))
}

async fn wrong_method(method: Method, OriginalUri(uri): OriginalUri) -> ApiError {
    // The whole path may hold a token.
    let route = uri.path().rsplit_once("/v1").map_or("this route", |(_, route)| route);
    ApiError::new(
        StatusCode::METHOD_NOT_ALLOWED,
        "MethodNotAllowed",
        format!("{route} does not take {method}"),
    )
}
