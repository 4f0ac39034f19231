//! What a request shows to say whose it is.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName, header, request::Parts};
use base64::{Engine, prelude::BASE64_STANDARD};
use sha2::{Digest, Sha256};
use weft_model::access::{ApiToken, UserSource, check_user_name};

use super::{
    BasePath, Connection, Entrance, Grant,
    front_door::{LinkToken, PathToken, text},
    keys::random_secret,
    passwords,
};
use crate::{ApiError, AppState};

pub(crate) const SESSION_SECONDS: u64 = 30 * 86_400;

/// Its signature or password has been checked. Whether it still counts can be asked again and again.
#[derive(Clone)]
pub(super) enum Credential {
    ServerOwner,
    /// The id of a user who gave a password, or whom the proxy named.
    User(i64),
    Token {
        digest: String,
    },
    Work(Grant),
    Link(String),
}

pub(super) async fn read(state: &AppState, request: &Parts) -> Result<Credential, ApiError> {
    let headers = &request.headers;
    if request.extensions.get() == Some(&Entrance::Workers) {
        let in_path = request.extensions.get().map(|PathToken(token)| token.as_str());
        return work(state, in_path.or(authorization(headers, "bearer")).ok_or_else(no_credentials)?);
    }
    if let Some(LinkToken(token)) = request.extensions.get() {
        return Ok(Credential::Link(token.clone()));
    }
    if let Some(PathToken(token)) = request.extensions.get() {
        return personal(token).map_or_else(|| work(state, token), Ok);
    }
    if let Some(name) = named_by_proxy(state, request) {
        check_user_name(name)
            .map_err(|rule| ApiError::forbidden(format!("the proxy named {name:?}, but {rule}")))?;
        return Ok(Credential::User(match state.store.account_named(name).await? {
            Some(account) if account.user.source != UserSource::Htpasswd => account.user.id,
            _ => state.vouched_for(name, UserSource::Proxy).await?,
        }));
    }
    let basic = authorization(headers, "basic");
    if state.options.no_auth && (basic.is_none() || !state.access.has_accounts()) {
        return Ok(Credential::ServerOwner);
    }
    if let Some(encoded) = basic {
        let pair = BASE64_STANDARD.decode(encoded).ok().and_then(|bytes| String::from_utf8(bytes).ok());
        let (name, password) = pair.as_deref().and_then(|pair| pair.split_once(':')).unwrap_or_default();
        // For clients that speak only Basic, a token may stand in for the password.
        if let Some(token) = of_person(state, password) {
            return Ok(token);
        }
        return passwords::check(state, name, password, client_address(state, request))
            .await
            .map(Credential::User);
    }
    let token = authorization(headers, "bearer").or_else(|| cookie(headers, &state.keys.cookie_name()));
    let token = token.ok_or_else(no_credentials)?;
    of_person(state, token).map_or_else(|| work(state, token), Ok)
}

/// Whether it is a cookie that signs the request in, if anything does.
pub(super) fn relies_on_cookie(state: &AppState, request: &Parts) -> bool {
    !state.options.no_auth
        && named_by_proxy(state, request).is_none()
        && !request.headers.contains_key(header::AUTHORIZATION)
        && request.extensions.get::<PathToken>().is_none()
}

fn no_credentials() -> ApiError {
    ApiError::unauthorized(
        "this server needs a token or a password: sign in, open the sign-in link that it printed, \
         set WEFT_TOKEN, or send the header `Authorization: Bearer TOKEN`",
    )
}

fn work(state: &AppState, token: &str) -> Result<Credential, ApiError> {
    state
        .keys
        .verify(token)
        .map(Credential::Work)
        .ok_or_else(|| ApiError::unauthorized("this token is not valid here"))
}

fn of_person(state: &AppState, token: &str) -> Option<Credential> {
    state.keys.is_owner_token(token).then_some(Credential::ServerOwner).or_else(|| personal(token))
}

fn personal(token: &str) -> Option<Credential> {
    let secret = token.strip_prefix(ApiToken::PREFIX)?;
    let is_token = secret.len() == 48 && secret.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_token.then(|| Credential::Token { digest: digest(token) })
}

/// A token is random throughout, so a quick hash is enough.
pub(super) fn digest(token: &str) -> String {
    hex::encode(Sha256::digest(token))
}

/// A personal token or a session's, and the digest to store.
pub(crate) fn new_token() -> Result<(String, String), ApiError> {
    let token = format!("{}{}", ApiToken::PREFIX, random_secret().map_err(ApiError::internal)?);
    let digest = digest(&token);
    Ok((token, digest))
}

fn peer(request: &Parts) -> Option<IpAddr> {
    request.extensions.get::<Connection>().map(|connection| connection.peer.to_canonical())
}

fn is_from_proxy(state: &AppState, request: &Parts) -> bool {
    peer(request).is_some_and(|peer| state.options.access.trusted_proxies.contains(&peer))
}

/// The last value is the proxy's own, whether it replaces what the client sent or adds to it.
fn last_value<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    let line = request.headers.get_all(name).iter().next_back()?;
    str::from_utf8(line.as_bytes()).ok().map(str::trim).filter(|value| !value.is_empty())
}

fn named_by_proxy<'a>(state: &AppState, request: &'a Parts) -> Option<&'a str> {
    last_value(
        request,
        state.options.access.user_header.as_deref().filter(|_| is_from_proxy(state, request))?,
    )
}

pub(crate) fn client_address(state: &AppState, request: &Parts) -> Option<IpAddr> {
    let forwarded = last_value(request, "x-forwarded-for").filter(|_| is_from_proxy(state, request));
    forwarded.and_then(|hops| hops.rsplit(',').next()?.trim().parse().ok()).or(peer(request))
}

fn authorization<'a>(headers: &'a HeaderMap, wanted_scheme: &str) -> Option<&'a str> {
    let (scheme, value) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case(wanted_scheme).then_some(value.trim())
}

fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // Another site's cookie on this host may hold any bytes, so each pair is decoded by itself.
    let lines = headers.get_all(header::COOKIE).into_iter();
    let mut pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.find_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('='))
}

/// The header that signs a browser in for so many seconds, or with 0 out.
pub(crate) fn session_cookie(
    state: &AppState,
    request: &Parts,
    token: &str,
    seconds: u64,
) -> [(HeaderName, String); 1] {
    let name = state.keys.cookie_name();
    let base_path = request.extensions.get().map_or("", |BasePath(path)| path);
    let scope = if base_path.is_empty() { "/" } else { base_path };
    let is_encrypted =
        request.extensions.get::<Connection>().is_some_and(|connection| connection.is_encrypted)
            || text(&request.headers, "x-forwarded-proto") == Some("https");
    let secure = if is_encrypted { "; Secure" } else { "" };
    [(
        header::SET_COOKIE,
        format!("{name}={token}; Path={scope}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"),
    )]
}
