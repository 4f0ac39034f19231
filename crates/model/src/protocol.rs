//! The messages between a worker and the server: JSON text frames on a WebSocket, or values on a channel.
//!
//! The server does all packing, so a worker starts an assignment at once, unless that names its `slots`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    ActionId, AllocationId, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, LogStream, Report, Usage},
    backends::BackendConfig,
    failure_rules::FailureRule,
    resources::{NodeCapacity, Resources},
    settings::{StdioConfig, StdioMode, WorkflowSettings},
};

pub const VERSION: u32 = 1;

/// The WebSocket's route, below the API's base path.
pub const CONNECT_PATH: &str = "/workers/connect";

/// The message of a 401 for a token that was this server's own. The worker need not try again.
pub const TOKEN_ENDED: &str = "this token ended with its allocation or run";

/// In the reply that opens the WebSocket: the id of the server's database.
pub const DATABASE_HEADER: &str = "weft-database";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FromWorker {
    /// The first message of every connection.
    Hello(Box<Hello>),
    /// May be left out for an attempt that ends before this would be sent.
    Started(Vec<(Attempt, Millis)>),
    /// Sent again after each reconnection until [`ToWorker::Recorded`] names the attempt.
    Finished(Vec<Report>),
    /// Assignments that the worker will not start, or detached jobs that it follows no longer.
    Returned(Vec<Attempt>),
    Samples(Vec<Sample>),
    /// The commands of [`ToWorker::RunAction`] have ended. `error` says which failed and how.
    ActionDone {
        action_id: ActionId,
        error: Option<String>,
    },
    /// In its place, if the worker was told to leave before they had ended.
    ActionInterrupted(ActionId),
    /// The answer to [`ToWorker::ReadLog`].
    Log {
        request_id: u64,
        chunk: Result<LogChunk, String>,
    },
    /// Renews the lease, as every message does. The server answers in kind.
    Heartbeat,
    /// The worker wants no more jobs. It is released once it holds none.
    Draining,
    /// The last message, with the node's summary if it was monitored.
    Goodbye {
        usage: Usage,
        sample_count: u64,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ToWorker {
    /// The answer to `Hello`. A worker that was given up for lost gets a new id.
    Welcome {
        worker_id: WorkerId,
        lease_ms: u64,
    },
    /// The answer to a `Hello` that can never succeed.
    Refused {
        reason: String,
    },
    /// Comes before a workflow's first assignment on each connection, and again when its settings change.
    Serve(Box<WorkflowContext>),
    Assign(Vec<Assignment>),
    Stop {
        attempts: Vec<Attempt>,
        reason: StopReason,
    },
    /// Return the assignments that wait for a slot.
    Recall,
    /// Another worker has adopted these detached attempts. They must be left alone.
    Adopted(Vec<Attempt>),
    /// These reports are stored or of no use: the worker can forget them.
    Recorded(Vec<Attempt>),
    /// Run these in order in the output folder, and stop at the first that fails.
    RunAction {
        workflow_id: WorkflowId,
        action_id: ActionId,
        commands: Vec<String>,
        token: String,
    },
    /// For a log that the server cannot read itself. A `length` of 0 asks only for the size.
    ReadLog {
        request_id: u64,
        attempt: Attempt,
        mode: StdioMode,
        stream: LogStream,
        offset: u64,
        length: u64,
    },
    /// Post a portal job's folder as it stands, under this ticket.
    SendFiles {
        attempt: Attempt,
        token: String,
        ticket: u64,
    },
    /// The workflow has nothing more for this worker. One that serves a single workflow says goodbye.
    Release {
        workflow_id: WorkflowId,
        reason: ReleaseReason,
    },
    Heartbeat,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    pub version: u32,
    /// Random, and the same on every connection of one worker process.
    pub session: String,
    pub profile: WorkerProfile,
    /// The attempts that it runs, or whose reports are not yet recorded.
    pub holding: Vec<Attempt>,
    /// The actions that it runs, or whose `ActionDone` it has yet to send.
    pub running_actions: Vec<ActionId>,
}

/// What stays the same for a worker's whole life.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct WorkerProfile {
    pub hostname: String,
    pub pid: u32,
    /// The one workflow that it serves. The server's own worker has none, and serves those placed on it.
    pub workflow_id: Option<WorkflowId>,
    /// Absolute folders. The server's own worker has none, and is told them for each workflow.
    pub folders: Option<Folders>,
    pub nodes: Vec<NodeCapacity>,
    /// Take up to this many jobs, whatever they need.
    pub max_parallel_jobs: Option<u32>,
    pub labels: Vec<String>,
    /// When its time is up, before any headroom.
    pub deadline: Option<Millis>,
    #[serde(rename = "patience")]
    pub idle_policy: IdlePolicy,
    pub allocation_id: Option<AllocationId>,
    pub slurm_job_id: Option<String>,
    /// The scheduler whose jobs it takes first.
    pub scheduler_id: Option<i64>,
    /// Never take a job that is bound to another scheduler.
    pub strict_scheduler_match: bool,
    /// It takes assignments that wait for a slot.
    pub keeps_backlog: bool,
    /// The outlines of the back ends in its config file. Without this, it takes no detached job.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backends: Option<BTreeMap<String, BackendConfig>>,
    /// It takes nothing but detached jobs that nobody follows and that are to be stopped.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub only_ends_orphans: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Folders {
    /// Where jobs run.
    pub work_dir: String,
    /// Where logs go.
    pub output_dir: String,
}

/// When a worker without work is released, apart from at the end of its workflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum IdlePolicy {
    /// After the workflow's `compute_node_wait_for_new_jobs_seconds`.
    #[default]
    IdleTimeout,
    /// As soon as nothing runs and nothing can start.
    UntilStuck,
    /// Never.
    Persistent,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WorkflowContext {
    pub workflow_id: WorkflowId,
    pub run_id: u32,
    pub folders: Folders,
    pub submission_directory: Option<String>,
    pub settings: WorkflowSettings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Assignment {
    pub attempt: Attempt,
    pub name: String,
    pub command: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub invocation_script: Option<String>,
    /// Laid over the workflow's `env`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub env: BTreeMap<String, String>,
    pub resources: Resources,
    /// False for the default requirement set, whose figures are not enforced.
    pub is_sized: bool,
    /// Positions in the worker's `nodes`.
    pub nodes: Vec<u32>,
    /// It waits on the worker until fewer jobs than this run there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slots: Option<u32>,
    /// The job's `timeout`, or its `runtime` where that is enforced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timeout_ms: Option<u64>,
    pub stdio: StdioConfig,
    /// The id and path of each file that must exist after exit 0.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outputs: Vec<(i64, String)>,
    /// The worker runs a rule's recovery script before it reports, so that no retry can overtake it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failure_rules: Vec<FailureRule>,
    /// The job's failures so far in this run.
    pub failures: u32,
    /// For the path prefix of the job's API address.
    pub token: String,
    /// The back end that it is detached to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// The output folder of the worker that had this attempt before, and may have submitted it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub adopt_from: Option<String>,
}

impl Assignment {
    pub fn is_detached(&self) -> bool {
        self.backend.is_some() || self.adopt_from.is_some()
    }

    /// The text for bash.
    pub fn script(&self) -> String {
        script(self.invocation_script.as_deref(), &self.command)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StopReason {
    /// Kill it at once, and report it as canceled.
    Cancel,
    /// Send the warning signal, kill it after the lead time, and report it as terminated.
    Terminate,
    /// The job now belongs to someone else: kill it at once. Its report will be of no use.
    Superseded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReleaseReason {
    Complete,
    Canceled,
    Deleted,
    Idle,
    /// Jobs remain, but none that this worker could ever start.
    Stuck,
    /// It asked to leave.
    Drained,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub subject: SampleSubject,
    pub at: Millis,
    pub cpu_percent: f32,
    pub memory_bytes: u64,
    pub num_processes: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SampleSubject {
    Job(Attempt),
    Node { workflow_id: WorkflowId, name: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogChunk {
    /// Of the whole file.
    pub size: u64,
    pub base64: String,
}

/// An invocation script of one line takes the command as its arguments; a longer one runs before it.
fn script(invocation: Option<&str>, command: &str) -> String {
    match invocation.filter(|text| !text.trim().is_empty()) {
        None => command.to_owned(),
        Some(lines) if lines.contains('\n') => format!("{}\n{command}", lines.trim_end()),
        Some(line) => format!("{} {command}", line.trim()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_break_makes_an_invocation_script_a_preamble() {
        assert_eq!(script(Some(" \n"), "run"), "run");
        assert_eq!(script(Some(" ./wrap.sh "), "run"), "./wrap.sh run");
        assert_eq!(script(Some("module load x\n"), "run"), "module load x\nrun");
    }
}
