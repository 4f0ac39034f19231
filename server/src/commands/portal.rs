//! The portal's services, and the jobs that are uploaded to them.

use weft_engine::{Raise, RunKind};
use weft_model::{
    JobId,
    attempts::Attempt,
    control::{JobVerb, Placement},
    records::{Job, ResourceRequirements},
    settings::WorkflowSettings,
};
use weft_store::{JobAddition, Upload};

use super::{Command, Context, Result};

/// Brings a service's workflow in line with its configuration, and opens it.
pub(crate) struct SetUpService {
    pub name: String,
    pub settings: WorkflowSettings,
    pub needs: ResourceRequirements,
    pub labels: Vec<String>,
    pub placement: Placement,
    pub user: String,
}

impl Command for SetUpService {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.store.define_service(&self.name, &self.settings, self.needs, &self.labels).await?;
        cx.reload().await?;
        if cx.engine().run_state(cx.workflow)?.run_id == 0 {
            cx.change(|engine, workflow| {
                engine.start_run(workflow, RunKind::Initialize, &[], false, &self.user)
            })?;
        }
        cx.change(|engine, workflow| engine.open_service(workflow))?;
        cx.change(|engine, workflow| engine.place(workflow, self.placement))
    }
}

pub(crate) struct AddUpload {
    pub upload: Upload,
    pub command: String,
    pub labels: Vec<String>,
}

impl Command for AddUpload {
    type Reply = JobId;

    async fn apply(self, cx: &mut Context<'_>) -> Result<JobId> {
        let Self { upload, command, labels } = self;
        cx.check_room_for(1)?;
        let name = format!("user_{}_job_{}", upload.user, cx.engine().counts(cx.workflow)?.total() + 1);
        let resource_requirements_id = cx.store.service_requirements(cx.workflow).await?;
        let mut records = [Job { resource_requirements_id, labels, ..Job::new(cx.workflow, name, command) }];
        let JobAddition { mut jobs, sets } = cx.store.add_jobs(cx.workflow, &mut records).await?;
        let id = records[0].id;
        cx.store.add_upload(id, &upload).await?;
        jobs.iter_mut().for_each(|(job, _)| job.needs.user = Some(upload.user_key));
        cx.change(|engine, workflow| engine.feed(workflow, jobs, sets))?;
        if upload.fault.is_some() {
            cx.change(|engine, workflow| {
                engine.control_jobs(workflow, JobVerb::Cancel, &[id], Raise::default(), "the portal")
            })?;
        }
        Ok(id)
    }
}

/// Has a running job's worker send its folder as it stands. Says whether a connected worker runs the attempt.
pub(crate) struct AskForFiles {
    pub attempt: Attempt,
    pub token: String,
    pub ticket: u64,
}

impl Command for AskForFiles {
    type Reply = bool;

    async fn apply(self, cx: &mut Context<'_>) -> Result<bool> {
        cx.change(|engine, _| Ok(engine.ask_for_files(self.attempt, self.token, self.ticket)))
    }
}
