//! Why jobs failed, what they should ask for, and running them again. `W` stands for `/workflows/{id}`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    JobId, JobStatus, WorkflowId,
    attempts::EndReason,
    hpc::{AllocationPlan, ProfileChoice},
    resources::Resources,
    status::StatusCounts,
};

/// The most jobs or lines that a reply of this module lists. The counts beside the lists are whole.
pub const MAX_LISTED: usize = 10_000;

/// A result beside what its job asks for, as the store hands it to the diagnosis.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub job_id: JobId,
    pub job_name: String,
    pub status: JobStatus,
    pub reason: EndReason,
    pub return_code: i32,
    pub elapsed_seconds: f64,
    pub peak_memory_bytes: Option<u64>,
    pub peak_cpu_percent: Option<f64>,
    pub requirements_id: i64,
    /// With the figures of a raised retry.
    pub request: Resources,
    /// False for the default set, whose figures nobody chose.
    pub is_sized: bool,
    /// The job's own `timeout`, if that is what ended it.
    pub spent_timeout_ms: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RequirementSet {
    pub id: i64,
    pub name: String,
    pub resources: Resources,
    pub job_count: u64,
}

/// The body of `POST W/recover`, which answers with a [`Recovery`]. A dry run gives the diagnosis alone, and
/// is never refused for the workflow's state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Recover {
    pub dry_run: bool,
    pub memory_multiplier: f64,
    pub runtime_multiplier: f64,
    /// Also retry the jobs whose failure no resource explains.
    pub retry_unknown: bool,
    /// The ids of requirement sets to leave as they are. Their jobs are still retried.
    pub keep_requirements: Vec<i64>,
    /// Ask for new allocations, if the workflow runs on Slurm.
    pub submit: bool,
    pub profile: Option<ProfileChoice>,
    pub partition: Option<String>,
    pub walltime: Option<String>,
    /// The workflow's files as the caller sees them, as for `POST W/reinitialize`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<Option<f64>>>>)]
    pub files: Option<Vec<crate::control::FileStamp>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unreadable_files: Vec<i64>,
    /// For new allocations, if the environment of the last submission is no longer kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_environment: Option<std::collections::BTreeMap<String, String>>,
}

impl Recover {
    /// The start of the run that retries the jobs.
    pub fn run_request(&self) -> crate::control::RunRequest {
        let (files, unreadable_files) = (self.files.clone(), self.unreadable_files.clone());
        crate::control::RunRequest { files, unreadable_files, ..Default::default() }
    }

    pub fn submitter(&self) -> crate::slurm::Submitter {
        crate::slurm::Submitter {
            default_environment: self.default_environment.clone(),
            ..Default::default()
        }
    }
}

