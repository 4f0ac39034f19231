//! Runners that claim, start and complete jobs over HTTP.
//!
//! A runner holds no connection and no lease. It applies failure handlers itself, and names each job's status.

use serde_json::json;
use weft_model::{
    JobId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::Report,
    control::JobVerb,
    protocol::{StopReason, WorkerProfile},
};

use crate::{
    Change, Engine, Holding, Raise, Refusal, StoredRegistration, StoredResult, WorkflowEvent,
    graph::{Index, Node, Outcome},
    registrations::Registration,
    results::Loss,
    workers::Worker,
    workflow::Workflow,
};

/// What a runner has free.
#[derive(Clone, Debug, Default)]
pub struct Offer {
    pub profile: WorkerProfile,
    pub max_runtime_seconds: Option<u64>,
    pub max_jobs: usize,
}

impl Engine {
    /// Makes those jobs pending that a worker with this offer would be given.
    pub fn claim(&mut self, workflow_id: WorkflowId, offer: Offer) -> Result<Vec<JobId>, Refusal> {
        let now = self.now;
        self.touch(workflow_id)?.queue_due_retries(now);
        let mut runner = Worker::new(String::new(), offer.profile, false, now);
        (runner.is_connected, runner.max_runtime_seconds) = (true, offer.max_runtime_seconds);
        let registration =
            StoredRegistration { workflow_id, folders: Default::default(), action_runs: Default::default() };
        runner.registrations.insert(workflow_id, Registration::new(registration, now));

        let mut claimed = Vec::new();
        while claimed.len() < offer.max_jobs
            && let Some((index, nodes)) = self.next_for(&runner)
        {
            let workflow = self.touch_loaded(workflow_id);
            let job_id = workflow.graph.id_of(index);
            runner.capacity.occupy(job_id, workflow_id, workflow.class_of(index), &nodes);
            workflow.claim(index, now);
            claimed.push(job_id);
        }
        Ok(claimed)
    }

