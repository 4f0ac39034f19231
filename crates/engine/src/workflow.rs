//! One workflow's jobs. Every status change goes through [`Workflow::set_status`], which keeps the counts,
//! queues, tallies and triggers in step with it.

use std::collections::{BTreeMap, BTreeSet};

use weft_model::{
    GroupId, JobId, JobStatus, Millis, WorkerId, WorkflowId, attempts::Attempt, backends::ErrorStrategy,
    failure_rules::FailureRule, settings::WorkflowSettings, status::StatusCounts,
};

use crate::{
    Change, Effect, Holding, JobState, Output, Raise, RunState, WorkflowEvent,
    actions::Action,
    classes::{Class, ClassId, ClassKey, Classes, Rank},
    detached::Detached,
    graph::{Graph, Index, Node, Outcome},
};

/// After this many lost workers a job runs alone, so that its neighbours are not blamed for the next.
pub(crate) const LOSSES_BEFORE_ISOLATION: u8 = 3;

const DEFAULT_RETRIES: u32 = 3;

pub(crate) struct Job {
    pub class_id: ClassId,
    pub rank: Rank,
    pub attempt_id: u32,
    pub failures: u32,
    pub group: u16,
    pub status: JobStatus,
    pub losses: u8,
    pub cancel_on_failure: bool,
    pub is_attempt_spent: bool,
    pub has_result: bool,
    /// It has become ready in this batch.
    pub is_newly_ready: bool,
}

pub(crate) struct Workflow {
    pub id: WorkflowId,
    pub run: RunState,
    pub settings: WorkflowSettings,
    pub submission_directory: Option<String>,
    pub failure_handlers: BTreeMap<i64, Vec<FailureRule>>,
    pub actions: Vec<Action>,

    pub jobs: Vec<Job>,
    pub graph: Graph,
    pub classes: Classes,
    pub holdings: BTreeMap<Index, Holding>,
    pub detached: Detached,
    pub backoff: Backoff,
    pub turns: crate::Turns,
    pub group_counts: Vec<StatusCounts>,
    pub totals: StatusCounts,
    pub workers: BTreeSet<WorkerId>,
    pub last_used: Millis,
    pub batch: Batch,
}

/// Ready jobs that wait before their retry, by job and by time.
#[derive(Default)]
pub(crate) struct Backoff {
    pub until: BTreeMap<Index, Millis>,
    by_time: BTreeSet<(Millis, Index)>,
}

impl Backoff {
    pub fn insert(&mut self, index: Index, until: Millis) {
        self.until.insert(index, until);
        self.by_time.insert((until, index));
    }

    pub fn remove(&mut self, index: Index) {
        if let Some(until) = self.until.remove(&index) {
            self.by_time.remove(&(until, index));
        }
    }
}

/// What has happened to the workflow since it was last flushed.
#[derive(Default)]
pub(crate) struct Batch {
    /// Jobs whose dependencies have changed, until they are decided.
    pub undecided: Vec<Index>,
    pub changed_jobs: Vec<Index>,
    pub changed_counts: BTreeSet<(u16, JobStatus)>,
    pub stored_run: RunState,
    pub events: Vec<WorkflowEvent>,
    /// Every worker of the workflow needs another look.
    pub is_dirty: bool,
    pub is_reopened_or_closed: bool,
}

impl Workflow {
    pub fn job(&self, index: Index) -> &Job {
        &self.jobs[index as usize]
    }

    /// For everything but the status and the class.
    pub fn edit(&mut self, index: Index) -> &mut Job {
        if self.batch.changed_jobs.last() != Some(&index) {
            self.batch.changed_jobs.push(index);
        }
        &mut self.jobs[index as usize]
    }

    /// With the places of deleted jobs, which are disabled and in no count.
    pub fn indexes(&self) -> std::ops::Range<Index> {
        0..self.jobs.len() as Index
    }

    pub fn is_queued(&self, index: Index) -> bool {
        self.job(index).status == JobStatus::Ready && !self.backoff.until.contains_key(&index)
    }

    pub fn class_of(&self, index: Index) -> &Class {
        self.classes.get(self.job(index).class_id)
    }

    pub fn attempt_of(&self, index: Index) -> Attempt {
        let (job_id, attempt_id) = (self.graph.id_of(index), self.job(index).attempt_id);
        Attempt { workflow_id: self.id, job_id, run_id: self.run.run_id, attempt_id }
    }

