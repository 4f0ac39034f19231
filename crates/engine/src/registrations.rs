//! A worker's time with a workflow: joining it, running its actions, and being released.

use std::collections::BTreeMap;

use serde_json::json;
use weft_model::{
    ActionId, Millis, WorkerId, WorkflowId,
    actions::Trigger,
    protocol::{Folders, IdlePolicy, ReleaseReason, ToWorker, WorkflowContext},
};

use crate::{Change, Effect, Engine, WorkflowEvent, actions::Action, workers::Worker, workflow::Workflow};

#[derive(Clone, Debug, PartialEq)]
pub struct StoredRegistration {
    pub workflow_id: WorkflowId,
    pub folders: Folders,
    /// The actions that the worker was given, and whether it has finished each.
    pub action_runs: BTreeMap<ActionId, bool>,
}

pub(crate) struct Registration {
    pub stored: StoredRegistration,
    pub held: u32,
    pub last_busy: Millis,
    /// Its release is decided, and waits only for its jobs and its last actions.
    pub leaving: Option<ReleaseReason>,
}

impl Registration {
    pub fn new(stored: StoredRegistration, now: Millis) -> Self {
        Self { stored, held: 0, last_busy: now, leaving: None }
    }

    pub fn running_action(&self) -> Option<ActionId> {
        self.stored.action_runs.iter().find(|(_, is_done)| !**is_done).map(|(&action_id, _)| action_id)
    }

    pub fn takes_jobs(&self) -> bool {
        self.leaving.is_none() && self.running_action().is_none()
    }

    /// The action that this worker runs next. Those for its own departure come only when it leaves.
    fn next_action<'a>(&self, workflow: &'a Workflow, is_leaving: bool) -> Option<&'a Action> {
        (workflow.actions.iter())
            .filter(|action| {
                action.wants_worker() && is_leaving == (action.stored.trigger == Trigger::OnWorkerComplete)
            })
            .filter(|action| {
                !(action.stored.is_persistent && self.stored.action_runs.contains_key(&action.stored.id))
            })
            .min_by_key(|action| match action.stored.trigger {
                Trigger::OnWorkflowStart => 0,
                Trigger::OnWorkerStart => 1,
                Trigger::OnWorkflowComplete => 3,
                _ => 2,
            })
    }
}

impl Workflow {
    fn has_work_for_a_worker(&self) -> bool {
        !self.is_over() || self.is_held_by_action() || !self.detached.orphans.is_empty()
    }

    fn end_reason(&self) -> ReleaseReason {
        if self.run.is_canceled { ReleaseReason::Canceled } else { ReleaseReason::Complete }
    }
}

impl Engine {
    /// Tells a worker that has just connected what it serves.
    pub(crate) fn resume_registrations(&mut self, worker_id: WorkerId, running_actions: &[ActionId]) {
        let worker = &self.workers[&worker_id];
        let registrations: Vec<_> = worker
            .registrations
            .iter()
            .map(|(&id, registration)| (id, registration.running_action()))
            .collect();
        if let (Some(workflow_id), true) = (worker.profile.workflow_id, registrations.is_empty()) {
            let workflow = &self.workflows[&workflow_id];
            if workflow.has_work_for_a_worker() || workflow.settings.compute_node_ignore_workflow_completion {
                self.begin_registration(
                    worker_id,
                    workflow_id,
                    worker.profile.folders.clone().unwrap_or_default(),
                );
            } else {
                self.send(worker_id, ToWorker::Release { workflow_id, reason: workflow.end_reason() });
            }
        }
        for (workflow_id, running) in registrations {
            self.serve(worker_id, workflow_id);
            if let Some(action_id) = running.filter(|action_id| !running_actions.contains(action_id)) {
                let error = "the connection to its worker broke, so it may not have run".to_owned();
                self.action_done(worker_id, action_id, Some(error));
            }
        }
    }

