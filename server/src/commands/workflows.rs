//! A workflow's own record and settings, and steering it as a whole.

use weft_model::{
    JobStatus,
    control::{Limits, Placement},
    records::Workflow,
};

use super::{Command, Context, Requires, Result};
use crate::{ApiError, extract::Patch, routes::check_settings};

const EDITABLE: &[&str] = &[
    "name",
    "user",
    "description",
    "project",
    "metadata",
    "execution_config",
    "resource_monitor_config",
    "slurm_defaults",
    "jobs_sort_method",
    "use_pending_failed",
    "enable_ro_crate",
    "max_running_jobs",
    "fail_fast",
    "compute_node_wait_for_new_jobs_seconds",
    "compute_node_ignore_workflow_completion",
    "compute_node_wait_for_healthy_database_minutes",
    "compute_node_min_time_for_new_jobs_seconds",
];

/// Gives the workflow before and after.
pub(crate) struct UpdateWorkflow(pub Patch<Workflow>);

impl Command for UpdateWorkflow {
    type Reply = [Workflow; 2];

    async fn apply(self, cx: &mut Context<'_>) -> Result<Self::Reply> {
        let before = cx.store.workflow(cx.workflow).await?;
        let after = self.0.apply(&before, EDITABLE)?;
        cx.store.update_workflow(&before, &after).await?;
        if after.settings != before.settings {
            check_settings(&after.settings)?;
            load_settings(cx).await?;
        }
        Ok([before, cx.store.workflow(cx.workflow).await?])
    }
}

pub(crate) struct SetLimits(pub Limits);

impl Command for SetLimits {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.store.set_limits(cx.workflow, &self.0).await?;
        load_settings(cx).await
    }
}

/// Hands the stored settings to the engine.
async fn load_settings(cx: &mut Context<'_>) -> Result<()> {
    let (workflow, settings) = (cx.workflow, cx.store.load_settings(cx.workflow).await?);
    let active = cx.engine().counts(workflow)?.count_where(JobStatus::is_active);
    // The setting alone tells whether a job that is out is detached, so after a change it could run twice.
    if active > 0 && settings.backend != cx.engine().settings(workflow)?.backend {
        return Err(ApiError::conflict(format!(
            "workflow {workflow} cannot change its back end while jobs are pending or running ({active} are); let \
             them end with `weft run {workflow}`, or stop them with `weft cancel {workflow}`"
        )));
    }
    cx.change(|engine, workflow| engine.configure(workflow, settings))
}

pub(crate) struct SetArchived(pub bool);

impl Command for SetArchived {
    type Reply = ();
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        Ok(cx.store.set_archived(cx.workflow, self.0).await?)
    }
}

pub(crate) struct SetPaused {
    pub is_paused: bool,
    pub user: String,
}

impl Command for SetPaused {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.set_paused(workflow, self.is_paused, &self.user))
    }
}

pub(crate) struct SetOpen {
    pub is_open: bool,
    pub user: String,
}

impl Command for SetOpen {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.set_open(workflow, self.is_open, &self.user))
    }
}

pub(crate) struct Place(pub Placement);

impl Command for Place {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.place(workflow, self.0))
    }
}

pub(crate) struct CancelWorkflow {
    pub user: String,
}

impl Command for CancelWorkflow {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| engine.cancel(workflow, &self.user))
    }
}

/// Kills its jobs and hides it. It need not load, so a damaged workflow can be deleted too.
pub(crate) struct DeleteWorkflow;

impl Command for DeleteWorkflow {
    type Reply = ();
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, workflow| {
            engine.delete(workflow);
            Ok(())
        })
    }
}

/// Loading a workflow settles its jobs' statuses, which an import may have left at odds with their dependencies.
pub(crate) struct Settle;

impl Command for Settle {
    type Reply = ();

    async fn apply(self, _: &mut Context<'_>) -> Result<()> {
        Ok(())
    }
}
