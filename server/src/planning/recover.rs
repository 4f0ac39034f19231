//! Recovery: diagnose the failures, raise what fell short, and run those jobs again.

use std::collections::HashSet;

use weft_model::{
    JobId, JobStatus, WorkflowId,
    control::RunRequest,
    hpc::{PlanOptions, Profile},
    records::Workflow,
    recovery::{FailureCause, MAX_LISTED, Outcome, Recover, Recovery, RequirementSet, WatchState},
};
use weft_slurm::{
    diagnosis::{Corrections, Multipliers, beyond_reach, diagnose, shortfalls},
    planner::Planner,
};
use weft_store::{OpenJobs, Outcomes};

use super::replan::{self, Replan, graph_of, is_waiting};
use crate::{
    ApiError, AppState,
    access::Actor,
    commands::ApplyRecovery,
    control::{PreparedRun, RunKind},
};

type Result<T> = std::result::Result<T, ApiError>;

/// Where the jobs run again.
enum Target {
    /// Wherever a worker is started for them.
    Workers,
    /// In allocations that weft asks for by itself.
    Automatic(Profile),
    /// In allocations that the recovery plans.
    Planned(Profile),
}

impl Target {
    fn profile(&self) -> Option<&Profile> {
        match self {
            Self::Workers => None,
            Self::Automatic(profile) | Self::Planned(profile) => Some(profile),
        }
    }
}

/// A recovery that has been worked out, with nothing changed yet.
struct RecoveryPlan<'a> {
    app: &'a AppState,
    request: &'a Recover,
    workflow: Workflow,
    options: PlanOptions,
    target: Target,
    report: Recovery,
    to_reset: Vec<JobId>,
    /// The jobs that their own `timeout` ended.
    timed_out: Vec<i64>,
}

pub(crate) async fn recover(
    app: &AppState,
    id: WorkflowId,
    request: &Recover,
    user: &Actor,
) -> Result<Recovery> {
    let state = watch_state(app, id, request.dry_run).await?;
    let mut cure = RecoveryPlan::new(app, id, request, &state).await?;
    let evidence = cure.diagnose().await?;
    let prepared = cure.prepare(&evidence, user).await;
    let checked = match (busy_because(id, &state), prepared) {
        (_, Err(error)) if error.status.is_server_error() => return Err(error),
        (Some(busy), _) => Err(ApiError::conflict(busy)),
        (None, prepared) => prepared,
    };
    match request.dry_run {
        true => Ok(Recovery { obstacle: checked.err().map(|it| it.to_string()), ..cure.report }),
        false => cure.apply(checked?, user).await,
    }
}

/// Checks the allocations against Slurm first. Where Slurm does not answer, they count as alive.
pub(crate) async fn watch_state(app: &AppState, id: WorkflowId, dry_run: bool) -> Result<WatchState> {
    let synced = app.sync_allocations(id, dry_run).await;
    let dispatcher = app.dispatcher_state(id).await?;
    let status = app.store.workflow_status(id).await?;
    let is_dispatching = dispatcher.is_submitted && !dispatcher.is_paused && !status.is_canceled;
    let actions = app.store.node_actions(id).await?;
    let due = actions.iter().filter(|action| is_dispatching && action.is_due && !action.is_executed).count();
    // Read after the actions, so that one which fires meanwhile is counted twice, and never not at all.
    let on_record = app.store.live_allocations(id).await?.len() as u64;
    let gone = synced.ok().filter(|_| dry_run).map_or(0, |report| report.ended_allocations.len() as u64);
    Ok(WatchState {
        is_open: app.store.load_settings(id).await?.open,
        run_id: status.run_id,
        jobs_by_status: status.jobs_by_status,
        is_canceled: status.is_canceled,
        is_paused: status.is_paused,
        live_workers: status.active_compute_nodes,
        live_allocations: on_record.saturating_sub(gone) + due as u64,
        is_automatic: dispatcher.is_submitted
            && (dispatcher.automatic.is_some() || dispatcher.backend.is_some()),
        unplanned_ready_jobs: app.store.count_unplanned_jobs(id).await?,
        problem: dispatcher.problem.filter(|_| dispatcher.retry_at.is_none()),
    })
}

fn busy_because(id: WorkflowId, state: &WatchState) -> Option<String> {
    let active_jobs = state.jobs_by_status.count_where(JobStatus::is_active);
    let counts = [
        (active_jobs, "running job"),
        (state.live_allocations, "allocation"),
        (state.live_workers, "worker"),
    ];
    let (count, noun) = counts.into_iter().find(|(count, _)| *count > 0)?;
    Some(format!(
        "workflow {id} still has {count} {noun}{}; wait, cancel it, or let `weft watch {id} --recover` do the waiting",
        if count == 1 { "" } else { "s" }
    ))
}

