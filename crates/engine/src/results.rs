//! The end of an attempt: its status, its failure handler, and whether the job runs again.

use serde_json::json;
use weft_model::{
    JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, EndReason, Report},
    backends::ErrorStrategy,
    bounds,
    failure_rules::FailureRule,
    protocol::{StopReason, ToWorker},
};

use crate::{
    Change, Effect, Engine, Holding, Output, Raise, StoredResult, WorkflowEvent, graph::Index,
    workflow::Workflow,
};

/// A job fails when this many workers have vanished under it in one run.
pub(crate) const MAX_LOSSES: u8 = 5;

const LOST_RETURN_CODE: i32 = -128;

/// How a worker came to be without a job that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    /// The assignment never arrived.
    Undelivered,
    /// The worker ended for a known reason of its own.
    Blameless,
    /// The worker vanished, and the job may be why.
    Counted,
}

impl Engine {
    pub fn started(&mut self, worker_id: WorkerId, attempt: Attempt, at: Millis) {
        let at = bounds::moment(at).unwrap_or(self.now);
        if let Ok(workflow) = self.touch(attempt.workflow_id)
            && let Some(index) = workflow.index_of_attempt(attempt)
            && let Some(holding) = workflow.holdings.get_mut(&index)
            && holding.worker_id == worker_id
            && holding.started_at.is_none()
        {
            holding.started_at = Some(at);
            workflow.set_status(index, JobStatus::Running);
            workflow.batch.events.push(WorkflowEvent::JobStarted { attempt, worker_id });
        }
    }

    /// Records a worker's reports, and tells it that it can forget them.
    pub fn reported(&mut self, worker_id: WorkerId, reports: &[Report]) {
        for report in reports {
            if !self.is_held_by_another(report.attempt, worker_id) {
                self.finished(report.clone());
            }
        }
        self.send(worker_id, ToWorker::Recorded(reports.iter().map(|report| report.attempt).collect()));
    }

    /// A detached job ends by itself, so whichever of its followers sees that first may say so.
    fn is_held_by_another(&self, attempt: Attempt, worker_id: WorkerId) -> bool {
        let Some(workflow) = self.workflows.get(&attempt.workflow_id) else { return false };
        workflow.index_of_attempt(attempt).is_some_and(|index| {
            workflow.holdings.get(&index).is_some_and(|holding| holding.worker_id != worker_id)
                && workflow.backend_of(workflow.class_of(index)).is_none()
        })
    }

    /// Records a report, from a worker or from a journal. One that is late or repeated changes nothing, and
    /// gives false.
    pub fn finished(&mut self, mut report: Report) -> bool {
        report.bound(self.now);
        let attempt = report.attempt;
        let Ok(workflow) = self.touch(attempt.workflow_id) else { return false };
        let held = workflow.index_of_attempt(attempt).filter(|index| workflow.holdings.contains_key(index));
        let Some(index) = held.or_else(|| workflow.index_of_abandoned(attempt)) else { return false };

        let kind = workflow.kind_of(index);
        let holding = self.let_go(attempt.workflow_id, index);
        if let Some(holding) = &holding {
            self.note_duration(holding.worker_id, kind, report.finished_at.saturating_sub(report.started_at));
        }
        let workflow = self.workflows.get_mut(&attempt.workflow_id).expect("it was just touched");
        // A short job's report can come in place of its start. A negative code says that it never ran.
        let has_run = report.return_code >= 0 && report.reason != EndReason::Canceled;
        if let Some(Holding { worker_id, started_at: None, .. }) = holding.as_ref().filter(|_| has_run) {
            workflow.batch.events.push(WorkflowEvent::JobStarted { attempt, worker_id: *worker_id });
        }
        // An abandoned job leaves its queue first.
        workflow.set_status(index, JobStatus::Running);
        if report.reason == EndReason::WorkerLost && holding.is_some() {
            workflow.count_loss(index);
        }
        workflow.end_attempt(index, report, holding.as_ref(), self.now, &mut self.output);
        // An attempt stays open only for a lost worker, which may yet come back with it.
        if !workflow.job(index).has_result {
            workflow.close_attempt(index);
        }
        true
    }

    /// Ends an attempt of which no report will come.
    pub(crate) fn take_back(&mut self, workflow_id: WorkflowId, index: Index, loss: Loss) {
        let Some(holding) = self.let_go(workflow_id, index) else { return };
        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        if loss == Loss::Undelivered && holding.stop.is_none() && !workflow.run.is_canceled {
            workflow.edit(index).is_attempt_spent = false;
            workflow.requeue(index);
            return workflow.settle();
        }
        if loss == Loss::Counted {
            workflow.count_loss(index);
        }
        let message = Some("its worker was lost".to_owned());
        let report = Report {
            return_code: LOST_RETURN_CODE,
            started_at: holding.started_at.unwrap_or(self.now).min(self.now),
            ..Report::unstarted(workflow.attempt_of(index), EndReason::WorkerLost, message, self.now)
        };
        workflow.end_attempt(index, report, Some(&holding), self.now, &mut self.output);
    }
}

/// What the end of an attempt means for its job.
enum Sequel {
    Ends(JobStatus),
    /// It goes back to the queue, and this attempt does not count.
    Requeued,
    Retried(JobStatus, FailureRule),
}

impl Workflow {
    /// The job, if this attempt's worker was lost and no other attempt has begun.
    pub fn index_of_abandoned(&self, attempt: Attempt) -> Option<Index> {
        let is_abandoned =
            |&index: &Index| self.job(index).status == JobStatus::Ready && self.job(index).is_attempt_spent;
        self.index_of_attempt(attempt).filter(is_abandoned)
    }

    fn count_loss(&mut self, index: Index) {
        let job = self.edit(index);
        job.losses = job.losses.saturating_add(1);
    }

