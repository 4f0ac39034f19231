//! The note beside a database that says where its server listens.

use serde::{Deserialize, Serialize};

/// Kept as JSON in the database's path plus [`ServerAddress::SUFFIX`]. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ServerAddress {
    pub hostname: String,
    pub pid: u32,
    /// The main listener, for callers on `hostname`, without the API's path.
    pub url: String,
    /// The TLS listener that other hosts can reach, once it is open.
    pub worker_url: Option<String>,
    /// SHA-256 of the certificate of both TLS listeners, in lower-case hex.
    pub fingerprint: Option<String>,
    /// Present for a server that runs in a Slurm allocation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allocation: Option<AllocationAddress>,
    /// The TLS listener for commands on other hosts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub command_url: Option<String>,
    /// Absent for weft 0.1.0, which holds no lease.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kind: Option<ServerKind>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ServerKind {
    /// `weft server`, which its user's commands find from any folder.
    General,
    /// Started by a command such as `weft submit`, for that folder, until it is stopped.
    Folder,
    /// Started by a command, for that folder, for as long as it is used.
    OnDemand,
    Allocation,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AllocationAddress {
    pub slurm_job_id: i64,
    /// A TLS listener for commands and browsers on other hosts, with the same certificate as the workers'.
    pub url: String,
}

impl ServerAddress {
    pub const SUFFIX: &str = ".server";
    /// The owner's token is in the database's path plus this, in a file of mode 0600.
    pub const TOKEN_SUFFIX: &str = ".token";

    pub fn url_for_other_hosts(&self) -> Option<&str> {
        self.command_url.as_deref().or(self.allocation.as_ref().map(|allocation| allocation.url.as_str()))
    }

    pub fn is_of_same_process(&self, other: &Self) -> bool {
        (self.pid, &self.hostname) == (other.pid, &other.hostname)
    }
}
