//! Keeping the allocations' records true: from one squeue call, and from the workers that turn up.

use std::collections::HashMap;

use weft_model::{
    Millis, WorkerId, WorkflowId,
    slurm::{AllocationKind, AllocationStatus, SyncReport},
};
use weft_slurm::{Slurm, queue::QueuedJob, values};
use weft_store::slurm::{AllocationWorker, Tracked};

use super::{
    Memory, Result, SLURM_LAG,
    account::Account,
    launch::TAG_PREFIX,
    pace::with_jitter,
    pool::is_with_backend,
    submitted::{FailureKind, Submitted},
};
use crate::{ApiError, commands::DeclareLost, now};

/// How far the clocks of the server and of Slurm's controller may disagree.
pub(super) const CLOCK_SKEW: Millis = 60_000;
/// A job whose sbatch gave no answer can still turn up for three poll intervals, and at least this long.
const LEAST_DOUBT: Millis = 10_000;
/// For how many poll intervals an allocation may run without a worker before that is worth telling.
const SILENT_POLLS: Millis = 4;

/// Allocations with the same site are covered by one query: Slurm's configuration, the cluster, and the
/// workflow unless it is on the server's account.
pub(super) type Site = (Option<String>, Option<String>, Option<WorkflowId>);

/// What squeue has said in one round.
pub(super) struct Queues {
    asked_at: Millis,
    answers: HashMap<Site, weft_slurm::Result<Vec<QueuedJob>>>,
    /// For each call to a back end, whether it was answered.
    pub backends_answered: Vec<bool>,
}

impl Queues {
    pub fn new() -> Self {
        Self { asked_at: now(), answers: HashMap::new(), backends_answered: Vec::new() }
    }

    async fn of(&mut self, (site, slurm): (Site, Slurm)) -> &weft_slurm::Result<Vec<QueuedJob>> {
        if !self.answers.contains_key(&site) {
            self.answers.insert(site.clone(), slurm.queue().await);
        }
        &self.answers[&site]
    }
}

