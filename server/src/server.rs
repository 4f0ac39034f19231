//! Starting and stopping a server.

use std::{
    io,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use futures_util::FutureExt;
use tempfile::TempDir;
use tokio::net::TcpListener;
use weft_model::address::{ServerAddress, ServerKind};
use weft_store::{Fence, JournalMode, SeriesStore, Store, StoreError};

use crate::{
    AppState, ServerOptions, TlsFiles,
    access::{Access, Keys, normal_base_path},
    control::{self, Control, OwnWorker},
    copies, discovery,
    lease::{self, Claimant, Lease, Stamp, WaitError},
    listeners::{self, MainListener},
    memory, other_hosts, read_only,
    series::SeriesRecorder,
    state::Shared,
};

/// How long a shutdown waits for requests and background tasks.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(10);

const LOOPBACK: &str = "127.0.0.1";

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// `address` is absent while the other server is starting or stopping.
    #[error("another weft server holds {}{}", database.display(), address.as_deref().map(whereabouts).unwrap_or_default())]
    Locked { database: PathBuf, address: Option<Box<ServerAddress>> },
    #[error("cannot listen on {address}: {cause}; choose another with --host or --port (0 picks a free one)")]
    Listen { address: String, cause: io::Error },
    #[error("cannot use {}: {cause}", path.display())]
    Files { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: {cause}; it stays in memory, and the next command on this host tries again", path.display())]
    Unsaved { path: PathBuf, cause: io::Error },
    #[error("the base path {0:?} may hold only letters, digits and any of / - . _ ~ % @ +")]
    BasePath(String),
    #[error("{0}")]
    Option(String),
    #[error(transparent)]
    Wait(#[from] WaitError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

fn whereabouts(address: &ServerAddress) -> String {
    let ServerAddress { pid, hostname, url, .. } = address;
    format!(": process {pid} on {hostname}, at {url}; use that one, or end it with `weft server stop`")
}

pub struct Server {
    state: AppState,
    lease: Lease,
    own_worker: Option<OwnWorker>,
    /// Holds the copy of a read-only database.
    copy: Option<TempDir>,
}

impl Server {
    /// Returns once the server listens and has announced itself beside the database.
    pub async fn start(mut options: ServerOptions) -> Result<Self, StartError> {
        options.base_path =
            normal_base_path(&options.base_path).ok_or(StartError::BasePath(options.base_path))?;
        options.hooks.check().map_err(StartError::Option)?;
        options.db = settle_path(&options.db).map_err(files_error(&options.db))?;
        let copy = read_only::is_read_only(&options.db).then(|| read_only::copy_for(&mut options));
        let database = options.db.clone();
        let copy = copy.transpose().map_err(files_error(&database))?;
        let claimant = if options.slurm_job_id.is_some() { Claimant::Allocation } else { Claimant::Command };
        let lease = claim(&database, claimant, options.expired).await?;
        if let Some(snapshots) = options.snapshots.as_mut().filter(|_| options.in_memory) {
            snapshots.path = database.clone();
        }
        memory::unload(&database, 1, &lease.fence()).await.map_err(files_error(&database))?;
        let (state, listener) = open(options, lease.fence()).await?;
        if !state.options.in_memory {
            lease.watch_database();
        }
        let mut server = Self { state, lease, own_worker: None, copy };
        if let Err(error) = server.open_portal().await {
            server.shutdown().await;
            return Err(error);
        }
        server.own_worker = (!server.state.options.no_worker).then(|| OwnWorker::start(&server.state));
        listeners::serve_main(&server.state, listener);
        match server.announce().await {
            Ok(()) => Ok(server),
            Err(cause) => {
                server.shutdown().await;
                Err(StartError::Files { path: database, cause })
            }
        }
    }

    async fn open_portal(&self) -> Result<(), StartError> {
        crate::portal::start(&self.state).await?;
        listeners::serve_portal(&self.state).await
    }

    /// Where the portal has a port of its own.
    pub fn portal_url(&self) -> Option<&str> {
        self.state.portal.url.get().map(String::as_str)
    }

    async fn announce(&self) -> io::Result<()> {
        let state = &self.state;
        copies::start(state)?;
        if !state.options.is_private {
            match other_hosts::listen(state).await {
                Ok(listener) => drop(state.command_listener.set(listener)),
                Err(error) if state.options.slurm_job_id.is_some() => return Err(error),
                Err(error) => tracing::warn!("commands on other hosts cannot reach this server: {error}"),
            }
        }
        // Workers from before a restart may be trying to come back.
        let had_workers = state.keys.identity().worker_port != 0;
        if state.options.slurm_job_id.is_some() {
            state.worker_listener().await.map_err(|error| io::Error::other(error.to_string()))?;
        } else if !had_workers
            || state.worker_listener().await.inspect_err(|error| tracing::warn!("{error}")).is_err()
        {
            state.announce(None)?;
        }
        if state.options.kind == ServerKind::General
            && !state.options.is_private
            && let Err(error) = discovery::point_user_at(&state.options.db)
        {
            tracing::warn!("commands in other folders will need --url to find this server: {error}");
        }
        Ok(())
    }

    pub fn state(&self) -> &AppState {
        &self.state
    }

    /// Where people reach it: with the base path, and without the API's.
    pub fn url(&self) -> &str {
        self.state.options.public_url.as_ref().unwrap_or(&self.state.url)
    }

    pub fn port(&self) -> u16 {
        self.state.keys.identity().port
    }

    pub fn token(&self) -> &str {
        self.state.keys.owner_token()
    }

    pub fn sign_in_link(&self) -> String {
        self.sign_in_link_to("/")
    }

    /// Signs a browser in and shows it a page, such as `/workflows/3`.
    pub fn sign_in_link_to(&self, page: &str) -> String {
        match self.state.options.no_auth {
            true => format!("{}{page}", self.url()),
            false => format!("{}{page}?token={}", self.url(), self.token()),
        }
    }

    /// Waits until someone calls `POST /shutdown`.
    pub async fn stop_requested(&self) {
        self.state.stop_request.cancelled().await;
    }

    /// Returns once nobody has used the server for this long, and its hooks have heard everything.
    pub async fn unused_for(&self, period: Duration) {
        loop {
            self.state.clients.absent_for(period).await;
            self.state.settle_hooks(None).await;
            if self.state.clients.count() == 0 {
                return;
            }
        }
    }

    pub async fn last_client_gone(&self) {
        self.state.clients.all_gone().await;
    }

    pub async fn shutdown(self) {
        if let Err(error) = self.try_shutdown().await {
            tracing::error!("{error}");
        }
    }

    /// Fails if a database in memory cannot be written to its file.
    pub async fn try_shutdown(self) -> Result<(), StartError> {
        let Self { state, lease, own_worker, copy: _copy } = self;
        state.writes_in_flight.close();
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, state.writes_in_flight.wait()).await.is_err() {
            tracing::warn!("stopping in the middle of a request");
        }
        if let Some(worker) = own_worker {
            worker.stop().await;
        }
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, state.settle_hooks(None)).await.is_err() {
            tracing::warn!("stopping with events that hooks have not heard");
        }
        lease.withdraw_address();
        state.closing.cancel();
        state.tasks.close();
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, state.tasks.wait()).await.is_err() {
            tracing::warn!("stopping with requests still open");
        }
        state.series.flush().await;
        // Closing SQLite writes and deletes files. A process that has lost its lease ends in this call.
        if !state.fence.is_open() {
            tracing::warn!("closing the database although its lease could not be renewed");
        }
        state.series.store.close().await;
        state.store.close().await;
        let ServerOptions { db, snapshots, .. } = &state.options;
        let saved = memory::unload(db, snapshots.as_ref().map_or(1, |it| it.keep), &state.fence).await;
        if state.wanted_by_allocation().now_or_never().is_some() {
            lease.release_to_allocation();
        }
        saved.map_err(|cause| StartError::Unsaved { path: db.clone(), cause })
    }
}