    /// The job, if this is its present attempt.
    pub fn index_of_attempt(&self, attempt: Attempt) -> Option<Index> {
        self.graph.index_of(attempt.job_id).filter(|&index| self.attempt_of(index) == attempt)
    }

    pub fn failure_rules(&self, index: Index) -> Vec<FailureRule> {
        let handler_id = self.class_of(index).key.needs.failure_handler_id;
        match handler_id.and_then(|id| self.failure_handlers.get(&id)) {
            Some(rules) => rules.clone(),
            None if self.settings.error_strategy == Some(ErrorStrategy::Retry) => {
                let max_retries = self.settings.num_retries.unwrap_or(DEFAULT_RETRIES).saturating_add(1);
                vec![FailureRule { match_all_exit_codes: true, max_retries, ..FailureRule::default() }]
            }
            None => Vec::new(),
        }
    }

    pub fn is_initialized(&self) -> bool {
        !self.totals.is_uninitialized() || (self.run.run_id > 0 && self.totals[JobStatus::Uninitialized] == 0)
    }

    /// Whether no job will start any more.
    pub fn is_over(&self) -> bool {
        self.run.is_canceled || (!self.settings.open && self.is_initialized() && self.totals.is_complete())
    }

    /// Whether the engine may forget it until it is next asked for.
    pub fn is_dispensable(&self) -> bool {
        self.workers.is_empty() && self.holdings.is_empty()
    }

    pub fn is_at_cap(&self) -> bool {
        self.settings.max_running_jobs.is_some_and(|cap| self.holdings.len() >= cap as usize)
    }

    pub fn may_dispatch(&self) -> bool {
        !(self.run.is_paused || self.run.is_canceled || self.is_at_cap() || self.is_held_by_action())
    }

    /// Call [`Self::settle`] afterwards, to decide the jobs that this affects.
    pub fn set_status(&mut self, index: Index, status: JobStatus) {
        let job = self.edit(index);
        let old = std::mem::replace(&mut job.status, status);
        if old == status {
            return;
        }
        job.is_newly_ready |= status == JobStatus::Ready;
        let Job { class_id, rank, group, .. } = *job;

        for counts in [&mut self.totals, &mut self.group_counts[usize::from(group)]] {
            counts[old] -= 1;
            counts[status] += 1;
        }
        self.batch.changed_counts.extend([(group, old), (group, status)]);
        if old == JobStatus::Ready {
            self.classes.dequeue(class_id, rank, index);
            self.backoff.remove(index);
        }
        match status {
            JobStatus::Ready if !self.backoff.until.contains_key(&index) => {
                self.classes.enqueue(class_id, rank, index);
            }
            JobStatus::Blocked => self.batch.undecided.push(index),
            _ => {}
        }
        self.graph.propagate(Node::job(index), old.into(), status.into(), &mut self.batch.undecided);
        self.count_toward_actions(index, Some(old), status);
    }

    /// The one rule of readiness, applied until nothing more follows from it.
    pub fn settle(&mut self) {
        while let Some(index) = self.batch.undecided.pop() {
            let job = self.job(index);
            if !matches!(job.status, JobStatus::Blocked | JobStatus::Ready) {
                continue;
            }
            let status = match self.graph.tally(Node::job(index)).outcome() {
                Outcome::Open => JobStatus::Blocked,
                Outcome::Failed if job.cancel_on_failure => JobStatus::Canceled,
                Outcome::Failed | Outcome::Succeeded => JobStatus::Ready,
            };
            if status != job.status {
                self.set_status(index, status);
            }
        }
    }

    /// Puts a job back among those that wait, where [`Self::settle`] finds its place.
    pub fn requeue(&mut self, index: Index) {
        self.edit(index).has_result = false;
        self.set_status(index, JobStatus::Blocked);
    }

    /// Gives the job a fresh attempt id, after which no report of an earlier attempt is accepted.
    pub fn close_attempt(&mut self, index: Index) {
        let job = self.edit(index);
        job.attempt_id += u32::from(std::mem::take(&mut job.is_attempt_spent));
    }

