//! Jobs in a table, one by one, by cause of failure, and as a heat map.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use crate::{
    GroupId, JobId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, EndReason, Usage},
    records::{File, Job, JobFilter, JobResult, Page, Parameters, UserData},
    resources::Resources,
};

/// A job with the gist of its current result. Listed by `GET /job_rows`, which takes a `JobFilter` and a
/// `Paging`. `GET /job_rows/csv` streams the same rows, all of them unless given a `limit`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobRow {
    pub id: JobId,
    pub name: String,
    pub status: JobStatus,
    pub group_id: GroupId,
    pub group: String,
    #[schema(value_type = Object)]
    pub parameters: Parameters,
    pub attempt_id: u32,
    pub priority: u32,
    /// Of the running attempt, else of the current result, as is `started_at`.
    pub worker_id: Option<WorkerId>,
    pub started_at: Option<Millis>,
    pub exec_ms: Option<i64>,
    pub return_code: Option<i32>,
    pub reason: Option<EndReason>,
    pub usage: Usage,
}

/// `GET /jobs/{id}/detail`. Each page in it holds the first 20 at most.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobDetail {
    /// Without its id lists.
    pub job: Job,
    pub workflow_name: String,
    pub requirements_name: String,
    /// What its next attempt asks for, with any raise by a retry.
    pub resources: Resources,
    pub active: Option<ActiveAttempt>,
    /// Newest first, from all runs.
    pub attempts: Page<JobResult>,
    pub dependencies: Page<JobRow>,
    pub dependents: Page<JobRow>,
    pub input_files: Page<File>,
    pub output_files: Page<File>,
    /// With long values shortened.
    pub input_user_data: Page<UserData>,
    pub output_user_data: Page<UserData>,
}

/// The attempt of a job that is pending or running.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ActiveAttempt {
    pub attempt: Attempt,
    pub worker_id: WorkerId,
    pub hostname: String,
    pub started_at: Option<Millis>,
}

/// `GET W/failures`: the jobs that are failed, terminated or pending_failed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Failures {
    pub total_jobs: u64,
    /// The twenty commonest.
    pub causes: Vec<FailureCause>,
    /// The jobs that failed for yet other causes.
    pub other_jobs: u64,
    pub canceled_jobs: u64,
}

/// Jobs that ended for the same reason, with the same code and, but for its digits, the same last line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
// The document has an enum of this name too.
#[schema(as = FailureGroup)]
pub struct FailureCause {
    pub reason: EndReason,
    pub return_code: i32,
    /// Of the first example, as are `message` and `log_tail`.
    pub last_error_line: Option<String>,
    pub message: Option<String>,
    /// The last lines of its stderr, or of its stdout if that is empty.
    pub log_tail: Option<String>,
    pub job_count: u64,
    /// The first five.
    pub examples: Vec<JobRow>,
    /// The parameters that have one value in all of these jobs.
    #[schema(value_type = Object)]
    pub shared_parameters: Parameters,
}

impl FailureCause {
    pub const STATUSES: [JobStatus; 3] = [JobStatus::Failed, JobStatus::Terminated, JobStatus::PendingFailed];

    /// Selects exactly these jobs: for the table, or for `GET /job_rows/ids` before a retry.
    pub fn filter(&self, workflow_id: WorkflowId) -> JobFilter {
        JobFilter {
            reason: Some(self.reason),
            return_code: Some(self.return_code),
            error_line: Some(self.last_error_line.clone().unwrap_or_default()),
            ..JobFilter::all(workflow_id).with_statuses(&Self::STATUSES)
        }
    }
}

/// `GET W/groups/{group_id}/heat_map`: a sweep over two of its parameters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct HeatMap {
    pub x: HeatAxis,
    pub y: HeatAxis,
    /// Those that hold a job.
    pub cells: Vec<HeatCell>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct HeatAxis {
    pub parameter: String,
    /// Ascending, and 50 at most: beyond that, neighbouring values share a bin.
    pub bins: Vec<HeatBin>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct HeatBin {
    pub first: Value,
    pub last: Value,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct HeatCell {
    /// Positions among the bins.
    pub x: u32,
    pub y: u32,
    pub jobs: u64,
    /// The status that most needs attention, and a job that has it.
    pub status: JobStatus,
    pub job_id: JobId,
    pub mean_exec_ms: Option<i64>,
    pub peak_memory_bytes: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HeatMapQuery {
    /// The default is the group's first parameter that is not `y`.
    pub x: Option<String>,
    /// The default is the group's first parameter that is not `x`.
    pub y: Option<String>,
}
