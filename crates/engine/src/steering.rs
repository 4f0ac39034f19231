//! Steering a whole workflow: placing, pausing, canceling and deleting it.

use serde_json::json;
use weft_model::{
    JobStatus, WorkflowId,
    control::Placement,
    protocol::{ReleaseReason, StopReason, ToWorker},
    settings::WorkflowSettings,
};

use crate::{Change, Effect, Engine, Refusal, WorkflowEvent, graph::Index};

impl Engine {
    pub fn place(&mut self, workflow_id: WorkflowId, placement: Placement) -> Result<(), Refusal> {
        let workflow = self.touch(workflow_id)?;
        workflow.run.placement = Some(placement);
        workflow.batch.is_dirty = true;
        Ok(())
    }

    /// A paused workflow starts no job. Those that run go on.
    pub fn set_paused(
        &mut self,
        workflow_id: WorkflowId,
        is_paused: bool,
        user: &str,
    ) -> Result<(), Refusal> {
        let workflow = self.touch(workflow_id)?;
        if std::mem::replace(&mut workflow.run.is_paused, is_paused) != is_paused {
            workflow.batch.is_dirty = true;
            let action = if is_paused { "pause_workflow" } else { "resume_workflow" };
            self.record_user_action(workflow_id, user, json!({"action": action}));
            self.recall_backlogs(workflow_id);
        }
        Ok(())
    }

    /// Replaces the workflow's settings, and tells its workers.
    pub fn configure(&mut self, workflow_id: WorkflowId, settings: WorkflowSettings) -> Result<(), Refusal> {
        let workflow = self.touch(workflow_id)?;
        workflow.settings = settings;
        workflow.batch.is_dirty = true;
        self.serve_again(workflow_id);
        self.recall_backlogs(workflow_id);
        Ok(())
    }

    pub(crate) fn serve_again(&mut self, workflow_id: WorkflowId) {
        for worker_id in self.touch_loaded(workflow_id).workers.clone() {
            self.serve(worker_id, workflow_id);
        }
    }

    /// Cancels every unfinished job. Those on a worker stay active until it reports them.
    pub fn cancel(&mut self, workflow_id: WorkflowId, user: &str) -> Result<(), Refusal> {
        if self.touch(workflow_id)?.is_over() {
            return Ok(());
        }
        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        workflow.set_open(false, &mut self.output);
        workflow.run.is_canceled = true;
        workflow.run.is_paused = false;
        for index in workflow.indexes() {
            let status = workflow.job(index).status;
            if !(status.is_finished() || status.is_active() || status == JobStatus::Disabled) {
                workflow.edit(index).has_result = false;
                workflow.set_status(index, JobStatus::Canceled);
            }
        }
        workflow.settle();
        workflow.batch.events.push(WorkflowEvent::Canceled);
        workflow.batch.is_dirty = true;
        for index in workflow.holdings.keys().copied().collect::<Vec<_>>() {
            self.stop(workflow_id, index, StopReason::Cancel);
        }
        self.output
            .changes
            .push(Change::Event(workflow_id, json!({"category": "workflow_canceled", "user": user})));
        Ok(())
    }

    /// Kills the workflow's jobs, releases its workers and forgets it. It need not be loaded.
    pub fn delete(&mut self, workflow_id: WorkflowId) {
        if self.is_loaded(workflow_id) {
            self.abandon_active_jobs(workflow_id);
            for worker_id in self.touch_loaded(workflow_id).workers.clone() {
                self.end_registration(worker_id, workflow_id);
                self.send(worker_id, ToWorker::Release { workflow_id, reason: ReleaseReason::Deleted });
            }
            self.workflows.remove(&workflow_id);
        }
        self.output.changes.push(Change::Deleted(workflow_id));
        self.output.effects.push(Effect::Publish(workflow_id, vec![WorkflowEvent::Deleted]));
    }

    /// Kills the active jobs without waiting for their reports, and leaves them uninitialized.
    pub(crate) fn abandon_active_jobs(&mut self, workflow_id: WorkflowId) {
        for index in self.touch_loaded(workflow_id).holdings.keys().copied().collect::<Vec<_>>() {
            self.stop(workflow_id, index, StopReason::Superseded);
            self.let_go(workflow_id, index);
            self.touch_loaded(workflow_id).uninitialize(index);
        }
    }

    pub(crate) fn stop(&mut self, workflow_id: WorkflowId, index: Index, reason: StopReason) {
        let workflow = self.touch_loaded(workflow_id);
        let attempts = vec![workflow.attempt_of(index)];
        workflow.edit(index);
        let Some(holding) = workflow.holdings.get_mut(&index) else { return };
        // A runner cannot be told. It learns of the end when it next asks, and reports nothing.
        if holding.is_claim() {
            return self.end_claim(workflow_id, index, reason);
        }
        // A job that is being killed is not given time to finish after all.
        if reason == StopReason::Terminate && holding.stop.is_some() {
            return;
        }
        holding.stop = Some(reason);
        let worker_id = holding.worker_id;
        self.send(worker_id, ToWorker::Stop { attempts, reason });
    }

    pub(crate) fn record_user_action(
        &mut self,
        workflow_id: WorkflowId,
        user: &str,
        mut data: serde_json::Value,
    ) {
        data["category"] = "user_action".into();
        data["user"] = user.into();
        self.output.changes.push(Change::Event(workflow_id, data));
    }
}
