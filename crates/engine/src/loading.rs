//! Bringing stored workflows and workers into the engine, and adding jobs to a workflow that runs.

use std::collections::BTreeMap;

use weft_model::{
    ActionId, GroupId, JobId, JobStatus, Millis, WorkerId, WorkflowId,
    actions::{ActionWork, Trigger},
    failure_rules::FailureRule,
    protocol::WorkerProfile,
    ranges::Ranges,
    settings::WorkflowSettings,
    status::StatusCounts,
};

use crate::{
    Engine, JobState, Needs, Refusal, Requirements, RunState, StoredRegistration,
    actions::Action,
    classes::{ClassKey, Classes, Rank},
    graph::{Index, Node},
    registrations::Registration,
    results::Loss,
    workers::Worker,
    workflow::{Batch, Job, LOSSES_BEFORE_ISOLATION, Workflow},
};

/// All of a stored workflow but its jobs.
#[derive(Clone, Debug, Default)]
pub struct Definition {
    pub id: WorkflowId,
    pub run: RunState,
    pub settings: WorkflowSettings,
    pub submission_directory: Option<String>,
    pub requirements: BTreeMap<i64, Requirements>,
    pub failure_handlers: BTreeMap<i64, Vec<FailureRule>>,
    /// In the order of their ids.
    pub actions: Vec<StoredAction>,
    pub turns: crate::Turns,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredAction {
    pub id: ActionId,
    pub trigger: Trigger,
    pub work: ActionWork,
    pub job_ids: Ranges,
    pub is_persistent: bool,
    pub is_recovery: bool,
    pub is_due: bool,
    pub is_executed: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredJob {
    pub id: JobId,
    pub group_id: GroupId,
    pub needs: Needs,
    pub priority: u32,
    pub cancel_on_failure: bool,
    pub state: JobState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependency {
    Job(JobId),
    Set(i64),
}

#[derive(Clone, Debug, PartialEq)]
pub struct StoredWorker {
    pub id: WorkerId,
    pub session: String,
    pub is_embedded: bool,
    pub profile: WorkerProfile,
    pub registrations: Vec<StoredRegistration>,
}

/// Takes a workflow's jobs as they are read, in the order of their ids.
pub struct WorkflowLoader {
    workflow: Workflow,
    now: Millis,
    /// A job may depend on a later one, so links wait until all jobs are there.
    links: Vec<(Index, Dependency)>,
    sets: Vec<(i64, Ranges)>,
    is_prepared: bool,
}

impl WorkflowLoader {
    pub fn new(definition: Definition, now: Millis) -> Self {
        let workflow = Workflow {
            id: definition.id,
            batch: Batch { stored_run: definition.run.clone(), is_dirty: true, ..Batch::default() },
            run: definition.run,
            settings: definition.settings,
            submission_directory: definition.submission_directory,
            failure_handlers: definition.failure_handlers,
            actions: definition.actions.into_iter().map(Action::new).collect(),
            classes: Classes::new(definition.requirements),
            jobs: Vec::new(),
            graph: Default::default(),
            holdings: BTreeMap::new(),
            detached: Default::default(),
            backoff: Default::default(),
            turns: definition.turns,
            group_counts: Vec::new(),
            totals: StatusCounts::default(),
            workers: Default::default(),
            last_used: now,
        };
        Self { workflow, now, links: Vec::new(), sets: Vec::new(), is_prepared: false }
    }

    pub fn add_job(&mut self, job: StoredJob, dependencies: impl IntoIterator<Item = Dependency>) {
        let index = self.workflow.insert(job, self.now);
        self.links.extend(dependencies.into_iter().map(|dependency| (index, dependency)));
    }

    pub fn add_set(&mut self, set_id: i64, members: Ranges) {
        self.sets.push((set_id, members));
    }

    /// Links the jobs once all are added. Calling it early keeps that work away from the engine's owner.
    pub fn prepare(&mut self) {
        if std::mem::replace(&mut self.is_prepared, true) {
            return;
        }
        let workflow = &mut self.workflow;
        workflow.link_all(std::mem::take(&mut self.links), std::mem::take(&mut self.sets));
        workflow.measure_paths();
        // An import or new links may have changed what the stored jobs wait for.
        workflow.batch.undecided = workflow.indexes().collect();
        workflow.settle();
        workflow.batch.undecided.shrink_to_fit();
        workflow.jobs.shrink_to_fit();
    }
}

impl Workflow {
    fn insert(&mut self, stored: StoredJob, now: Millis) -> Index {
        let StoredJob { id, group_id, needs, priority, cancel_on_failure, state } = stored;
        let index = self.graph.add_job(id);
        let runs_alone = state.losses >= LOSSES_BEFORE_ISOLATION;
        let class_id = self.classes.intern(ClassKey { needs, raise: state.raise, runs_alone });
        let (group, status) = (group_id.0 as u16, state.status);
        let rank = Rank { priority, tail_seconds: 0 };
        self.jobs.push(Job {
            class_id,
            rank,
            attempt_id: state.attempt_id,
            failures: state.failures,
            group,
            status,
            losses: state.losses,
            cancel_on_failure,
            is_attempt_spent: state.is_attempt_spent,
            has_result: state.has_result,
            is_newly_ready: false,
        });
        if self.group_counts.len() <= usize::from(group) {
            self.group_counts.resize(usize::from(group) + 1, StatusCounts::default());
        }
        self.group_counts[usize::from(group)][status] += 1;
        self.totals[status] += 1;
        self.count_toward_actions(index, None, status);
        match (status, state.ready_at) {
            (JobStatus::Ready, Some(until)) if until > now => self.backoff.insert(index, until),
            (JobStatus::Ready, _) => self.classes.enqueue(class_id, rank, index),
            _ => {}
        }
        self.holdings.extend(state.holding.map(|holding| (index, holding)));
        index
    }

    fn link_all(&mut self, links: Vec<(Index, Dependency)>, sets: Vec<(i64, Ranges)>) {
        let mut set_nodes = BTreeMap::new();
        for (set_id, members) in sets {
            let set = self.graph.add_set(set_id);
            members.iter().for_each(|member| self.link(JobId(member), set));
            set_nodes.insert(set_id, set);
        }
        for (index, dependency) in links {
            match dependency {
                Dependency::Job(job_id) => self.link(job_id, Node::job(index)),
                Dependency::Set(set_id) => {
                    if let Some(&set) = set_nodes.get(&set_id) {
                        self.graph.link(set, self.graph.tally(set).outcome(), Node::job(index));
                    }
                }
            }
        }
    }

    pub(crate) fn link(&mut self, dependency: JobId, dependent: Node) {
        if let Some(index) = self.graph.index_of(dependency) {
            self.graph.link(Node::job(index), self.job(index).status.into(), dependent);
        }
    }
}

impl Engine {
    /// Restores a worker with a fresh lease. Load the workflows of its registrations before the batch is concluded.
    pub fn load_worker(&mut self, stored: StoredWorker) {
        if stored.profile.workflow_id.is_none() {
            self.own_worker = Some(stored.id);
        }
        let mut worker = Worker::new(stored.session, stored.profile, stored.is_embedded, self.now);
        worker.registrations = stored
            .registrations
            .into_iter()
            .map(|registration| (registration.workflow_id, Registration::new(registration, self.now)))
            .collect();
        self.workers.insert(stored.id, worker);
        self.wake_at(self.now + self.lease_ms);
    }

    /// Loads a workflow, or replaces it after a change of many jobs. The batch must not have changed it.
    pub fn load_workflow(&mut self, mut loader: WorkflowLoader) {
        loader.prepare();
        let mut workflow = loader.workflow;
        let workflow_id = workflow.id;
        for (&worker_id, worker) in &mut self.workers {
            let Some(registration) = worker.registrations.get_mut(&workflow_id) else { continue };
            workflow.workers.insert(worker_id);
            let running = workflow
                .actions
                .iter_mut()
                .filter(|action| Some(action.stored.id) == registration.running_action());
            running
                .filter(|action| !action.stored.is_persistent)
                .for_each(|action| action.running_on = Some(worker_id));
            (registration.held, worker.streak) = (0, None);
            worker.capacity.forget(workflow_id);
        }
        let holdings = std::mem::take(&mut workflow.holdings);
        self.workflows.insert(workflow_id, workflow);
        self.touched_workflows.insert(workflow_id);
        for (index, holding) in holdings {
            let is_orphan =
                !holding.is_claim() && !self.workflows[&workflow_id].workers.contains(&holding.worker_id);
            self.hold(workflow_id, index, holding);
            if is_orphan && !self.leave_for_adoption(workflow_id, index) {
                self.take_back(workflow_id, index, Loss::Blameless);
            }
        }
    }

    /// Adds uninitialized jobs, in the order of their ids. `sets` are the new ones that they wait for.
    pub fn add_jobs(
        &mut self,
        workflow_id: WorkflowId,
        jobs: Vec<(StoredJob, Vec<Dependency>)>,
        sets: Vec<(i64, Ranges)>,
    ) -> Result<(), Refusal> {
        let now = self.now;
        let workflow = self.touch(workflow_id)?;
        let mut links = Vec::new();
        for (job, dependencies) in jobs {
            workflow.batch.changed_counts.insert((job.group_id.0 as u16, JobStatus::Uninitialized));
            let index = workflow.insert(job, now);
            links.extend(dependencies.into_iter().map(|dependency| (index, dependency)));
        }
        workflow.link_all(links, sets);
        Ok(())
    }

    /// Adds new jobs, in the order of their ids, on behalf of a running one.
    pub fn spawn(
        &mut self,
        workflow_id: WorkflowId,
        caller: JobId,
        jobs: Vec<(StoredJob, Vec<JobId>)>,
    ) -> Result<(), Refusal> {
        let now = self.now;
        let workflow = self.touch(workflow_id)?;
        let caller_index = workflow.graph.index_of(caller).ok_or(Refusal::UnknownJob(caller))?;
        if workflow.holdings.get(&caller_index).is_none_or(|holding| holding.stop.is_some()) {
            return Err(Refusal::CallerNotRunning(caller));
        }
        let first_new = workflow.indexes().end;
        let added: Vec<_> =
            jobs.into_iter().map(|(job, waits_for)| (workflow.insert(job, now), waits_for)).collect();
        for (index, waits_for) in added {
            waits_for.into_iter().for_each(|dependency| workflow.link(dependency, Node::job(index)));
            workflow.requeue(index);
        }
        workflow.settle();
        self.workflows[&workflow_id].note_added(first_new, &mut self.output);
        Ok(())
    }
}
