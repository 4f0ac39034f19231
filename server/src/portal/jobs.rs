//! Adding, showing and terminating the portal's jobs.

use std::time::Duration;

use weft_model::{
    JobId,
    control::{JobControl, JobSelection, JobVerb},
    portal::{PortalJob, PortalStatus, SCRIPT, UserKey},
};
use weft_store::{StoredPortalJob, Upload};

use super::{Form, screen};
use crate::{ApiError, AppState, commands::AddUpload};

/// How long a request to terminate waits to see the job end.
const KILL_TIMEOUT: Duration = Duration::from_secs(15);

impl AppState {
    /// The job is stored when this returns.
    pub(crate) async fn submit_to_portal(
        &self,
        service: String,
        form: Form,
        user_key: UserKey,
        user: String,
    ) -> Result<JobId, ApiError> {
        let (app, name, inputs) = (self.clone(), service.clone(), form.inputs());
        let fault = tokio::task::spawn_blocking(move || {
            screen::fault(app.portal.services[&name].screen.as_ref(), &inputs)
        });
        let fault = fault.await?.map_err(ApiError::internal)?;
        let service = &self.portal.services[&service];
        let workflow = self.open_workflow_of(service).await?.id;
        // An invalid job is canceled at once, and a retry must not run its script after all.
        let command = match &fault {
            Some(fault) => format!("echo {} >&2; exit 1", shlex::try_quote(fault).unwrap_or_default()),
            None => format!("bash {SCRIPT}"),
        };
        let folder = form.folder.path().file_name().unwrap_or_default().to_string_lossy().into_owned();
        let home = self.portal.jobs().join(&folder);
        std::fs::rename(form.folder.path(), &home).map_err(ApiError::internal)?;
        let (upload, labels) = (Upload { user_key, user, folder, fault }, service.place.labels().to_vec());
        let added = self.control.execute(workflow, AddUpload { upload, command, labels }).await;
        if added.is_err() {
            _ = tokio::fs::remove_dir_all(home).await;
        }
        added
    }

    /// With its place in the queue.
    pub(crate) async fn placed(&self, mut job: PortalJob) -> Result<PortalJob, ApiError> {
        if job.status == PortalStatus::Queued {
            job.queue_position = self.store.portal_queue(job.workflow_id).await?.position(job.id);
        }
        Ok(job)
    }

    /// A running job gets SIGTERM, and soon after SIGKILL. One that has ended by itself keeps its result.
    pub(crate) async fn terminate_portal_job(
        &self,
        job: &PortalJob,
        user: &str,
    ) -> Result<StoredPortalJob, ApiError> {
        let verb = match job.status {
            PortalStatus::Queued => Some(JobVerb::Cancel),
            PortalStatus::Submitted | PortalStatus::Running => Some(JobVerb::Terminate),
            _ => None,
        };
        let mut updates = self.updates.subscribe();
        // A job that has just gone back to the queue can only be canceled.
        for verb in verb.into_iter().flat_map(|verb| [verb, JobVerb::Cancel]) {
            let selection = JobSelection { job_ids: vec![job.id], ..Default::default() };
            let request = JobControl { verb, selection, memory: None, runtime: None, dry_run: false };
            let outcome = self.control_jobs(job.workflow_id, request, user).await?;
            if outcome.changed_count > 0
                || self.store.portal_job(job.id).await?.job.status != PortalStatus::Queued
            {
                break;
            }
        }
        let ending = async {
            while self.store.portal_job(job.id).await.is_ok_and(|it| it.job.status == PortalStatus::Locked) {
                while updates.recv().await.is_ok_and(|update| update.workflow_id != job.workflow_id) {}
            }
        };
        _ = tokio::time::timeout(KILL_TIMEOUT, ending).await;
        let after = self.store.portal_job(job.id).await?;
        match after.job.status {
            PortalStatus::Killed | PortalStatus::Locked => Ok(after),
            status if status.has_ended() => {
                Err(ApiError::conflict(format!("job {} has ended already", job.id)))
            }
            _ => Err(ApiError::conflict(format!("a hook keeps job {} from being terminated", job.id))),
        }
    }
}
