//! Allocations on Grid Engine and custom back ends: a pool of one size, topped up while jobs are ready.
//!
//! Their records, back-off and cancellation are those of Slurm's. Only the calls go to another scheduler.

mod following;

use weft_backends::{Fault, Site, SiteSpec};
use weft_model::{
    JobStatus, WorkflowId,
    backends::{self, BackendKind},
    resources::Demand,
    slurm::{AllocateRequest, Allocation, AllocationKind, Pool, Submission},
    units::{human_bytes, human_duration},
};
use weft_store::slurm::{Order, TokenTerm, Tracked};

pub(super) use self::following::is_with_backend;
use super::{Result, account::Account, polling::Queues, sending::Sent, submitted::Submitted};
use crate::{ApiError, AppState, access::Actor, now, updates::WorkflowEvent};

const MOST_IN_POOL: u32 = 1000;
const LEAST_SECONDS: u64 = 60;

impl AppState {
    /// Brings the workflow's allocations on a back end up to the pool's count.
    pub async fn allocate(
        &self,
        id: WorkflowId,
        request: AllocateRequest,
        user: Actor,
    ) -> Result<Submission> {
        let memory = &mut *self.dispatcher.take_turn().await;
        let mut workflow = Submitted::load(self, id).await?;
        let pool = request.pool.or(workflow.record.pool.clone()).ok_or_else(|| {
            ApiError::invalid(format!(
                "workflow {id} has no allocations to repeat; give --num-cpus, --memory and --walltime"
            ))
        })?;
        check(&pool)?;
        workflow.accept(request.submitter, &user).await?;
        let record = &mut workflow.record;
        (record.pool, record.automatic) = (Some(pool.clone()), None);
        record.submitter.server_in_allocation = None;
        record.submitter.poll_interval_seconds = pool.config.poll_interval_seconds;
        let checked = workflow.backend(&pool)?.check_allocation(pool.resources).await;
        checked.map_err(|error| unusable(&pool, error))?;
        let demand = self.store.unfinished_demand(id).await?;
        let warnings: Vec<_> = demand.iter().filter_map(|class| misfit(&pool, class)).collect();
        if let Some(warning) = warnings.first().filter(|_| warnings.len() == demand.len()) {
            return Err(ApiError::invalid(warning));
        }

        workflow.begin(false, user, true).await?;
        workflow.keep_server(memory);
        // What is on record may have gone while no server ran.
        let _ = workflow.check_allocations(&mut Queues::new(), false).await;
        let known = workflow.allocations.len();
        let lacking = pool.count.saturating_sub(workflow.live_in(&pool).count() as u32);
        workflow.order_from(&pool, lacking, false).await?;
        let mut submission =
            Submission { workflow_id: id, is_automatic: pool.is_renewed, warnings, ..Submission::default() };
        workflow.send_for(&mut submission, known).await?;
        Ok(submission)
    }
}

fn check(pool: &Pool) -> Result<()> {
    let Pool { resources, config, .. } = pool;
    let fault = if !matches!(config.kind, Some(BackendKind::GridEngine | BackendKind::Custom)) {
        "this takes a back end of the kind grid_engine or custom; for Slurm's allocations use `weft submit`"
            .to_owned()
    } else if !(1..=MOST_IN_POOL).contains(&pool.count) {
        format!("ask for between 1 and {MOST_IN_POOL} allocations")
    } else if resources.num_nodes != 1 || resources.num_cpus == 0 {
        "an allocation has one node, and at least one CPU".to_owned()
    } else if resources.memory_bytes == 0 || resources.runtime_seconds < LEAST_SECONDS {
        "an allocation needs some memory, and a walltime of a minute or more".to_owned()
    } else if let Some(fault) = backends::definition_fault(&pool.backend, config) {
        fault
    } else {
        return Ok(());
    };
    Err(ApiError::invalid(fault))
}

fn unusable(pool: &Pool, problem: impl std::fmt::Display) -> ApiError {
    ApiError::invalid(format!("cannot use the back end {}: {problem}", pool.backend))
}

/// Why no worker of the pool would take these jobs.
fn misfit(pool: &Pool, class: &Demand) -> Option<String> {
    let needs = class.resources;
    if let Some(label) = backends::worker_labels(&class.labels).next() {
        return Some(format!("jobs with the label {label} need a worker of your own: `weft worker --label`"));
    }
    let is_detached = backends::named_in(&class.labels).is_some_and(|name| name != backends::WORKER);
    (!is_detached && needs.largest(pool.resources) != pool.resources).then(|| {
        format!(
            "a job needs more than an allocation has (nodes: {}, CPUs: {}, GPUs: {}, memory: {}, runtime: {}); \
             ask `weft allocate` for larger ones",
            needs.num_nodes,
            needs.num_cpus,
            needs.num_gpus,
            human_bytes(needs.memory_bytes),
            human_duration(needs.runtime_seconds.saturating_mul(1000)),
        )
    })
}