    fn sequel(&self, index: Index, report: &Report, stop: Option<StopReason>) -> Sequel {
        use EndReason as End;
        let status = match (report.reason, stop) {
            (End::Exited | End::Deadline | End::Terminated, _) if report.return_code == 0 => {
                JobStatus::Completed
            }
            (End::Canceled, _) | (_, Some(StopReason::Cancel)) => JobStatus::Canceled,
            (End::Terminated, _) | (_, Some(_)) => return Sequel::Ends(JobStatus::Terminated),
            (End::WorkerLost, _) if self.job(index).losses >= MAX_LOSSES => {
                return Sequel::Ends(JobStatus::Failed);
            }
            (End::Interrupted | End::WorkerLost, _) => return Sequel::Requeued,
            (End::TimedOut | End::Deadline, _) => JobStatus::Terminated,
            (End::Exited | End::MissingOutput | End::OutOfMemory | End::StartFailed, _) => JobStatus::Failed,
        };
        if matches!(status, JobStatus::Completed | JobStatus::Canceled) {
            return Sequel::Ends(status);
        }
        match FailureRule::matching(&self.failure_rules(index), report.return_code) {
            Some(rule) if rule.allows_retry(self.job(index).failures + 1) => {
                Sequel::Retried(status, rule.clone())
            }
            None if self.settings.use_pending_failed => Sequel::Ends(JobStatus::PendingFailed),
            _ => Sequel::Ends(status),
        }
    }

    fn end_attempt(
        &mut self,
        index: Index,
        mut report: Report,
        holding: Option<&Holding>,
        now: Millis,
        output: &mut Output,
    ) {
        let stop = holding.and_then(|holding| holding.stop);
        let (attempt, return_code) = (report.attempt, report.return_code);
        let status = match self.sequel(index, &report, stop) {
            Sequel::Ends(status) => {
                self.edit(index).has_result = true;
                self.set_status(index, status);
                if stop.is_none() && matches!(status, JobStatus::Failed | JobStatus::Terminated) {
                    self.fail_fast(attempt, output);
                }
                status
            }
            Sequel::Requeued => {
                self.reclassify(index, self.class_of(index).key.raise);
                self.requeue(index);
                JobStatus::Terminated
            }
            Sequel::Retried(status, rule) => {
                self.retry_by_rule(index, &rule, now);
                let data = json!({
                    "event_type": "job_retried", "category": "job_retried", "job_id": attempt.job_id,
                    "return_code": return_code, "previous_attempt": attempt.attempt_id,
                    "new_attempt": self.job(index).attempt_id,
                });
                output.changes.push(Change::Event(self.id, data));
                status
            }
        };
        if report.reason == EndReason::WorkerLost && status == JobStatus::Failed {
            report.message = Some(format!(
                "its worker was lost {MAX_LOSSES} times while it ran; the job may be what takes the worker down"
            ));
        }
        self.settle();
        self.batch.events.push(WorkflowEvent::JobEnded { attempt, status, return_code });
        let worker_id = holding.map(|holding| holding.worker_id);
        output.changes.push(Change::Result(StoredResult { report, status, worker_id }.into()));
    }

    fn retry_by_rule(&mut self, index: Index, rule: &FailureRule, now: Millis) {
        self.edit(index).failures += 1;
        self.close_attempt(index);
        let class = self.class_of(index);
        let times = |figure: u64, factor: f64| (factor > 1.0).then(|| (figure as f64 * factor).ceil() as u64);
        let raise = Raise {
            memory_bytes: times(class.resources.memory_bytes, rule.memory_multiplier)
                .or(class.key.raise.memory_bytes),
            runtime_seconds: times(class.resources.runtime_seconds, rule.runtime_multiplier)
                .or(class.key.raise.runtime_seconds),
        };
        self.reclassify(index, raise);
        let delay_ms = rule.delay_ms(self.job(index).failures);
        if delay_ms > 0 {
            self.backoff.insert(index, now + delay_ms);
        }
        // By way of ready, so that the wait is dropped if the job turns out to be blocked.
        self.set_status(index, JobStatus::Ready);
        self.batch.undecided.push(index);
    }

    /// A runner that has claimed a job cannot be told, so its job goes on.
    fn cancel_running_jobs(&mut self, output: &mut Output) {
        let reason = StopReason::Cancel;
        let running = self.holdings.iter().filter(|(_, held)| !held.is_claim() && held.stop != Some(reason));
        for (index, worker_id) in running.map(|(&index, held)| (index, held.worker_id)).collect::<Vec<_>>() {
            self.edit(index);
            self.holdings.entry(index).and_modify(|holding| holding.stop = Some(reason));
            let stop = ToWorker::Stop { attempts: vec![self.attempt_of(index)], reason };
            output.effects.push(Effect::Send(worker_id, stop));
        }
    }

    /// Cancels every job that has not started, if the workflow is to stop at its first failure.
    pub fn fail_fast(&mut self, failed: Attempt, output: &mut Output) {
        let is_waiting = |status| matches!(status, JobStatus::Blocked | JobStatus::Ready);
        let waiting = self.totals.count_where(is_waiting);
        if self.settings.stops_at_failure() {
            self.set_open(false, output);
        }
        if self.settings.error_strategy == Some(ErrorStrategy::Halt) {
            self.cancel_running_jobs(output);
        }
        if !self.settings.stops_at_failure() || waiting == 0 {
            return;
        }
        for index in self.indexes() {
            if is_waiting(self.job(index).status) {
                self.set_status(index, JobStatus::Canceled);
            }
        }
        let data = json!({"category": "stopped_at_first_failure", "job_id": failed.job_id, "canceled_jobs": waiting});
        output.changes.push(Change::Event(self.id, data));
    }
}