    /// Why the workflow gives out no job whatever the offer, if that is so.
    pub fn why_no_claims(&self, workflow_id: WorkflowId) -> Result<Option<&'static str>, Refusal> {
        let workflow = self.workflow(workflow_id)?;
        let reasons = [
            (workflow.run.is_canceled, "Workflow is canceled"),
            (workflow.run.is_paused, "Workflow is paused"),
            (workflow.is_held_by_action(), "Workflow waits for a due action to be claimed"),
            (workflow.is_at_cap(), "Workflow is at its max_running_jobs"),
        ];
        Ok(reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason)))
    }

    /// `runner` must not be the id of a worker.
    pub fn start_claimed(
        &mut self,
        workflow_id: WorkflowId,
        job: JobId,
        run_id: u32,
        runner: WorkerId,
    ) -> Result<(), Refusal> {
        let now = self.now;
        let (workflow, index) = self.open_to_runners(workflow_id, job, run_id)?;
        workflow.require(
            index,
            |status| status == JobStatus::Pending,
            "only a pending job can be started",
        )?;
        workflow.start_claim(index, runner, now);
        Ok(())
    }

    /// Stores the report as the result of the job's present attempt, and says whether it had been claimed.
    pub fn complete_claimed(
        &mut self,
        mut report: Report,
        status: JobStatus,
        runner: WorkerId,
    ) -> Result<bool, Refusal> {
        let workflow_id = report.attempt.workflow_id;
        let (workflow, index) =
            self.open_to_runners(workflow_id, report.attempt.job_id, report.attempt.run_id)?;
        workflow.require(index, |status| !status.is_finished(), "a job that has ended cannot end again")?;
        let had_result = workflow.job(index).has_result;
        if !workflow.holdings.contains_key(&index) && !had_result {
            workflow.close_attempt(index);
        }
        let was_claimed = self.let_go(workflow_id, index).is_some();

        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        let job = workflow.edit(index);
        (job.has_result, job.is_attempt_spent) = (true, true);
        report.attempt = workflow.attempt_of(index);
        workflow.set_status(index, status);
        if matches!(status, JobStatus::Failed | JobStatus::Terminated) {
            workflow.fail_fast(report.attempt, &mut self.output);
        }
        workflow.settle();
        let (attempt, return_code) = (report.attempt, report.return_code);
        workflow.batch.events.push(WorkflowEvent::JobEnded { attempt, status, return_code });
        self.output
            .changes
            .push(Change::Result(StoredResult { report, status, worker_id: Some(runner) }.into()));
        Ok(was_claimed)
    }

    /// Gives a job another attempt, and takes up again what was canceled because of it.
    pub fn retry_claimed(
        &mut self,
        workflow_id: WorkflowId,
        job: JobId,
        run_id: u32,
        max_attempts: u32,
    ) -> Result<(), Refusal> {
        use JobStatus::{Failed, Running, Terminated};
        let (workflow, index) = self.open_to_runners(workflow_id, job, run_id)?;
        let rule = "only a running, failed or terminated job can be retried";
        workflow.require(index, |status| matches!(status, Running | Failed | Terminated), rule)?;
        let attempts = workflow.job(index).attempt_id;
        if attempts >= max_attempts {
            return Err(Refusal::NoRetriesLeft { job, attempts });
        }
        let (_, _, canceled_with_it) = workflow.sort_out(JobVerb::Retry, &[job], Raise::default())?;
        self.let_go(workflow_id, index);

        let workflow = self.touch_loaded(workflow_id);
        let retried = workflow.edit(index);
        (retried.failures, retried.is_attempt_spent) = (retried.failures + 1, true);
        workflow.close_attempt(index);
        canceled_with_it.into_iter().chain([index]).for_each(|index| workflow.requeue(index));
        workflow.settle();
        let data = json!({
            "event_type": "job_retried", "category": "job_retried", "job_id": job,
            "previous_attempt": attempts, "new_attempt": attempts + 1,
        });
        self.output.changes.push(Change::Event(workflow_id, data));
        Ok(())
    }

    /// Sets a status that is not a finished one, as far as the rule of readiness allows it.
    pub fn force_status(
        &mut self,
        workflow_id: WorkflowId,
        job: JobId,
        run_id: u32,
        status: JobStatus,
    ) -> Result<(), Refusal> {
        let (now, workflow) = (self.now, self.workflow(workflow_id)?);
        if workflow.graph.index_of(job).is_some_and(|index| workflow.job(index).status == status) {
            return Ok(());
        }
        let (workflow, index) = self.open_to_runners(workflow_id, job, run_id)?;
        workflow.check_forced(index, status)?;
        if status.is_active() {
            if !workflow.holdings.contains_key(&index) {
                workflow.claim(index, now);
            }
            if let Some(holding) = workflow.holdings.get_mut(&index) {
                holding.started_at = (status == JobStatus::Running).then_some(now);
            }
            workflow.set_status(index, status);
            workflow.settle();
            return Ok(());
        }

        let was_finished = workflow.job(index).status.is_finished();
        let (_, _, downstream) = workflow.sort_out(JobVerb::Reset, &[job], Raise::default())?;
        let was_claimed = self.let_go(workflow_id, index).is_some();
        let workflow = self.touch_loaded(workflow_id);
        // A job that is handed back has not used its attempt.
        workflow.edit(index).is_attempt_spent &= !was_claimed;
        workflow.close_attempt(index);
        workflow.edit(index).has_result = false;
        match status {
            JobStatus::Uninitialized => {
                let downstream = downstream.into_iter().filter(|_| was_finished);
                downstream.chain([index]).for_each(|index| workflow.uninitialize(index));
            }
            JobStatus::Blocked | JobStatus::Ready => workflow.requeue(index),
            _ => workflow.set_status(index, status),
        }
        workflow.settle();
        workflow.batch.is_dirty = true;
        Ok(())
    }

    /// Puts the jobs of a runner that has left back in the queue.
    pub fn release_claims(&mut self, workflow_id: WorkflowId, runner: WorkerId) -> Result<(), Refusal> {
        let holdings = self.touch(workflow_id)?.holdings.iter();
        let held = holdings.filter(|(_, holding)| holding.is_claim() && holding.worker_id == runner);
        for index in held.map(|(&index, _)| index).collect::<Vec<_>>() {
            self.take_back(workflow_id, index, Loss::Blameless);
        }
        Ok(())
    }

    /// Makes the jobs uninitialized, apart from active ones, and leaves their dependents alone.
    pub fn uninitialize_jobs(&mut self, workflow_id: WorkflowId, jobs: &[JobId]) -> Result<(), Refusal> {
        let workflow = self.touch(workflow_id)?;
        for &job in jobs {
            if let Some(index) =
                workflow.graph.index_of(job).filter(|index| !workflow.holdings.contains_key(index))
            {
                workflow.uninitialize(index);
            }
        }
        workflow.settle();
        Ok(())
    }

    pub(crate) fn end_claim(&mut self, workflow_id: WorkflowId, index: Index, reason: StopReason) {
        self.let_go(workflow_id, index);
        let workflow = self.touch_loaded(workflow_id);
        match reason {
            StopReason::Terminate => workflow.set_status(index, JobStatus::Terminated),
            StopReason::Superseded => workflow.uninitialize(index),
            _ => workflow.set_status(index, JobStatus::Canceled),
        }
        workflow.settle();
    }

    /// The job, if the run is the present one and no worker holds it.
    fn open_to_runners(
        &mut self,
        workflow_id: WorkflowId,
        job: JobId,
        run_id: u32,
    ) -> Result<(&mut Workflow, Index), Refusal> {
        let workflow = self.touch(workflow_id)?;
        let index = workflow.graph.index_of(job).ok_or(Refusal::UnknownJob(job))?;
        if run_id != workflow.run.run_id {
            return Err(Refusal::StaleRun { given: run_id, present: workflow.run.run_id });
        }
        let is_free = workflow.holdings.get(&index).is_none_or(Holding::is_claim);
        workflow.require(index, |_| is_free, "one of weft's workers holds it; cancel it first")?;
        Ok((workflow, index))
    }
}