    /// Moves a job that is not ready to the class for this raise and its present losses.
    pub fn reclassify(&mut self, index: Index, raise: Raise) {
        let runs_alone = self.job(index).losses >= LOSSES_BEFORE_ISOLATION;
        let key = &self.class_of(index).key;
        if (key.raise, key.runs_alone) != (raise, runs_alone) {
            let class_id = self.classes.intern(ClassKey { needs: key.needs.clone(), raise, runs_alone });
            self.edit(index).class_id = class_id;
        }
    }

    /// Gives the job another class or rank, and with them another place if it is queued.
    pub fn move_in_queues(&mut self, index: Index, class_id: ClassId, rank: Rank) {
        let is_queued = self.is_queued(index);
        let job = &mut self.jobs[index as usize];
        if is_queued {
            self.classes.dequeue(job.class_id, job.rank, index);
            self.classes.enqueue(class_id, rank, index);
        }
        (job.class_id, job.rank) = (class_id, rank);
    }

    pub fn next_retry(&self) -> Option<Millis> {
        self.backoff.by_time.first().map(|&(until, _)| until)
    }

    /// Returns whether there were any.
    pub fn queue_due_retries(&mut self, now: Millis) -> bool {
        let due: Vec<_> = self.backoff.by_time.range(..=(now, Index::MAX)).map(|&(_, index)| index).collect();
        for &index in &due {
            self.backoff.remove(index);
            self.classes.enqueue(self.job(index).class_id, self.job(index).rank, index);
        }
        !due.is_empty()
    }

    pub fn take_dirty(&mut self) -> bool {
        std::mem::take(&mut self.batch.is_dirty) | std::mem::take(&mut self.classes.waiting_changed)
    }

    pub fn note_completion(&mut self, now: Millis, output: &mut Output) {
        let has_finished = self.is_over() && self.holdings.is_empty();
        if has_finished == self.run.finished_at.is_some() {
            return;
        }
        self.run.finished_at = has_finished.then_some(now);
        self.batch.is_dirty = true;
        if has_finished {
            self.batch.events.push(WorkflowEvent::Completed);
        } else {
            self.rearm_completion_actions(output);
        }
    }

    pub fn flush(&mut self, now: Millis, output: &mut Output) {
        let changes_before = output.changes.len();
        self.flush_jobs(now, &mut output.changes);
        output.transitions.extend(self.queued_by(&output.changes[changes_before..]));
        for (group, status) in std::mem::take(&mut self.batch.changed_counts) {
            let (group_id, jobs) = (GroupId(group.into()), self.group_counts[usize::from(group)][status]);
            output.changes.push(Change::Count { workflow_id: self.id, group_id, status, jobs });
        }
        if self.run != self.batch.stored_run {
            self.batch.stored_run = self.run.clone();
            output.changes.push(Change::Run(self.id, self.run.clone()));
        }
        let has_news = std::mem::take(&mut self.batch.is_reopened_or_closed) || !self.batch.events.is_empty();
        if output.changes.len() > changes_before || has_news {
            output.effects.push(Effect::Publish(self.id, std::mem::take(&mut self.batch.events)));
        }
    }

    /// Neighbours in the same state make one change, so that readying a whole sweep is one statement.
    fn flush_jobs(&mut self, now: Millis, changes: &mut Vec<Change>) {
        let mut indexes = std::mem::take(&mut self.batch.changed_jobs);
        indexes.sort_unstable();
        indexes.dedup();
        for index in indexes {
            let (id, new_state) = (self.graph.id_of(index), self.state_of(index, now));
            self.jobs[index as usize].is_newly_ready = false;
            match changes.last_mut() {
                Some(Change::Jobs { last, state, .. }) if JobId(last.0 + 1) == id && *state == new_state => {
                    *last = id
                }
                _ => changes.push(Change::Jobs { first: id, last: id, state: new_state }),
            }
        }
    }

    fn state_of(&self, index: Index, now: Millis) -> JobState {
        let job = self.job(index);
        JobState {
            status: job.status,
            attempt_id: job.attempt_id,
            is_attempt_spent: job.is_attempt_spent,
            failures: job.failures,
            losses: job.losses,
            has_result: job.has_result,
            holding: self.holdings.get(&index).cloned(),
            ready_at: self.backoff.until.get(&index).copied().or(job.is_newly_ready.then_some(now)),
            raise: self.class_of(index).key.raise,
        }
    }
}
