//! An engine on a real store, with workers that exist only as lists of what they hold.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use sqlx::{Connection, SqliteConnection};
use weft_engine::{Change, Effect, Engine};
use weft_model::{
    ActionId, JobId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, EndReason, Report},
    protocol::{Assignment, Hello, IdlePolicy, StopReason, ToWorker, WorkerProfile},
    resources::NodeCapacity,
    status::StatusCounts,
};
use weft_store::Store;

use crate::plans::{ListedPlan, open};

pub const LEASE: Millis = 10_000;

const NODE_CPUS: u32 = 3;

#[derive(Default)]
pub struct FakeWorker {
    session: String,
    /// Absent while it has no connection.
    pub id: Option<WorkerId>,
    pub running: BTreeMap<Attempt, (Assignment, Option<StopReason>)>,
    pub actions: Vec<ActionId>,
    pub unrecorded: Vec<Report>,
}

/// What the test has asked of a job, to judge the engine and the store by.
pub struct ExpectedJob {
    pub dependencies: Vec<JobId>,
    pub needs_success: bool,
}

pub struct World {
    pub engine: Engine,
    pub workflow: WorkflowId,
    pub now: Millis,
    pub workers: Vec<FakeWorker>,
    /// Every report that was ever made, to send again at a bad moment.
    pub reports: Vec<Report>,
    pub jobs: BTreeMap<JobId, ExpectedJob>,
    pub store: Store,
    /// The test's own view of the database.
    database: SqliteConnection,
    /// The attempts whose own report is stored.
    recorded: Vec<Attempt>,
    sessions: u32,
}

impl World {
    pub async fn new(folder: &Path, plan: ListedPlan) -> Self {
        let store = open(folder).await;
        let id = |position: usize| JobId(position as i64 + 1);
        let jobs = plan.jobs.iter().enumerate().map(|(position, job)| {
            let dependencies = plan.dependencies_of(position).map(id).collect();
            (id(position), ExpectedJob { dependencies, needs_success: job.cancel_on_blocking_job_failure })
        });
        let mut world = Self {
            engine: Engine::new(0, LEASE, WorkerId(0)),
            workflow: plan.create(&store).await,
            now: 0,
            workers: Vec::new(),
            reports: Vec::new(),
            database: SqliteConnection::connect(&folder.join("weft.db").to_string_lossy()).await.unwrap(),
            jobs: jobs.collect(),
            store,
            recorded: Vec::new(),
            sessions: 0,
        };
        world.restart().await;
        world
    }

    pub fn any_job(&self, rng: &mut fastrand::Rng) -> JobId {
        *rng.choice(self.jobs.keys()).unwrap()
    }

    pub fn is_or_waits_for(&self, job: JobId, other: JobId) -> bool {
        let (mut seen, mut next) = (BTreeSet::new(), vec![job]);
        while let Some(job) = next.pop() {
            if seen.insert(job) {
                next.extend(&self.jobs[&job].dependencies);
            }
        }
        seen.contains(&other)
    }

    /// Throws the engine away, with whatever it has not committed, and loads a new one.
    pub async fn restart(&mut self) {
        let (workers, last_id) = self.store.load_workers().await.unwrap();
        self.engine = Engine::new(self.now, LEASE, last_id);
        workers.into_iter().for_each(|worker| self.engine.load_worker(worker));
        self.reload().await;
        self.workers.iter_mut().for_each(|worker| worker.id = None);
    }

    pub async fn reload(&mut self) {
        self.engine.load_workflow(self.store.load_workflow(self.workflow, self.now).await.unwrap());
    }

    pub fn add_worker(&mut self) {
        self.sessions += 1;
        self.workers.push(FakeWorker { session: self.sessions.to_string(), ..FakeWorker::default() });
        self.connect(self.workers.len() - 1);
    }