impl Workflow {
    fn claim(&mut self, index: Index, now: Millis) {
        self.close_attempt(index);
        let job = self.edit(index);
        (job.is_attempt_spent, job.has_result) = (true, false);
        self.run.started_at.get_or_insert(now);
        // A worker may have been keeping room for this job.
        self.batch.is_dirty = true;
        self.set_status(index, JobStatus::Pending);
        self.note_held(index);
        self.holdings.insert(
            index,
            Holding { worker_id: WorkerId(0), nodes: Vec::new(), started_at: None, stop: None },
        );
    }

    fn start_claim(&mut self, index: Index, worker_id: WorkerId, now: Millis) {
        self.holdings
            .insert(index, Holding { worker_id, nodes: Vec::new(), started_at: Some(now), stop: None });
        self.set_status(index, JobStatus::Running);
        self.batch.events.push(WorkflowEvent::JobStarted { attempt: self.attempt_of(index), worker_id });
    }

    fn check_forced(&self, index: Index, status: JobStatus) -> Result<(), Refusal> {
        let dependencies = self.graph.tally(Node::job(index)).outcome();
        let may_run = dependencies == Outcome::Succeeded
            || (dependencies == Outcome::Failed && !self.job(index).cancel_on_failure);
        let (is_allowed, rule) = match status {
            JobStatus::Blocked => {
                (dependencies == Outcome::Open, "it has no unfinished dependency to be blocked by")
            }
            JobStatus::Ready | JobStatus::Pending | JobStatus::Running => {
                (may_run || self.holdings.contains_key(&index), "its dependencies do not let it run")
            }
            _ => (!status.is_finished(), "only `complete_job` can give it a finished `status`"),
        };
        self.require(index, |_| is_allowed, rule)
    }

    fn require(
        &self,
        index: Index,
        allows: impl Fn(JobStatus) -> bool,
        rule: &'static str,
    ) -> Result<(), Refusal> {
        let (job, status) = (self.graph.id_of(index), self.job(index).status);
        if allows(status) { Ok(()) } else { Err(Refusal::WrongStatus { job, status, rule }) }
    }
}
