//! Workers coming and going: hellos, leases, and what becomes of the jobs of one that is lost.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;
use weft_model::{
    AllocationId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, Usage},
    control::Placement,
    protocol::{Hello, IdlePolicy, StopReason, ToWorker, WorkerProfile},
};

use crate::{
    Change, Effect, Engine, Holding, Refusal, WorkflowEvent, backlog::Streak, capacity::Capacity,
    graph::Index, registrations::Registration, results::Loss,
};

pub(crate) struct Worker {
    pub session: String,
    pub profile: WorkerProfile,
    pub is_embedded: bool,
    pub is_connected: bool,
    pub is_draining: bool,
    /// Its lease has run out, but it is in an allocation, where only Slurm can say that it is dead.
    pub is_silent: bool,
    pub last_heard: Millis,
    pub registrations: BTreeMap<WorkflowId, Registration>,
    pub capacity: Capacity,
    pub streak: Option<Streak>,
    /// Only a runner that claims jobs names one.
    pub max_runtime_seconds: Option<u64>,
}

impl Worker {
    pub fn new(session: String, profile: WorkerProfile, is_embedded: bool, now: Millis) -> Self {
        Self {
            capacity: Capacity::new(&profile),
            session,
            profile,
            is_embedded,
            is_connected: false,
            is_draining: false,
            is_silent: false,
            last_heard: now,
            registrations: BTreeMap::new(),
            streak: None,
            max_runtime_seconds: None,
        }
    }
}

impl Engine {
    /// Takes a worker on, or back. The workflow that it names must be loaded.
    pub fn hello(&mut self, hello: Hello, is_embedded: bool) -> Result<WorkerId, Refusal> {
        let Hello { session, profile, holding, running_actions, .. } = hello;
        if let Some(workflow_id) = profile.workflow_id {
            self.workflow(workflow_id)?;
        }
        let is_same = |it: &Worker| it.session == session && it.profile.workflow_id == profile.workflow_id;
        let known = self.workers.iter().find(|(_, worker)| is_same(worker)).map(|(&id, _)| id);
        let worker_id = known.unwrap_or_else(|| self.enrol(session, profile, is_embedded));
        self.set_connected(worker_id, true);
        self.send(worker_id, ToWorker::Welcome { worker_id, lease_ms: self.lease_ms.unsigned_abs() });
        self.resume_registrations(worker_id, &running_actions);
        let holding = self.reclaim_detached(worker_id, holding);
        self.compare_holdings(worker_id, holding);
        Ok(worker_id)
    }

    /// Returns the first. Runners and imported records take their ids here too, so that none is given twice.
    pub fn reserve_worker_ids(&mut self, count: u32) -> WorkerId {
        let first = WorkerId(self.last_worker_id.0 + 1);
        self.last_worker_id.0 += i64::from(count);
        first
    }

    fn enrol(&mut self, session: String, profile: WorkerProfile, is_embedded: bool) -> WorkerId {
        let worker_id = self.reserve_worker_ids(1);
        match (profile.workflow_id, &profile.folders) {
            (None, _) => self.own_worker = Some(worker_id),
            // This is `weft run`: the workflow now runs here, and no longer on the server's own worker.
            (Some(workflow_id), Some(folders)) if profile.idle_policy == IdlePolicy::UntilStuck => {
                let workflow = self.touch_loaded(workflow_id);
                workflow.run.placement = Some(Placement { folders: folders.clone(), on_server: false });
                workflow.batch.is_dirty = true;
            }
            _ => {}
        }
        self.workers.insert(worker_id, Worker::new(session.clone(), profile.clone(), is_embedded, self.now));
        self.output.changes.push(Change::WorkerJoined {
            worker_id,
            session,
            is_embedded,
            profile: profile.into(),
        });
        worker_id
    }

    /// Settles the difference between what a returning worker has and what it is thought to have.
    fn compare_holdings(&mut self, worker_id: WorkerId, mut claimed: BTreeSet<Attempt>) {
        for (workflow_id, index) in self.jobs_on(worker_id) {
            let workflow = &self.workflows[&workflow_id];
            let attempt = workflow.attempt_of(index);
            if !claimed.remove(&attempt) {
                let never_started = workflow.job(index).status == JobStatus::Pending;
                if self.leave_for_adoption(workflow_id, index) {
                    continue;
                }
                self.take_back(
                    workflow_id,
                    index,
                    if never_started { Loss::Undelivered } else { Loss::Blameless },
                );
            } else if let Some(reason) = workflow.holdings[&index].stop {
                self.send(worker_id, ToWorker::Stop { attempts: vec![attempt], reason });
            }
        }
        let attempts: Vec<_> =
            claimed.into_iter().filter(|&attempt| !self.adopt(worker_id, attempt)).collect();
        if !attempts.is_empty() {
            self.send(worker_id, ToWorker::Stop { attempts, reason: StopReason::Superseded });
        }
    }

    /// Lets a worker that was given up for lost keep an attempt whose job nobody has taken since.
    fn adopt(&mut self, worker_id: WorkerId, attempt: Attempt) -> bool {
        let worker = &self.workers[&worker_id];
        let workflow = self.workflows.get(&attempt.workflow_id).filter(|it| it.workers.contains(&worker_id));
        let Some((workflow, index)) = workflow.and_then(|it| Some((it, it.index_of_abandoned(attempt)?)))
        else {
            return false;
        };
        let class = workflow.class_of(index);
        let nodes =
            worker.capacity.place(class, false).unwrap_or_else(|| worker.capacity.quietest_nodes(class));
        let holding = Holding { worker_id, nodes, started_at: Some(self.now), stop: None };
        let workflow = self.touch_loaded(attempt.workflow_id);
        workflow.set_status(index, JobStatus::Running);
        workflow.edit(index).losses = workflow.job(index).losses.saturating_sub(1);
        self.hold(attempt.workflow_id, index, holding);
        true
    }