    pub fn connect(&mut self, position: usize) {
        let worker = &mut self.workers[position];
        let node =
            NodeCapacity { name: "node".into(), num_cpus: NODE_CPUS, num_gpus: 1, memory_bytes: 1 << 50 };
        let profile = WorkerProfile {
            workflow_id: Some(self.workflow),
            nodes: vec![node; 1 + worker.session.parse::<usize>().unwrap() % 2],
            keeps_backlog: true,
            idle_policy: IdlePolicy::Persistent,
            ..WorkerProfile::default()
        };
        let holding =
            worker.running.keys().copied().chain(worker.unrecorded.iter().map(|it| it.attempt)).collect();
        let hello = Hello {
            version: 1,
            session: worker.session.clone(),
            profile,
            holding,
            running_actions: worker.actions.clone(),
        };
        let id = self.engine.hello(hello, false).unwrap();
        worker.id = Some(id);
        self.engine.reported(id, &worker.unrecorded);
    }

    /// Gives back the jobs that were to wait for a slot.
    pub fn return_backlog(&mut self, position: usize) {
        let worker = &mut self.workers[position];
        let Some(id) = worker.id else { return };
        let waiting = worker.running.extract_if(.., |_, (job, stop)| job.slots.is_some() && stop.is_none());
        self.engine.returned(id, &waiting.map(|(attempt, _)| attempt).collect::<Vec<_>>());
    }

    /// Ends one of the worker's jobs or actions, if it has any.
    pub fn finish(&mut self, position: usize, reason: EndReason, return_code: i32) {
        let worker = &mut self.workers[position];
        if let Some(id) = worker.id
            && let Some(action) = worker.actions.pop()
        {
            return self.engine.action_done(id, action, None);
        }
        let Some((attempt, (_, stop))) = worker.running.pop_first() else { return };
        let (reason, return_code) = match stop {
            Some(StopReason::Terminate) => (EndReason::Terminated, 143),
            Some(_) => (EndReason::Canceled, 137),
            None => (reason, return_code),
        };
        let report = Report {
            attempt,
            reason,
            return_code,
            started_at: self.now - 7,
            finished_at: self.now,
            usage: Default::default(),
            cpu_seconds: None,
            message: None,
            last_error_line: None,
            outputs: Vec::new(),
            digests: Vec::new(),
        };
        self.reports.push(report.clone());
        worker.unrecorded.push(report);
        if let Some(id) = worker.id {
            self.engine.reported(id, &worker.unrecorded);
        }
    }

    /// Commits the batch, checks the invariants, carries out the effects, and lets time pass.
    pub async fn step(&mut self, duration: Millis) {
        let output = self.engine.conclude();
        self.engine.audit();
        for change in &output.changes {
            if let Change::Result(result) = change
                && result.report.reason != EndReason::WorkerLost
            {
                assert!(!self.recorded.contains(&result.report.attempt), "recorded twice: {result:?}");
                self.recorded.push(result.report.attempt);
            }
        }
        let dispatches = output.dispatches().cloned().collect();
        let assignments = self.store.store_changes(self.now, &output.changes, dispatches).await.unwrap();
        self.check_store(&assignments).await;
        let mut assignments = assignments.into_iter();
        output.effects.into_iter().for_each(|effect| self.carry_out(effect, &mut assignments));

        self.now += duration;
        self.engine.set_time(self.now);
        self.workers.iter().filter_map(|worker| worker.id).for_each(|id| self.engine.heard_from(id));
        if !self.engine.is_loaded(self.workflow) {
            self.reload().await;
        }
    }

