//! Steering chosen jobs while the rest of the workflow goes on.

use serde_json::json;
use weft_model::{JobId, JobStatus, WorkflowId, control::JobVerb, protocol::StopReason};

use crate::{
    Change, Engine, Raise, Refusal,
    graph::{Index, Node},
    workflow::Workflow,
};

/// How many ids the stored event of a request names.
const IDS_IN_EVENT: usize = 20;

#[derive(Debug, Default, PartialEq)]
pub struct JobOutcome {
    pub changed: Vec<JobId>,
    pub downstream_count: u64,
    /// The jobs that the verb does not apply to, each with its status.
    pub skipped: Vec<(JobId, JobStatus)>,
}

fn applies(verb: JobVerb, status: JobStatus) -> bool {
    use JobStatus as Is;
    match verb {
        JobVerb::Retry => status.is_unsuccessful() || status == Is::PendingFailed,
        JobVerb::Cancel => !status.is_finished(),
        JobVerb::Terminate => status.is_active(),
        JobVerb::Disable => matches!(status, Is::Uninitialized | Is::Blocked | Is::Ready | Is::PendingFailed),
        JobVerb::Enable => status == Is::Disabled,
        JobVerb::Fail => status == Is::PendingFailed,
        JobVerb::Reset => !status.is_active(),
    }
}

impl Engine {
    /// What [`Self::control_jobs`] would do.
    pub fn preview_control(
        &self,
        workflow_id: WorkflowId,
        verb: JobVerb,
        jobs: &[JobId],
        raise: Raise,
    ) -> Result<JobOutcome, Refusal> {
        Ok(self.workflow(workflow_id)?.sort_out(verb, jobs, raise)?.0)
    }

    /// `raise` is for a retry.
    pub fn control_jobs(
        &mut self,
        workflow_id: WorkflowId,
        verb: JobVerb,
        jobs: &[JobId],
        raise: Raise,
        user: &str,
    ) -> Result<JobOutcome, Refusal> {
        let workflow = self.touch(workflow_id)?;
        let (outcome, chosen, downstream) = workflow.sort_out(verb, jobs, raise)?;
        if chosen.is_empty() {
            return Ok(outcome);
        }
        let was_initialized = workflow.is_initialized();
        workflow.batch.is_dirty = true;
        if matches!(verb, JobVerb::Retry | JobVerb::Enable) {
            workflow.run.is_canceled = false;
        }
        for index in chosen {
            self.apply(workflow_id, index, verb, raise, was_initialized);
        }
        for index in downstream {
            self.apply(workflow_id, index, verb, Raise::default(), was_initialized);
        }
        self.touch_loaded(workflow_id).settle();
        let data = json!({
            "action": if verb == JobVerb::Reset { "reset_job_status" } else { "control_jobs" },
            "verb": verb,
            "job_count": outcome.changed.len(),
            "job_ids": outcome.changed[..outcome.changed.len().min(IDS_IN_EVENT)],
        });
        self.record_user_action(workflow_id, user, data);
        Ok(outcome)
    }

    fn apply(
        &mut self,
        workflow_id: WorkflowId,
        index: Index,
        verb: JobVerb,
        raise: Raise,
        is_initialized: bool,
    ) {
        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        match verb {
            JobVerb::Terminate => self.stop(workflow_id, index, StopReason::Terminate),
            JobVerb::Cancel if workflow.job(index).status.is_active() => {
                self.stop(workflow_id, index, StopReason::Cancel);
            }
            JobVerb::Cancel | JobVerb::Disable => {
                workflow.close_attempt(index);
                workflow.edit(index).has_result = false;
                workflow.set_status(
                    index,
                    if verb == JobVerb::Cancel { JobStatus::Canceled } else { JobStatus::Disabled },
                );
            }
            JobVerb::Enable if is_initialized => workflow.requeue(index),
            JobVerb::Enable | JobVerb::Reset => workflow.uninitialize(index),
            JobVerb::Retry => workflow.retry(index, raise),
            JobVerb::Fail => {
                workflow.set_status(index, JobStatus::Failed);
                workflow.fail_fast(workflow.attempt_of(index), &mut self.output);
                self.output.changes.push(Change::Verdict(workflow.graph.id_of(index)));
            }
        }
    }
}

impl Workflow {
    /// The outcome, the jobs that the verb applies to, and the dependents that go with them.
    pub fn sort_out(
        &self,
        verb: JobVerb,
        jobs: &[JobId],
        raise: Raise,
    ) -> Result<(JobOutcome, Vec<Index>, Vec<Index>), Refusal> {
        let mut outcome = JobOutcome::default();
        let mut is_taken = vec![false; self.jobs.len()];
        let mut chosen = Vec::new();
        for &job_id in jobs {
            let index = self.graph.index_of(job_id).ok_or(Refusal::UnknownJob(job_id))?;
            let (status, base) = (self.job(index).status, self.class_of(index).requirements.resources);
            if raise.memory_bytes.is_some_and(|bytes| bytes < base.memory_bytes)
                || raise.runtime_seconds.is_some_and(|seconds| seconds < base.runtime_seconds)
            {
                return Err(Refusal::NotARaise(job_id));
            }
            if !applies(verb, status) {
                outcome.skipped.push((job_id, status));
            } else if !std::mem::replace(&mut is_taken[index as usize], true) {
                outcome.changed.push(job_id);
                chosen.push(index);
            }
        }
        let mut downstream = Vec::new();
        if matches!(verb, JobVerb::Retry | JobVerb::Reset) {
            self.graph.walk_downstream(chosen.clone(), |index, _| {
                let follows = match verb {
                    // One that ran in spite of the failure has read what the retry will replace.
                    JobVerb::Retry => {
                        self.was_canceled_by_dependency(index)
                            || self.job(index).status == JobStatus::Completed
                    }
                    _ => self.job(index).status.is_finished(),
                };
                let is_new = follows && !std::mem::replace(&mut is_taken[index as usize], true);
                downstream.extend(is_new.then_some(index));
                is_new
            });
        }
        outcome.downstream_count = downstream.len() as u64;
        Ok((outcome, chosen, downstream))
    }

    pub fn was_canceled_by_dependency(&self, index: Index) -> bool {
        let job = self.job(index);
        let has_failed_dependency = self.graph.tally(Node::job(index)).failed > 0;
        job.status == JobStatus::Canceled && !job.has_result && job.cancel_on_failure && has_failed_dependency
    }

    /// A user's retry gives the failure handler its full number of tries again.
    fn retry(&mut self, index: Index, raise: Raise) {
        self.close_attempt(index);
        let job = self.edit(index);
        (job.failures, job.losses) = (0, 0);
        let earlier = self.class_of(index).key.raise;
        let raise = Raise {
            memory_bytes: raise.memory_bytes.or(earlier.memory_bytes),
            runtime_seconds: raise.runtime_seconds.or(earlier.runtime_seconds),
        };
        self.reclassify(index, raise);
        self.requeue(index);
    }

    pub fn uninitialize(&mut self, index: Index) {
        self.close_attempt(index);
        self.set_status(index, JobStatus::Uninitialized);
        let job = self.edit(index);
        (job.failures, job.losses, job.has_result) = (0, 0, false);
        self.reclassify(index, self.class_of(index).key.raise);
    }
}