impl Default for Recover {
    fn default() -> Self {
        Self {
            dry_run: false,
            memory_multiplier: 1.5,
            runtime_multiplier: 1.5,
            retry_unknown: false,
            keep_requirements: Vec::new(),
            submit: true,
            profile: None,
            partition: None,
            walltime: None,
            files: None,
            unreadable_files: Vec::new(),
            default_environment: None,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Recovery {
    pub workflow_id: WorkflowId,
    /// After a recovery, the new run.
    pub run_id: u32,
    pub dry_run: bool,
    /// In a dry run: why the recovery would be refused now, with the cure.
    pub obstacle: Option<String>,
    pub failed_count: u64,
    /// Failures that no resource explains.
    pub unknown_count: u64,
    pub retry_count: u64,
    pub diagnoses: Vec<Diagnosis>,
    pub corrections: Vec<Correction>,
    /// How many jobs reached their own `timeout`, and have it multiplied as a runtime would be.
    pub raised_timeout_count: u64,
    /// The new allocations. Absent if the workflow does not run on Slurm, or allocates by itself.
    pub plan: Option<AllocationPlan>,
    pub submitted_slurm_jobs: Vec<String>,
    /// The command that starts the jobs, if nothing else will.
    pub next_command: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Diagnosis {
    pub job_id: JobId,
    pub job_name: String,
    pub return_code: i32,
    pub cause: FailureCause,
    /// The evidence, in words.
    pub explanation: String,
    pub retry: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FailureCause {
    OutOfMemory,
    Timeout,
    TooFewCpus,
    Unknown,
}

impl FailureCause {
    pub fn label(self) -> &'static str {
        match self {
            Self::OutOfMemory => "out of memory",
            Self::Timeout => "timeout",
            Self::TooFewCpus => "too few CPUs",
            Self::Unknown => "unknown",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Figure {
    Memory,
    Cpu,
    Runtime,
}

impl Figure {
    pub const ALL: [Self; 3] = [Self::Memory, Self::Cpu, Self::Runtime];

    /// In bytes, CPUs or seconds.
    pub fn of(self, resources: &Resources) -> u64 {
        match self {
            Self::Memory => resources.memory_bytes,
            Self::Cpu => resources.num_cpus.into(),
            Self::Runtime => resources.runtime_seconds,
        }
    }

    pub fn set(self, resources: &mut Resources, amount: u64) {
        match self {
            Self::Memory => resources.memory_bytes = amount,
            Self::Cpu => resources.num_cpus = u32::try_from(amount).unwrap_or(u32::MAX),
            Self::Runtime => resources.runtime_seconds = amount,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Memory => "Memory",
            Self::Cpu => "CPU",
            Self::Runtime => "Runtime",
        }
    }
}

/// A change to one figure of a requirement set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Correction {
    pub requirements_id: i64,
    pub requirements_name: String,
    pub figure: Figure,
    /// As a spec writes them: `4g`, `8`, `PT1H30M`.
    pub old: String,
    pub new: String,
    /// The new figure in bytes, CPUs or seconds.
    pub amount: u64,
    /// The jobs that called for it.
    pub job_count: u64,
    pub reason: String,
}

/// The body of `POST W/correct_resources`, which answers with [`Corrected`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CorrectResources {
    pub dry_run: bool,
    pub memory_multiplier: f64,
    pub cpu_multiplier: f64,
    pub runtime_multiplier: f64,
    /// Judge by these jobs alone. Empty means all.
    pub job_ids: Vec<JobId>,
    pub no_downsize: bool,
}

impl Default for CorrectResources {
    fn default() -> Self {
        Self {
            dry_run: false,
            memory_multiplier: 1.2,
            cpu_multiplier: 1.2,
            runtime_multiplier: 1.2,
            job_ids: Vec::new(),
            no_downsize: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Corrected {
    pub workflow_id: WorkflowId,
    pub dry_run: bool,
    pub jobs_analyzed: u64,
    pub corrections: Vec<Correction>,
}

/// The query of `GET W/check_resources`, which answers with a [`ResourceCheck`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub struct CheckResources {
    /// The default is each job's current result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run_id: Option<u32>,
    /// Also list the figures that stayed within the request.
    pub all: bool,
    pub include_failed: bool,
    /// In percent of the request. The default is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_over_utilization: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ResourceCheck {
    pub workflow_id: WorkflowId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_id: Option<u32>,
    pub total_results: u64,
    pub over_utilization_count: u64,
    pub violations: Vec<Utilization>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub within_limits: Option<Vec<Utilization>>,
    /// With `include_failed`: the failures that a resource explains.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resource_violations: Option<Vec<Diagnosis>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resource_violations_count: Option<u64>,
}

/// One figure of one job, in words.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Utilization {
    pub job_id: JobId,
    pub job_name: String,
    /// `Memory`, `CPU` or `Runtime`.
    pub resource_type: String,
    pub specified: String,
    pub peak_used: String,
    /// Such as `+12.5%`.
    pub over_utilization: String,
}

/// The reply of `POST W/watch`, which first checks the workflow's allocations against Slurm.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct WatchState {
    pub run_id: u32,
    pub jobs_by_status: StatusCounts,
    pub is_canceled: bool,
    pub is_paused: bool,
    /// It takes new jobs, so it is not over when those that it has are.
    pub is_open: bool,
    pub live_workers: u64,
    /// Queued or running, or due and about to be asked for.
    pub live_allocations: u64,
    /// Whether weft asks for its allocations by itself.
    pub is_automatic: bool,
    /// Ready jobs that no plan has counted: the retried and the spawned.
    pub unplanned_ready_jobs: u64,
    /// What keeps it from getting allocations, with the cure.
    pub problem: Option<String>,
}

/// The reply of `GET W/log_findings`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LogFindings {
    pub files_scanned: u64,
    pub error_count: u64,
    pub warning_count: u64,
    pub items: Vec<LogFinding>,
    /// Files that could not be read, each with the reason.
    pub unreadable: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LogFinding {
    pub file: String,
    pub line_number: u64,
    pub line: String,
    pub pattern_description: String,
    pub severity: LogSeverity,
    pub workflow_id: WorkflowId,
    pub slurm_job_id: Option<String>,
    pub node: Option<String>,
    pub affected_jobs: Vec<AffectedJob>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LogSeverity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct AffectedJob {
    pub job_id: JobId,
    /// Absent if no server could be asked.
    pub job_name: Option<String>,
}