    pub(crate) fn engage_own_worker(&mut self, workflow_id: WorkflowId) {
        let workflow = &self.workflows[&workflow_id];
        if let Some(worker_id) = self.own_worker
            && let Some(placement) = workflow.run.placement.as_ref().filter(|placement| placement.on_server)
            && !workflow.workers.contains(&worker_id)
            && !self.workers[&worker_id].is_draining
            && workflow.is_initialized()
            && workflow.has_work_for_a_worker()
        {
            self.begin_registration(worker_id, workflow_id, placement.folders.clone());
        }
    }

    fn begin_registration(&mut self, worker_id: WorkerId, workflow_id: WorkflowId, folders: Folders) {
        let registration = StoredRegistration { workflow_id, folders, action_runs: BTreeMap::new() };
        self.output.changes.push(Change::Registration { worker_id, registration: registration.clone() });
        if let Some(worker) = self.workers.get_mut(&worker_id) {
            worker.registrations.insert(workflow_id, Registration::new(registration, self.now));
        }
        self.touched_workers.insert(worker_id);
        let workflow = self.touch_loaded(workflow_id);
        workflow.workers.insert(worker_id);
        workflow.batch.events.push(WorkflowEvent::WorkerStarted(worker_id));
        self.serve(worker_id, workflow_id);
    }

    pub(crate) fn serve(&mut self, worker_id: WorkerId, workflow_id: WorkflowId) {
        let workflow = &self.workflows[&workflow_id];
        let context = WorkflowContext {
            workflow_id,
            run_id: workflow.run.run_id,
            folders: self.workers[&worker_id].registrations[&workflow_id].stored.folders.clone(),
            submission_directory: workflow.submission_directory.clone(),
            settings: workflow.settings.clone(),
        };
        self.send(worker_id, ToWorker::Serve(context.into()));
    }

    /// The worker must hold none of the workflow's jobs.
    pub(crate) fn end_registration(&mut self, worker_id: WorkerId, workflow_id: WorkflowId) {
        let registration =
            self.workers.get(&worker_id).and_then(|worker| worker.registrations.get(&workflow_id));
        match registration.and_then(Registration::running_action) {
            Some(action_id) if self.workflows[&workflow_id].run.is_canceled => {
                self.action_interrupted(worker_id, action_id)
            }
            Some(action_id) => {
                let error = "its worker went away, so it may not have run to its end".to_owned();
                self.action_done(worker_id, action_id, Some(error));
            }
            None => {}
        }
        if let Some(worker) = self.workers.get_mut(&worker_id) {
            worker.registrations.remove(&workflow_id);
            worker.streak = None;
        }
        let workflow = self.touch_loaded(workflow_id);
        workflow.workers.remove(&worker_id);
        workflow.batch.events.push(WorkflowEvent::WorkerStopped(worker_id));
        workflow.batch.is_dirty = true;
        self.output.changes.push(Change::RegistrationEnded { worker_id, workflow_id });
    }

    pub(crate) fn start_due_actions(&mut self, worker_id: WorkerId) {
        let Some(worker) = self.workers.get(&worker_id).filter(|it| it.is_connected && !it.is_draining)
        else {
            return;
        };
        let runs_actions = !worker.profile.only_ends_orphans;
        let due: Vec<_> = (worker
            .registrations
            .iter()
            .filter(|(_, registration)| runs_actions && registration.takes_jobs()))
        .filter_map(|(id, registration)| {
            let workflow = &self.workflows[id];
            let action = registration.next_action(workflow, false)?;
            // Nobody sets up for a workflow that is still being set up, or that is paused.
            let waits = action.stored.trigger != Trigger::OnWorkflowStart
                && workflow.actions.iter().any(|other| other.running_on.is_some());
            (!waits && !workflow.run.is_paused).then_some((*id, action.stored.id))
        })
        .collect();
        for (workflow_id, action_id) in due {
            self.start_action(worker_id, workflow_id, action_id);
        }
    }

