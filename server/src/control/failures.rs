//! After a failed commit: loading the engine again, and parking the workflows whose progress cannot be stored.
//!
//! A parked workflow is paused and out of the engine, so the others go on. The next command on it tries again.

use std::collections::{BTreeMap, BTreeSet};

use weft_engine::{Change, Engine, Output, StoredWorker};
use weft_model::{
    Millis, WorkerId, WorkflowId,
    protocol::{ReleaseReason, ToWorker},
};
use weft_store::{Store, StoreError};

use super::connections::Connections;
use crate::{AppState, now};

#[derive(Default)]
pub(super) struct Parked {
    /// In words for a user.
    reasons: BTreeMap<WorkflowId, String>,
    /// Those that the store has not been told of.
    unrecorded: Vec<WorkflowId>,
}

impl Parked {
    pub fn add(&mut self, workflow: WorkflowId, cause: &StoreError) {
        let reason = format!("workflow {workflow} is paused, because weft cannot keep its record: {cause}");
        tracing::error!("{reason}");
        self.reasons.insert(workflow, reason);
        self.unrecorded.push(workflow);
    }

    pub fn reason(&self, workflow: WorkflowId) -> Option<&str> {
        self.reasons.get(&workflow).map(String::as_str)
    }

    pub fn remove(&mut self, workflow: WorkflowId) {
        self.reasons.remove(&workflow);
    }

    /// The database may be too damaged to take this, and the workflow is parked all the same.
    async fn record(&mut self, app: &AppState) {
        for workflow in std::mem::take(&mut self.unrecorded) {
            let Some(reason) = self.reason(workflow) else { continue };
            if let Err(error) = app.store.park(workflow, reason, now()).await {
                tracing::warn!("cannot record that workflow {workflow} is paused: {error}");
            }
            app.updates.publish(workflow, Vec::new());
        }
    }

    /// Ends the worker's time with parked workflows. Their jobs are killed, since no result could be stored.
    fn dismiss(&self, worker: &mut StoredWorker, connections: &Connections) {
        let is_dedicated = worker.profile.workflow_id.is_some();
        worker.registrations.retain(|registration| {
            let Some(reason) = self.reason(registration.workflow_id) else { return true };
            let message = match is_dedicated {
                true => ToWorker::Refused { reason: reason.to_owned() },
                false => ToWorker::Release {
                    workflow_id: registration.workflow_id,
                    reason: ReleaseReason::Canceled,
                },
            };
            connections.send(worker.id, message);
            false
        });
    }
}

/// An engine that is level with the store. No worker gets an id up to `last_given`.
pub(super) async fn restore(
    app: &AppState,
    connections: &mut Connections,
    parked: &mut Parked,
    last_given: WorkerId,
) -> Result<Engine, StoreError> {
    let store = app.store.begin().await?;
    let (workers, last_stored) = store.load_workers().await?;
    let mut active: BTreeSet<_> = workers
        .iter()
        .flat_map(|worker| &worker.registrations)
        .map(|registration| registration.workflow_id)
        .collect();
    if !app.options.no_worker {
        active.extend(store.workflows_on_server().await?);
    }
    active.retain(|&workflow| parked.reason(workflow).is_none());
    let mut loaders = Vec::new();
    for workflow in active {
        match store.load_workflow(workflow, now()).await {
            Ok(loader) => loaders.push(loader),
            Err(error) if error.is_passing() => return Err(error),
            Err(error) => parked.add(workflow, &error),
        }
    }
    drop(store);

    let lease_ms =
        Millis::try_from(app.options.lease.as_millis()).unwrap_or(Millis::MAX).min(Millis::MAX / 4);
    let mut engine = Engine::new(now(), lease_ms, last_stored.max(last_given));
    let mut dead: BTreeSet<_> = workers
        .iter()
        .filter(|worker| worker.is_embedded || app.is_ended_run(&worker.profile))
        .map(|worker| worker.id)
        .collect();
    for mut worker in workers {
        parked.dismiss(&mut worker, connections);
        engine.load_worker(worker);
    }
    parked.record(app).await;
    loaders.into_iter().for_each(|loader| engine.load_workflow(loader));
    connections.forget_workers(|worker_id| engine.knows(worker_id));
    for (worker_id, connection) in connections.identified() {
        dead.remove(&worker_id);
        engine.set_connected(worker_id, true);
        if connection.is_draining {
            engine.drain(worker_id);
        }
    }
    dead.into_iter().for_each(|worker_id| engine.declare_lost(worker_id));
    Ok(engine)
}

/// The workflows whose own part of a batch the store refuses for good. Each part is tried and undone.
pub(super) async fn blame(
    store: &Store,
    engine: &Engine,
    output: &Output,
) -> Result<Vec<(WorkflowId, StoreError)>, StoreError> {
    let mut parts = BTreeMap::<WorkflowId, Vec<Change>>::new();
    for change in &output.changes {
        if let Some(workflow) = engine.workflow_of(change) {
            parts.entry(workflow).or_default().push(change.clone());
        }
    }
    let mut culprits = Vec::new();
    for (workflow, changes) in parts {
        let dispatches =
            output.dispatches().filter(|it| it.attempt.workflow_id == workflow).cloned().collect();
        match store.begin().await?.store_changes(now(), &changes, dispatches).await {
            Ok(_) => {}
            Err(error) if error.is_passing() => return Err(error),
            Err(error) => culprits.push((workflow, error)),
        }
    }
    Ok(culprits)
}