impl<'a> RecoveryPlan<'a> {
    async fn new(
        app: &'a AppState,
        id: WorkflowId,
        request: &'a Recover,
        state: &WatchState,
    ) -> Result<Self> {
        let workflow = app.store.workflow(id).await?;
        let (partition, walltime) = (request.partition.clone(), request.walltime.clone());
        let dispatcher = app.dispatcher_state(id).await?;
        let is_automatic = dispatcher.automatic.is_some();
        let automatic = dispatcher.automatic.unwrap_or_default();
        let names_site = partition.is_some() || walltime.is_some();
        let has_schedulers = !app.store.schedulers(id).await?.is_empty();
        let choice = request.profile.clone().or(automatic.profile.map(weft_model::hpc::ProfileChoice::Named));
        let has_pool = dispatcher.backend.is_some();
        let target = if !has_pool && (has_schedulers || dispatcher.is_submitted) {
            match app.profile_for(id, choice.as_ref()).await {
                Ok(_) if is_automatic && names_site => {
                    let cure = format!("give --partition to `weft submit {id}`");
                    return Err(ApiError::invalid(format!(
                        "weft sizes this workflow's allocations by itself; {cure}"
                    )));
                }
                Ok(profile) if is_automatic => Target::Automatic(profile),
                Ok(profile) => Target::Planned(profile),
                // A spec with schedulers may well have run on a machine without Slurm.
                Err(_) if choice.is_none() && app.store.dispatcher(id).await?.is_none() => Target::Workers,
                Err(error) => return Err(error),
            }
        } else {
            Target::Workers
        };
        let options = PlanOptions { partition, walltime, ..PlanOptions::default() };
        match &target {
            Target::Planned(profile) => drop(Planner::new(profile, &options, &workflow.settings)?),
            _ if names_site => {
                return Err(ApiError::invalid(format!(
                    "workflow {id} does not run on Slurm, so it takes no partition or walltime"
                )));
            }
            _ => {}
        }
        let is_on_server = workflow.placement.as_ref().is_some_and(|placement| placement.on_server);
        let next_command = match target {
            Target::Workers if has_pool && dispatcher.is_submitted => Some(format!("weft allocate {id}")),
            Target::Workers => (!is_on_server).then(|| format!("weft run {id}")),
            _ => (!request.submit).then(|| format!("weft submit {id}")),
        };
        let report = Recovery {
            workflow_id: id,
            run_id: state.run_id,
            dry_run: request.dry_run,
            next_command,
            ..Default::default()
        };
        Ok(Self {
            app,
            request,
            workflow,
            options,
            target,
            report,
            to_reset: Vec::new(),
            timed_out: Vec::new(),
        })
    }

    async fn diagnose(&mut self) -> Result<Corrections> {
        let Self { app, request, workflow, target, report, to_reset, timed_out, .. } = self;
        let (memory, runtime) = (request.memory_multiplier, request.runtime_multiplier);
        let mut evidence =
            Corrections::new(Multipliers { memory, cpu: memory, runtime }).map_err(ApiError::invalid)?;
        // A new run takes these up, whatever their cause.
        let mut carried_along = HashSet::new();
        let judge = |outcome: Outcome| {
            let found = shortfalls(&outcome, &workflow.settings.execution_config);
            let mut diagnosis = diagnose(&outcome, &found, request.retry_unknown);
            match target.profile().and_then(|profile| beyond_reach(&outcome, &found, profile)) {
                Some(limit) => {
                    diagnosis.explanation += &format!("; {limit}");
                    diagnosis.retry = request.retry_unknown;
                }
                None => evidence.add(&outcome, &found),
            }
            timed_out.extend(outcome.spent_timeout_ms.map(|_| outcome.job_id.0));
            report.failed_count += 1;
            report.unknown_count += u64::from(diagnosis.cause == FailureCause::Unknown);
            if diagnosis.retry {
                to_reset.push(outcome.job_id);
            } else if outcome.status != JobStatus::Failed {
                carried_along.insert(outcome.job_id);
            }
            report.diagnoses.extend((report.diagnoses.len() < MAX_LISTED).then_some(diagnosis));
        };
        app.store.for_each_outcome(workflow.id, Outcomes::Unsuccessful, judge).await?;
        if !to_reset.is_empty() {
            report.diagnoses.iter_mut().for_each(|it| it.retry |= carried_along.contains(&it.job_id));
            to_reset.extend(carried_along);
        }
        (report.retry_count, report.raised_timeout_count) = (to_reset.len() as u64, timed_out.len() as u64);
        Ok(evidence)
    }

