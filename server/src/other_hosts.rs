//! The listener for commands on other hosts that share the database's folder.
//!
//! Every server has one, whatever its own address and its way of signing in. So it speaks only TLS, and lets in
//! only the owner's token and the tokens that the server has signed for workers and jobs.

use std::{
    io,
    net::{IpAddr, TcpListener},
};

use axum::http::{header, request::Parts};

use crate::{
    ApiError, AppState,
    access::{Entrance, PathToken},
    listeners,
};

#[derive(Clone, Debug)]
pub(crate) struct CommandListener {
    pub url: String,
    pub fingerprint: String,
}

pub(crate) async fn listen(state: &AppState) -> io::Result<CommandListener> {
    let named = state.named_worker_host();
    // A name that was meant for a login node is inherited by the jobs that are submitted there.
    let is_here = |host: &&str| TcpListener::bind((*host, 0)).is_ok();
    let host = named.as_deref().filter(is_here).unwrap_or(&state.hostname);
    let interface = if host == "localhost" || host.parse::<IpAddr>().is_ok() { host } else { "0.0.0.0" };
    let tcp = tokio::net::TcpListener::bind((interface, 0)).await?;
    let url = format!("https://{}", listeners::authority(host, tcp.local_addr()?.port()));
    let fingerprint = listeners::serve_pinned(state, tcp, Entrance::OtherHosts)?;
    Ok(CommandListener { url, fingerprint })
}

/// A request that passes is then treated as one to the main listener.
pub(crate) fn screen(state: &AppState, request: &mut Parts) -> Result<(), ApiError> {
    let values = |name| request.headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    let bearer = values(header::AUTHORIZATION).filter_map(|value| value.strip_prefix("Bearer "));
    let cookies = values(header::COOKIE).flat_map(|value| value.split(';'));
    let query = request.uri.query().into_iter().flat_map(|query| query.split('&'));
    let in_pairs = cookies.chain(query).filter_map(|pair| Some(pair.split_once('=')?.1));
    let in_path = request.extensions.get().map(|PathToken(token)| token.as_str());
    let has_token = (bearer.chain(in_pairs).chain(in_path))
        .any(|token| state.keys.is_owner_token(token) || state.keys.verify(token).is_some());
    if !has_token {
        return Err(ApiError::unauthorized("this port takes only the token of the server's owner"));
    }
    // The caller knows this host by the name in the address file, which need not be one of the main listener's.
    if !request.headers.contains_key(header::ORIGIN) {
        request.headers.remove(header::HOST);
    }
    Ok(())
}
