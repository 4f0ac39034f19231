//! Detached jobs: the cap of each back end, and who follows a job whose worker has gone.
//!
//! Such a job runs on without its worker, so it stays active as an orphan. The next worker that can follow it
//! is assigned the same attempt.

use std::collections::{BTreeMap, BTreeSet};

use weft_model::{
    WorkerId, WorkflowId,
    attempts::Attempt,
    backends::{self, Room},
    protocol::ToWorker,
};

use crate::{
    Dispatch, Effect, Engine, Holding, Refusal, classes::Class, graph::Index, workers::Worker,
    workflow::Workflow,
};

/// The nodes of a job that runs on none of its worker's.
pub(crate) const ELSEWHERE: [u32; 1] = [u32::MAX];

#[derive(Default)]
pub(crate) struct Detached {
    /// Their holdings name the worker that had them last, but are not on its books.
    pub orphans: BTreeSet<Index>,
    /// The held jobs by the back end that their labels name. The workflow's own may change.
    held: BTreeMap<Option<String>, u32>,
}

impl Workflow {
    pub fn may_detach(&self) -> bool {
        self.settings.backend.is_some() || self.classes.names_a_backend
    }

    pub fn backend_of<'a>(&'a self, class: &'a Class) -> Option<&'a str> {
        self.settings.backend_of(&class.key.needs.labels)
    }

    fn named_backend(&self, index: Index) -> Option<String> {
        backends::named_in(&self.class_of(index).key.needs.labels).map(str::to_owned)
    }

    pub fn note_held(&mut self, index: Index) {
        *self.detached.held.entry(self.named_backend(index)).or_default() += 1;
    }

    /// Gives whether it was an orphan.
    pub fn note_let_go(&mut self, index: Index) -> bool {
        self.detached.held.entry(self.named_backend(index)).and_modify(|held| *held = held.saturating_sub(1));
        self.detached.orphans.remove(&index)
    }

    fn jobs_on_backend(&self, name: &str) -> u32 {
        let is_there = |named: &Option<String>| {
            named.as_ref().or(self.settings.backend.as_ref()).is_some_and(|it| it == name)
        };
        self.detached.held.iter().filter(|(named, _)| is_there(named)).map(|(_, held)| held).sum()
    }

    pub fn audit_detached(&self) {
        for (named, &held) in &self.detached.held {
            let jobs = self.holdings.keys().filter(|&&index| self.named_backend(index) == *named);
            assert_eq!(jobs.count(), held as usize, "the count of a back end's jobs is off");
        }
        assert!(self.detached.orphans.iter().all(|index| self.holdings.contains_key(index)));
    }
}

impl Worker {
    fn room<'a>(&self, workflow: &'a Workflow, class: &'a Class) -> Option<(&'a str, Room)> {
        let (name, configured) = (workflow.backend_of(class)?, self.profile.backends.as_ref()?);
        Some((name, Room::of(name, &workflow.settings.backends, configured, self.profile.max_parallel_jobs)))
    }

    /// Whether such a job takes none of the worker's own room.
    pub fn sends_elsewhere(&self, workflow: &Workflow, class: &Class) -> bool {
        self.room(workflow, class).is_some_and(|(_, room)| !room.is_on_this_host)
    }

    pub fn is_backend_full(&self, workflow: &Workflow, class: &Class) -> bool {
        self.room(workflow, class).is_some_and(|(name, room)| workflow.jobs_on_backend(name) >= room.max_jobs)
    }

    /// A job that is out already need not fit.
    fn can_adopt(&self, workflow: &Workflow, index: Index) -> bool {
        let mut wanted = backends::worker_labels(&workflow.class_of(index).key.needs.labels);
        let is_for_it = match self.profile.only_ends_orphans {
            true => workflow.holdings[&index].stop.is_some(),
            false => wanted.all(|label| self.profile.labels.contains(label)),
        };
        self.profile.backends.is_some()
            && self.registrations.get(&workflow.id).is_some_and(|registration| registration.leaving.is_none())
            && is_for_it
    }
}

