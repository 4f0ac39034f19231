//! What happens to every request before it is routed: path prefixes, the `Host` and `Origin` checks,
//! and signing in.

use std::{
    net::IpAddr,
    sync::{Arc, OnceLock},
};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, Method, header, request::Parts, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};
use weft_model::records::{API_PATH, TORC_API_PATH};

use super::{SESSION_SECONDS, session_cookie};
use crate::{ApiError, AppState, clients::ClientGuard};

/// The listener that a request came through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entrance {
    Main,
    OtherHosts,
    Workers,
    Portal,
}

/// What the browser sees in front of the server's paths: empty, like `/weft`, or under a share link like
/// `/weft/s/TOKEN`. Every request carries one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BasePath(pub String);

/// The token of a path that began with `/t/TOKEN`.
#[derive(Clone)]
pub(crate) struct PathToken(pub String);

/// The token of a path that began with `/s/TOKEN`.
#[derive(Clone)]
pub(super) struct LinkToken(pub String);

/// Lives as long as a connection.
#[derive(Clone)]
pub(crate) struct Connection {
    pub peer: IpAddr,
    pub is_encrypted: bool,
    pub place: Arc<crate::http::Place>,
    /// Set by `/ping`: the caller counts as a client until it hangs up.
    pub presence: Arc<OnceLock<ClientGuard>>,
}

pub(crate) async fn admit(
    State((state, entrance)): State<(AppState, Entrance)>,
    request: Request,
    next: Next,
) -> Response {
    let response = let_in(&state, entrance, request, next).await.into_response();
    state.traffic.count_response(response.status());
    response
}

async fn let_in(
    state: &AppState,
    mut entrance: Entrance,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    let _in_flight = state.clients.enter();
    let (mut request, body) = request.into_parts();
    let base_path = strip_prefixes(state, &mut request)?;
    request.extensions.insert(BasePath(base_path.clone()));
    if entrance == Entrance::OtherHosts {
        crate::other_hosts::screen(state, &mut request)?;
        entrance = Entrance::Main;
    }
    crate::read_only::screen(state, &request)?;
    let is_link = request.extensions.get::<LinkToken>().is_some();
    // A token in the path or on the workers' listener is always checked, and no browser adds it unasked.
    if entrance == Entrance::Main && request.extensions.get::<PathToken>().is_none() {
        check_host_and_origin(state, &request.headers)?;
        if let Some(response) = sign_in(state, &request, &base_path).filter(|_| !is_link) {
            return Ok(response);
        }
    }
    if entrance == Entrance::Portal
        && state.options.no_auth
        && request.extensions.get::<PathToken>().is_none()
    {
        check_host_and_origin(state, &request.headers)?;
    }
    request.extensions.insert(entrance);
    let mut response = next.run(Request::from_parts(request, body)).await;
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    // A link's address is its secret. Elsewhere `no-referrer` would also blank the `Origin` of forms.
    let referrers = if is_link { "no-referrer" } else { "same-origin" };
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static(referrers));
    if is_link {
        headers.insert("x-robots-tag", HeaderValue::from_static("noindex"));
    }
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    Ok(response)
}

/// A prefix as `/a/b`, or `None` if it holds anything that a page, header or cookie would have to escape.
pub(crate) fn normal_base_path(text: &str) -> Option<String> {
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "/-._~%@+".contains(character);
    let segments = text.split('/').filter(|segment| !segment.is_empty());
    text.chars().all(is_plain).then(|| segments.flat_map(|segment| ["/", segment]).collect())
}

fn below<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    path.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Some proxies pass the base path on and some take it off, so it is optional in the request.
fn strip_prefixes(state: &AppState, request: &mut Parts) -> Result<String, ApiError> {
    let forwarded = text(&request.headers, "x-forwarded-prefix").and_then(normal_base_path);
    let mut base_path = forwarded.unwrap_or_else(|| state.options.base_path.clone());
    let whole = request.uri.path();
    let mut path = below(whole, &base_path).unwrap_or(whole);
    if let Some(rest) = path.strip_prefix("/t/") {
        let token;
        (token, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        request.extensions.insert(PathToken(token.to_owned()));
    } else if let Some(rest) = path.strip_prefix("/s/") {
        let token;
        (token, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let link = normal_base_path(&format!("/s/{token}"));
        base_path += &link.ok_or_else(|| ApiError::not_found("this link is damaged"))?;
        request.extensions.insert(LinkToken(token.to_owned()));
    }
    if path != whole {
        let query = request.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        let path = if path.is_empty() { "/" } else { path };
        request.uri = format!("{path}{query}").parse().map_err(ApiError::bad_request)?;
    }
    Ok(base_path)
}

/// Keeps other sites' pages out, whether they send requests across sites or point their name at this host.
fn check_host_and_origin(state: &AppState, headers: &HeaderMap) -> Result<(), ApiError> {
    let host = text(headers, "host");
    if let Some(host) = host
        && !host_name(host).is_some_and(|name| is_own_name(state, &name) || is_allowed(state, &name))
    {
        return Err(ApiError::forbidden(format!(
            "this server does not answer to the name {host:?}; if it should, start it with --allow-host"
        )));
    }
    let Some(origin) = text(headers, "origin") else { return Ok(()) };
    let site = origin.split_once("://").map_or("", |(_, site)| site);
    let is_same = |host: Option<&str>| host.is_some_and(|host| host.eq_ignore_ascii_case(site));
    if is_same(host)
        || is_same(text(headers, "x-forwarded-host"))
        || host_name(site).is_some_and(|name| is_allowed(state, &name))
    {
        return Ok(());
    }
    Err(ApiError::forbidden(format!(
        "pages from {origin:?} may not use this server; if they should, start it with --allow-host"
    )))
}

fn host_name(authority: &str) -> Option<String> {
    Some(authority.parse::<Authority>().ok()?.host().trim_matches(['[', ']']).to_ascii_lowercase())
}

/// An address counts, because another site can only pose as this host under a name.
fn is_own_name(state: &AppState, name: &str) -> bool {
    let short_name = state.hostname.split('.').next();
    let names = [Some("localhost"), Some(&state.hostname), short_name, Some(&state.options.host)];
    name.parse::<IpAddr>().is_ok() || names.into_iter().flatten().any(|own| own.eq_ignore_ascii_case(name))
}

fn is_allowed(state: &AppState, name: &str) -> bool {
    state.options.allowed_hosts.iter().any(|allowed| host_name(allowed).as_deref() == Some(name))
}

/// Trades the `token` in a page's address for a cookie, and sends the browser on without it.
fn sign_in(state: &AppState, request: &Parts, base_path: &str) -> Option<Response> {
    let path = request.uri.path();
    if request.method != Method::GET || [API_PATH, TORC_API_PATH].iter().any(|api| below(path, api).is_some())
    {
        return None;
    }
    let (tokens, others): (Vec<_>, Vec<_>) =
        request.uri.query()?.split('&').partition(|pair| pair.starts_with("token="));
    let token = tokens.first()?.strip_prefix("token=")?;
    // Two slashes in front would name another site.
    let mut target = format!("{base_path}/{}", path.trim_start_matches(['/', '\\']));
    if !others.is_empty() {
        target = format!("{target}?{}", others.join("&"));
    }
    let cookie =
        state.keys.is_owner_token(token).then(|| session_cookie(state, request, token, SESSION_SECONDS));
    Some((cookie, [(header::CACHE_CONTROL, "no-store")], Redirect::to(&target)).into_response())
}
