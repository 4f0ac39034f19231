//! Workers, which the API calls compute nodes.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};

use crate::{AllocationId, Millis, WorkerId, WorkflowId, attempts::Usage, protocol::Folders};

/// A worker's time with one workflow: `/compute_nodes` and `/compute_nodes/{id}`. A runner that claims jobs
/// over HTTP keeps such a record of its own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ComputeNode {
    #[serde(default)]
    pub id: WorkerId,
    pub workflow_id: WorkflowId,
    pub hostname: String,
    pub pid: u32,
    /// `local` or `slurm`.
    pub compute_node_type: String,
    /// Summed over its nodes, as are GPUs and memory.
    pub num_cpus: u32,
    pub num_gpus: u32,
    pub num_nodes: u32,
    pub memory_gb: f64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<String>,
    #[serde(default = "super::yes")]
    pub is_active: bool,
    /// It vanished without a goodbye.
    #[serde(default)]
    pub is_lost: bool,
    /// The workflow's jobs that it holds now.
    #[serde(default)]
    pub active_jobs: u64,
    pub start_time: String,
    #[serde(default)]
    pub started_at_ms: Millis,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_seconds: Option<f64>,
    /// An ISO 8601 duration from its start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_limit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheduler_config_id: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub scheduler: Option<NodeAllocation>,
    #[serde(flatten)]
    pub folders: Folders,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample_count: Option<u64>,
    #[serde(flatten)]
    pub usage: Usage,
}

impl ComputeNode {
    pub fn allocation_id(&self) -> Option<AllocationId> {
        self.scheduler.as_ref()?.scheduler_id
    }
}

/// The allocation that a worker runs in.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeAllocation {
    /// The id of the scheduled compute node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheduler_id: Option<AllocationId>,
    #[serde(default, deserialize_with = "text_or_number", skip_serializing_if = "Option::is_none")]
    pub slurm_job_id: Option<String>,
    /// Whatever else a runner notes.
    #[serde(flatten)]
    pub others: Map<String, Value>,
}

fn text_or_number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let value = Option::<Value>::deserialize(deserializer)?;
    Ok(value.map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ComputeNodeFilter {
    pub workflow_id: WorkflowId,
    /// A part of the host's name.
    pub hostname: Option<String>,
    pub is_active: Option<bool>,
    pub scheduled_compute_node_id: Option<AllocationId>,
}