pub(crate) async fn claim(
    database: &Path,
    claimant: Claimant,
    expired: Option<Stamp>,
) -> Result<Lease, StartError> {
    Lease::claim(database, claimant, expired).await.map_err(files_error(database))?.ok_or_else(|| {
        let address = lease::server_of(database).map(|found| Box::new(found.address));
        StartError::Locked { database: database.to_owned(), address }
    })
}

pub(crate) fn files_error(path: &Path) -> impl Fn(io::Error) -> StartError + use<> {
    let path = path.to_owned();
    move |cause| StartError::Files { path: path.clone(), cause }
}

/// Makes the database's folder, and resolves links so that every name of the database leads to one lease.
pub(crate) fn settle_path(database: &Path) -> io::Result<PathBuf> {
    let database = std::path::absolute(database)?;
    let (Some(folder), Some(name), false) = (database.parent(), database.file_name(), database.is_dir())
    else {
        return Err(io::Error::other("the database must be a file, not a folder"));
    };
    std::fs::create_dir_all(folder)?;
    database.canonicalize().or_else(|_| Ok(folder.canonicalize()?.join(name)))
}

async fn open(mut options: ServerOptions, fence: Fence) -> Result<(AppState, MainListener), StartError> {
    let acceptor = options.tls.as_ref().map(TlsFiles::acceptor).transpose().map_err(StartError::Option)?;
    let portal = crate::portal::Portal::new(&options)?;
    let database = &options.db.clone();
    let series_path = SeriesStore::path_beside(database);
    let is_new = !database.exists();
    if is_new {
        // They belong to a database that is gone, and whose ids will be given out again.
        for suffix in ["", "-wal", "-shm"] {
            let _ = std::fs::remove_file(discovery::beside(&series_path, suffix));
        }
    }
    let keys = Keys::load(database, is_new).map_err(files_error(database))?;
    let (listener, address) = listen(&options, keys.identity().port).await?;
    keys.remember(|identity| identity.port = address.port()).map_err(files_error(database))?;
    let mode = JournalMode::for_folder(database.parent().unwrap_or(database));
    let (file, mode) = match options.in_memory {
        true => (memory::load(database, mode).await.map_err(files_error(database))?, JournalMode::Local),
        false => (database.clone(), mode),
    };
    let (store, series_path) =
        (Store::open_fenced(&file, mode, &fence).await?, SeriesStore::path_beside(&file));
    let database_id = store.database_id().await?;
    let keys = keys_for(&database_id, keys, database, &series_path).map_err(files_error(database))?;
    warn_if_exposed(&options, address);
    let url_of = |scheme: &str, host: &str, port: u16| {
        format!("{scheme}://{}{}", listeners::authority(host, port), options.base_path)
    };
    let named_host = Some(options.host.as_str()).filter(|_| !address.ip().is_unspecified());
    let (url, listener) = match acceptor {
        None => {
            let url = url_of("http", named_host.unwrap_or(LOOPBACK), address.port());
            (url, MainListener { plain: listener, encrypted: None })
        }
        Some(acceptor) => {
            let (plain, port) = listen_locally(&keys)
                .await
                .map_err(|cause| StartError::Listen { address: LOOPBACK.to_owned(), cause })?;
            let public = url_of("https", named_host.unwrap_or(&discovery::hostname()), address.port());
            options.public_url.get_or_insert(public);
            (url_of("http", LOOPBACK, port), MainListener { plain, encrypted: Some((listener, acceptor)) })
        }
    };
    let (control, inbox) = Control::new();
    let supervisor = crate::supervisor::Supervisor::default();
    let shared = Shared {
        control,
        url,
        traffic: crate::http::Traffic::new(&options),
        long_reads: Default::default(),
        budget: crate::http::memory::budget(&options),
        hostname: discovery::hostname(),
        user: discovery::user_name(),
        series: SeriesRecorder::start(
            SeriesStore::open_fenced(&series_path, mode, fence.clone()),
            store.clone(),
            &supervisor,
        ),
        access: Access::start(&options.access, &store).await?,
        feeds: Default::default(),
        store,
        database_id,
        fence,
        keys,
        options,
        dispatcher: Default::default(),
        updates: Default::default(),
        watches: Default::default(),
        portal,
        request_log: Default::default(),
        clients: Default::default(),
        stop_request: Default::default(),
        closing: Default::default(),
        tasks: Default::default(),
        supervisor,
        writes_in_flight: Default::default(),
        command_listener: Default::default(),
        worker_listener: Default::default(),
    };
    let state = AppState(Arc::new(shared));
    // A copy of a read-only database must neither notify anyone nor call Slurm.
    let may_act = state.options.copy_of.is_none();
    if may_act {
        crate::hooks::start(&state).await?;
    } else if state.store.departing_environments().await?.is_some() {
        // The dispatcher would do this. A backup of the copy must not hold them.
        state.store.erase_departing_environments().await?;
    }
    control::start(&state, inbox).await?;
    if may_act {
        crate::access::withdrawal::start(&state)
            .await
            .map_err(|error| StartError::Option(error.to_string()))?;
        crate::dispatcher::start(&state).await;
    }
    Ok((state, listener))
}

