//! Jobs, their results and their dependencies.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};

use crate::{
    GroupId, JobId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, EndReason, Report, Usage},
    settings::StdioConfig,
};

/// A job's parameter values by name, in the order of the spec.
pub type Parameters = Map<String, Value>;

/// `/jobs` and `/jobs/{id}`. A new job is always uninitialized.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Job {
    #[serde(default)]
    pub id: JobId,
    pub workflow_id: WorkflowId,
    pub name: String,
    pub command: String,
    #[serde(default = "uninitialized")]
    pub status: JobStatus,
    #[serde(default)]
    pub attempt_id: u32,
    #[serde(default)]
    pub priority: u32,
    #[serde(default = "super::yes")]
    pub cancel_on_blocking_job_failure: bool,
    /// Kept for other runners: weft's workers give every job its warning signal.
    #[serde(default)]
    pub supports_termination: bool,
    /// The set named `default`, if a new job names none.
    #[serde(default)]
    pub resource_requirements_id: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheduler_id: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure_handler_id: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invocation_script: Option<String>,
    /// `retry` or `spawn`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<String>,
    /// While it is running.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_time: Option<String>,
    /// While it is pending or running.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub compute_node_id: Option<WorkerId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<String>,
    /// Its own variables laid over the workflow's.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub env: BTreeMap<String, String>,
    #[serde(default)]
    pub group_id: GroupId,
    #[serde(default)]
    pub group: String,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    #[schema(value_type = Object)]
    pub parameters: Parameters,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout_seconds: Option<f64>,
    /// In place of the workflow's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stdio: Option<StdioConfig>,
    /// In a list, this and the other four id lists come only with `include_relationships`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub depends_on_job_ids: Vec<JobId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub input_file_ids: Vec<i64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub output_file_ids: Vec<i64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub input_user_data_ids: Vec<i64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub output_user_data_ids: Vec<i64>,
}

impl Job {
    /// With every other field as a request that leaves it out would have it.
    pub fn new(workflow_id: WorkflowId, name: String, command: String) -> Self {
        let fields = serde_json::json!({"workflow_id": workflow_id, "name": name, "command": command});
        serde_json::from_value(fields).expect("no other field is required")
    }
}

fn uninitialized() -> JobStatus {
    JobStatus::Uninitialized
}

/// Of `GET /jobs` and of the routes below `/job_rows`.
///
/// Besides its own fields, a job sorts by `group`, by `parameters.NAME`, and by the `return_code`,
/// `exec_time_minutes`, `completion_time`, `peak_memory_bytes` and `peak_cpu_percent` of its current result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct JobFilter {
    pub workflow_id: WorkflowId,
    /// One status, or several with commas between them.
    pub status: Option<String>,
    /// A part of the name.
    pub name: Option<String>,
    pub exact_name: Option<String>,
    /// A part of the command.
    pub command: Option<String>,
    pub group_id: Option<GroupId>,
    /// A JSON object of the values that its parameters must have, such as `{"lr": 0.1}`.
    pub parameters: Option<String>,
    pub needs_file_id: Option<i64>,
    /// Selects that job's direct dependents.
    pub upstream_job_id: Option<JobId>,
    /// Selects that job's direct dependencies.
    pub downstream_job_id: Option<JobId>,
    pub active_compute_node_id: Option<WorkerId>,
    pub resource_requirements_id: Option<i64>,
    pub origin_is_set: Option<bool>,
    /// Selects what a worker with these comma-separated labels could take.
    pub labels: Option<String>,
    /// Of the current result, as are the next two.
    pub return_code: Option<i32>,
    #[param(inline)]
    pub reason: Option<EndReason>,
    /// The last line of stderr. Digits are not compared.
    pub error_line: Option<String>,
    pub include_relationships: Option<bool>,
}

impl JobFilter {
    pub fn all(workflow_id: WorkflowId) -> Self {
        Self { workflow_id, ..Self::default() }
    }

