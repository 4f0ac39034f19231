//! Fetching sacct's figures: one call for all allocations, soon after steps or allocations have ended.

use std::collections::HashMap;

use weft_model::{
    Millis, WorkflowId, bounds,
    settings::ExecutionMode,
    slurm::{Allocation, AllocationKind, AllocationStatus, SacctRow, SlurmUsage},
};
use weft_slurm::{Slurm, SlurmError, accounting::stats_of_attempts, values};
use weft_store::slurm::{Tracked, Tracking};

use super::{
    Memory, Result, SLURM_LAG,
    polling::{CLOCK_SKEW, Site},
    submitted::Submitted,
};
use crate::{ApiError, AppState, now};

/// How often sacct may answer without the figures, before they count as unknown.
pub(super) const MOST_TRIES: u32 = 6;
/// How long after an allocation's end a failing sacct is still tried.
const LONGEST_WAIT: Millis = 24 * 3_600_000;

/// Records the time that workers have spent in Slurm jobs of the user's own, so that their steps get figures.
pub(super) async fn record_own_allocations(app: &AppState) -> Result<()> {
    let mut recorded = Vec::new();
    for (workflow, worker) in app.store.unrecorded_slurm_workers().await? {
        let job_id = worker.profile.slurm_job_id.and_then(|id| id.parse().ok());
        let Some(job_id) = job_id.filter(|&id| !recorded.contains(&(workflow, id))) else { continue };
        recorded.push((workflow, job_id));
        let record = Allocation {
            scheduler_id: job_id,
            status: AllocationStatus::Complete,
            num_nodes: worker.profile.nodes.len() as u32,
            started_at: Some(worker.started_at),
            ended_at: worker.ended_at,
            ..Allocation::new(workflow, AllocationKind::Slurm, worker.started_at)
        };
        app.store.add_allocations(vec![Tracked { record, tracking: Tracking::default() }], None).await?;
    }
    Ok(())
}

fn wanted<'a>(memory: &Memory, workflow: &'a Submitted) -> impl Iterator<Item = &'a Tracked> + use<'a> {
    let has_news = memory.step_queries.contains_key(&workflow.id);
    workflow.allocations.iter().filter(move |allocation| match allocation.record.status {
        AllocationStatus::Pending => false,
        AllocationStatus::Active => has_news && workflow.has_steps_in(allocation),
        AllocationStatus::Complete | AllocationStatus::Canceled => !allocation.tracking.is_accounted,
    })
}

pub(super) fn plan_next(memory: &mut Memory, workflow: &Submitted) {
    if wanted(memory, workflow).next().is_some() {
        memory.sacct.want_by(now() + SLURM_LAG);
    }
}

pub(super) async fn fetch(
    memory: &mut Memory,
    workflows: &mut [Submitted<'_>],
    interval: Millis,
) -> Result<()> {
    let mut queries = HashMap::<Site, (Slurm, Vec<i64>)>::new();
    for workflow in workflows.iter() {
        for allocation in wanted(memory, workflow) {
            let (site, slurm) = workflow.site_of(allocation);
            let job_id = allocation
                .slurm_job_id()
                .filter(|_| allocation.record.scheduler_type == AllocationKind::Slurm);
            queries.entry(site).or_insert((slurm, Vec::new())).1.extend(job_id);
        }
    }
    let (asked_at, mut answers) = (now(), HashMap::new());
    for (site, (slurm, job_ids)) in queries {
        let answer = slurm.account_for(&job_ids).await;
        answers.insert(site, answer.inspect_err(|error| tracing::info!("no accounting figures: {error}")));
    }
    match answers.is_empty() {
        true => memory.sacct.skip(),
        false => memory.sacct.note_query(now(), interval, answers.values().all(|answer| answer.is_err())),
    }
    for workflow in workflows {
        let allocations = wanted(memory, workflow).cloned().collect();
        let is_up_to_date = workflow.take_figures(allocations, &answers, asked_at).await?;
        match memory.step_queries.get_mut(&workflow.id) {
            Some(tries) if *tries > 1 && !is_up_to_date => *tries -= 1,
            _ => drop(memory.step_queries.remove(&workflow.id)),
        }
    }
    Ok(())
}

/// Job ids wrap, so the lines of a job from before the submission are another's.
fn rows_of<'a>(allocation: &Tracked, rows: &'a [SacctRow]) -> Vec<&'a SacctRow> {
    let since = allocation.tracking.sent_at.unwrap_or(allocation.record.submitted_at) - CLOCK_SKEW;
    let is_its_own = |row: &&SacctRow| {
        row.slurm_job_id == allocation.record.scheduler_id
            && row.submitted_at.is_none_or(|moment| moment >= since)
    };
    rows.iter().filter(is_its_own).collect()
}