    pub fn knows(&self, worker_id: WorkerId) -> bool {
        self.workers.contains_key(&worker_id)
    }

    /// Renews the worker's lease.
    pub fn heard_from(&mut self, worker_id: WorkerId) {
        if let Some(worker) = self.workers.get_mut(&worker_id) {
            worker.last_heard = self.now;
            if std::mem::take(&mut worker.is_silent) {
                self.wake_at(self.now + self.lease_ms);
            }
        }
    }

    /// A worker without a connection keeps its jobs for as long as its lease lasts, and gets no more.
    pub fn set_connected(&mut self, worker_id: WorkerId, is_connected: bool) {
        let Some(worker) = self.workers.get_mut(&worker_id) else { return };
        worker.is_connected = is_connected;
        self.touched_workers.insert(worker_id);
        if is_connected {
            self.heard_from(worker_id);
            self.wake_at(self.now + self.lease_ms);
            if self.own_worker == Some(worker_id) {
                self.touched_workflows.extend(self.workflows.keys());
            }
        } else if worker.is_embedded || worker.registrations.is_empty() {
            self.remove_worker(worker_id, Loss::Blameless, None);
        }
    }

    pub fn drain(&mut self, worker_id: WorkerId) {
        if let Some(worker) = self.workers.get_mut(&worker_id) {
            worker.is_draining = true;
            self.touched_workers.insert(worker_id);
        }
    }

    pub fn goodbye(&mut self, worker_id: WorkerId, usage: Usage, sample_count: u64) {
        self.remove_worker(worker_id, Loss::Blameless, Some((usage, sample_count)));
    }

    /// For a worker that is known to be dead, such as one that was part of the last server.
    pub fn declare_lost(&mut self, worker_id: WorkerId) {
        self.remove_worker(worker_id, Loss::Blameless, None);
    }

    /// Slurm has ended the allocation, and with it every step.
    pub fn allocation_ended(&mut self, allocation_id: AllocationId) {
        let inside =
            self.workers.iter().filter(|(_, worker)| worker.profile.allocation_id == Some(allocation_id));
        for worker_id in inside.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.declare_lost(worker_id);
        }
    }

    pub(crate) fn expire_leases(&mut self) {
        for worker_id in self.workers.keys().copied().collect::<Vec<_>>() {
            let Some(worker) = self.workers.get_mut(&worker_id) else { continue };
            let expires_at = worker.last_heard + self.lease_ms;
            if worker.is_embedded || worker.is_silent {
                continue;
            }
            if self.now < expires_at {
                self.wake_at(expires_at);
            } else if worker.profile.slurm_job_id.is_some() && worker.profile.allocation_id.is_some() {
                (worker.is_silent, worker.is_connected) = (true, false);
                let workflow_ids: Vec<_> = worker.registrations.keys().copied().collect();
                self.output.effects.push(Effect::Disconnect(worker_id));
                for workflow_id in workflow_ids {
                    self.touch_loaded(workflow_id).batch.events.push(WorkflowEvent::WorkerSilent(worker_id));
                }
            } else {
                self.remove_worker(worker_id, Loss::Counted, None);
            }
        }
    }

    /// `summary` is there if the worker said goodbye.
    fn remove_worker(&mut self, worker_id: WorkerId, loss: Loss, summary: Option<(Usage, u64)>) {
        let Some(worker) = self.workers.get(&worker_id) else { return };
        let is_lost = summary.is_none() && !worker.registrations.is_empty();
        let registrations: Vec<_> = worker
            .registrations
            .iter()
            .map(|(&workflow_id, registration)| (workflow_id, registration.held))
            .collect();
        let hostname = worker.profile.hostname.clone();
        for (workflow_id, index) in self.jobs_on(worker_id) {
            if !self.leave_for_adoption(workflow_id, index) {
                self.take_back(workflow_id, index, loss);
            }
        }
        for (workflow_id, held) in registrations {
            if is_lost {
                let data = json!({"category": "worker_lost", "compute_node_id": worker_id, "hostname": hostname, "jobs": held});
                self.output.changes.push(Change::Event(workflow_id, data));
            }
            self.end_registration(worker_id, workflow_id);
        }
        self.workers.remove(&worker_id);
        self.own_worker.take_if(|own| *own == worker_id);
        self.output.changes.push(Change::WorkerLeft { worker_id, is_lost, summary });
        self.output.effects.push(Effect::Disconnect(worker_id));
    }

    fn jobs_on(&self, worker_id: WorkerId) -> Vec<(WorkflowId, Index)> {
        (self.workers[&worker_id].capacity.held.iter())
            .filter_map(|(&job_id, held)| {
                Some((held.workflow_id, self.workflows.get(&held.workflow_id)?.graph.index_of(job_id)?))
            })
            .collect()
    }

    pub(crate) fn send(&mut self, worker_id: WorkerId, message: ToWorker) {
        self.output.effects.push(Effect::Send(worker_id, message));
    }
}