    fn carry_out(&mut self, effect: Effect, assignments: &mut impl Iterator<Item = Assignment>) {
        let (Effect::Send(id, _)
        | Effect::Assign(id, _)
        | Effect::Disconnect(id)
        | Effect::RunAction { worker_id: id, .. }) = effect
        else {
            return;
        };
        let assignment = matches!(effect, Effect::Assign(..)).then(|| assignments.next().unwrap());
        let Some(position) = self.workers.iter().position(|worker| worker.id == Some(id)) else { return };
        let worker = &mut self.workers[position];
        worker.running.extend(assignment.map(|assignment| (assignment.attempt, (assignment, None))));
        match effect {
            Effect::RunAction { action_id, .. } => worker.actions.push(action_id),
            Effect::Disconnect(_) => worker.id = None,
            Effect::Send(_, ToWorker::Recorded(attempts)) => {
                worker.unrecorded.retain(|it| !attempts.contains(&it.attempt))
            }
            Effect::Send(_, ToWorker::Stop { attempts, reason: StopReason::Superseded }) => {
                worker.running.retain(|attempt, _| !attempts.contains(attempt));
            }
            Effect::Send(_, ToWorker::Stop { attempts, reason }) => {
                attempts.into_iter().for_each(|attempt| {
                    _ = worker.running.entry(attempt).and_modify(|it| it.1 = Some(reason))
                });
            }
            Effect::Send(_, ToWorker::Release { .. }) => {
                self.workers.remove(position);
                self.engine.goodbye(id, Default::default(), 0);
            }
            _ => {}
        }
    }

    /// Judges by the expected jobs and the stored rows alone, so that it shares no mistake with the engine.
    async fn check_store(&mut self, assignments: &[Assignment]) {
        let rows = sqlx::query_as::<_, (i64, i64, i64)>("SELECT id, status, group_id FROM jobs");
        let rows = rows.fetch_all(&mut self.database).await.unwrap();
        let statuses: BTreeMap<_, _> =
            rows.iter().map(|&(id, code, _)| (JobId(id), JobStatus::from_code(code).unwrap())).collect();
        let groups: BTreeMap<_, _> = rows.iter().map(|&(id, _, group)| (JobId(id), group)).collect();
        let mut edges = BTreeSet::new();
        for (id, job) in &self.jobs {
            edges.extend(job.dependencies.iter().map(|dependency| (groups[dependency], groups[id])));
        }
        let stored =
            sqlx::query_as::<_, (i64, i64)>("SELECT from_group, to_group FROM group_edges ORDER BY 1, 2");
        assert_eq!(stored.fetch_all(&mut self.database).await.unwrap(), Vec::from_iter(edges));
        for assignment in assignments {
            let ExpectedJob { ref dependencies, needs_success } = self.jobs[&assignment.attempt.job_id];
            for status in dependencies.iter().map(|dependency| statuses[dependency]) {
                assert!(
                    status == JobStatus::Completed || (status.is_finished() && !needs_success),
                    "{assignment:?} starts too soon"
                );
            }
        }
        if let Ok(counts) = self.engine.counts(self.workflow) {
            assert_eq!(counts, statuses.values().map(|&status| (status, 1)).collect::<StatusCounts>());
        }
        let mistakes: (i64, i64) = sqlx::query_as(
            "WITH actual AS (
                 SELECT j.group_id, j.status, count(*), coalesce(sum(r.finished_at - r.started_at), 0)
                 FROM jobs j LEFT JOIN results r ON r.id = j.result_id GROUP BY 1, 2
             ), kept AS (SELECT group_id, status, jobs, exec_ms FROM group_counts WHERE jobs OR exec_ms)
             SELECT (SELECT count(*) FROM (SELECT * FROM actual EXCEPT SELECT * FROM kept))
                  + (SELECT count(*) FROM (SELECT * FROM kept EXCEPT SELECT * FROM actual)),
                    (SELECT count(*) FROM jobs j LEFT JOIN results r ON r.id = j.result_id
                     WHERE j.result_id NOT NULL AND r.status IS NOT j.status)",
        )
        .fetch_one(&mut self.database)
        .await
        .unwrap();
        assert_eq!(mistakes, (0, 0), "wrong group counts, and current results that disagree with their job");
    }
}
