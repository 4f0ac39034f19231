//! Decides what runs next. The engine is a synchronous state machine without a clock, a runtime or SQL.
//!
//! Its owner sets the time, applies a batch of inputs, and calls [`Engine::conclude`]. The [`Output`]'s
//! changes must be stored before any of its effects is carried out. If they cannot be, the owner throws the
//! engine away and loads a new one.

mod actions;
mod audit;
mod backlog;
mod capacity;
mod claims;
mod classes;
mod detached;
mod dispatch;
mod edits;
mod feeding;
mod graph;
mod job_control;
mod loading;
mod output;
mod paths;
mod quota;
mod registrations;
mod results;
mod runs;
mod steering;
#[cfg(test)]
mod tests;
mod vetoes;
mod why;
mod workers;
mod workflow;

use std::collections::{BTreeMap, BTreeSet};

pub use claims::Offer;
pub use classes::{Needs, Raise, Requirements};
pub use edits::Dependents;
pub use job_control::JobOutcome;
pub use loading::{Definition, Dependency, StoredAction, StoredJob, StoredWorker, WorkflowLoader};
pub use output::{
    Change, Dispatch, Effect, Holding, JobState, JobTransition, Output, RunState, Stage, StoredResult,
    WorkflowEvent,
};
pub use quota::Turns;
pub use registrations::StoredRegistration;
pub use runs::{Chosen, RunKind};
use weft_model::{JobId, JobStatus, Millis, WorkerId, WorkflowId, status::StatusCounts};
pub use why::Obstacle;
use workers::Worker;
use workflow::Workflow;

/// How long a workflow that nothing needs stays in memory.
const KEEP_UNUSED_MS: Millis = 60_000;

/// Why the engine would not do what was asked. Nothing has changed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no workflow {0}")]
    UnknownWorkflow(WorkflowId),
    #[error("job {0} is not in this workflow")]
    UnknownJob(JobId),
    #[error("{0} of its jobs are pending or running; wait for them, or cancel the workflow first")]
    JobsActive(u64),
    #[error("job {0} is not running, and only a running job can spawn jobs")]
    CallerNotRunning(JobId),
    #[error("job {0} already asks for more than that; to ask for less, edit its resource requirements")]
    NotARaise(JobId),
    #[error("`run_id` is {given}, but the workflow is in run {present}")]
    StaleRun { given: u32, present: u32 },
    #[error("job {job} is {status}, and {rule}")]
    WrongStatus { job: JobId, status: JobStatus, rule: &'static str },
    #[error("job {job} has had {attempts} attempts, which is all that `max_retries` allows")]
    NoRetriesLeft { job: JobId, attempts: u32 },
    #[error("workflow {0} is closed, and takes no more jobs; `weft workflows open {0}` opens it")]
    Closed(WorkflowId),
    #[error("workflow {0} is canceled; `weft workflows reinit {0}` lets it go on")]
    Canceled(WorkflowId),
}

pub struct Engine {
    workflows: BTreeMap<WorkflowId, Workflow>,
    workers: BTreeMap<WorkerId, Worker>,
    /// The server's own worker, which serves every workflow that is placed on it.
    own_worker: Option<WorkerId>,
    last_worker_id: WorkerId,
    lease_ms: Millis,
    now: Millis,
    next_tick: Option<Millis>,
    /// What the present batch has touched, so that concluding it never looks at the rest.
    touched_workflows: BTreeSet<WorkflowId>,
    touched_workers: BTreeSet<WorkerId>,
    output: Output,
}

impl Engine {
    pub fn new(now: Millis, lease_ms: Millis, last_worker_id: WorkerId) -> Self {
        Self {
            workflows: BTreeMap::new(),
            workers: BTreeMap::new(),
            own_worker: None,
            last_worker_id,
            lease_ms,
            now,
            next_tick: None,
            touched_workflows: BTreeSet::new(),
            touched_workers: BTreeSet::new(),
            output: Output::default(),
        }
    }

    pub fn set_time(&mut self, now: Millis) {
        // Far past its own alarm, it was the server that slept, and the workers are not to blame.
        let overslept = self.next_tick.is_some_and(|due| now - due > self.lease_ms / 4);
        self.now = now;
        if overslept {
            self.workers.values_mut().for_each(|worker| worker.last_heard = now);
        }
    }

    /// The wall clock has been set forward, or back if `step` is negative. Every delay keeps its length.
    pub fn shift_time(&mut self, step: Millis) {
        self.now += step;
        self.next_tick = self.next_tick.map(|due| due.saturating_add(step));
        for worker in self.workers.values_mut() {
            worker.last_heard += step;
            worker.registrations.values_mut().for_each(|registration| registration.last_busy += step);
        }
        for (&workflow_id, workflow) in &mut self.workflows {
            workflow.last_used += step;
            for (index, until) in std::mem::take(&mut workflow.backoff).until {
                workflow.backoff.insert(index, until.saturating_add(step));
                workflow.edit(index);
                self.touched_workflows.insert(workflow_id);
            }
        }
    }

    /// When to conclude a batch even if it is empty.
    pub fn next_tick(&self) -> Option<Millis> {
        self.next_tick
    }

    pub fn is_loaded(&self, workflow_id: WorkflowId) -> bool {
        self.workflows.contains_key(&workflow_id)
    }

