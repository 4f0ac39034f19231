//! Automatic allocation: as many allocations as the ready jobs need, within the user's caps.

use std::collections::hash_map::Entry;

use weft_model::{
    JobStatus, Millis, backends,
    hpc::PlanOptions,
    resources::{Demand, Resources},
    settings::SchedulerConfig,
    slurm::AutoAllocation,
    units::{format_walltime, parse_walltime},
};
use weft_slurm::{planner::Planner, profiles::Profiles};
use weft_store::slurm::{Order, Tracked};

use super::{
    Memory, Result,
    submitted::{FailureKind, Submitted},
};
use crate::{ApiError, commands::Create, now};

/// The most allocations of one kind that wait in the queue at once.
const BACKLOG: u32 = 8;
/// A worker that has just come gets this long, at most, to shorten the queue before more are asked for.
const SETTLING_TIME: Millis = 10_000;
/// Ends the names of the schedulers that weft adds.
const SUFFIX: &str = "auto";
/// For a worker to start, in an allocation that is shortened to fit the cap.
const START_SECONDS: u64 = 60;

/// Allocations that some of the ready jobs need.
pub(super) struct Need {
    pub scheduler: SchedulerConfig,
    pub count: u32,
    /// The most that any of those jobs needs of each resource.
    largest: Resources,
    /// Whether a present worker could run each of them.
    fits_a_worker: bool,
}

#[derive(Default)]
pub(super) struct Needs {
    pub list: Vec<Need>,
    /// Why some jobs get no allocation.
    pub warnings: Vec<String>,
}

pub(super) fn never_starts(misfit: String) -> String {
    format!("a job can never start: {misfit}; `weft slurm update` changes the scheduler")
}

/// Whether weft has added it, and so may change it.
fn is_added(scheduler: &SchedulerConfig) -> bool {
    scheduler.name.ends_with(&format!("_{SUFFIX}"))
}

impl Need {
    fn is_met_by(&self, allocation: &Tracked) -> bool {
        let purpose = allocation.tracking.order.as_ref().and_then(|order| order.purpose.as_ref());
        purpose
            .is_some_and(|(name, fits)| *name == self.scheduler.name && fits.largest(self.largest) == *fits)
    }
}

