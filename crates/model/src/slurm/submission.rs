//! Handing a workflow to Slurm, and how its dispatcher fares.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Allocation;
use crate::{
    Millis, WorkflowId, actions::Trigger, backends::BackendConfig, records::Workflow, resources::Resources,
    settings::SchedulerConfig,
};

/// Where and how allocations are submitted. What is left out stays as at the workflow's last submission,
/// or else is the server's own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Submitter {
    pub user: Option<String>,
    pub hostname: Option<String>,
    /// Absolute, as is the next.
    pub work_dir: Option<String>,
    pub output_dir: Option<String>,
    /// What sbatch is called with, and so what jobs start from. No route ever shows it, and the database
    /// never holds it.
    pub environment: Option<BTreeMap<String, String>>,
    /// In place of `environment`, if that is left out and the last submission's is no longer kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_environment: Option<BTreeMap<String, String>>,
    /// How often Slurm is asked about the allocations: 30 by default.
    pub poll_interval_seconds: Option<f64>,
    pub max_parallel_jobs: Option<u32>,
    pub keep_submission_scripts: Option<bool>,
    pub strict_scheduler_match: Option<bool>,
    /// Each allocation serves the database unless another does, so that no process stays on the login node.
    pub server_in_allocation: Option<bool>,
}

/// Lets weft choose partitions and ask for allocations as the ready jobs need them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct AutoAllocation {
    /// The default is the account in `slurm_defaults`, else the profile's.
    pub account: Option<String>,
    /// The HPC profile. It is detected by default.
    pub profile: Option<String>,
    pub partition: Option<String>,
    /// The most nodes that are queued or running at once.
    pub max_nodes: Option<u32>,
    /// The most node-hours that the workflow's allocations can use in all.
    pub max_node_hours: Option<f64>,
}

impl AutoAllocation {
    /// Takes from `earlier` whatever is left out.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            account: self.account.or(earlier.account),
            profile: self.profile.or(earlier.profile),
            partition: self.partition.or(earlier.partition),
            max_nodes: self.max_nodes.or(earlier.max_nodes),
            max_node_hours: self.max_node_hours.or(earlier.max_node_hours),
        }
    }
}

/// The body of `POST W/submit`, which answers with a [`Submission`]. A wholly uninitialized workflow is
/// initialized first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct SubmitRequest {
    /// Only list the planned allocations.
    pub dry_run: bool,
    /// Go on although input files are missing.
    pub force: bool,
    pub submitter: Submitter,
    /// It is implied for a workflow that has no `schedule_nodes` action.
    pub automatic: Option<AutoAllocation>,
}

/// The body of `POST W/schedule_nodes`, which adds allocations and answers with a [`Submission`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ScheduleRequest {
    pub dry_run: bool,
    /// It may be left out when the workflow has one scheduler.
    pub scheduler_config_id: Option<i64>,
    /// 1 by default.
    pub num_allocations: Option<u32>,
    pub start_one_worker_per_node: bool,
    /// Put before the names of the Slurm jobs.
    pub job_prefix: Option<String>,
    /// Mark the `schedule_nodes` actions that have not fired as executed.
    pub suppress_actions: bool,
    pub submitter: Submitter,
}

/// Allocations of one size on Grid Engine or a custom back end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Pool {
    pub backend: String,
    /// The back end's whole definition, with its `kind`. No route ever shows it.
    pub config: BackendConfig,
    /// Of each. `runtime_seconds` is its walltime.
    pub resources: Resources,
    /// The most that are queued or running at once.
    pub count: u32,
    /// Whether those that end are replaced while jobs are ready.
    pub is_renewed: bool,
}

impl Pool {
    /// Whether the allocations of both are the same.
    pub fn is_like(&self, other: &Self) -> bool {
        self.config == other.config && self.resources == other.resources
    }
}

/// The body of `POST W/allocate`, which answers with a [`Submission`]. A wholly uninitialized workflow is
/// initialized first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct AllocateRequest {
    /// The default is that of the last such request.
    pub pool: Option<Pool>,
    pub submitter: Submitter,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Submission {
    pub workflow_id: WorkflowId,
    pub dry_run: bool,
    /// What was to be asked for, at once or when an action's trigger fires.
    pub planned: Vec<PlannedAllocations>,
    /// Those that this request added.
    pub allocations: Vec<Allocation>,
    pub is_automatic: bool,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PlannedAllocations {
    /// Absent for workers on the server's host.
    pub scheduler: Option<SchedulerConfig>,
    pub num_allocations: u32,
    /// The trigger of the action that asks for them, if one does.
    pub trigger: Option<Trigger>,
    /// What they use if all of them run to their walltime.
    pub max_node_hours: f64,
}

/// The reply of `GET W/dispatcher`, and of `POST W/dispatcher/resume`, which ends a pause or a back-off.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct DispatcherState {
    pub workflow_id: WorkflowId,
    /// Whether its present run is.
    pub is_submitted: bool,
    pub automatic: Option<AutoAllocation>,
    /// The back end that it asks for allocations, if that is not Slurm.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    pub server_in_allocation: bool,
    /// Whether the environment that it was submitted with is still of use: it has not ended, or may be recovered.
    #[serde(default)]
    pub needs_environment: bool,
    /// Whether it asks for no more allocations until it is resumed. `problem` says why.
    pub is_paused: bool,
    /// What keeps it from getting the allocations that the workflow needs, with the cure.
    pub problem: Option<String>,
    /// After a failure, when it tries again.
    pub retry_at: Option<Millis>,
}

/// The reply of `PUT W/cancel`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Cancellation {
    #[serde(flatten)]
    pub workflow: Workflow,
    /// The batch jobs of its allocations, also those on a back end.
    pub canceled_slurm_jobs: Vec<String>,
    /// Why allocations could not be canceled. The dispatcher keeps trying.
    pub errors: Vec<String>,
    /// That detached jobs go on, since no worker follows them, and how to stop them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unstopped: Option<String>,
}

/// The body of `POST /slurm/doctor`, which checks the site and answers with a list of [`SiteCheck`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct DoctorRequest {
    pub submitter: Submitter,
    /// For the test job, as is the next.
    pub account: Option<String>,
    pub partition: Option<String>,
    /// How long the test job may take to start: 45 by default. With 0, none is submitted.
    pub wait_seconds: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SiteCheck {
    pub name: String,
    pub verdict: Verdict,
    pub finding: String,
    pub cure: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Passed,
    Warning,
    Failed,
}
