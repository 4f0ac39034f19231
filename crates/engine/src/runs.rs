//! Starting a run: which jobs it takes up, and which actions it arms.

use serde_json::json;
use weft_model::{
    JobId, JobStatus, WorkflowId,
    actions::{ActionWork, Trigger},
    control::RerunCause,
};

use crate::{
    Change, Engine, Output, Raise, Refusal, WorkflowEvent, actions::Action, graph::Index, workflow::Workflow,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunKind {
    /// Every job, from scratch.
    Initialize,
    /// What changed or was cut short, and what depends on that. Failed and canceled jobs stay as they are.
    Reinitialize,
    /// The same, and the failed and canceled jobs too.
    Rerun,
}

/// A job that a new run takes up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chosen {
    pub job_id: JobId,
    pub status: JobStatus,
    pub cause: RerunCause,
    /// For [`RerunCause::Upstream`]: a dependency that runs again.
    pub upstream: Option<JobId>,
}

/// For each job, why it runs and because of which dependency.
type Causes = Vec<Option<(RerunCause, Option<Index>)>>;

impl Engine {
    /// The jobs, in id order, that [`Self::start_run`] would take up. `changed` is what the store found.
    pub fn preview_run(
        &self,
        workflow_id: WorkflowId,
        kind: RunKind,
        changed: &[(JobId, RerunCause)],
    ) -> Result<impl Iterator<Item = Chosen> + use<'_>, Refusal> {
        let workflow = self.workflow(workflow_id)?;
        Ok(workflow.indexes().zip(workflow.causes(kind, changed)).filter_map(|(index, cause)| {
            let (cause, upstream) = cause?;
            let upstream = upstream.map(|index| workflow.graph.id_of(index));
            Some(Chosen {
                job_id: workflow.graph.id_of(index),
                status: workflow.job(index).status,
                cause,
                upstream,
            })
        }))
    }

    /// Starts the next run. With `keeps_run_id`, it goes on under the present run's id.
    pub fn start_run(
        &mut self,
        workflow_id: WorkflowId,
        kind: RunKind,
        changed: &[(JobId, RerunCause)],
        keeps_run_id: bool,
        user: &str,
    ) -> Result<(), Refusal> {
        let workflow = self.touch_at_rest(workflow_id)?;
        let is_first = kind == RunKind::Initialize || !workflow.is_initialized();
        let causes = workflow.causes(kind, changed);
        let chosen: Vec<_> = workflow.indexes().filter(|&index| causes[index as usize].is_some()).collect();
        for &index in &chosen {
            workflow.uninitialize(index);
            if kind == RunKind::Initialize {
                workflow.reclassify(index, Raise::default());
            }
        }
        workflow.measure_paths();
        workflow.open_run(!keeps_run_id);
        chosen.iter().for_each(|&index| workflow.requeue(index));
        workflow.settle();
        let (user_name, run_id) = (user.to_owned(), workflow.run.run_id);
        workflow.batch.events.push(match kind {
            RunKind::Initialize => WorkflowEvent::Initialized { user: user_name },
            _ => WorkflowEvent::Reinitialized { user: user_name },
        });

        let workflow = self.workflows.get_mut(&workflow_id).expect("it was just touched");
        workflow.arm_actions(is_first, &chosen, &mut self.output);
        if is_first {
            workflow.note_added(0, &mut self.output);
        }
        self.forget_action_runs(workflow_id);
        self.serve_again(workflow_id);
        let action = match kind {
            RunKind::Initialize => "initialize_workflow",
            RunKind::Reinitialize => "reinitialize_workflow",
            RunKind::Rerun => "rerun_workflow",
        };
        self.record_user_action(
            workflow_id,
            user,
            json!({"action": action, "run_id": run_id, "job_count": chosen.len()}),
        );
        Ok(())
    }

    /// Adds one to the run id, and touches no job unless `force` has to stop some.
    pub fn reset_status(&mut self, workflow_id: WorkflowId, force: bool, user: &str) -> Result<(), Refusal> {
        self.workflow(workflow_id)?;
        if force {
            self.abandon_active_jobs(workflow_id);
        }
        let workflow = self.touch_at_rest(workflow_id)?;
        workflow.open_run(true);
        workflow.settle();
        self.serve_again(workflow_id);
        self.record_user_action(workflow_id, user, json!({"action": "reset_workflow_status"}));
        Ok(())
    }

    /// Makes every job uninitialized, or the unsuccessful ones and all that is downstream of them. Active
    /// jobs are killed. Returns how many were chosen, without those downstream.
    pub fn reset_jobs(
        &mut self,
        workflow_id: WorkflowId,
        failed_only: bool,
        user: &str,
    ) -> Result<u64, Refusal> {
        self.workflow(workflow_id)?;
        if !failed_only {
            self.abandon_active_jobs(workflow_id);
        }
        let workflow = self.touch_loaded(workflow_id);
        let is_wanted = |status: JobStatus| {
            !failed_only || status.is_unsuccessful() || status == JobStatus::PendingFailed
        };
        let is_chosen = |index| is_wanted(workflow.job(index).status) && !workflow.graph.is_removed(index);
        let mut is_reset: Vec<_> = workflow.indexes().map(is_chosen).collect();
        let chosen: Vec<_> = workflow.indexes().filter(|&index| is_reset[index as usize]).collect();
        let count = chosen.len() as u64;
        workflow.graph.walk_downstream(chosen, |index, _| {
            let status = workflow.job(index).status;
            !status.is_active()
                && status != JobStatus::Disabled
                && !std::mem::replace(&mut is_reset[index as usize], true)
        });
        workflow
            .indexes()
            .filter(|&index| is_reset[index as usize])
            .for_each(|index| workflow.uninitialize(index));
        workflow.settle();
        workflow.batch.is_dirty = true;
        let data = json!({"action": "reset_job_status", "failed_only": failed_only, "job_count": count});
        self.record_user_action(workflow_id, user, data);
        Ok(count)
    }

    fn touch_at_rest(&mut self, workflow_id: WorkflowId) -> Result<&mut Workflow, Refusal> {
        let workflow = self.touch(workflow_id)?;
        match workflow.holdings.len() as u64 {
            0 => Ok(workflow),
            active => Err(Refusal::JobsActive(active)),
        }
    }

    /// Workers that stay for the new run do their own setup again.
    fn forget_action_runs(&mut self, workflow_id: WorkflowId) {
        for (&worker_id, worker) in &mut self.workers {
            if let Some(registration) = worker.registrations.get_mut(&workflow_id) {
                registration.stored.action_runs.retain(|_, is_done| !*is_done);
                self.output
                    .changes
                    .push(Change::Registration { worker_id, registration: registration.stored.clone() });
            }
        }
    }
}

