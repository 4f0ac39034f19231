//! A port of this host that leads to a database's server on another, for browsers and the Python package.

use std::{sync::Arc, time::Duration};

use anyhow::{Context as _, Result};
use tokio::{net::TcpListener, task::JoinSet, time::sleep};
use tokio_util::task::AbortOnDropHandle;
use weft_server::clients::Clients;

use super::follower::{Follower, Following};

/// It adds no rights: each request brings its token.
pub struct Relay {
    /// Without the API's path.
    pub url: String,
    pub connections: Clients,
    _task: AbortOnDropHandle<()>,
}

impl Relay {
    pub async fn start(follower: &Follower, host: &str, port: u16) -> Result<Self> {
        let listener = TcpListener::bind((host, port)).await;
        let listener = listener
            .with_context(|| format!("cannot listen on {host}:{port}; choose another with --port"))?;
        let (url, connections) = (format!("http://{}", listener.local_addr()?), Clients::default());
        let task = tokio::spawn(accept(listener, Arc::clone(&follower.following), connections.clone()));
        Ok(Self { url, connections, _task: AbortOnDropHandle::new(task) })
    }
}

async fn accept(listener: TcpListener, following: Arc<Following>, connections: Clients) {
    let mut relays = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Most likely out of file descriptors, which a busy loop would not cure.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        while relays.try_join_next().is_some() {}
        let (following, connection) = (Arc::clone(&following), connections.enter());
        relays.spawn(async move {
            let _connection = connection;
            match following.answering().await {
                Ok(Some(holder)) => {
                    _ = weft_worker::relay_to(
                        stream,
                        holder.served.url.clone(),
                        holder.served.fingerprint.clone(),
                    )
                    .await;
                }
                Ok(None) => tracing::warn!("the server has been stopped"),
                Err(error) => tracing::warn!("{error:#}"),
            }
        });
    }
}
