//! What a connected worker may speak of: its workflow, its nodes, and the logs that it was asked for.
//!
//! The engine knows which attempts and actions it holds, and the store which files a job writes.

use std::{
    collections::{BTreeMap, HashSet},
    sync::{Mutex, MutexGuard, PoisonError},
};

use weft_model::{
    AllocationId, WorkflowId, bounds,
    protocol::{FromWorker, Hello, Sample, SampleSubject, ToWorker},
};
use weft_store::{RecordKind, StoreError, slurm::Tracked};

use crate::{
    ApiError, AppState,
    access::{Caller, Principal},
};

/// Beyond this many unanswered requests for a log, the oldest is forgotten.
const MAX_OPEN_REQUESTS: usize = 1024;

pub(crate) struct WorkerScope {
    pub workflow: WorkflowId,
    node_names: HashSet<String>,
    /// The length that each open request asked for, by the request's id.
    log_requests: Mutex<BTreeMap<u64, u64>>,
}

/// A message that no worker of weft's would send.
pub(crate) struct Breach;

impl WorkerScope {
    /// For a caller who may work for the workflow.
    pub async fn admit(
        app: &AppState,
        caller: &Caller,
        workflow: WorkflowId,
        hello: &mut Hello,
    ) -> Result<Self, ApiError> {
        hello.bound().map_err(ApiError::invalid)?;
        hello.holding.retain(|attempt| attempt.workflow_id == workflow);
        // The end of its allocation then ends the connection too.
        if let [own] = allocations_of(app, caller).await?[..] {
            hello.profile.allocation_id.get_or_insert(own);
        }
        let profile = &hello.profile;
        if let Some(id) = profile.allocation_id {
            let allocation = unless_absent(app.store.allocation(id).await)?;
            let allocation =
                allocation.filter(|found| found.record.workflow_id == workflow).ok_or_else(|| {
                    ApiError::invalid(format!(
                        "workflow {workflow} has no allocation {id}; correct --allocation-id"
                    ))
                })?;
            check_allocation(app, caller, &allocation).await?;
        }
        // A scheduler may have been deleted since its allocation was submitted.
        if let Some(id) = profile.scheduler_id
            && unless_absent(app.store.workflow_of(RecordKind::SCHEDULER, id).await)?
                .is_some_and(|owner| owner != workflow)
        {
            return Err(ApiError::invalid(format!(
                "workflow {workflow} has no Slurm scheduler {id}; correct --scheduler-id"
            )));
        }
        let node_names = profile.nodes.iter().map(|node| &node.name).chain([&profile.hostname]);
        Ok(Self { workflow, node_names: node_names.cloned().collect(), log_requests: Mutex::default() })
    }

    /// Call it with each message before that is sent.
    pub fn note_sent(&self, message: &ToWorker) {
        if let ToWorker::ReadLog { request_id, length, .. } = message {
            let mut requests = self.log_requests();
            requests.insert(*request_id, *length);
            if requests.len() > MAX_OPEN_REQUESTS {
                requests.pop_first();
            }
        }
    }

    /// The part of the message that is to be heeded, if any.
    pub fn screen(&self, mut message: FromWorker) -> Result<Option<FromWorker>, Breach> {
        let is_within = match &mut message {
            FromWorker::Hello(_) => false,
            FromWorker::Started(starts) => starts.iter().all(|(of, _)| of.workflow_id == self.workflow),
            FromWorker::Finished(reports) => reports.iter().all(|it| it.attempt.workflow_id == self.workflow),
            FromWorker::Returned(attempts) => attempts.iter().all(|of| of.workflow_id == self.workflow),
            FromWorker::Samples(samples) => {
                samples.retain(|sample| self.may_sample(sample));
                true
            }
            FromWorker::ActionDone { error, .. } => {
                error.iter_mut().for_each(bounds::bound_text);
                true
            }
            FromWorker::Log { request_id, chunk } => {
                // It may answer a request of its previous connection, for which nobody waits any more.
                let Some(asked_bytes) = self.log_requests().remove(request_id) else { return Ok(None) };
                match chunk {
                    Ok(given) if given.is_possible(asked_bytes) => {}
                    Ok(_) => *chunk = Err("its worker sent something else than was asked for".to_owned()),
                    Err(problem) => bounds::bound_text(problem),
                }
                true
            }
            FromWorker::Goodbye { usage, sample_count } => {
                usage.bound();
                *sample_count = bounds::bound_sample_count(*sample_count);
                true
            }
            FromWorker::ActionInterrupted(_) | FromWorker::Heartbeat | FromWorker::Draining => true,
        };
        if is_within { Ok(Some(message)) } else { Err(Breach) }
    }

    fn may_sample(&self, sample: &Sample) -> bool {
        sample.is_possible()
            && match &sample.subject {
                SampleSubject::Job(attempt) => attempt.workflow_id == self.workflow,
                SampleSubject::Node { workflow_id, name } => {
                    *workflow_id == self.workflow && self.node_names.contains(name)
                }
            }
    }

    fn log_requests(&self) -> MutexGuard<'_, BTreeMap<u64, u64>> {
        self.log_requests.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A runner may note an allocation of which weft has no record.
pub(crate) async fn check_runners_allocation(
    app: &AppState,
    caller: &Caller,
    id: Option<AllocationId>,
) -> Result<(), ApiError> {
    let Some(id) = id else { return Ok(()) };
    match unless_absent(app.store.allocation(id).await)? {
        Some(allocation) => check_allocation(app, caller, &allocation).await,
        None => Ok(()),
    }
}

/// The dispatcher believes what a worker says of its allocation, and ends workers and Slurm jobs on that word.
async fn check_allocation(app: &AppState, caller: &Caller, allocation: &Tracked) -> Result<(), ApiError> {
    let Tracked { record, tracking } = allocation;
    let is_allowed = match caller.principal() {
        _ if tracking.order.is_none() => true,
        Principal::Person(person) => person.is_admin,
        _ => allocations_of(app, caller).await?.contains(&record.id),
    };
    is_allowed.then_some(()).ok_or_else(|| {
        ApiError::forbidden(format!(
            "weft submitted allocation {}, and only the workers that it starts there may name it",
            record.id
        ))
    })
}

/// Those that the caller's token was issued for.
async fn allocations_of(app: &AppState, caller: &Caller) -> Result<Vec<AllocationId>, StoreError> {
    let Principal::Work(grant) = caller.principal() else { return Ok(Vec::new()) };
    let Some(number) = grant.worker_token() else { return Ok(Vec::new()) };
    app.store.allocations_of_token(grant.workflow(), number).await
}

fn unless_absent<T>(found: Result<T, StoreError>) -> Result<Option<T>, StoreError> {
    match found {
        Err(StoreError::NotFound { .. }) => Ok(None),
        found => found.map(Some),
    }
}