/// If another database has been put in this one's place, the tokens and time series beside it are not its own.
fn keys_for(database_id: &str, mut keys: Keys, database: &Path, series: &Path) -> io::Result<Keys> {
    let before = keys.identity();
    if before.database_id.is_some_and(|id| id != database_id) {
        tracing::warn!("{} is another database than last time, so it gets new keys", database.display());
        for suffix in ["", "-wal", "-shm"] {
            let aside = discovery::beside(series, &format!(".other{suffix}"));
            copies::unless_absent(std::fs::rename(discovery::beside(series, suffix), aside))?;
        }
        keys = Keys::load(database, true)?;
    }
    keys.remember(|identity| {
        (identity.database_id, identity.port) = (Some(database_id.to_owned()), before.port)
    })?;
    Ok(keys)
}

async fn listen(options: &ServerOptions, last_port: u16) -> Result<(TcpListener, SocketAddr), StartError> {
    let bound = match options.port {
        0 => listeners::bind_preferring(&options.host, last_port).await,
        port => TcpListener::bind((options.host.as_str(), port)).await,
    };
    let with_address = bound.and_then(|listener| listener.local_addr().map(|address| (listener, address)));
    with_address.map_err(|cause| StartError::Listen {
        address: listeners::authority(&options.host, options.port),
        cause,
    })
}

async fn listen_locally(keys: &Keys) -> io::Result<(TcpListener, u16)> {
    let listener = listeners::bind_preferring(LOOPBACK, keys.identity().local_port).await?;
    let port = listener.local_addr()?.port();
    keys.remember(|identity| identity.local_port = port)?;
    Ok((listener, port))
}

fn warn_if_exposed(options: &ServerOptions, address: SocketAddr) {
    if address.ip().is_loopback() {
        return;
    }
    if options.no_auth {
        let user = discovery::user_name();
        tracing::warn!(
            "listening on {address} without authentication: whoever reaches it can run commands as {user}"
        );
    }
    if options.tls.is_none() {
        tracing::warn!(
            "listening on {address} without TLS: passwords and tokens cross the network in the clear; \
             add --tls-cert and --tls-key, or stay on loopback behind a proxy or an SSH tunnel"
        );
    }
}
