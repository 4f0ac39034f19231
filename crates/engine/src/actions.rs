//! When actions are due. Triggers follow from the jobs' statuses, however those came about.

use weft_model::{
    JobStatus, WorkerId,
    actions::{ActionWork, Trigger},
};

use crate::{Change, Output, StoredAction, WorkflowEvent, graph::Index, workflow::Workflow};

pub(crate) struct Action {
    pub stored: StoredAction,
    /// How many of its jobs are not yet ready, and how many have not ended.
    pub unready: u64,
    pub unfinished: u64,
    /// All its jobs had ended, and now one is to run again.
    pub is_reopened: bool,
    /// The worker that is running its commands, unless every worker does.
    pub running_on: Option<WorkerId>,
}

impl Action {
    pub fn new(stored: StoredAction) -> Self {
        Self { stored, unready: 0, unfinished: 0, is_reopened: false, running_on: None }
    }

    /// `None` for `schedule_nodes`, which a dispatcher carries out.
    pub fn commands(&self) -> Option<&[String]> {
        match &self.stored.work {
            ActionWork::RunCommands { commands } => Some(commands),
            ActionWork::ScheduleNodes(_) => None,
        }
    }

    /// Whether it waits for a worker to run its commands.
    pub fn wants_worker(&self) -> bool {
        self.stored.is_due && !self.stored.is_executed && self.commands().is_some()
    }

    pub fn arm(&mut self, output: &mut Output) {
        (self.stored.is_due, self.stored.is_executed, self.is_reopened) = (false, false, false);
        output.changes.push(Change::ActionArmed(self.stored.id));
    }
}

/// Whether a job with this status still holds back `on_jobs_ready`, and `on_jobs_complete`.
pub(crate) fn holds_back(status: JobStatus) -> (u64, u64) {
    let is_unready = matches!(status, JobStatus::Uninitialized | JobStatus::Blocked);
    (is_unready.into(), (!status.is_finished() && status != JobStatus::Disabled).into())
}

impl Workflow {
    /// `old` is `None` for a job that is being loaded.
    pub fn count_toward_actions(&mut self, index: Index, old: Option<JobStatus>, new: JobStatus) {
        let (before, after) = (old.map_or((0, 0), holds_back), holds_back(new));
        if before == after || self.actions.is_empty() {
            return;
        }
        let id = self.graph.id_of(index).0;
        for action in self.actions.iter_mut().filter(|action| action.stored.job_ids.contains(id)) {
            action.is_reopened |= old.is_some() && action.unfinished == 0 && after.1 == 1;
            action.unready = action.unready + after.0 - before.0;
            action.unfinished = action.unfinished + after.1 - before.1;
        }
    }

    pub fn mark_due_actions(&mut self, output: &mut Output) {
        let is_underway = self.is_initialized() && !self.run.is_canceled;
        let is_over = self.is_over();
        for action in &mut self.actions {
            if action.is_reopened {
                action.arm(output);
            }
            let has_commands = action.commands().is_some();
            let is_due = match action.stored.trigger {
                // A worker tidies up after itself also when its workflow is canceled.
                Trigger::OnWorkerComplete if has_commands => is_underway || action.stored.is_due,
                _ if !is_underway => false,
                Trigger::OnWorkflowComplete => {
                    is_over && !self.settings.compute_node_ignore_workflow_completion
                }
                // Nodes are of no use once the jobs that they were meant for have ended.
                Trigger::OnJobsReady if !has_commands => action.unready == 0 && action.unfinished > 0,
                _ if !has_commands && is_over => false,
                Trigger::OnJobsReady => action.unready == 0,
                Trigger::OnJobsComplete => action.unfinished == 0,
                Trigger::OnWorkflowStart | Trigger::OnWorkerStart | Trigger::OnWorkerComplete => true,
            };
            if is_due != action.stored.is_due {
                action.stored.is_due = is_due;
                output.changes.push(Change::ActionDue(action.stored.id, is_due));
                self.batch.is_dirty = true;
                if is_due && !has_commands {
                    self.batch.events.push(WorkflowEvent::AllocationsDue);
                }
            }
        }
    }

    pub fn rearm_completion_actions(&mut self, output: &mut Output) {
        let is_for_completion = |action: &&mut Action| action.stored.trigger == Trigger::OnWorkflowComplete;
        self.actions.iter_mut().filter(is_for_completion).for_each(|action| action.arm(output));
    }

    /// Jobs wait for commands that run once for the whole workflow, since they may prepare what jobs need.
    pub fn is_held_by_action(&self) -> bool {
        self.actions.iter().any(|action| {
            let is_for_workers =
                matches!(action.stored.trigger, Trigger::OnWorkerStart | Trigger::OnWorkerComplete);
            !is_for_workers
                && !action.stored.is_persistent
                && (action.wants_worker() || action.running_on.is_some())
        })
    }
}