/// Takes the end of an allocation from sacct, and tells whether sacct had it.
fn copy_end(Tracked { record, tracking }: &mut Tracked, rows: &[&SacctRow]) -> bool {
    let starts = || rows.iter().filter(|row| row.step.is_none());
    let is_over = |row: &&SacctRow| values::is_final(&row.state) || row.state == "REQUEUED";
    let Some(last) = starts().next_back().filter(|_| rows.iter().all(is_over)) else { return false };
    record.slurm_state = Some(last.state.clone());
    record.node_list = last.node_list.clone();
    record.started_at = last.started_at.filter(|_| last.node_list.is_some());
    let elapsed = Millis::try_from(last.elapsed_seconds.saturating_mul(1000)).ok();
    let elapsed = elapsed.filter(|millis| bounds::RUN_TIME_MS.contains(millis));
    record.ended_at = record.started_at.zip(elapsed).map(|(start, ms)| start + ms).or(record.ended_at);
    tracking.cpu_seconds = Some(starts().filter_map(|row| row.total_cpu_seconds).sum());
    true
}

impl Submitted<'_> {
    /// Whether every job is a step there. Elsewhere only jobs that call srun themselves have figures.
    fn has_steps_in(&self, allocation: &Tracked) -> bool {
        self.progress.settings.execution_config.mode != ExecutionMode::Direct
            && allocation.pool().is_none()
            && allocation.tracking.order.as_ref().is_none_or(|order| !order.one_worker_per_node)
    }

    /// Tells whether it is of no use to ask again about the attempts that had ended by `asked_at`.
    async fn take_figures(
        &mut self,
        allocations: Vec<Tracked>,
        answers: &HashMap<Site, weft_slurm::Result<Vec<SacctRow>>>,
        asked_at: Millis,
    ) -> Result<bool> {
        let (mut answered, mut is_up_to_date) = (Vec::new(), true);
        for mut allocation in allocations {
            match &answers[&self.site_of(&allocation).0] {
                Ok(rows) => {
                    let rows = rows_of(&allocation, rows);
                    let stats = stats_of_attempts(rows.iter().copied());
                    if self.app.store.add_step_stats(self.id, allocation.record.scheduler_id, stats).await?
                        > 0
                    {
                        self.app.updates.publish(self.id, Vec::new());
                    }
                    answered.push((allocation, rows));
                }
                Err(error) => {
                    let is_in_vain = error.is_accounting_off() || matches!(error, SlurmError::Missing { .. });
                    let is_given_up = |end| is_in_vain || now() - end > LONGEST_WAIT;
                    allocation.tracking.is_accounted = allocation.record.ended_at.is_some_and(is_given_up);
                    is_up_to_date &= is_in_vain;
                    self.update(allocation).await?;
                }
            }
        }
        if answered.is_empty() {
            return Ok(is_up_to_date);
        }
        let lacking = self.app.store.slurm_jobs_lacking_stats(self.id, asked_at).await?;
        for (mut allocation, rows) in answered {
            let has_all_steps =
                !self.has_steps_in(&allocation) || !lacking.contains(&allocation.record.scheduler_id);
            is_up_to_date &= has_all_steps;
            if !allocation.is_live() {
                // A Slurm job of the user's own may go on long after weft has left it.
                let has_end = allocation.tracking.order.is_none() || copy_end(&mut allocation, &rows);
                let tracking = &mut allocation.tracking;
                tracking.accounting_tries += 1;
                tracking.is_accounted = (has_end && has_all_steps) || tracking.accounting_tries >= MOST_TRIES;
                self.update(allocation).await?;
            }
        }
        Ok(is_up_to_date)
    }
}

impl AppState {
    pub async fn slurm_usage(&self, workflow_id: WorkflowId) -> Result<SlurmUsage> {
        let mut of_steps: HashMap<i64, f64> =
            self.store.step_cpu_seconds(workflow_id).await?.into_iter().collect();
        let mut usage = SlurmUsage { workflow_id, ..SlurmUsage::default() };
        for Tracked { record, tracking } in self.store.allocations(workflow_id).await? {
            let so_far = of_steps.remove(&record.scheduler_id);
            if record.started_at.is_some() {
                usage.total_slurm_jobs += 1;
                usage.total_nodes += u64::from(record.num_nodes);
                usage.total_node_time_seconds += record.node_hours * 3600.0;
                usage.total_cpu_time_seconds += tracking.cpu_seconds.or(so_far).unwrap_or(0.0);
            }
        }
        Ok(usage)
    }

    /// Asks sacct about all the workflow's allocations.
    pub async fn sacct_rows(&self, workflow: WorkflowId) -> Result<Vec<SacctRow>> {
        let submitted = Submitted::load(self, workflow).await?;
        let mut allocations: Vec<_> =
            submitted.allocations.iter().filter(|it| it.slurm_job_id().is_some()).collect();
        allocations.sort_by_key(|allocation| &allocation.tracking.cluster);
        let mut found = Vec::new();
        for batch in allocations.chunk_by(|one, other| one.tracking.cluster == other.tracking.cluster) {
            let ids: Vec<i64> = batch.iter().map(|allocation| allocation.record.scheduler_id).collect();
            let rows =
                submitted.site_of(batch[0]).1.account_for(&ids).await.map_err(ApiError::unavailable)?;
            found.extend(batch.iter().flat_map(|allocation| rows_of(allocation, &rows)).cloned());
        }
        Ok(found)
    }
}
