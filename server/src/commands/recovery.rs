//! Correcting requests, planning allocations anew, and the recovery that does both.

use serde_json::json;
use weft_engine::Raise;
use weft_model::{
    JobId, JobStatus,
    control::JobVerb,
    hpc::{AllocationPlan, PlanOptions, Profile},
    recovery::{Correction, Figure, Recovery},
};
use weft_store::NewScheduler;

use super::{Command, Context, Result, StartRun, definitions::load_requirements};
use crate::{ApiError, planning::replan};

pub(crate) struct CorrectRequirements(pub Vec<Correction>);

impl Command for CorrectRequirements {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        for correction in self.0 {
            let mut set = cx.store.requirement_set(correction.requirements_id).await?;
            match correction.figure {
                Figure::Memory => set.memory = correction.new,
                Figure::Cpu => set.num_cpus = u32::try_from(correction.amount).unwrap_or(u32::MAX),
                Figure::Runtime => set.runtime = correction.new,
            }
            cx.store.update_requirement_set(&set).await?;
            load_requirements(cx, set.id).await?;
        }
        Ok(())
    }
}

/// Retires the Slurm actions that have not fired, adds these schedulers, and withdraws the submission.
pub(crate) struct ReplaceSchedulers(pub Vec<NewScheduler>);

impl Command for ReplaceSchedulers {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.store.withdraw_submission(cx.workflow).await?;
        cx.store.replace_schedulers(cx.workflow, &self.0).await?;
        Ok(cx.reload().await?)
    }
}

/// Carries out a recovery that has been worked out, up to the submission.
pub(crate) struct ApplyRecovery {
    /// Its run id is that of the run which was diagnosed.
    pub report: Recovery,
    pub to_reset: Vec<JobId>,
    /// The jobs that their own `timeout` ended, and the factor by which it grows.
    pub timed_out: (Vec<i64>, f64),
    pub start: StartRun,
    /// For a workflow whose allocations the recovery plans.
    pub site: Option<(Profile, PlanOptions)>,
}

impl Command for ApplyRecovery {
    type Reply = Recovery;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Recovery> {
        let Self { mut report, to_reset, timed_out: (timed_out, factor), start, site } = self;
        let (id, user) = (cx.workflow, start.user.clone());
        let has_active_jobs = cx.engine().counts(id)?.count_where(JobStatus::is_active) > 0;
        if has_active_jobs || cx.engine().run_state(id)?.run_id != report.run_id {
            return Err(ApiError::conflict(format!(
                "workflow {id} has gone on meanwhile, so nothing was changed"
            )));
        }
        cx.store.withdraw_submission(id).await?;
        cx.store.multiply_timeouts(&timed_out, factor).await?;
        CorrectRequirements(report.corrections.clone()).apply(cx).await?;
        cx.change(|engine, _| engine.control_jobs(id, JobVerb::Reset, &to_reset, Raise::default(), &user))?;
        report.run_id = start.apply(cx).await?.0.run_id;
        cx.flush().await?;
        let Recovery { run_id, retry_count, corrections, .. } = &report;
        let event = json!({
            "category": "recovery", "user": user, "run_id": run_id, "job_count": retry_count, "corrections": corrections,
        });
        cx.store.add_event(id, &event).await?;
        if let Some((profile, options)) = site {
            report.plan = Some(plan_allocations(cx, &profile, &options).await?);
        }
        Ok(report)
    }
}

/// The new run may hold more than was foreseen, such as jobs whose inputs have changed.
async fn plan_allocations(
    cx: &mut Context<'_>,
    profile: &Profile,
    options: &PlanOptions,
) -> Result<AllocationPlan> {
    let replan = replan::waiting_jobs(cx.store, cx.workflow, profile, options, &[]).await?;
    ReplaceSchedulers(replan.schedulers).apply(cx).await?;
    Ok(replan.plan)
}
