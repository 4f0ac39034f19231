//! Requests that steer a workflow, and their replies. `W` stands for `/workflows/{id}`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{JobId, JobStatus, Millis, WorkflowId, attempts::Report, protocol::Folders};

/// A file's id and its modification time, or null if it is missing.
pub type FileStamp = (i64, Option<f64>);

/// What a look at a file has found.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FileState {
    /// When, in seconds since the epoch.
    Modified(f64),
    Missing,
    /// Whether it exists is unknown, as below a folder that is closed to whoever looked.
    Unreadable,
}

/// The body of `POST W/initialize`, `W/reinitialize` and `W/rerun`, which answer with a [`RunPlan`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct RunRequest {
    /// Only say what would happen.
    pub dry_run: bool,
    /// Go on although input files are missing. Files that cannot be looked at then count as unchanged.
    pub force: bool,
    /// For `initialize`: do nothing unless the workflow is wholly uninitialized.
    pub only_if_uninitialized: bool,
    /// What relative paths start from. The default is the folder of the last run, else of the submission.
    pub work_dir: Option<String>,
    /// The workflow's files as the caller sees them, where the server cannot.
    #[schema(value_type = Option<Vec<Vec<Option<f64>>>>)]
    pub files: Option<Vec<FileStamp>>,
    /// With `files`: the ids of those that the caller may not look at.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unreadable_files: Vec<i64>,
}

/// What a new run does, or would do.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RunPlan {
    pub workflow_id: WorkflowId,
    pub run_id: u32,
    /// False for a dry run, and when there was nothing to do.
    pub started: bool,
    /// How many jobs are to run.
    pub job_count: u64,
    /// Those jobs in id order, at most [`RunPlan::MAX_LISTED`]. An initialize lists none.
    pub jobs: Vec<RerunJob>,
    pub missing_input_files: Vec<String>,
    pub missing_input_file_count: u64,
    pub existing_output_files: Vec<String>,
    pub existing_output_file_count: u64,
}

impl RunPlan {
    pub const MAX_LISTED: usize = 10_000;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RerunJob {
    pub job_id: JobId,
    pub job_name: String,
    pub cause: RerunCause,
    /// The cause in words, with the file or job that it concerns.
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RerunCause {
    Unsuccessful,
    NotRun,
    InputFileChanged,
    OutputMissing,
    /// Its command, variables, links or input user data.
    DefinitionChanged,
    EphemeralDataCleared,
    Upstream,
}

/// The body of `POST W/run`, which places the workflow on the server's own worker and answers with its
/// [`Folders`]. A wholly uninitialized workflow is initialized first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct RunOnServer {
    pub work_dir: Option<String>,
    pub force: bool,
}

/// Where a workflow last ran or was asked to run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Placement {
    pub folders: Folders,
    /// Whether the server's own worker serves it.
    pub on_server: bool,
}

/// The body of `PUT W/limits`. `POST W/pause` and `W/resume` take none. All three answer with the workflow.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Limits {
    /// 0 lifts the cap.
    pub max_running_jobs: Option<u32>,
    pub fail_fast: Option<bool>,
    /// For the jobs that name none, from their next attempt on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum JobVerb {
    /// Run an unsuccessful job again in this run, with the dependents that it canceled or that ran without it.
    Retry,
    Cancel,
    /// Stop a running job with its warning signal.
    Terminate,
    Disable,
    Enable,
    /// Settle a `pending_failed` job as failed.
    Fail,
    /// Make it uninitialized, for the next reinitialize to run.
    Reset,
}

/// The body of `POST W/control_jobs`. It selects the jobs that meet every given condition, and needs one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobControl {
    pub verb: JobVerb,
    #[serde(flatten)]
    pub selection: JobSelection,
    /// For a retry: the memory to ask for from now on, such as `8g`.
    #[serde(default)]
    pub memory: Option<String>,
    /// For a retry: the runtime to ask for from now on, such as `2h`.
    #[serde(default)]
    pub runtime: Option<String>,
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct JobSelection {
    pub job_ids: Vec<JobId>,
    pub statuses: Vec<JobStatus>,
    pub group_id: Option<crate::GroupId>,
    /// A part of the name.
    pub name: Option<String>,
    /// Of the current result, as are the next two.
    pub return_code: Option<i32>,
    pub reason: Option<crate::attempts::EndReason>,
    pub last_error_line: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobControlOutcome {
    pub changed_count: u64,
    /// At most [`RunPlan::MAX_LISTED`], as is `skipped`.
    pub changed: Vec<JobId>,
    /// Dependents that were revived or reset along with them.
    pub downstream_count: u64,
    pub skipped_count: u64,
    pub skipped: Vec<JobRefusal>,
    /// That detached jobs go on, since no worker follows them, and how to stop them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unstopped: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobRefusal {
    pub job_id: JobId,
    pub message: String,
}

/// The reply of `GET /jobs/{id}/why`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Why {
    pub job_id: JobId,
    pub job_name: String,
    pub status: JobStatus,
    pub cause: WhyCause,
    /// The answer as a sentence, with the cure if there is one.
    pub message: String,
    /// The first of the dependencies that it waits for, or that canceled it.
    pub dependencies: Vec<JobBrief>,
    pub dependency_count: u64,
    pub not_before: Option<Millis>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobBrief {
    pub job_id: JobId,
    pub job_name: String,
    pub status: JobStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhyCause {
    Active,
    Ended,
    Uninitialized,
    Disabled,
    AwaitsVerdict,
    Dependencies,
    UpstreamFailed,
    WorkflowStopped,
    Paused,
    Backoff,
    Setup,
    RunningCap,
    NoWorker,
    NeverFits,
    Busy,
}

/// The body of `POST W/reconcile`: reports from workers' journals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Reconcile {
    pub reports: Vec<Report>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Reconciled {
    pub accepted: u64,
    pub rejected: u64,
}

/// The body of `POST /jobs/{id}/spawn_jobs`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SpawnRequest {
    pub jobs: Vec<SpawnJob>,
    #[serde(default)]
    pub lineage: Option<String>,
    #[serde(default)]
    pub state: Option<serde_json::Value>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SpawnJob {
    pub name: String,
    pub command: String,
    #[serde(default)]
    pub resource_requirements: Option<String>,
    #[serde(default)]
    pub depends_on: Option<Vec<String>>,
    #[serde(default)]
    pub labels: Option<Vec<String>>,
    #[serde(default)]
    pub priority: Option<u32>,
    #[serde(default)]
    pub cancel_on_blocking_job_failure: Option<bool>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Spawned {
    pub spawned_job_ids: Vec<JobId>,
    pub iteration: u32,
}