pub(super) async fn poll(
    memory: &mut Memory,
    workflows: &mut [Submitted<'_>],
    interval: Millis,
) -> Result<()> {
    let mut queues = Queues::new();
    for workflow in workflows {
        match workflow.check_allocations(&mut queues, false).await {
            Ok(_) => drop(workflow.app.dispatcher.poll_errors().remove(&workflow.id)),
            Err(error) => {
                tracing::warn!("workflow {}: {error}", workflow.id);
                workflow.app.dispatcher.poll_errors().insert(workflow.id, error.to_string());
            }
        }
    }
    let answered = queues.answers.values().map(|answer| answer.is_ok()).chain(queues.backends_answered);
    match answered.max() {
        None => memory.squeue.skip(),
        Some(is_any_answered) => memory.squeue.note_query(now(), interval, !is_any_answered),
    }
    Ok(())
}

pub(super) fn plan_next(memory: &mut Memory, workflow: &Submitted) {
    for allocation in workflow.live().filter(|it| is_with_slurm(it) || is_with_backend(it)) {
        let mut workers = workflow.workers_in(allocation.record.id).peekable();
        let is_deserted = workers.peek().is_some() && workers.all(|worker| worker.ended_at.is_some());
        let is_about_to_change = match is_with_backend(allocation) {
            true => is_deserted,
            false => {
                allocation.record.slurm_state.as_deref().is_none_or(|state| state == "COMPLETING")
                    || (is_deserted && allocation.record.status == AllocationStatus::Active)
            }
        };
        let pause = if is_about_to_change { SLURM_LAG } else { with_jitter(workflow.poll_interval()) };
        memory.squeue.want_by(now() + pause);
    }
}

fn is_with_slurm(allocation: &Tracked) -> bool {
    allocation.record.scheduler_type == AllocationKind::Slurm
        && (allocation.slurm_job_id().is_some() || allocation.is_in_doubt())
}

fn is_same_job(allocation: &Tracked, job: &QueuedJob) -> bool {
    let tracking = &allocation.tracking;
    let has_tag = !tracking.tag.is_empty() && job.comment.contains(&tracking.tag);
    // Job ids wrap, so the id alone counts only where no tag can.
    let lacks_tags = tracking.order.is_none() || !(tracking.is_tag_kept || job.comment.contains(TAG_PREFIX));
    allocation.slurm_job_id().map_or(has_tag, |id| id == job.job_id && (has_tag || lacks_tags))
}

fn copy_from_queue(Tracked { record, tracking }: &mut Tracked, job: &QueuedJob) {
    tracking.is_tag_kept |= !tracking.tag.is_empty() && job.comment.contains(&tracking.tag);
    record.slurm_state = Some(job.state.clone());
    record.partition = job.partition.clone();
    record.num_nodes = job.num_nodes;
    record.node_list = job.node_list.clone().or(record.node_list.take());
    record.pending_reason = job.reason.clone().filter(|_| job.is_waiting());
    record.problem = job.hopeless_because().or_else(|| job.stalled_because());
    if job.is_waiting() {
        (record.status, record.started_at, record.node_list) = (AllocationStatus::Pending, None, None);
    } else if job.node_list.is_some() {
        (record.status, record.started_at) = (AllocationStatus::Active, job.starts_at);
    }
    record.ended_at = job.ends_at.filter(|_| values::is_final(&job.state));
}

impl Submitted<'_> {
    pub fn site_of(&self, allocation: &Tracked) -> (Site, Slurm) {
        let (slurm, cluster) = (self.slurm(), allocation.tracking.cluster.clone());
        (
            (
                slurm.environment().get("SLURM_CONF").cloned(),
                cluster.clone(),
                matches!(self.account(), Account::Users(_)).then_some(self.id),
            ),
            slurm.on_cluster(cluster),
        )
    }

    /// Compares the live allocations with their queues. A query that fails changes nothing.
    pub async fn check_allocations(&mut self, queues: &mut Queues, dry_run: bool) -> Result<SyncReport> {
        let mut report = SyncReport { workflow_id: self.id, dry_run, ..SyncReport::default() };
        let (asked_at, mut live) = (queues.asked_at, self.live().count());
        for allocation in
            self.live().filter(|allocation| is_with_slurm(allocation)).cloned().collect::<Vec<_>>()
        {
            let queue = queues.of(self.site_of(&allocation)).await.as_ref().map_err(|error| {
                ApiError::unavailable(format!("{error}; the allocations count as alive until Slurm answers"))
            })?;
            let job = queue.iter().find(|job| is_same_job(&allocation, job));
            let has_gone = job.map_or(!allocation.is_in_doubt(), |job| values::is_final(&job.state));
            let id = allocation.record.id;
            if has_gone {
                report.requeued_jobs += self.live_workers_in(id).map(|worker| worker.held_jobs).sum::<u64>();
                live -= 1;
            }
            match job {
                _ if dry_run => {}
                Some(job) => self.follow_job(allocation, job, asked_at).await?,
                None if has_gone => self.end(Tracked::clone(&allocation)).await?,
                None => self.settle_doubt(allocation, asked_at).await?,
            }
            let now_on_record = self.allocations.iter().filter(|known| has_gone && known.record.id == id);
            report.ended_allocations.extend(now_on_record.map(|known| known.record.clone()));
        }
        report.live_allocations = live as u64;
        self.check_on_backends(queues, &mut report).await?;
        Ok(report)
    }

    async fn follow_job(&mut self, mut allocation: Tracked, job: &QueuedJob, asked_at: Millis) -> Result<()> {
        if allocation.is_in_doubt() {
            self.adopt(allocation.clone(), job.job_id).await?;
            allocation.record.scheduler_id = job.job_id;
            self.end_doubt().await?;
        }
        copy_from_queue(&mut allocation, job);
        if values::is_final(&job.state) {
            return self.end(allocation).await;
        }
        // A requeued job has lost the workers from before its latest start.
        let is_left_over = |worker: &&AllocationWorker| match job.is_waiting() {
            true => worker.started_at < asked_at,
            false => job.starts_at.is_some_and(|start| worker.started_at < start - CLOCK_SKEW),
        };
        let lost =
            self.live_workers_in(allocation.record.id).filter(is_left_over).map(|worker| worker.id).collect();
        self.give_up_workers(lost).await?;
        self.update(allocation).await
    }

    async fn end(&mut self, mut allocation: Tracked) -> Result<()> {
        let record = &mut allocation.record;
        record.slurm_state = record.slurm_state.take().filter(|state| values::is_final(state));
        let is_canceled = record.slurm_state.as_deref() == Some("CANCELLED");
        // A worker may have come and gone while Slurm was asked.
        self.workers = self.app.store.allocation_workers(self.id).await?;
        // One that finds the workflow over leaves no record, and exits 0.
        let has_failed = !is_canceled && record.slurm_state.as_deref() != Some("COMPLETED");
        if allocation.tracking.order.is_some() && has_failed && self.workers_in(record.id).next().is_none() {
            let ending = record.slurm_state.as_ref().map(|state| format!(" as {state}")).unwrap_or_default();
            let (job, cure) = (allocation.title(), self.cure_for_silence(&allocation));
            allocation.record.problem =
                Some(format!("{job} ended{ending} before its worker reached the server; {cure}"));
        }
        let status = if is_canceled { AllocationStatus::Canceled } else { AllocationStatus::Complete };
        self.close(allocation.clone(), status).await?;
        self.judge_automatic(&allocation).await
    }

    /// Says so if the allocation has run for a while, and nothing has been heard from it.
    pub fn silence_of(&self, allocation: &Tracked) -> Option<String> {
        let since = allocation.record.started_at?;
        let is_overdue = now() - since > SILENT_POLLS * self.poll_interval();
        (is_overdue && allocation.tracking.order.is_some() && self.is_awaited(allocation)).then(|| {
            format!(
                "{} runs, but its worker has not reached the server; {}",
                allocation.title(),
                self.cure_for_silence(allocation)
            )
        })
    }

    pub fn cure_for_silence(&self, allocation: &Tracked) -> String {
        let (folder, Tracked { record, tracking }) = (self.folders().output_dir, allocation);
        match allocation.pool() {
            Some(_) => format!("see {folder}/{}.log, a folder that its node must see", tracking.job_name),
            None => format!(
                "see {folder}/slurm_output_wf{}_sl{}.e, or run `weft slurm doctor`",
                self.id, record.scheduler_id
            ),
        }
    }

    pub fn time_of_doubt(&self) -> Millis {
        (3 * self.poll_interval()).max(LEAST_DOUBT)
    }

    /// For a job that may have been submitted, and is not in the queue.
    async fn settle_doubt(&mut self, mut allocation: Tracked, asked_at: Millis) -> Result<()> {
        let sent_at = allocation.tracking.sent_at.unwrap_or_default();
        if asked_at - sent_at < self.time_of_doubt() {
            return Ok(());
        }
        // It may have run, and been forgotten by the controller, while the server was down.
        let past_jobs = match self.slurm().recent_jobs(now() - sent_at + CLOCK_SKEW).await {
            Err(error) if !error.is_accounting_off() => return Ok(()),
            jobs => jobs.unwrap_or_default(),
        };
        let is_known = |id| self.allocations.iter().any(|known| known.slurm_job_id() == Some(id));
        match past_jobs
            .iter()
            .find(|job| job.name == allocation.tracking.job_name && !is_known(job.slurm_job_id))
        {
            Some(job) => {
                self.adopt(allocation, job.slurm_job_id).await?;
                self.end_doubt().await
            }
            None => {
                allocation.tracking.sent_at = None;
                self.update(allocation).await?;
                self.back_off(FailureKind::Submission, "sbatch gave no answer, and queued no job".to_owned())
                    .await
            }
        }
    }

    pub async fn end_doubt(&mut self) -> Result<()> {
        if self.record.failed_submissions + self.record.failed_allocations > 0 {
            return Ok(());
        }
        self.forget_failures();
        self.save().await
    }

    /// A worker shows that its allocation has started, without a call to Slurm.
    pub async fn follow_workers(&mut self) -> Result<()> {
        for mut allocation in self.live().cloned().collect::<Vec<_>>() {
            let id = allocation.record.id;
            let Some(newest) = self.workers_in(id).last().cloned() else { continue };
            let job_id = newest.profile.slurm_job_id.as_deref().and_then(|id| id.parse().ok());
            if let Some(job_id) = job_id.filter(|_| allocation.is_in_doubt() && is_with_slurm(&allocation)) {
                self.adopt(allocation.clone(), job_id).await?;
                allocation.record.scheduler_id = job_id;
                self.end_doubt().await?;
            }
            // Two workers cannot serve one node: the older is from before a requeue.
            let is_per_node =
                allocation.tracking.order.as_ref().is_none_or(|order| order.one_worker_per_node);
            let is_replaced = |worker: &&AllocationWorker| {
                worker.id != newest.id && (!is_per_node || worker.profile.nodes == newest.profile.nodes)
            };
            let lost = self.live_workers_in(id).filter(is_replaced).map(|worker| worker.id).collect();
            self.give_up_workers(lost).await?;
            if is_with_backend(&allocation) {
                allocation.record.node_list = Some(newest.profile.hostname.clone());
            }
            if newest.ended_at.is_none() && allocation.record.status == AllocationStatus::Pending {
                let record = &mut allocation.record;
                (record.status, record.started_at) = (AllocationStatus::Active, Some(newest.started_at));
                (record.slurm_state, record.pending_reason, record.problem) = (None, None, None);
            }
            self.update(allocation).await?;
        }
        Ok(())
    }

    async fn give_up_workers(&mut self, lost: Vec<WorkerId>) -> Result<()> {
        for worker in self.workers.iter_mut().filter(|worker| lost.contains(&worker.id)) {
            self.app.control.execute(self.id, DeclareLost::Worker(worker.id)).await?;
            worker.ended_at = Some(now());
        }
        Ok(())
    }
}
