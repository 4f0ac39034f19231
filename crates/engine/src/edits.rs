//! Edits of a loaded workflow's definition. Each costs in proportion to what it touches.

use std::collections::{BTreeMap, BTreeSet};

use weft_model::{JobId, JobStatus, WorkflowId, failure_rules::FailureRule, ranges::Ranges};

use crate::{
    Dependency, Engine, Needs, Raise, Refusal, Requirements, StoredAction, StoredJob,
    actions::{Action, holds_back},
    classes::{ClassKey, Rank},
    graph::{Index, Node},
    workflow::Workflow,
};

/// What names a job as a dependency.
#[derive(Debug, Default, PartialEq)]
pub struct Dependents {
    pub jobs: Vec<JobId>,
    /// The ids of the shared sets that it is in.
    pub sets: Vec<i64>,
}

impl Engine {
    /// Takes over a job's needs, priority and `cancel_on_failure`. A running attempt keeps what it was given.
    pub fn edit_job(&mut self, workflow_id: WorkflowId, edited: StoredJob) -> Result<(), Refusal> {
        let (workflow, index) = self.touch_job(workflow_id, edited.id)?;
        let key = workflow.class_of(index).key.clone();
        // A raise by a retry belongs to the requirement set that was too small.
        let keeps_raise = key.needs.requirements_id == edited.needs.requirements_id;
        let raise = if keeps_raise { key.raise } else { Raise::default() };
        let needs = Needs { user: key.needs.user, ..edited.needs };
        workflow.redefine(index, ClassKey { needs, raise, ..key }, edited.priority);
        workflow.edit(index).cancel_on_failure = edited.cancel_on_failure;
        workflow.batch.undecided.push(index);
        workflow.settle();
        Ok(())
    }

    /// The cycle that would close if the job waited for these: the job first, and each waiting for the next.
    pub fn cycle_through(
        &self,
        workflow_id: WorkflowId,
        job: JobId,
        dependencies: &[JobId],
    ) -> Result<Option<Vec<JobId>>, Refusal> {
        let graph = &self.workflow(workflow_id)?.graph;
        let start = graph.index_of(job).ok_or(Refusal::UnknownJob(job))?;
        let wanted: BTreeSet<_> = dependencies.iter().filter_map(|&id| graph.index_of(id)).collect();
        let mut found = wanted.contains(&start).then_some(start);
        let mut waits_for = BTreeMap::new();
        graph.walk_downstream(Vec::from_iter((!wanted.is_empty()).then_some(start)), |index, upstream| {
            let is_new = found.is_none() && !waits_for.contains_key(&index);
            if is_new {
                waits_for.insert(index, upstream);
                found = wanted.contains(&index).then_some(index);
            }
            is_new
        });
        Ok(found.map(|closing| {
            let upward = std::iter::successors(Some(closing), |index| waits_for.get(index).copied());
            let others = upward.take_while(|&index| index != start).map(|index| graph.id_of(index));
            std::iter::once(job).chain(others).collect()
        }))
    }

    /// `new` must close no cycle.
    pub fn replace_dependencies(
        &mut self,
        workflow_id: WorkflowId,
        job: JobId,
        old: &[Dependency],
        new: &[JobId],
    ) -> Result<(), Refusal> {
        let (workflow, index) = self.touch_job(workflow_id, job)?;
        for &dependency in old {
            let graph = &workflow.graph;
            let linked = match dependency {
                Dependency::Job(id) => {
                    graph.index_of(id).map(|it| (Node::job(it), workflow.job(it).status.into()))
                }
                Dependency::Set(id) => graph
                    .sets()
                    .find(|&set| graph.set_id(set) == id)
                    .map(|set| (set, graph.tally(set).outcome())),
            };
            if let Some((node, outcome)) = linked {
                workflow.graph.unlink(node, outcome, Node::job(index));
            }
        }
        new.iter().for_each(|&dependency| workflow.link(dependency, Node::job(index)));
        workflow.batch.undecided.push(index);
        workflow.settle();
        Ok(())
    }

    pub fn dependents(&self, workflow_id: WorkflowId, job: JobId) -> Result<Dependents, Refusal> {
        let graph = &self.workflow(workflow_id)?.graph;
        let index = graph.index_of(job).ok_or(Refusal::UnknownJob(job))?;
        let mut dependents = Dependents::default();
        for node in graph.dependents(Node::job(index)) {
            match node.as_job() {
                Some(index) => dependents.jobs.push(graph.id_of(index)),
                None => dependents.sets.push(graph.set_id(node)),
            }
        }
        Ok(dependents)
    }