    /// The action is marked before it runs, so a crash never repeats it.
    fn start_action(&mut self, worker_id: WorkerId, workflow_id: WorkflowId, action_id: ActionId) {
        let workflow = self.touch_loaded(workflow_id);
        let Some(action) = workflow.actions.iter_mut().find(|action| action.stored.id == action_id) else {
            return;
        };
        let is_used_up = !action.stored.is_persistent;
        if is_used_up {
            (action.stored.is_executed, action.running_on) = (true, Some(worker_id));
        }
        let commands = action.commands().unwrap_or_default().to_vec();
        self.output.changes.push(Change::ActionExecuted { action_id, worker_id, is_used_up });
        self.output.effects.push(Effect::RunAction { worker_id, workflow_id, action_id, commands });
        self.note_action_run(worker_id, workflow_id, action_id, false);
    }

    /// A failed action is recorded, and holds nothing up.
    pub fn action_done(&mut self, worker_id: WorkerId, action_id: ActionId, error: Option<String>) {
        let category = if error.is_some() { "action_failed" } else { "action_completed" };
        self.close_action(worker_id, action_id, category, error);
    }

    /// An action that was stopped in good order is due again, unless it was for that worker alone.
    pub fn action_interrupted(&mut self, worker_id: WorkerId, action_id: ActionId) {
        let closed = self.close_action(worker_id, action_id, "action_interrupted", None);
        let workflow = closed.and_then(|workflow_id| self.workflows.get_mut(&workflow_id));
        let mut actions = workflow.into_iter().flat_map(|workflow| &mut workflow.actions);
        if let Some(action) = actions.find(|action| action.stored.id == action_id)
            && !action.stored.is_persistent
            && action.stored.trigger != Trigger::OnWorkerComplete
        {
            action.arm(&mut self.output);
        }
    }

    /// Gives the action's workflow, if the worker was running it.
    fn close_action(
        &mut self,
        worker_id: WorkerId,
        action_id: ActionId,
        category: &str,
        message: Option<String>,
    ) -> Option<WorkflowId> {
        let registrations = &self.workers.get(&worker_id)?.registrations;
        let (&workflow_id, _) = registrations
            .iter()
            .find(|(_, registration)| registration.running_action() == Some(action_id))?;
        self.note_action_run(worker_id, workflow_id, action_id, true);
        let workflow = self.touch_loaded(workflow_id);
        workflow.batch.is_dirty = true;
        let action = workflow.actions.iter_mut().find(|action| action.stored.id == action_id);
        let trigger = action.map(|action| {
            action.running_on = None;
            action.stored.trigger
        });
        let data = json!({
            "category": category, "action_id": action_id, "trigger_type": trigger,
            "compute_node_id": worker_id, "message": message,
        });
        self.output.changes.push(Change::Event(workflow_id, data));
        Some(workflow_id)
    }

    fn note_action_run(
        &mut self,
        worker_id: WorkerId,
        workflow_id: WorkflowId,
        action_id: ActionId,
        is_done: bool,
    ) {
        if let Some(registration) =
            self.workers.get_mut(&worker_id).and_then(|worker| worker.registrations.get_mut(&workflow_id))
        {
            registration.stored.action_runs.insert(action_id, is_done);
            registration.last_busy = self.now;
            self.output
                .changes
                .push(Change::Registration { worker_id, registration: registration.stored.clone() });
        }
    }