impl Engine {
    /// The orphans that have been told to stop, each with the worker that had it last.
    pub fn orphans_to_stop(&self, workflow_id: WorkflowId) -> Result<Vec<(WorkerId, Attempt)>, Refusal> {
        let workflow = self.workflow(workflow_id)?;
        let orphans = workflow.detached.orphans.iter().map(|&index| (index, &workflow.holdings[&index]));
        let told = orphans.filter(|(_, holding)| holding.stop.is_some());
        Ok(told.map(|(index, holding)| (holding.worker_id, workflow.attempt_of(index))).collect())
    }

    /// Makes an orphan of a held job, if it is detached.
    pub(crate) fn leave_for_adoption(&mut self, workflow_id: WorkflowId, index: Index) -> bool {
        let workflow = &self.workflows[&workflow_id];
        if workflow.backend_of(workflow.class_of(index)).is_none() {
            return false;
        }
        let Some(holding) = self.let_go(workflow_id, index) else { return false };
        let workflow = self.touch_loaded(workflow_id);
        workflow.note_held(index);
        workflow.holdings.insert(index, holding);
        workflow.detached.orphans.insert(index);
        workflow.batch.is_dirty = true;
        true
    }

    /// Assigns the worker each orphan that it can follow, with the order to stop that has waited for one.
    pub(crate) fn hand_orphans_to(&mut self, worker_id: WorkerId) {
        let Some(worker) = self.workers.get(&worker_id).filter(|it| it.is_connected && !it.is_draining)
        else {
            return;
        };
        let orphans = worker.registrations.keys().map(|id| &self.workflows[id]).flat_map(|workflow| {
            let orphans =
                workflow.detached.orphans.iter().filter(|&&index| worker.can_adopt(workflow, index));
            orphans.map(|&index| (workflow.id, index))
        });
        for (workflow_id, index) in orphans.collect::<Vec<_>>() {
            let Some(before) = self.move_orphan(workflow_id, index, worker_id) else { continue };
            let workflow = &self.workflows[&workflow_id];
            let dispatch = workflow.dispatch(index, workflow.holdings[&index].nodes.clone());
            let attempts = vec![dispatch.attempt];
            let dispatch = Dispatch { adopted_from: Some(before.worker_id), ..dispatch };
            self.output.effects.push(Effect::Assign(worker_id, dispatch));
            if let Some(reason) = before.stop {
                self.send(worker_id, ToWorker::Stop { attempts, reason });
            }
        }
    }

    /// For a worker that comes back: it keeps its orphans, and lets go of those that another has adopted.
    /// Gives the attempts that it still holds.
    pub(crate) fn reclaim_detached(
        &mut self,
        worker_id: WorkerId,
        claimed: Vec<Attempt>,
    ) -> BTreeSet<Attempt> {
        let (mut kept, mut adopted) = (BTreeSet::new(), Vec::new());
        for attempt in claimed {
            let workflow =
                self.workflows.get(&attempt.workflow_id).filter(|it| it.workers.contains(&worker_id));
            if let Some(workflow) = workflow
                && let Some(index) = workflow.index_of_attempt(attempt)
                && let Some(holding) = workflow.holdings.get(&index)
            {
                if workflow.detached.orphans.contains(&index) {
                    self.move_orphan(attempt.workflow_id, index, worker_id);
                } else if holding.worker_id != worker_id
                    && workflow.backend_of(workflow.class_of(index)).is_some()
                {
                    adopted.push(attempt);
                    continue;
                }
            }
            kept.insert(attempt);
        }
        if !adopted.is_empty() {
            self.send(worker_id, ToWorker::Adopted(adopted));
        }
        kept
    }

    /// Gives its holding as it was.
    fn move_orphan(&mut self, workflow_id: WorkflowId, index: Index, worker_id: WorkerId) -> Option<Holding> {
        let workflow = self.touch_loaded(workflow_id);
        let before = workflow.holdings.remove(&index)?;
        workflow.note_let_go(index);
        workflow.edit(index);
        let (worker, workflow) = (&self.workers[&worker_id], &self.workflows[&workflow_id]);
        let class = workflow.class_of(index);
        let here = worker.capacity.place(class, false).filter(|_| !worker.sends_elsewhere(workflow, class));
        let nodes = here.unwrap_or_else(|| ELSEWHERE.into());
        self.hold(workflow_id, index, Holding { worker_id, nodes, ..before.clone() });
        Some(before)
    }
}