    pub fn counts(&self, workflow_id: WorkflowId) -> Result<StatusCounts, Refusal> {
        Ok(self.workflow(workflow_id)?.totals)
    }

    pub fn run_state(&self, workflow_id: WorkflowId) -> Result<&RunState, Refusal> {
        Ok(&self.workflow(workflow_id)?.run)
    }

    /// The workflow that a change belongs to. A worker's own record belongs to none.
    pub fn workflow_of(&self, change: &Change) -> Option<WorkflowId> {
        let find =
            |has: &dyn Fn(&Workflow) -> bool| self.workflows.values().find(|it| has(it)).map(|it| it.id);
        match *change {
            Change::Jobs { first: job, .. } | Change::Verdict(job) => {
                find(&|workflow| workflow.graph.index_of(job).is_some())
            }
            Change::ActionArmed(id)
            | Change::ActionDue(id, _)
            | Change::ActionExecuted { action_id: id, .. } => {
                find(&|workflow| workflow.actions.iter().any(|action| action.stored.id == id))
            }
            Change::Result(ref result) => Some(result.report.attempt.workflow_id),
            Change::Registration { ref registration, .. } => Some(registration.workflow_id),
            Change::Count { workflow_id, .. }
            | Change::RegistrationEnded { workflow_id, .. }
            | Change::Run(workflow_id, _)
            | Change::Open(workflow_id, _)
            | Change::Turn(workflow_id, ..)
            | Change::RecoveryActionsDropped(workflow_id)
            | Change::Event(workflow_id, _)
            | Change::Deleted(workflow_id) => Some(workflow_id),
            Change::WorkerJoined { .. } | Change::WorkerLeft { .. } => None,
        }
    }

    /// Ends the batch: fires what is due, hands out work, and returns all that came of it.
    pub fn conclude(&mut self) -> Output {
        if self.next_tick.is_some_and(|due| due <= self.now) {
            self.tick();
        }
        let mut changed = BTreeSet::new();
        while !(self.touched_workflows.is_empty() && self.touched_workers.is_empty()) {
            for workflow_id in std::mem::take(&mut self.touched_workflows) {
                self.review_workflow(workflow_id);
                changed.insert(workflow_id);
            }
            let workers = std::mem::take(&mut self.touched_workers);
            workers.iter().for_each(|&worker_id| self.hand_orphans_to(worker_id));
            // Setup holds jobs back, and only after every offer is it clear who has nothing to do.
            workers.iter().for_each(|&worker_id| self.start_due_actions(worker_id));
            workers.iter().for_each(|&worker_id| self.fill(worker_id));
            workers.iter().for_each(|&worker_id| self.fill_backlog(worker_id));
            workers.iter().for_each(|&worker_id| self.release_if_done(worker_id));
        }
        for workflow_id in changed {
            if let Some(workflow) = self.workflows.get_mut(&workflow_id) {
                workflow.flush(self.now, &mut self.output);
            }
        }
        std::mem::take(&mut self.output)
    }

    fn review_workflow(&mut self, workflow_id: WorkflowId) {
        let Some(workflow) = self.workflows.get_mut(&workflow_id) else { return };
        workflow.last_used = self.now;
        workflow.note_completion(self.now, &mut self.output);
        workflow.mark_due_actions(&mut self.output);
        if workflow.take_dirty() {
            self.touched_workers.extend(&workflow.workers);
        }
        let wake_at = workflow.next_retry().unwrap_or(Millis::MAX).min(self.now + KEEP_UNUSED_MS);
        self.wake_at(wake_at);
        self.engage_own_worker(workflow_id);
    }

    fn tick(&mut self) {
        self.next_tick = None;
        self.expire_leases();
        self.touched_workers.extend(self.workers.keys());
        let now = self.now;
        let touched = &self.touched_workflows;
        self.workflows.retain(|workflow_id, workflow| {
            !workflow.is_dispensable()
                || now < workflow.last_used + KEEP_UNUSED_MS
                || touched.contains(workflow_id)
        });
        let mut wake_at = None::<Millis>;
        for (&workflow_id, workflow) in &mut self.workflows {
            if workflow.queue_due_retries(now) {
                self.touched_workflows.insert(workflow_id);
            }
            let next = workflow.next_retry().unwrap_or(Millis::MAX).min(now + KEEP_UNUSED_MS);
            wake_at = Some(wake_at.map_or(next, |earlier| earlier.min(next)));
        }
        if let Some(moment) = wake_at {
            self.wake_at(moment);
        }
    }

    fn wake_at(&mut self, moment: Millis) {
        self.next_tick = Some(self.next_tick.map_or(moment, |due| due.min(moment)));
    }

    fn workflow(&self, workflow_id: WorkflowId) -> Result<&Workflow, Refusal> {
        self.workflows.get(&workflow_id).ok_or(Refusal::UnknownWorkflow(workflow_id))
    }

    fn touch(&mut self, workflow_id: WorkflowId) -> Result<&mut Workflow, Refusal> {
        let workflow = self.workflows.get_mut(&workflow_id).ok_or(Refusal::UnknownWorkflow(workflow_id))?;
        self.touched_workflows.insert(workflow_id);
        Ok(workflow)
    }

    /// For a workflow that a worker serves or that the caller has just looked at.
    fn touch_loaded(&mut self, workflow_id: WorkflowId) -> &mut Workflow {
        self.touch(workflow_id).expect("a workflow stays loaded while it is in use")
    }
}