    pub fn with_statuses(self, statuses: &[JobStatus]) -> Self {
        let names: Vec<_> = statuses.iter().map(|status| status.as_str()).collect();
        Self { status: Some(names.join(",")).filter(|names| !names.is_empty()), ..self }
    }
}

/// `GET W/job_ids` and `GET /job_rows/ids`, ascending.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobIds {
    pub job_ids: Vec<JobId>,
    pub count: u64,
}

/// How one attempt ended: `/results` and `/results/{id}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobResult {
    #[serde(default)]
    pub id: i64,
    pub workflow_id: WorkflowId,
    pub job_id: JobId,
    #[serde(default)]
    pub job_name: String,
    pub run_id: u32,
    #[serde(default = "first_attempt")]
    pub attempt_id: u32,
    pub compute_node_id: WorkerId,
    pub status: JobStatus,
    pub return_code: i32,
    #[serde(default)]
    pub reason: EndReason,
    pub exec_time_minutes: f64,
    pub completion_time: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_at_ms: Option<Millis>,
    /// The server works this and `finished_at_ms` out from `completion_time` and `exec_time_minutes`.
    #[serde(default)]
    pub started_at_ms: Millis,
    #[serde(default)]
    pub finished_at_ms: Millis,
    #[serde(flatten)]
    pub usage: Usage,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu_seconds: Option<f64>,
    /// weft's own words on an end that the code does not explain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_error_line: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hostname: Option<String>,
    /// As the worker saw it. Absent if the stream was discarded, and the same as `stderr_path` if combined.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stdout_path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stderr_path: Option<String>,
}

fn first_attempt() -> u32 {
    1
}

impl JobResult {
    /// The result as a worker would have reported it, within the [bounds](crate::bounds). The error names the
    /// field that cannot be read.
    pub fn report(&self) -> Result<Report, String> {
        let finished_at = super::parse_rfc3339(&self.completion_time)
            .map_err(|fault| format!("`completion_time`: {fault}"))?;
        let reason = match (self.reason, self.status) {
            (EndReason::Exited, JobStatus::Canceled) => EndReason::Canceled,
            (EndReason::Exited, JobStatus::Terminated) => EndReason::Terminated,
            (reason, _) => reason,
        };
        let mut report = Report {
            attempt: self.attempt(),
            reason,
            return_code: self.return_code,
            started_at: finished_at.saturating_sub(self.run_time_ms()),
            finished_at,
            usage: self.usage,
            cpu_seconds: self.cpu_seconds,
            message: self.message.clone(),
            last_error_line: self.last_error_line.clone(),
            outputs: Vec::new(),
            digests: Vec::new(),
        };
        report.bound(finished_at);
        Ok(report)
    }

    pub fn run_time_ms(&self) -> Millis {
        (self.exec_time_minutes * 60_000.0).round() as Millis
    }

    pub fn attempt(&self) -> Attempt {
        let Self { workflow_id, job_id, run_id, attempt_id, .. } = *self;
        Attempt { workflow_id, job_id, run_id, attempt_id }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ResultFilter {
    pub workflow_id: WorkflowId,
    pub job_id: Option<JobId>,
    pub run_id: Option<u32>,
    pub return_code: Option<i32>,
    /// One status, or several with commas between them.
    pub status: Option<String>,
    /// Only results with a return code other than 0, or only those with 0.
    pub failed: Option<bool>,
    pub compute_node_id: Option<WorkerId>,
    /// Every attempt of every run, in place of each job's current result.
    pub all_runs: Option<bool>,
}

/// Listed by `GET W/job_dependencies`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobDependency {
    pub workflow_id: WorkflowId,
    pub job_id: JobId,
    pub job_name: String,
    pub depends_on_job_id: JobId,
    pub depends_on_job_name: String,
}

/// Listed by `GET W/running_jobs`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RunningJob {
    pub job_id: JobId,
    pub job_name: String,
    pub compute_node_id: WorkerId,
    pub compute_node_name: String,
    /// `local` or `slurm`.
    pub scheduler_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheduler_job_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_time: Option<String>,
}