impl Submitted<'_> {
    /// The back end, as the workflow's submitter would call it.
    fn backend(&self, pool: &Pool) -> Result<Site> {
        if let Account::Users(account) = self.account() {
            let problem = match &account.user {
                Some(user) => {
                    format!("the workflow is dispatched under the account of {}, not the server's", user.name)
                }
                None => account.absence(),
            };
            return Err(unusable(pool, problem));
        }
        let (name, config) = (pool.backend.clone(), pool.config.clone());
        let spec = SiteSpec { name, config, workflow_id: self.id, folders: self.folders() };
        Site::open(spec, self.slurm().environment().clone()).map_err(|error| unusable(pool, error))
    }

    fn live_in<'a>(&'a self, pool: &'a Pool) -> impl Iterator<Item = &'a Tracked> {
        self.live().filter(|allocation| allocation.pool().is_some_and(|own| own.is_like(pool)))
    }

    async fn order_from(&mut self, pool: &Pool, count: u32, is_automatic: bool) -> Result<()> {
        let record = Allocation {
            scheduler_name: Some(pool.backend.clone()),
            walltime_seconds: pool.resources.runtime_seconds,
            is_automatic,
            ..Allocation::new(self.id, AllocationKind::Backend, now())
        };
        self.store_intents(record, Order { count, pool: Some(pool.clone()), ..Order::default() }, None).await
    }

    /// Replaces the allocations that have ended, but with no more than the ready jobs could use.
    pub async fn renew(&mut self, pool: &Pool) -> Result<()> {
        let room = pool.count.saturating_sub(self.live_in(pool).count() as u32);
        if !pool.is_renewed || room == 0 || !self.has_work() || self.progress.is_paused {
            return Ok(());
        }
        let mut demand = self.startable_demand().await?;
        // Ready jobs that an idle worker could take wait for something else than room.
        self.workers = self.app.store.allocation_workers(self.id).await?;
        let has_idle = self.workers.iter().any(|worker| worker.ended_at.is_none() && worker.held_jobs == 0);
        demand.retain(|class| misfit(pool, class).is_none() && !(has_idle && class.fits_a_worker));
        let cpus = demand.iter().map(|class| class.ready_jobs * u64::from(class.resources.num_cpus.max(1)));
        let wanted = cpus.sum::<u64>().div_ceil(pool.resources.num_cpus.into());
        let awaited = self.live_in(pool).filter(|allocation| self.is_awaited(allocation)).count();
        match wanted.saturating_sub(awaited as u64).min(room.into()) {
            0 => Ok(()),
            count => self.order_from(pool, count as u32, true).await,
        }
    }

    pub async fn send_to_backend(&mut self, mut allocation: Tracked, pool: &Pool) -> Result<Sent> {
        let (site, listener) = (self.backend(pool)?, self.app.worker_listener().await?);
        let seen = |path: &str| site.job_view(path).unwrap_or_else(|| path.to_owned());
        let term = TokenTerm::Allocation(allocation.record.id);
        let mut words = self.worker_command_as_seen(term, &self.folders().output_dir, None, seen).await?;
        let size = pool.resources;
        words.extend([
            format!("--url={}", listener.url),
            format!("--fingerprint={}", listener.fingerprint),
            format!("--allocation-id={}", allocation.record.id),
            format!("--num-cpus={}", size.num_cpus),
            format!("--memory-gb={}", size.memory_bytes as f64 / f64::from(1 << 30)),
            format!("--num-gpus={}", size.num_gpus),
            format!("--time-limit={}s", size.runtime_seconds),
        ]);
        (allocation.tracking.job_name, allocation.tracking.sent_at) = (site.name_allocation(), Some(now()));
        allocation.record.submitted_at = now();
        self.update(allocation.clone()).await?;
        let error = match site.submit_allocation(&allocation.tracking.job_name, &words, size).await {
            Ok(job_id) => return self.adopt_on_backend(&mut allocation, job_id).await.map(|()| Sent::Queued),
            Err(error) => error,
        };
        match error.fault {
            Fault::Refused => {
                Err(ApiError::invalid(format!("{} did not take an allocation: {error}", pool.backend)))
            }
            Fault::Uncertain => {
                Ok(Sent::Delayed(format!("{error}; weft looks for the job before it asks again")))
            }
            Fault::Busy => {
                allocation.tracking.sent_at = None;
                self.update(allocation).await?;
                Ok(Sent::Delayed(format!("{error}; weft will ask again")))
            }
        }
    }

    async fn adopt_on_backend(&mut self, allocation: &mut Tracked, job_id: String) -> Result<()> {
        let number =
            job_id.split(|it: char| !it.is_ascii_digit()).next().and_then(|digits| digits.parse().ok());
        (allocation.record.scheduler_id, allocation.record.backend_job_id) =
            (number.unwrap_or(0), Some(job_id));
        self.update(allocation.clone()).await?;
        self.app.updates.publish(self.id, vec![WorkflowEvent::AllocationCreated(allocation.record.id)]);
        Ok(())
    }

    /// Why ready jobs are left without an allocation.
    pub async fn problem_of(&self, pool: &Pool) -> Result<Option<String>> {
        if self.live().next().is_some() || self.progress.counts.count_where(JobStatus::is_active) > 0 {
            return Ok(None);
        }
        let misfit = self.app.control.demand(self.id).await?.iter().find_map(|class| misfit(pool, class));
        Ok(misfit.or_else(|| (!pool.is_renewed).then(|| self.why_stranded())))
    }
}
