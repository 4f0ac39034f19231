//! Open workflows, which take new jobs while others run and do not end until they are closed.

use serde_json::json;
use weft_model::{JobId, JobStatus, WorkflowId, ranges::Ranges, settings::WorkflowSettings};

use crate::{
    Change, Dependency, Engine, JobTransition, Output, Refusal, Stage, StoredJob, workflow::Workflow,
};

impl Engine {
    pub fn settings(&self, workflow_id: WorkflowId) -> Result<&WorkflowSettings, Refusal> {
        Ok(&self.workflow(workflow_id)?.settings)
    }

    pub fn set_open(&mut self, workflow_id: WorkflowId, is_open: bool, user: &str) -> Result<(), Refusal> {
        self.touch(workflow_id)?;
        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        if is_open && workflow.run.is_canceled {
            return Err(Refusal::Canceled(workflow_id));
        }
        if workflow.set_open(is_open, &mut self.output) {
            let action = if is_open { "open_workflow" } else { "close_workflow" };
            self.record_user_action(workflow_id, user, json!({"action": action}));
        }
        Ok(())
    }

    /// Like [`Self::add_jobs`], but the jobs join the run, if one has started.
    pub fn feed(
        &mut self,
        workflow_id: WorkflowId,
        jobs: Vec<(StoredJob, Vec<Dependency>)>,
        sets: Vec<(i64, Ranges)>,
    ) -> Result<(), Refusal> {
        let workflow = self.workflow(workflow_id)?;
        if !workflow.settings.open {
            return Err(Refusal::Closed(workflow_id));
        }
        let (has_started, first_new) = (workflow.is_initialized(), workflow.indexes().end);
        self.add_jobs(workflow_id, jobs, sets)?;
        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        if has_started {
            (first_new..workflow.indexes().end).for_each(|index| workflow.requeue(index));
            workflow.settle();
            workflow.note_added(first_new, &mut self.output);
        }
        Ok(())
    }
}

impl Workflow {
    /// Returns whether that is a change.
    pub fn set_open(&mut self, is_open: bool, output: &mut Output) -> bool {
        let is_change = std::mem::replace(&mut self.settings.open, is_open) != is_open;
        if is_change {
            self.batch.is_dirty = true;
            self.batch.is_reopened_or_closed = true;
            output.changes.push(Change::Open(self.id, is_open));
        }
        is_change
    }

    /// The jobs from this index on have joined a run for the first time.
    pub fn note_added(&self, first: u32, output: &mut Output) {
        if let Some(last) = self.indexes().last().filter(|&last| first <= last) {
            let (first, last) = (self.graph.id_of(first), self.graph.id_of(last));
            output.transitions.push(JobTransition { workflow_id: self.id, stage: Stage::Added, first, last });
        }
    }

    /// The runs of jobs that these changes put in the queue, whether or not they have left it again.
    pub fn queued_by<'a>(&self, changes: &'a [Change]) -> impl Iterator<Item = JobTransition> + use<'a> {
        let workflow_id = self.id;
        let transition =
            move |first: JobId, last: JobId| JobTransition { workflow_id, stage: Stage::Queued, first, last };
        changes.iter().filter_map(move |change| match change {
            Change::Jobs { first, last, state }
                if state.ready_at.is_some()
                    && matches!(state.status, JobStatus::Ready | JobStatus::Pending) =>
            {
                Some(transition(*first, *last))
            }
            _ => None,
        })
    }
}