    /// Finds the corrections and the plan. It fails for whatever would stop the recovery halfway.
    async fn prepare(&mut self, evidence: &Corrections, user: &Actor) -> Result<PreparedRun> {
        let (app, id) = (self.app, self.workflow.id);
        if self.to_reset.is_empty() {
            return Err(ApiError::invalid(match self.report.failed_count {
                0 if self.workflow.is_canceled => {
                    format!("workflow {id} has no failed job; `weft rerun {id}` takes up the canceled ones")
                }
                0 => format!("workflow {id} has no failed job, so there is nothing to recover"),
                _ => "no larger request would cure the failures, so there is nothing to retry; \
                      mend their cause and pass --retry-unknown"
                    .to_owned(),
            }));
        }
        let mut sets = app.store.requirements_in_use(id).await?;
        let keeps = |set: &&RequirementSet| self.request.keep_requirements.contains(&set.id);
        let changeable: Vec<_> = sets.iter().filter(|set| !keeps(set)).cloned().collect();
        self.report.corrections = evidence.raises(&changeable, self.target.profile());
        for correction in &self.report.corrections {
            for set in sets.iter_mut().filter(|set| set.id == correction.requirements_id) {
                correction.figure.set(&mut set.resources, correction.amount);
            }
        }

        let open = app.store.open_jobs(id, &[]).await?;
        let wanted = self.jobs_of_next_run(&open);
        if self.workflow.is_canceled {
            let canceled = open
                .jobs
                .iter()
                .zip(&wanted)
                .filter(|(job, wanted)| **wanted && job.status == JobStatus::Canceled);
            self.to_reset.extend(canceled.map(|(job, _)| job.id));
            self.report.retry_count = self.to_reset.len() as u64;
        }
        if let Target::Planned(profile) = &self.target {
            let replan = Replan::new(&app.store, id, profile, &self.options, &sets, &open, &wanted).await?;
            self.report.plan = Some(replan.plan);
        }
        // Missing inputs and unreadable files are refused here, since a recovery has no --force.
        let request = RunRequest { force: true, dry_run: self.request.dry_run, ..self.request.run_request() };
        let run = app.prepare_run(id, RunKind::Reinitialize, request, user).await?;
        if let Some(problem) = &run.unreadable {
            return Err(ApiError::invalid(problem));
        }
        match run.plan.missing_input_files.first() {
            Some(path) => {
                Err(ApiError::invalid(format!("the input file {path} is missing; put it back first")))
            }
            None => Ok(run),
        }
    }

    /// The waiting and the retried jobs, and the canceled ones that no other failure keeps down.
    fn jobs_of_next_run(&self, open: &OpenJobs) -> Vec<bool> {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        enum Fate {
            Unchanged,
            Revived,
            Doomed,
        }
        let retried: HashSet<_> = self.to_reset.iter().collect();
        let fates = graph_of(open, |_| true).pass_down(|job, upstream| match &open.jobs[job] {
            job if retried.contains(&job.id) => Fate::Revived,
            job if job.status == JobStatus::Failed => Fate::Doomed,
            job if job.status != JobStatus::Canceled => Fate::Unchanged,
            _ if self.workflow.is_canceled => upstream.unwrap_or(Fate::Revived).max(Fate::Revived),
            _ => upstream.unwrap_or(Fate::Unchanged),
        });
        open.jobs.iter().zip(fates).map(|(job, fate)| is_waiting(job) || fate == Fate::Revived).collect()
    }

    async fn apply(self, run: PreparedRun, user: &Actor) -> Result<Recovery> {
        let Self { app, request, workflow, options, target, report, to_reset, timed_out } = self;
        let id = workflow.id;
        let submits = request.submit && !matches!(target, Target::Workers);
        let site = match target {
            Target::Planned(profile) => Some((profile, options)),
            Target::Workers | Target::Automatic(_) => None,
        };
        let timed_out = (timed_out, request.runtime_multiplier);
        let recovery = ApplyRecovery { report, to_reset, timed_out, start: run.command, site };
        let mut report = app.execute_between_rounds(id, recovery).await?;
        app.record_run(id, run.visible_dir).await;
        if submits {
            report.submitted_slurm_jobs =
                replan::submit(app, id, request.submitter(), user).await.map_err(|mut error| {
                    let cure =
                        format!("The jobs are reset; `weft slurm regenerate {id} --submit` tries again.");
                    error.detail.message = format!("{error}\n{cure}");
                    error
                })?;
        }
        Ok(report)
    }
}