    pub(crate) fn release_if_done(&mut self, worker_id: WorkerId) {
        let Some(worker) = self.workers.get(&worker_id).filter(|worker| worker.is_connected) else { return };
        let idle = worker.registrations.iter().filter(|(_, registration)| registration.held == 0);
        for workflow_id in idle.map(|(&id, _)| id).collect::<Vec<_>>() {
            let (worker, workflow) = (&self.workers[&worker_id], &self.workflows[&workflow_id]);
            let registration = &worker.registrations[&workflow_id];
            // A canceled workflow does not wait for its setup, only for the worker's own last actions.
            if registration.running_action().is_some()
                && (registration.leaving.is_some() || !workflow.run.is_canceled)
            {
                continue;
            }
            let farewell =
                registration.next_action(workflow, true).filter(|_| registration.running_action().is_none());
            let farewell =
                farewell.filter(|_| !worker.profile.only_ends_orphans).map(|action| action.stored.id);
            match (
                registration.leaving.map_or_else(|| verdict(worker, workflow, self.now), Verdict::Release),
                farewell,
            ) {
                (Verdict::Stay, _) => {}
                (Verdict::StayUntil(moment), _) => self.wake_at(moment),
                (Verdict::Release(reason), Some(action_id)) => {
                    let registrations =
                        self.workers.get_mut(&worker_id).map(|worker| &mut worker.registrations);
                    registrations
                        .and_then(|registrations| registrations.get_mut(&workflow_id))
                        .into_iter()
                        .for_each(|registration| {
                            registration.leaving = Some(reason);
                        });
                    self.start_action(worker_id, workflow_id, action_id);
                }
                (Verdict::Release(reason), None) => {
                    self.end_registration(worker_id, workflow_id);
                    self.send(worker_id, ToWorker::Release { workflow_id, reason });
                }
            }
        }
    }
}

enum Verdict {
    Stay,
    StayUntil(Millis),
    Release(ReleaseReason),
}

/// What becomes of a worker that has nothing to do for a workflow.
fn verdict(worker: &Worker, workflow: &Workflow, now: Millis) -> Verdict {
    let registration = &worker.registrations[&workflow.id];
    let is_own = worker.profile.workflow_id.is_none();
    let stays_on =
        workflow.settings.compute_node_ignore_workflow_completion && !workflow.run.is_canceled && !is_own;
    if worker.is_draining || worker.profile.only_ends_orphans {
        return Verdict::Release(ReleaseReason::Drained);
    }
    if workflow.is_over() && !stays_on {
        let has_action_to_run = workflow.actions.iter().any(|action| {
            action.wants_worker()
                && !action.stored.is_persistent
                && action.stored.trigger != Trigger::OnWorkerComplete
        });
        let may_go = !has_action_to_run || workflow.run.is_paused;
        return if may_go { Verdict::Release(workflow.end_reason()) } else { Verdict::Stay };
    }
    if is_own {
        let placement = workflow.run.placement.as_ref();
        let is_wanted = placement.is_some_and(|it| it.on_server && it.folders == registration.stored.folders);
        return if is_wanted { Verdict::Stay } else { Verdict::Release(ReleaseReason::Idle) };
    }
    if workflow.next_retry().is_some() || workflow.is_held_by_action() {
        return Verdict::Stay;
    }
    let idle_ms = Millis::try_from(workflow.settings.compute_node_wait_for_new_jobs_seconds)
        .map_or(Millis::MAX, |seconds| seconds.saturating_mul(1000));
    let idle_until = registration.last_busy.saturating_add(idle_ms);
    match worker.profile.idle_policy {
        IdlePolicy::Persistent => Verdict::Stay,
        IdlePolicy::UntilStuck if !workflow.is_over() => {
            // A queue that has just changed has yet to be offered to every worker.
            let is_moving = workflow.batch.is_dirty || workflow.classes.waiting_changed;
            let is_held = workflow.run.is_paused || workflow.settings.open;
            let is_stuck = workflow.holdings.is_empty() && !is_held && !is_moving;
            if is_stuck { Verdict::Release(ReleaseReason::Stuck) } else { Verdict::Stay }
        }
        _ if idle_ms == 0 => Verdict::Stay,
        _ if now < idle_until => Verdict::StayUntil(idle_until),
        _ if workflow.is_over() => Verdict::Release(ReleaseReason::Complete),
        _ => Verdict::Release(ReleaseReason::Idle),
    }
}
