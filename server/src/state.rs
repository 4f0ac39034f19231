//! What every route and background task shares.

use std::{ops::Deref, path::Path, sync::Arc};

use tokio::sync::OnceCell;
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use weft_model::WorkflowId;
use weft_store::Store;

use crate::{
    ServerOptions, WorkerListener, access::Keys, clients::Clients, series::SeriesRecorder, updates::Updates,
};

#[derive(Clone)]
pub struct AppState(pub(crate) Arc<Shared>);

pub struct Shared {
    /// With `db` made absolute, and `base_path` either empty or like `/weft`.
    pub options: ServerOptions,
    /// The main listener as callers on this host reach it, without the API's path.
    pub url: String,
    pub hostname: String,
    /// The account that the server runs under.
    pub user: String,
    pub store: Store,
    pub database_id: String,
    /// Ask it before writing any of the database's files other than through the store.
    pub(crate) fence: weft_store::Fence,
    pub control: crate::control::Control,
    pub(crate) dispatcher: crate::dispatcher::Dispatcher,
    pub series: SeriesRecorder,
    pub updates: Updates,
    pub(crate) watches: crate::hooks::Watches,
    pub(crate) portal: crate::portal::Portal,
    pub(crate) request_log: crate::request_log::RequestLog,
    pub(crate) feeds: crate::frames::Feeds,
    pub(crate) traffic: crate::http::Traffic,
    pub(crate) long_reads: crate::http::LongReads,
    /// The memory of all requests together.
    pub(crate) budget: Arc<weft_budget::Budget>,
    pub keys: Keys,
    pub(crate) access: crate::access::Access,
    pub clients: Clients,
    /// Canceled when someone asks the server to stop. Whoever started it then calls `Server::shutdown`.
    pub stop_request: CancellationToken,
    /// Canceled when the server shuts down. Every stream and background task must then end.
    pub closing: CancellationToken,
    /// A shutdown waits for these before it closes the store.
    pub tasks: TaskTracker,
    pub(crate) supervisor: crate::supervisor::Supervisor,
    /// The requests that change something. A shutdown lets them end while the control loop still runs.
    pub(crate) writes_in_flight: TaskTracker,
    pub(crate) command_listener: std::sync::OnceLock<crate::other_hosts::CommandListener>,
    pub(crate) worker_listener: OnceCell<WorkerListener>,
}

impl Deref for AppState {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl AppState {
    /// The folder that holds the database.
    pub fn data_dir(&self) -> &Path {
        self.options.db.parent().unwrap_or(Path::new("/"))
    }

    /// Tells open pages of a change that no command has made.
    pub fn changed(&self, workflow: WorkflowId) {
        self.updates.publish(workflow, Vec::new());
    }
}
