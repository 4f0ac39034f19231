//! The listeners: the main one, the one with TLS that compute nodes can reach, and the portal's.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::LazyLock,
};

use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use weft_model::address::{AllocationAddress, ServerAddress};

use crate::{
    ApiError, AppState, StartError, TlsFiles, access::Entrance, discovery, http::connections, https, router,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkerListener {
    /// Without the API's path.
    pub url: String,
    pub fingerprint: String,
}

impl AppState {
    /// Opens the listener for compute nodes, unless it is open. It takes only workers' and jobs' tokens.
    pub async fn worker_listener(&self) -> Result<WorkerListener, ApiError> {
        let opened = self.worker_listener.get_or_try_init(|| open_for_workers(self)).await;
        opened.cloned().map_err(|error| {
            ApiError::unavailable(format!(
                "cannot listen for workers: {error}; name an address of this host with --worker-host"
            ))
        })
    }

    pub(crate) fn announce(&self, for_workers: Option<&WorkerListener>) -> io::Result<()> {
        if !self.fence.is_open() {
            return Err(io::Error::other("the lease on the database cannot be renewed"));
        }
        let for_commands = self.command_listener.get();
        let command_url = for_commands.map(|listener| listener.url.clone());
        let allocation = self.options.slurm_job_id.zip(command_url.clone());
        let address = ServerAddress {
            hostname: self.hostname.clone(),
            pid: std::process::id(),
            url: self.url.clone(),
            worker_url: for_workers.map(|listener| listener.url.clone()),
            fingerprint: (for_workers.map(|listener| listener.fingerprint.clone()))
                .or_else(|| for_commands.map(|listener| listener.fingerprint.clone())),
            allocation: allocation.map(|(slurm_job_id, url)| AllocationAddress { slurm_job_id, url }),
            command_url,
            kind: Some(self.options.kind),
        };
        discovery::announce(&self.options.db, &address)
    }

    /// The name that the user has given this host, now or for an earlier server on it.
    pub(crate) fn named_worker_host(&self) -> Option<String> {
        let before = self.keys.identity();
        let is_of_this_host = before.hostname.is_none_or(|hostname| hostname == self.hostname);
        self.options.worker_host.clone().or(before.worker_host.filter(|_| is_of_this_host))
    }
}

/// Listens on the port, or else on any that is free.
pub(crate) async fn bind_preferring(host: &str, port: u16) -> io::Result<TcpListener> {
    match TcpListener::bind((host, port)).await {
        Err(_) if port != 0 => TcpListener::bind((host, 0)).await,
        bound => bound,
    }
}

/// `host:port` as a URL spells it.
pub(crate) fn authority(host: &str, port: u16) -> String {
    host.parse().map_or_else(|_| format!("{host}:{port}"), |ip| SocketAddr::new(ip, port).to_string())
}

/// The main listener, bound but not yet served.
pub(crate) struct MainListener {
    /// With TLS, this is on loopback, for this host's commands and jobs, which then need no certificate.
    pub plain: TcpListener,
    pub encrypted: Option<(TcpListener, TlsAcceptor)>,
}

pub(crate) fn serve_main(state: &AppState, MainListener { plain, encrypted }: MainListener) {
    serve(state, plain, None, Entrance::Main);
    if let Some((tcp, acceptor)) = encrypted {
        serve(state, tcp, Some(acceptor), Entrance::Main);
    }
}

/// It has TLS if the main listener has.
pub(crate) async fn serve_portal(state: &AppState) -> Result<(), StartError> {
    let options = &state.options;
    let Some(port) = options.portal.port else { return Ok(()) };
    let host = options.portal.host.as_deref().unwrap_or(&options.host);
    let refused = |cause| {
        let address = authority(host, port);
        StartError::Option(format!(
            "the portal cannot listen on {address}: {cause}; choose another --portal-port"
        ))
    };
    let tcp = TcpListener::bind((host, port)).await.map_err(refused)?;
    let address = tcp.local_addr().map_err(refused)?;
    if options.no_auth && !address.ip().is_loopback() {
        tracing::warn!("the portal listens on {address} without tokens: whoever reaches it can run scripts");
    }
    let acceptor = options.tls.as_ref().map(TlsFiles::acceptor).transpose().map_err(StartError::Option)?;
    let scheme = if acceptor.is_some() { "https" } else { "http" };
    _ = state.portal.url.set(format!("{scheme}://{}", authority(host, address.port())));
    serve(state, tcp, acceptor, Entrance::Portal);
    Ok(())
}

fn serve(state: &AppState, listener: TcpListener, tls: Option<TlsAcceptor>, entrance: Entrance) {
    let owner = state.clone();
    let router = LazyLock::new(move || router::build(&owner, entrance));
    // Building the routes is much of a server's start, and most servers are never called from another host.
    if entrance != Entrance::OtherHosts {
        LazyLock::force(&router);
    }
    let router = move || axum::Router::clone(&router);
    state.keep_running("listener", connections::accept(state.clone(), listener, tls, router));
}

async fn open_for_workers(state: &AppState) -> io::Result<WorkerListener> {
    let before = state.keys.identity();
    let named_host = state.named_worker_host();
    // An allocation inherits the name that was meant for the login node.
    let is_here = |host: &&str| {
        state.options.slurm_job_id.is_none()
            || host.parse::<IpAddr>().is_ok_and(|ip| std::net::TcpListener::bind((ip, 0)).is_ok())
    };
    let host = named_host.as_deref().filter(is_here).unwrap_or(&state.hostname);
    // A name may well resolve to loopback here, and to the real address on the nodes.
    let interface = if host == "localhost" || host.parse::<IpAddr>().is_ok() { host } else { "0.0.0.0" };
    let tcp = bind_preferring(interface, before.worker_port).await?;
    let port = tcp.local_addr()?.port();
    let fingerprint = serve_pinned(state, tcp, Entrance::Workers)?;
    let opened = WorkerListener { url: format!("https://{}", authority(host, port)), fingerprint };
    state.keys.remember(|identity| {
        identity.worker_host = named_host;
        identity.hostname = Some(state.hostname.clone());
        identity.worker_port = port;
    })?;
    state.announce(Some(&opened))?;
    Ok(opened)
}

/// Serves with the database's own certificate, and gives its fingerprint.
pub(crate) fn serve_pinned(state: &AppState, tcp: TcpListener, entrance: Entrance) -> io::Result<String> {
    let (certificate, key) = state.keys.identity().tls.map_or_else(new_certificate, Ok)?;
    let (acceptor, fingerprint) = acceptor(&certificate, &key).map_err(io::Error::other)?;
    state.keys.remember(|identity| identity.tls = Some((certificate, key)))?;
    serve(state, tcp, Some(acceptor), entrance);
    Ok(fingerprint)
}

fn new_certificate() -> io::Result<(String, String)> {
    let made = rcgen::generate_simple_self_signed(["weft".to_owned()]).map_err(io::Error::other)?;
    Ok((hex::encode(made.cert.der()), hex::encode(made.signing_key.serialize_der())))
}

fn acceptor(
    certificate: &str,
    key: &str,
) -> Result<(TlsAcceptor, String), Box<dyn std::error::Error + Send + Sync>> {
    let certificate = hex::decode(certificate)?;
    let fingerprint = weft_client::tls::fingerprint(&certificate);
    let key = PrivatePkcs8KeyDer::from(hex::decode(key)?);
    Ok((https::acceptor_of(vec![certificate.into()], key.into())?, fingerprint))
}