    /// Its dependents no longer wait for it. An action that is left without jobs would fire at once, so it goes.
    pub fn remove_job(&mut self, workflow_id: WorkflowId, job: JobId) -> Result<(), Refusal> {
        let (workflow, index) = self.touch_job(workflow_id, job)?;
        let status = workflow.job(index).status;
        if status.is_active() {
            return Err(Refusal::WrongStatus { job, status, rule: "must be canceled before it is deleted" });
        }
        workflow.count_toward_actions(index, Some(status), JobStatus::Disabled);
        workflow.actions.retain_mut(|action| {
            let jobs = &mut action.stored.job_ids;
            if !jobs.contains(job.0) {
                return true;
            }
            *jobs = jobs.without(&Ranges::from_iter([job.0]));
            !jobs.is_empty()
        });
        workflow.backoff.remove(index);
        let removed = &mut workflow.jobs[index as usize];
        workflow.classes.dequeue(removed.class_id, removed.rank, index);
        workflow.totals[status] -= 1;
        workflow.group_counts[usize::from(removed.group)][status] -= 1;
        workflow.batch.changed_counts.insert((removed.group, status));
        (removed.status, removed.has_result) = (JobStatus::Disabled, false);
        workflow.graph.remove_job(index, status.into(), &mut workflow.batch.undecided);
        workflow.settle();
        workflow.batch.is_dirty = true;
        Ok(())
    }

    /// Adds or replaces a requirement set. A new memory or runtime also replaces what retries have raised it to.
    pub fn set_requirements(
        &mut self,
        workflow_id: WorkflowId,
        id: i64,
        requirements: Requirements,
    ) -> Result<(), Refusal> {
        let workflow = self.touch(workflow_id)?;
        let Some(before) = workflow.classes.define(id, requirements) else { return Ok(()) };
        let (old, new) = (before.resources, requirements.resources);
        let candidates = if workflow.classes.has_raises(id) { workflow.indexes() } else { 0..0 };
        for index in candidates {
            let key = &workflow.class_of(index).key;
            let raise = Raise {
                memory_bytes: key.raise.memory_bytes.filter(|_| old.memory_bytes == new.memory_bytes),
                runtime_seconds: key
                    .raise
                    .runtime_seconds
                    .filter(|_| old.runtime_seconds == new.runtime_seconds),
            };
            if key.needs.requirements_id == id && raise != key.raise {
                workflow.redefine(
                    index,
                    ClassKey { raise, ..key.clone() },
                    workflow.job(index).rank.priority,
                );
            }
        }
        workflow.batch.is_dirty = true;
        // Room that is kept for a job was measured by its old size.
        for worker in self.workers.values_mut() {
            worker.capacity.reservation.take_if(|kept| kept.workflow_id == workflow_id);
        }
        Ok(())
    }

    pub fn add_failure_handler(
        &mut self,
        workflow_id: WorkflowId,
        id: i64,
        rules: Vec<FailureRule>,
    ) -> Result<(), Refusal> {
        self.touch(workflow_id)?.failure_handlers.insert(id, rules);
        Ok(())
    }

    /// Replaces the workflow's actions. One that it has already keeps its jobs.
    pub fn set_actions(
        &mut self,
        workflow_id: WorkflowId,
        actions: Vec<StoredAction>,
    ) -> Result<(), Refusal> {
        let workflow = self.touch(workflow_id)?;
        let mut known: BTreeMap<_, _> = workflow.actions.drain(..).map(|it| (it.stored.id, it)).collect();
        for stored in actions {
            let action = match known.remove(&stored.id) {
                Some(action) => Action { stored, ..action },
                None => workflow.counted(Action::new(stored)),
            };
            workflow.actions.push(action);
        }
        workflow.batch.is_dirty = true;
        Ok(())
    }

    /// The current result of one job, or of all, has been deleted. The jobs keep their statuses.
    pub fn forget_results(&mut self, workflow_id: WorkflowId, job: Option<JobId>) -> Result<(), Refusal> {
        match job {
            None => self.touch(workflow_id)?.jobs.iter_mut().for_each(|job| job.has_result = false),
            Some(job) => {
                let (workflow, index) = self.touch_job(workflow_id, job)?;
                workflow.jobs[index as usize].has_result = false;
            }
        }
        Ok(())
    }

    fn touch_job(&mut self, workflow_id: WorkflowId, job: JobId) -> Result<(&mut Workflow, Index), Refusal> {
        let workflow = self.touch(workflow_id)?;
        let index = workflow.graph.index_of(job).ok_or(Refusal::UnknownJob(job))?;
        Ok((workflow, index))
    }
}

impl Workflow {
    /// Moves a job of any status to another class and priority.
    fn redefine(&mut self, index: Index, key: ClassKey, priority: u32) {
        let (class_id, rank) = (self.classes.intern(key), Rank { priority, ..self.edit(index).rank });
        let is_held = self.holdings.contains_key(&index);
        let is_orphan = is_held && self.note_let_go(index);
        self.move_in_queues(index, class_id, rank);
        if is_held {
            self.note_held(index);
        }
        self.detached.orphans.extend(is_orphan.then_some(index));
        self.batch.is_dirty = true;
    }

    fn counted(&self, mut action: Action) -> Action {
        for index in action.stored.job_ids.iter().filter_map(|id| self.graph.index_of(JobId(id))) {
            let (unready, unfinished) = holds_back(self.job(index).status);
            action.unready += unready;
            action.unfinished += unfinished;
        }
        action
    }
}
