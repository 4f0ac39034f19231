//! What the server says about itself, and how it words a refusal.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The mount that refuses an unknown parameter or field.
pub const API_PATH: &str = "/api/v1";
/// The mount that ignores them, as Torc's clients expect.
pub const TORC_API_PATH: &str = "/torc-service/v1";
/// The version of Torc's API that weft speaks.
pub const API_VERSION: &str = "0.23.0";

/// The body of every reply that is no success.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ErrorBody {
    pub error: ErrorDetail,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ErrorDetail {
    /// A name for programs, such as `NotFound`.
    #[serde(default)]
    pub error: String,
    /// What is wrong and how to cure it, for people.
    pub message: String,
    /// Further facts that depend on the error, such as the `report` of `InvalidSpec`.
    #[serde(flatten)]
    #[schema(ignore)]
    pub details: serde_json::Map<String, serde_json::Value>,
}

/// The reply of `GET /ping` and `GET /health`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Health {
    pub status: String,
}

/// The reply of `GET /version`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Version {
    pub version: String,
    pub api_version: String,
    pub hostname: String,
    pub pid: u32,
    /// The account that the server runs under.
    pub user: String,
    /// The server's working folder.
    pub work_dir: String,
    pub database: String,
    /// Tells the database from any other. Its journals and its log folder carry it.
    #[serde(default)]
    pub database_id: String,
    /// Whether it has a worker of its own, for `POST W/run`.
    pub has_worker: bool,
    /// Whether the job portal has a service.
    #[serde(default)]
    pub has_portal: bool,
    /// Whether a command such as `weft run` has started it, so that it leaves with its last client.
    pub is_embedded: bool,
    pub max_upload_bytes: u64,
}

/// The reply of a route that has nothing else to give, such as `POST /shutdown`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Message {
    pub message: String,
}