impl Workflow {
    fn causes(&self, kind: RunKind, changed: &[(JobId, RerunCause)]) -> Causes {
        let own_cause = |status| match status {
            JobStatus::Disabled => None,
            _ if kind == RunKind::Initialize => Some(RerunCause::NotRun),
            JobStatus::Completed => None,
            JobStatus::Failed | JobStatus::Canceled if kind == RunKind::Reinitialize => None,
            JobStatus::Failed | JobStatus::Canceled | JobStatus::Terminated | JobStatus::PendingFailed => {
                Some(RerunCause::Unsuccessful)
            }
            _ => Some(RerunCause::NotRun),
        };
        let mut causes: Causes = self.jobs.iter().map(|job| Some((own_cause(job.status)?, None))).collect();
        if kind == RunKind::Initialize {
            return causes;
        }
        for &(job_id, cause) in changed {
            if let Some(index) =
                self.graph.index_of(job_id).filter(|&index| self.job(index).status.is_finished())
            {
                causes[index as usize].get_or_insert((cause, None));
            }
        }
        let starts = self.indexes().filter(|&index| causes[index as usize].is_some()).collect();
        self.graph.walk_downstream(starts, |index, upstream| {
            let is_new = causes[index as usize].is_none() && self.job(index).status != JobStatus::Disabled;
            if is_new || self.was_canceled_by_dependency(index) {
                causes[index as usize] = Some((RerunCause::Upstream, Some(upstream)));
            }
            is_new
        });
        causes
    }

    fn open_run(&mut self, takes_new_id: bool) {
        (self.run.is_canceled, self.run.is_paused) = (false, false);
        (self.run.started_at, self.run.finished_at) = (None, None);
        self.batch.is_dirty = true;
        if !takes_new_id {
            return;
        }
        self.run.run_id += 1;
        for index in self.indexes() {
            let job = self.job(index);
            if !job.has_result && (job.attempt_id, job.is_attempt_spent) != (1, false) {
                let job = self.edit(index);
                (job.attempt_id, job.is_attempt_spent) = (1, false);
            }
        }
    }

    fn arm_actions(&mut self, is_first_run: bool, chosen: &[Index], output: &mut Output) {
        self.actions.retain(|action| !action.stored.is_recovery);
        output.changes.push(Change::RecoveryActionsDropped(self.id));
        for position in 0..self.actions.len() {
            let action = &self.actions[position];
            let is_armed = match action.stored.trigger {
                _ if is_first_run => true,
                Trigger::OnJobsReady | Trigger::OnJobsComplete => action.unfinished > 0,
                Trigger::OnWorkflowStart => self.needs_nodes_of(action, chosen),
                Trigger::OnWorkflowComplete | Trigger::OnWorkerStart | Trigger::OnWorkerComplete => true,
            };
            if is_armed {
                self.actions[position].arm(output);
            }
        }
    }

    /// Whether a job of the new run would go without nodes unless this start action fires again.
    fn needs_nodes_of(&self, action: &Action, chosen: &[Index]) -> bool {
        let ActionWork::ScheduleNodes(request) = &action.stored.work else { return false };
        let has_nodes_of_its_own = |index: Index| {
            self.actions.iter().any(|other| {
                other.stored.trigger == Trigger::OnJobsReady
                    && other.commands().is_none()
                    && other.stored.job_ids.contains(self.graph.id_of(index).0)
            })
        };
        chosen.iter().any(|&index| {
            let bound_to = self.class_of(index).key.needs.scheduler_id;
            (bound_to.is_none() || bound_to == request.scheduler_id) && !has_nodes_of_its_own(index)
        })
    }
}
