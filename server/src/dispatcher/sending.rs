//! Ordering allocations: the intent is stored first, and only then handed to sbatch.

use std::path::Path;

use weft_model::{
    ActionId, AllocationId,
    slurm::{Allocation, AllocationKind, AllocationStatus, Errand},
    units::parse_walltime,
};
use weft_slurm::{batch_script::BatchScript, queue::SubmitFailure};
use weft_store::slurm::{Order, Tracked, Tracking};

use super::{
    Result,
    launch::TAG_PREFIX,
    submitted::{FailureKind, Submitted},
};
use crate::{ApiError, now, updates::WorkflowEvent};

/// More than sites let one user queue.
pub(super) const MOST_AT_ONCE: u32 = 10_000;

/// What kept orders from reaching the queue.
#[derive(Default)]
pub(super) struct SubmitErrors {
    /// These orders are gone.
    pub refusals: Vec<String>,
    /// These orders stand.
    pub delays: Vec<String>,
}

pub(super) enum Sent {
    Queued,
    Delayed(String),
}

impl Submitted<'_> {
    /// Stores the intent to submit. With `claim`, that happens only if the action has not fired.
    pub async fn order(&mut self, scheduler_id: i64, order: Order, claim: Option<ActionId>) -> Result<()> {
        if order.count > MOST_AT_ONCE {
            return Err(ApiError::invalid(format!("ask for at most {MOST_AT_ONCE} allocations at once")));
        }
        let scheduler = self.scheduler(scheduler_id)?;
        let script = self.script_of(scheduler)?;
        let record = Allocation {
            scheduler_config_id: scheduler_id,
            scheduler_name: Some(scheduler.name.clone()),
            partition: script.value("partition").map(str::to_owned),
            num_nodes: script.value("nodes").and_then(|text| text.parse().ok()).unwrap_or(scheduler.nodes),
            walltime_seconds: script.value("time").and_then(|text| parse_walltime(text).ok()).unwrap_or(0),
            is_automatic: order.purpose.is_some(),
            ..Allocation::new(self.id, AllocationKind::Slurm, now())
        };
        self.store_intents(record, order, claim).await
    }

    /// As many like `record` as the order counts.
    pub async fn store_intents(
        &mut self,
        record: Allocation,
        order: Order,
        claim: Option<ActionId>,
    ) -> Result<()> {
        // Only Slurm has accounting to wait for.
        let is_accounted = order.pool.is_some();
        let intent = |_| {
            let tag = format!("{TAG_PREFIX}{:016x}", getrandom::u64().map_err(ApiError::internal)?);
            let tracking = Tracking { order: Some(order.clone()), tag, is_accounted, ..Tracking::default() };
            Ok(Tracked { record: record.clone(), tracking })
        };
        let intents = (0..order.count).map(intent).collect::<Result<_>>()?;
        self.allocations.extend(self.app.store.add_allocations(intents, claim).await?);
        Ok(())
    }

    /// Submits every order that waits.
    pub async fn send_orders(&mut self) -> Result<SubmitErrors> {
        let (mut submit_errors, mut has_queued) = (SubmitErrors::default(), false);
        let mut prepared: Option<(i64, BatchScript)> = None;
        while let Some(allocation) =
            self.allocations.iter().find(|allocation| allocation.is_unsent()).cloned()
        {
            if self.app.closing.is_cancelled() {
                break;
            }
            let sent = match allocation.pool() {
                Some(pool) => self.send_to_backend(allocation.clone(), pool).await,
                None => self.send(allocation.clone(), &mut prepared).await,
            };
            match sent {
                Ok(Sent::Queued) => has_queued = true,
                Ok(Sent::Delayed(why)) => {
                    submit_errors.delays.push(why);
                    break;
                }
                // The store has failed, so the job may well be queued.
                Err(error) if error.status.is_server_error() && error.detail.error != "Unavailable" => {
                    return Err(error);
                }
                Err(refusal) => {
                    self.take_back(&allocation).await?;
                    submit_errors.refusals.push(refusal.to_string());
                }
            }
        }
        if let Some(refusal) = submit_errors.refusals.first() {
            self.back_off(FailureKind::Submission, refusal.clone()).await?;
        } else if let Some(delay) = submit_errors.delays.first() {
            (self.record.problem, self.record.retry_at) =
                (Some(delay.clone()), Some(now() + self.poll_interval()));
            self.save().await?;
        } else if has_queued && self.record.retry_at.is_some() {
            (self.record.failed_submissions, self.record.problem, self.record.retry_at) = (0, None, None);
            self.save().await?;
        }
        Ok(submit_errors)
    }

    /// `prepared` is the last scheduler's part of the script, which can be slow to work out.
    async fn send(
        &mut self,
        mut allocation: Tracked,
        prepared: &mut Option<(i64, BatchScript)>,
    ) -> Result<Sent> {
        let (id, scheduler_id) = (allocation.record.id, allocation.record.scheduler_config_id);
        let order = allocation.tracking.order.clone().unwrap_or_default();
        let mut script = match prepared {
            Some((known, script)) if *known == scheduler_id => script.clone(),
            _ => prepared.insert((scheduler_id, self.sized_script_of(scheduler_id).await?)).1.clone(),
        };
        let own_name = format!("wf{}_{}_{id}", self.id, std::process::id());
        let scheduler = self.scheduler(scheduler_id)?.clone();
        allocation.tracking.job_name = match scheduler.serialize_allocations {
            true => format!("weft-wf{}-sched{scheduler_id}", self.id),
            false => format!("{}{own_name}", order.job_prefix.as_deref().unwrap_or_default()),
        };
        allocation.tracking.hosts_server = self.is_hosted();
        let listener = if self.is_hosted() { None } else { Some(self.app.worker_listener().await?) };
        let folders = self.folders();
        let path = Path::new(&folders.output_dir).join(format!("{own_name}.sh"));
        self.write_file(
            &path,
            self.finish_script(&mut script, &allocation, &order, listener.as_ref()).await?,
        )
        .await?;

        allocation.tracking.sent_at = Some(now());
        (allocation.record.submitted_at, allocation.record.pending_reason) = (now(), None);
        self.update(allocation.clone()).await?;
        let answer = self.slurm().in_folder(folders.work_dir).submit(&script, &path).await;
        if self.record.submitter.keep_submission_scripts != Some(true) {
            let _ = self.have_done(Errand::Remove { path: path.to_string_lossy().into_owned() }).await;
        }
        let error = match answer {
            Ok(accepted) => {
                allocation.tracking.cluster = accepted.cluster;
                return self.adopt(allocation, accepted.job_id).await.map(|()| Sent::Queued);
            }
            Err(error) => error,
        };
        match SubmitFailure::of(&error) {
            SubmitFailure::Refused => Err(ApiError::invalid(format!(
                "Slurm did not take an allocation of the scheduler {:?}: {error}. \
                 `weft slurm update {scheduler_id}` changes the scheduler, and `weft submit {}` tries again",
                scheduler.name, self.id
            ))),
            SubmitFailure::Uncertain => {
                Ok(Sent::Delayed(format!("{error}; weft looks for the job before it asks again")))
            }
            SubmitFailure::Unavailable => {
                allocation.tracking.sent_at = None;
                self.update(allocation).await?;
                Ok(Sent::Delayed(format!("{error}; weft will ask again")))
            }
            SubmitFailure::QuotaFull => {
                (allocation.tracking.sent_at, allocation.record.pending_reason) =
                    (None, Some("MaxSubmitJobs".into()));
                self.update(allocation).await?;
                Ok(Sent::Delayed(format!("{error}; weft asks again as your queued jobs end")))
            }
        }
    }

    /// Ties an order to its Slurm job.
    pub async fn adopt(&mut self, mut allocation: Tracked, slurm_job_id: i64) -> Result<()> {
        let id = allocation.record.id;
        allocation.record.scheduler_id = slurm_job_id;
        self.update(allocation).await?;
        self.app.updates.publish(self.id, vec![WorkflowEvent::AllocationCreated(id)]);
        Ok(())
    }

    /// Drops a refused order and those that were made with it. If Slurm has none of them, their action can
    /// fire again.
    async fn take_back(&mut self, refused: &Tracked) -> Result<()> {
        let is_alike = |other: &&Tracked| {
            other.record.scheduler_config_id == refused.record.scheduler_config_id
                && other.tracking.order == refused.tracking.order
        };
        let (dropped, kept): (Vec<&Tracked>, Vec<&Tracked>) = self
            .live()
            .filter(is_alike)
            .partition(|other| other.is_unsent() || other.record.id == refused.record.id);
        let dropped: Vec<AllocationId> = dropped.iter().map(|allocation| allocation.record.id).collect();
        let action =
            refused.tracking.order.as_ref().and_then(|order| order.action_id).filter(|_| kept.is_empty());
        self.forget(&dropped, action).await
    }

    pub async fn forget(&mut self, ids: &[AllocationId], rearm: Option<ActionId>) -> Result<()> {
        if !ids.is_empty() {
            self.app.store.remove_allocations(ids, rearm).await?;
            self.allocations.retain(|allocation| !ids.contains(&allocation.record.id));
            self.app.updates.publish(self.id, Vec::new());
        }
        Ok(())
    }

    /// Whether it is on its way, but has no worker yet.
    pub fn is_awaited(&self, allocation: &Tracked) -> bool {
        allocation.record.status == AllocationStatus::Pending
            || (allocation.is_live() && self.workers_in(allocation.record.id).next().is_none())
    }
}
