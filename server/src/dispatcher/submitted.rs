//! One workflow as its dispatcher sees it, and what a round does for it.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use serde_json::json;
use weft_model::{
    AllocationId, JobStatus, Millis, WorkflowId,
    protocol::Folders,
    settings::SchedulerConfig,
    slurm::{AllocationStatus, SlurmScheduler},
};
use weft_slurm::Slurm;
use weft_store::slurm::{AllocationWorker, DispatcherRecord, Progress, Tracked};

use super::{Memory, Result, account::Account};
use crate::{ApiError, AppState, access::ServerAccount, commands::DeclareLost, now};

const DEFAULT_POLL_SECONDS: f64 = 30.0;
/// The pause after each further failure, in poll intervals: 0, 1, 15, 30 and 60 minutes by default.
const BACK_OFF: [Millis; 5] = [0, 2, 30, 60, 120];
const MOST_FAILED_SUBMISSIONS: u32 = 10;
const MOST_FAILED_ALLOCATIONS: u32 = 3;
/// How long a server stays for the accounting of an allocation that has ended.
const ACCOUNTING_TIMEOUT: Millis = 60_000;

pub(super) struct Submitted<'a> {
    pub app: &'a AppState,
    pub id: WorkflowId,
    pub record: DispatcherRecord,
    pub grant: Option<ServerAccount>,
    pub progress: Progress,
    pub schedulers: Vec<SlurmScheduler>,
    pub allocations: Vec<Tracked>,
    pub workers: Vec<AllocationWorker>,
}

#[derive(Clone, Copy)]
pub(super) enum FailureKind {
    /// sbatch did not take it.
    Submission,
    /// It ended without being of use.
    Allocation,
}

impl<'a> Submitted<'a> {
    pub async fn load(app: &'a AppState, id: WorkflowId) -> Result<Self> {
        let mut workflow = Self {
            app,
            id,
            grant: None,
            progress: app.store.progress(id).await?,
            record: app.store.dispatcher(id).await?.unwrap_or_default(),
            schedulers: app.store.schedulers(id).await?,
            allocations: app.store.allocations(id).await?,
            workers: app.store.allocation_workers(id).await?,
        };
        workflow.record.submitter.environment = super::environments::load(app, &workflow.record);
        workflow.find_account().await?;
        Ok(workflow)
    }

    pub async fn load_if_present(app: &'a AppState, id: WorkflowId) -> Result<Option<Self>> {
        match Self::load(app, id).await {
            Err(error) if error.status == StatusCode::NOT_FOUND => Ok(None),
            loaded => loaded.map(Some),
        }
    }

    /// Gives the workflow the allocations that it lacks, and ends those that it has no use for.
    pub async fn tend(&mut self, memory: &mut Memory) -> Result<()> {
        // Asking Slurm may have taken a while.
        self.progress = self.app.store.progress(self.id).await?;
        self.workers = self.app.store.allocation_workers(self.id).await?;
        self.follow_workers().await?;
        self.end_needless(memory).await?;
        self.start_local_workers().await?;
        if self.is_held_back() || self.progress.is_canceled {
            return Ok(());
        }
        match self.record.pool.clone() {
            _ if !self.is_submitted() => {}
            Some(pool) => self.renew(&pool).await?,
            None => {
                self.fire_due_actions().await?;
                self.allocate_automatically(memory).await?;
            }
        }
        self.send_orders().await.map(drop)
    }

    /// Whether the present run was submitted.
    pub fn is_submitted(&self) -> bool {
        self.record.run_id == Some(self.progress.run_id)
    }

    /// The command that submits it as it was the last time.
    pub fn submit_command(&self) -> String {
        format!("weft {} {}", if self.record.pool.is_some() { "allocate" } else { "submit" }, self.id)
    }

    pub fn is_held_back(&self) -> bool {
        self.record.is_paused || self.record.retry_at.is_some_and(|moment| now() < moment)
    }

    pub fn has_work(&self) -> bool {
        let is_under_way = |status: JobStatus| status == JobStatus::Ready || status.is_active();
        !self.progress.is_canceled && self.progress.counts.count_where(is_under_way) > 0
    }

    pub fn live(&self) -> impl Iterator<Item = &Tracked> {
        self.allocations.iter().filter(|allocation| allocation.is_live())
    }

    pub fn workers_in(&self, id: AllocationId) -> impl Iterator<Item = &AllocationWorker> {
        self.workers.iter().filter(move |worker| worker.profile.allocation_id == Some(id))
    }

    pub fn live_workers_in(&self, id: AllocationId) -> impl Iterator<Item = &AllocationWorker> {
        self.workers_in(id).filter(|worker| worker.ended_at.is_none())
    }

    pub fn scheduler(&self, id: i64) -> Result<&SchedulerConfig> {
        let found = self.schedulers.iter().find(|scheduler| scheduler.id == id);
        found.map(|scheduler| &scheduler.config).ok_or_else(|| {
            ApiError::invalid(format!(
                "workflow {0} has no Slurm scheduler {id}; see `weft slurm list {0}`",
                self.id
            ))
        })
    }

    pub fn poll_interval(&self) -> Millis {
        (self.record.submitter.poll_interval_seconds.unwrap_or(DEFAULT_POLL_SECONDS) * 1000.0) as Millis
    }

