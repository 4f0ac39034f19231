//! How a server is set up.

use std::{path::PathBuf, time::Duration};

use weft_model::{address::ServerKind, backends::Backends, hpc::HpcConfig};
use weft_spec::Limits;

use crate::{TlsFiles, access::AccessOptions};

#[derive(Clone, Debug)]
pub struct ServerOptions {
    pub db: PathBuf,
    /// Work on a copy of `db` in memory, and write it back at the end.
    pub in_memory: bool,
    pub snapshots: Option<crate::Snapshots>,
    pub host: String,
    /// 0 picks one: the same as last time, if that is free.
    pub port: u16,
    pub no_auth: bool,
    pub access: AccessOptions,
    pub tls: Option<TlsFiles>,
    /// Where people reach the server, with the base path, if that is not where it listens.
    pub public_url: Option<String>,
    pub max_connections: Option<u32>,
    /// How long a signed-in client may stall within a request or a reply. The other timeouts follow from it.
    pub client_timeout: Duration,
    /// Of all requests together. The default follows from the memory that the process may use.
    pub max_request_memory: Option<u64>,
    pub no_worker: bool,
    /// The name or address under which compute nodes reach this host. The default is its host name.
    pub worker_host: Option<String>,
    /// How long a worker may be silent before it is given up for lost.
    pub lease: Duration,
    /// The path below which a reverse proxy shows the server, such as `/weft`.
    pub base_path: String,
    /// Names under which browsers reach the server, beside its own: those of a reverse proxy, say.
    pub allowed_hosts: Vec<String>,
    /// These two replace the default limits on a spec.
    pub max_jobs: Option<u32>,
    pub max_spec_bytes: Option<u64>,
    /// Of a request to a route that takes long lists.
    pub max_body_bytes: u64,
    pub kind: ServerKind,
    /// No other process is meant to find it, since its database is a temporary one.
    pub is_private: bool,
    /// The read-only database of which `db` is a copy. The server sets it.
    pub copy_of: Option<PathBuf>,
    /// The lease that a watch has found expired.
    pub expired: Option<crate::lease::Stamp>,
    /// The allocation that it runs in, for `weft submit --server-in-allocation`.
    pub slurm_job_id: Option<i64>,
    /// The HPC profiles of the user's config file.
    pub hpc: HpcConfig,
    pub hooks: crate::HookOptions,
    pub portal: crate::PortalOptions,
    /// The back ends of the config file, for its own worker.
    pub backends: Backends,
}

impl ServerOptions {
    /// On a free port of loopback, with authentication and a worker of its own.
    pub fn new(db: impl Into<PathBuf>) -> Self {
        Self {
            db: db.into(),
            in_memory: false,
            snapshots: None,
            host: "127.0.0.1".to_owned(),
            port: 0,
            no_auth: false,
            access: AccessOptions::default(),
            tls: None,
            public_url: None,
            max_connections: None,
            client_timeout: Duration::from_secs(60),
            max_request_memory: None,
            no_worker: false,
            worker_host: None,
            lease: Duration::from_secs(60),
            base_path: String::new(),
            allowed_hosts: Vec::new(),
            max_jobs: None,
            max_spec_bytes: None,
            max_body_bytes: 200 << 20,
            kind: ServerKind::General,
            is_private: false,
            copy_of: None,
            expired: None,
            slurm_job_id: None,
            hpc: HpcConfig::default(),
            hooks: Default::default(),
            portal: Default::default(),
            backends: Backends::new(),
        }
    }

    /// Whether it leaves with its last client, or with its allocation.
    pub(crate) fn is_temporary(&self) -> bool {
        matches!(self.kind, ServerKind::OnDemand | ServerKind::Allocation)
    }

    pub(crate) fn spec_limits(&self) -> Limits {
        let default = Limits::default();
        Limits {
            max_jobs: self.max_jobs.unwrap_or(default.max_jobs),
            max_spec_bytes: self.max_spec_bytes.unwrap_or(default.max_spec_bytes),
        }
    }
}
