//! What comes of a batch: changes to store, and effects to carry out once they are stored.

use weft_model::{
    ActionId, AllocationId, GroupId, JobId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, Report, Usage},
    control::Placement,
    failure_rules::FailureRule,
    protocol::{StopReason, ToWorker, WorkerProfile},
    resources::Resources,
    settings::StdioConfig,
};

use crate::{Raise, StoredRegistration};

#[derive(Debug, Default)]
pub struct Output {
    /// In the order in which they must be stored.
    pub changes: Vec<Change>,
    pub effects: Vec<Effect>,
    /// For hooks. These come in runs of ids, as one batch may move a million jobs.
    pub transitions: Vec<JobTransition>,
}

impl Output {
    /// The jobs that are handed out, in the order of their effects.
    pub fn dispatches(&self) -> impl Iterator<Item = &Dispatch> {
        self.effects.iter().filter_map(|effect| match effect {
            Effect::Assign(_, dispatch) => Some(dispatch),
            _ => None,
        })
    }
}

/// The workflow's jobs with ids from `first` to `last` have reached a stage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct JobTransition {
    pub workflow_id: WorkflowId,
    pub stage: Stage,
    pub first: JobId,
    pub last: JobId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    Added,
    Queued,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// The jobs with ids from `first` to `last` all have this state.
    Jobs {
        first: JobId,
        last: JobId,
        state: JobState,
    },
    Count {
        workflow_id: WorkflowId,
        group_id: GroupId,
        status: JobStatus,
        jobs: u64,
    },
    Result(Box<StoredResult>),
    /// The job's `pending_failed` result has been settled as failed.
    Verdict(JobId),
    Run(WorkflowId, RunState),
    Open(WorkflowId, bool),
    /// A portal user has been served, as the workflow's turn of this number.
    Turn(WorkflowId, weft_model::portal::UserKey, u64),
    WorkerJoined {
        worker_id: WorkerId,
        session: String,
        is_embedded: bool,
        profile: Box<WorkerProfile>,
    },
    WorkerLeft {
        worker_id: WorkerId,
        is_lost: bool,
        summary: Option<(Usage, u64)>,
    },
    Registration {
        worker_id: WorkerId,
        registration: StoredRegistration,
    },
    RegistrationEnded {
        worker_id: WorkerId,
        workflow_id: WorkflowId,
    },
    ActionArmed(ActionId),
    ActionDue(ActionId, bool),
    ActionExecuted {
        action_id: ActionId,
        worker_id: WorkerId,
        is_used_up: bool,
    },
    RecoveryActionsDropped(WorkflowId),
    Event(WorkflowId, serde_json::Value),
    /// The workflow is hidden from now on. Its rows go later.
    Deleted(WorkflowId),
}

/// All of a job that changes as it runs.
#[derive(Clone, Debug, PartialEq)]
pub struct JobState {
    pub status: JobStatus,
    pub attempt_id: u32,
    /// The attempt has been handed to a worker, so the next dispatch takes a new id.
    pub is_attempt_spent: bool,
    pub failures: u32,
    pub losses: u8,
    /// Whether its latest result is its current one.
    pub has_result: bool,
    pub holding: Option<Holding>,
    /// When it became ready or will be. In a change, `None` keeps the stored time.
    pub ready_at: Option<Millis>,
    pub raise: Raise,
}

impl JobState {
    pub const NEW: Self = Self {
        status: JobStatus::Uninitialized,
        attempt_id: 1,
        is_attempt_spent: false,
        failures: 0,
        losses: 0,
        has_result: false,
        holding: None,
        ready_at: None,
        raise: Raise { memory_bytes: None, runtime_seconds: None },
    };
}

/// Where a pending or running job is.
#[derive(Clone, Debug, PartialEq)]
pub struct Holding {
    pub worker_id: WorkerId,
    pub nodes: Vec<u32>,
    pub started_at: Option<Millis>,
    pub stop: Option<StopReason>,
}

impl Holding {
    /// Whether a runner has claimed the job over HTTP. The engine has then placed it on no node, and knows
    /// its `worker_id` only as a name, which is 0 until the job starts.
    pub fn is_claim(&self) -> bool {
        self.nodes.is_empty()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredResult {
    pub report: Report,
    pub status: JobStatus,
    /// Unknown for a report from a journal, whose worker was given up for lost.
    pub worker_id: Option<WorkerId>,
}

/// All of a workflow that changes as it runs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunState {
    pub run_id: u32,
    pub is_canceled: bool,
    pub is_paused: bool,
    pub placement: Option<Placement>,
    pub started_at: Option<Millis>,
    pub finished_at: Option<Millis>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Effect {
    Send(WorkerId, ToWorker),
    /// An assignment, still without the job's text, which only the store has.
    Assign(WorkerId, Dispatch),
    /// Still without its token.
    RunAction {
        worker_id: WorkerId,
        workflow_id: WorkflowId,
        action_id: ActionId,
        commands: Vec<String>,
    },
    /// The engine no longer knows this worker. If it lives, it has to say hello again.
    Disconnect(WorkerId),
    /// Something about the workflow has changed.
    Publish(WorkflowId, Vec<WorkflowEvent>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Dispatch {
    pub attempt: Attempt,
    pub resources: Resources,
    pub is_sized: bool,
    pub nodes: Vec<u32>,
    /// For a job that is to wait on the worker: how many run there at once.
    pub slots: Option<u32>,
    /// How many times its runtime has been raised. Its timeout grows alike.
    pub runtime_factor: f64,
    /// The limit on a job without a timeout of its own.
    pub enforced_runtime_ms: Option<u64>,
    /// For a job without settings of its own.
    pub stdio: StdioConfig,
    pub failure_rules: Vec<FailureRule>,
    pub failures: u32,
    pub backend: Option<String>,
    /// The worker that held this attempt before.
    pub adopted_from: Option<WorkerId>,
}

/// A change that others may want to hear of.
#[derive(Clone, Debug, PartialEq)]
pub enum WorkflowEvent {
    JobStarted {
        attempt: Attempt,
        worker_id: WorkerId,
    },
    JobEnded {
        attempt: Attempt,
        status: JobStatus,
        return_code: i32,
    },
    WorkerStarted(WorkerId),
    WorkerStopped(WorkerId),
    /// The lease of a worker in an allocation has run out. It keeps its jobs until it is declared lost.
    WorkerSilent(WorkerId),
    AllocationCreated(AllocationId),
    /// A `schedule_nodes` action has become due.
    AllocationsDue,
    Initialized {
        user: String,
    },
    Reinitialized {
        user: String,
    },
    /// A background initialization has ended.
    TaskEnded(i64),
    Completed,
    Canceled,
    Deleted,
}