    /// When to look at the workflow again although nothing has happened.
    pub fn next_look(&self) -> Option<Millis> {
        let retry_at = self.record.retry_at.filter(|&moment| moment > now());
        let is_waiting = self.is_submitted() && self.has_work() && !self.record.is_paused;
        retry_at.or(is_waiting.then(|| now() + self.poll_interval()))
    }

    pub fn needs_server(&self) -> bool {
        let awaits_figures = |Tracked { record, tracking }: &Tracked| {
            let is_recent = record.ended_at.is_some_and(|end| now() - end < ACCOUNTING_TIMEOUT);
            tracking.order.is_some() && (record.status.is_live() || (!tracking.is_accounted && is_recent))
        };
        let will_retry = self.record.retry_at.is_some() && self.is_submitted() && self.has_work();
        !self.is_hosted() && (will_retry || self.allocations.iter().any(awaits_figures))
    }

    pub fn folders(&self) -> Folders {
        let submitter = &self.record.submitter;
        let placed = self.progress.placement.as_ref().map(|placement| &placement.folders);
        let own_folder = || self.app.data_dir().to_string_lossy().into_owned();
        let work_dir = (submitter.work_dir.clone())
            .or_else(|| placed.map(|folders| folders.work_dir.clone()))
            .or_else(|| self.progress.submission_directory.clone())
            .unwrap_or_else(own_folder);
        let output_dir = (submitter.output_dir.clone())
            .or_else(|| {
                placed
                    .filter(|folders| folders.work_dir == work_dir)
                    .map(|folders| folders.output_dir.clone())
            })
            .unwrap_or_else(|| format!("{}/weft_output", work_dir.trim_end_matches('/')));
        Folders { work_dir, output_dir }
    }

    pub fn slurm(&self) -> Slurm {
        let submitter = &self.record.submitter;
        let with_site = |mut environment: BTreeMap<String, String>| {
            environment.extend(self.record.site_variable.clone());
            Slurm::new(environment)
        };
        match self.account() {
            // A user's process has her variables, and the server's own are not for it.
            Account::Users(account) => {
                with_site(submitter.environment.clone().unwrap_or_default()).through(account)
            }
            Account::Servers(grant) => {
                with_site(super::launch::slurm_for(grant, submitter).environment().clone())
            }
        }
    }

    pub async fn save(&self) -> Result<()> {
        self.app.store.save_dispatcher(self.id, &self.record).await?;
        self.app.updates.publish(self.id, Vec::new());
        Ok(())
    }

    /// Stores the allocation if it differs from the one with its id.
    pub async fn update(&mut self, changed: Tracked) -> Result<()> {
        let Some(known) = self.allocations.iter_mut().find(|known| known.record.id == changed.record.id)
        else {
            return Ok(());
        };
        if *known != changed {
            self.app.store.save_allocation(&changed).await?;
            *known = changed;
            self.app.updates.publish(self.id, Vec::new());
        }
        Ok(())
    }

    /// Records the end of an allocation, whose jobs then go back to the queue.
    pub async fn close(&mut self, mut allocation: Tracked, status: AllocationStatus) -> Result<()> {
        // The jobs come first: after a crash in between, the allocation is found gone once more.
        self.app.control.execute(self.id, DeclareLost::Allocation(allocation.record.id)).await?;
        let record = &mut allocation.record;
        (record.status, record.pending_reason) = (status, None);
        record.ended_at = record.ended_at.or(Some(now()));
        self.update(allocation).await
    }

    pub async fn set_problem(&mut self, problem: Option<String>) -> Result<()> {
        if self.record.problem == problem {
            return Ok(());
        }
        self.record.problem = problem;
        self.save().await
    }

    /// Waits longer after each failure in a row, and pauses after too many.
    pub async fn back_off(&mut self, kind: FailureKind, problem: String) -> Result<()> {
        tracing::warn!("workflow {}: {problem}", self.id);
        let interval = self.poll_interval();
        let (failures, most, noun) = match kind {
            FailureKind::Submission => {
                (&mut self.record.failed_submissions, MOST_FAILED_SUBMISSIONS, "submissions")
            }
            FailureKind::Allocation => {
                (&mut self.record.failed_allocations, MOST_FAILED_ALLOCATIONS, "allocations")
            }
        };
        let pause = BACK_OFF[(*failures as usize).min(BACK_OFF.len() - 1)] * interval;
        *failures += 1;
        self.record.is_paused = *failures >= most;
        self.record.retry_at = (!self.record.is_paused).then(|| now() + pause);
        let problem = match self.record.is_paused {
            true => format!(
                "{most} {noun} in a row failed, so no more are made until `{}`. {problem}",
                self.submit_command()
            ),
            false => problem,
        };
        let category = if self.record.pool.is_some() { "allocation" } else { "slurm" };
        let event = json!({"category": category, "severity": "warning", "message": problem});
        self.app.store.add_event(self.id, &event).await?;
        self.record.problem = Some(problem);
        self.save().await
    }

    pub fn forget_failures(&mut self) {
        let record = &mut self.record;
        (record.failed_submissions, record.failed_allocations) = (0, 0);
        (record.is_paused, record.problem, record.retry_at) = (false, None, None);
    }
}
