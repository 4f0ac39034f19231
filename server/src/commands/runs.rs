//! Starting and resetting runs.

use weft_engine::{Chosen, RunKind};
use weft_model::{
    JobId,
    control::{FileStamp, Placement, RerunCause, RunPlan, RunRequest},
};

use super::{Command, Context, Result};

/// Starts a run, or with `dry_run` says what that would do. The files have been looked at before.
pub(crate) struct StartRun {
    pub kind: RunKind,
    pub request: RunRequest,
    pub user: String,
    pub changed: Vec<(JobId, RerunCause)>,
    pub stamps: Vec<FileStamp>,
    pub ephemeral_data: Vec<i64>,
    /// Where the workflow runs from now on, whether or not a run has to be started.
    pub placement: Option<Placement>,
}

impl Command for StartRun {
    /// The plan, and the first of the jobs that run.
    type Reply = (RunPlan, Vec<Chosen>);

    async fn apply(mut self, cx: &mut Context<'_>) -> Result<Self::Reply> {
        let (mut plan, chosen) = self.preview(cx)?;
        if plan.started {
            cx.store.stamp_files(&self.stamps).await?;
            cx.store.clear_user_data(&self.ephemeral_data).await?;
            cx.change(|engine, workflow| {
                engine.start_run(workflow, self.kind, &self.changed, false, &self.user)
            })?;
            let run = cx.engine().run_state(cx.workflow)?;
            plan.run_id = run.run_id;
            // A workflow runs only where it was asked to. A caller that names its own folder will run it there.
            if self.placement.is_none()
                && (self.kind == RunKind::Initialize || self.request.work_dir.is_some())
            {
                self.placement = run.placement.clone().map(|old| Placement { on_server: false, ..old });
            }
        }
        if let Some(placement) = self.placement {
            cx.change(|engine, workflow| engine.place(workflow, placement))?;
        }
        Ok((plan, chosen))
    }
}

impl StartRun {
    /// As if no file had changed.
    pub fn new(kind: RunKind, request: RunRequest, user: &str) -> Self {
        let (changed, stamps, ephemeral_data) = Default::default();
        Self { kind, request, user: user.to_owned(), changed, stamps, ephemeral_data, placement: None }
    }

    fn preview(&self, cx: &Context<'_>) -> Result<(RunPlan, Vec<Chosen>)> {
        let (engine, workflow) = (cx.engine(), cx.workflow);
        let mut plan = RunPlan {
            workflow_id: workflow,
            run_id: engine.run_state(workflow)?.run_id,
            ..RunPlan::default()
        };
        // Someone else may have started it while the files were looked at.
        if self.request.only_if_uninitialized && !engine.counts(workflow)?.is_uninitialized() {
            return Ok((plan, Vec::new()));
        }
        let most = if self.kind == RunKind::Initialize { 0 } else { RunPlan::MAX_LISTED };
        let mut jobs = engine.preview_run(workflow, self.kind, &self.changed)?;
        let chosen: Vec<_> = jobs.by_ref().take(most).collect();
        plan.job_count = (chosen.len() + jobs.count()) as u64;
        plan.started = !self.request.dry_run && (self.kind != RunKind::Rerun || plan.job_count > 0);
        Ok((plan, chosen))
    }
}

/// As Torc's clients do it: it goes on under the present run id, and checks no inputs.
pub(crate) struct InitializeJobs {
    /// The ephemeral user data to empty, and the jobs that must write it again.
    pub ephemeral_data: Vec<i64>,
    pub writers: Vec<(JobId, RerunCause)>,
    pub user: String,
}

impl Command for InitializeJobs {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.store.clear_user_data(&self.ephemeral_data).await?;
        let is_first = cx.engine().counts(cx.workflow)?.is_uninitialized();
        let kind = if is_first { RunKind::Initialize } else { RunKind::Reinitialize };
        cx.change(|engine, workflow| engine.start_run(workflow, kind, &self.writers, true, &self.user))
    }
}

/// Adds one to the run id.
pub(crate) struct ResetStatus {
    /// Kills the active jobs, where it would otherwise refuse.
    pub force: bool,
    /// Also makes jobs uninitialized.
    pub jobs: Option<ResetJobs>,
    pub user: String,
}

impl Command for ResetStatus {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.reset_status(workflow, self.force, &self.user))?;
        if let Some(reset) = self.jobs {
            reset.apply(cx).await?;
        }
        Ok(())
    }
}

/// Makes jobs uninitialized, and says how many were chosen.
pub(crate) struct ResetJobs {
    pub failed_only: bool,
    pub user: String,
}

impl Command for ResetJobs {
    type Reply = u64;

    async fn apply(self, cx: &mut Context<'_>) -> Result<u64> {
        cx.change(|engine, workflow| engine.reset_jobs(workflow, self.failed_only, &self.user))
    }
}