impl Submitted<'_> {
    /// Jobs get the scheduler that they name, else the first of the spec's that fits, else one that is planned.
    pub async fn needs(&self, memory: &mut Memory, demand: Vec<Demand>) -> Result<Needs> {
        let Some(automatic) = &self.record.automatic else { return Ok(Needs::default()) };
        let is_planned =
            automatic.account.is_some() || automatic.partition.is_some() || automatic.profile.is_some();
        let (mut needs, mut unplaced) = (Needs::default(), Vec::new());
        for class in demand.into_iter().filter(|class| class.ready_jobs > 0) {
            let mut choices = self.schedulers.iter().filter(|scheduler| match class.scheduler_id {
                Some(id) => scheduler.id == id,
                None => !is_planned && !is_added(&scheduler.config),
            });
            let first = choices.clone().next().map(|scheduler| &scheduler.config);
            let fitting = choices.find(|scheduler| scheduler.config.misfit(&class.resources).is_none());
            let backend = backends::named_in(&class.labels).filter(|name| *name != backends::WORKER);
            let labels: Vec<_> = backends::worker_labels(&class.labels).cloned().collect();
            match (fitting, first) {
                _ if let Some(name) = backend => needs.warnings.push(format!(
                    "jobs for the back end {name} get no allocation; `weft run {}` submits them",
                    self.id
                )),
                _ if !labels.is_empty() => needs.warnings.push(format!(
                    "jobs with the labels {} need a worker of your own: `weft worker {} --label`",
                    labels.join(", "),
                    self.id
                )),
                (Some(scheduler), _) => needs.add(&scheduler.config, &class),
                (None, Some(scheduler)) => {
                    needs.warnings.extend(scheduler.misfit(&class.resources).map(never_starts))
                }
                (None, None) => unplaced.push(class),
            }
        }
        if !unplaced.is_empty() {
            self.plan(memory, automatic, &unplaced, &mut needs).await?;
        }
        Ok(needs)
    }

    async fn plan(
        &self,
        memory: &mut Memory,
        automatic: &AutoAllocation,
        demand: &[Demand],
        needs: &mut Needs,
    ) -> Result<()> {
        if let Entry::Vacant(unknown) = memory.profiles.entry(self.id) {
            let profiles =
                Profiles::new(&self.app.options.hpc).map_err(ApiError::invalid)?.through(self.slurm());
            let profile = profiles.choose(automatic.profile.as_deref()).await.map_err(ApiError::invalid)?;
            unknown.insert(profile);
        }
        let (account, partition) = (automatic.account.clone(), automatic.partition.clone());
        let options = PlanOptions { account, partition, ..PlanOptions::default() };
        let planner = Planner::new(&memory.profiles[&self.id], &options, &self.progress.settings);
        let planned = planner.and_then(|planner| planner.with_name_suffix(SUFFIX.into()).plan_demand(demand));
        let planned = planned.map_err(ApiError::invalid)?;
        needs.warnings.extend(planned.warnings);
        needs.list.extend(planned.groups.into_iter().map(|planned| Need {
            fits_a_worker: planned.classes.iter().all(|&class| demand[class].fits_a_worker),
            scheduler: planned.group.scheduler,
            count: planned.group.num_allocations,
            largest: planned.group.resources,
        }));
        Ok(())
    }

    pub async fn allocate_automatically(&mut self, memory: &mut Memory) -> Result<()> {
        if self.record.automatic.is_none() || !self.has_work() || self.progress.is_paused {
            return Ok(());
        }
        let needs = match self.needs(memory, self.startable_demand().await?).await {
            Err(error) if error.status.is_client_error() => {
                return self.back_off(FailureKind::Submission, error.to_string()).await;
            }
            needs => needs?,
        };
        // A worker that has come meanwhile has lowered the demand, and its allocation must not pass for spare.
        self.workers = self.app.store.allocation_workers(self.id).await?;
        self.follow_workers().await?;
        let mut problem = needs.warnings.first().cloned();
        let mut spare: Vec<Tracked> =
            self.live().filter(|it| it.record.is_automatic && self.is_awaited(it)).cloned().collect();
        let mut lacking = Vec::new();
        for need in &needs.list {
            let mut count = need.count.min(BACKLOG);
            spare.retain(|allocation| {
                let is_wanted = count > 0 && need.is_met_by(allocation);
                count -= u32::from(is_wanted);
                !is_wanted
            });
            lacking.push(if self.will_be_served(need) { 0 } else { count });
        }
        spare.retain(|allocation| allocation.record.started_at.is_none());
        problem = problem.or(self.cancel(spare).await?.into_iter().next());
        for (need, count) in needs.list.iter().zip(lacking) {
            for _ in 0..count {
                match self.within_caps(need) {
                    Ok(Some(scheduler)) => self.order_for(need, &scheduler).await?,
                    Ok(None) => break,
                    Err(cap) => problem = Some(cap),
                }
            }
        }
        // The reason for a failure stays in sight until an allocation has worked.
        if problem.is_some() || self.record.retry_at.is_none() {
            self.set_problem(problem).await?;
        }
        Ok(())
    }

    /// The ready jobs, short of those that the workflow's cap on running jobs would keep waiting.
    pub async fn startable_demand(&self) -> Result<Vec<Demand>> {
        let mut demand = self.app.control.demand(self.id).await?;
        if let Some(cap) = self.progress.settings.max_running_jobs {
            let room = u64::from(cap).saturating_sub(self.progress.counts.count_where(JobStatus::is_active));
            demand.iter_mut().for_each(|class| class.ready_jobs = class.ready_jobs.min(room));
        }
        Ok(demand)
    }

    /// Whether a worker that is idle, or has only just come, could take the jobs.
    fn will_be_served(&self, need: &Need) -> bool {
        let settled_since = now() - SETTLING_TIME.min(self.poll_interval());
        let theirs = self.live().filter(|allocation| need.is_met_by(allocation));
        let mut workers = theirs.flat_map(|allocation| self.live_workers_in(allocation.record.id));
        workers
            .any(|worker| worker.started_at > settled_since || (need.fits_a_worker && worker.held_jobs == 0))
    }

    /// The scheduler, shortened if the node-hours are nearly used up. It is absent while a cap is reached,
    /// and an error once waiting cannot help.
    fn within_caps(&self, need: &Need) -> std::result::Result<Option<SchedulerConfig>, String> {
        let Some(automatic) = &self.record.automatic else { return Ok(None) };
        let (nodes, mut scheduler) = (need.scheduler.nodes, need.scheduler.clone());
        match automatic.max_nodes {
            Some(cap) if nodes > cap => {
                return Err(format!("a job needs {nodes} nodes; raise --max-nodes from {cap}"));
            }
            Some(cap) if self.live().map(|it| it.record.num_nodes).fold(nodes, u32::saturating_add) > cap => {
                return Ok(None);
            }
            _ => {}
        }
        let Some(cap) = automatic.max_node_hours else { return Ok(Some(scheduler)) };
        let committed = |Tracked { record, .. }: &Tracked| match record.status.is_live() {
            true => f64::from(record.num_nodes) * record.walltime_seconds as f64 / 3600.0,
            false => record.node_hours,
        };
        let used: f64 = self.allocations.iter().map(committed).sum();
        let affordable = ((cap - used) / f64::from(nodes.max(1)) * 60.0).max(0.0) as u64 * 60;
        let walltime = parse_walltime(&scheduler.walltime).unwrap_or(0);
        let margin =
            self.progress.settings.execution_config.sigkill_headroom_seconds.saturating_add(START_SECONDS);
        if affordable >= walltime {
            Ok(Some(scheduler))
        } else if affordable >= need.largest.runtime_seconds.saturating_add(margin) && is_added(&scheduler) {
            scheduler.walltime = format_walltime(affordable);
            Ok(Some(scheduler))
        } else if self.live().next().is_some() {
            Ok(None)
        } else {
            Err(format!(
                "another allocation would pass the cap of {cap} node-hours, of which {used:.2} are used; \
                 raise it with `weft submit {} --max-node-hours`",
                self.id
            ))
        }
    }

    async fn order_for(&mut self, need: &Need, scheduler: &SchedulerConfig) -> Result<()> {
        let known = self.schedulers.iter().find(|known| known.config == *scheduler).map(|known| known.id);
        let scheduler_id = match known {
            Some(id) => id,
            None => {
                let added = self.app.control.execute(self.id, Create(scheduler.clone())).await?.id;
                self.schedulers = self.app.store.schedulers(self.id).await?;
                added
            }
        };
        let purpose = Some((need.scheduler.name.clone(), need.largest));
        self.order(scheduler_id, Order { count: 1, purpose, ..Order::default() }, None).await
    }

    /// Counts an automatic allocation that has ended as a failure if it left the jobs waiting.
    pub async fn judge_automatic(&mut self, ended: &Tracked) -> Result<()> {
        let is_renewed = self.record.pool.as_ref().is_some_and(|pool| pool.is_renewed);
        if !(ended.record.is_automatic || (is_renewed && ended.pool().is_some())) {
            return Ok(());
        }
        let workers: Vec<_> = self.workers_in(ended.record.id).map(|worker| worker.id).collect();
        if self.app.store.have_run_jobs(self.id, &workers).await? {
            self.forget_failures();
            return self.save().await;
        }
        let others_work = self.workers.iter().any(|worker| worker.held_jobs > 0);
        let came_too_late =
            !workers.is_empty() && (others_work || self.progress.counts[JobStatus::Ready] == 0);
        if came_too_late || !self.has_work() || self.progress.is_paused || self.record.is_paused {
            return Ok(());
        }
        let problem = ended.record.problem.clone().unwrap_or_else(|| {
            format!("{} ended without running a job; `weft why` tells why a job waits", ended.title())
        });
        self.back_off(FailureKind::Allocation, problem).await
    }
}

impl Needs {
    /// Nobody knows how many jobs an allocation of the user's own scheduler holds, so they come one by one.
    fn add(&mut self, scheduler: &SchedulerConfig, class: &Demand) {
        match self.list.iter_mut().find(|need| need.scheduler == *scheduler) {
            Some(need) => need.fits_a_worker &= class.fits_a_worker,
            None => self.list.push(Need {
                scheduler: scheduler.clone(),
                count: 1,
                largest: Resources::default(),
                fits_a_worker: class.fits_a_worker,
            }),
        }
    }
}
