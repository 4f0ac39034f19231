//! Stopping detached jobs that no worker follows.

use weft_backends::Record;
use weft_model::{WorkerId, WorkflowId, attempts::Attempt, protocol::Folders};
use weft_slurm::Slurm;
use weft_worker::{Link, Offer, Options, Shutdown};

use crate::{ApiError, AppState, access::ServerAccount};

impl AppState {
    /// Starts a worker for those that have been told to stop. If it cannot, it gives words for the user.
    pub(crate) async fn end_orphans(&self, workflow: WorkflowId) -> Result<Option<String>, ApiError> {
        let mut orphans = self.control.ask(workflow, move |engine| engine.orphans_to_stop(workflow)).await?;
        orphans.sort();
        // A job's record names the commands that stop it, and on a server with accounts its submitter wrote that.
        let account = self.sole_users_account().filter(|_| !self.options.no_worker);
        let mut folders = None;
        for alike in orphans.chunk_by(|one, other| one.0 == other.0) {
            let worker = self.store.registration(workflow, alike[0].0).await?;
            if let Err(obstacle) = self.reach(account, &worker.hostname, &worker.folders, alike).await {
                let (jobs, them) = match orphans.len() {
                    1 => ("1 detached job goes on".to_owned(), "it"),
                    count => (format!("{count} detached jobs go on"), "them"),
                };
                return Ok(Some(format!(
                    "{jobs}: no worker follows {them}, and {obstacle}. To stop {them}, run `weft run {workflow}` in {} \
                     on {}",
                    worker.folders.work_dir, worker.hostname
                )));
            }
            folders = Some(worker.folders);
        }
        if let Some((account, folders)) = account.zip(folders) {
            self.start_ending(account, workflow, folders)?;
        }
        Ok(None)
    }

    /// A worker that adopts a job and then cannot ask its back end would give the job up for lost.
    async fn reach(
        &self,
        account: Option<ServerAccount>,
        host: &str,
        folders: &Folders,
        jobs: &[(WorkerId, Attempt)],
    ) -> Result<(), String> {
        if account.is_none() {
            return Err("this server may not act as one".to_owned());
        }
        if host != self.hostname {
            return Err("the server is on another host".to_owned());
        }
        let mut tried = Vec::new();
        for &(_, attempt) in jobs {
            let trial = match Record::read(&folders.output_dir, attempt).await {
                Ok(Some(record)) if !tried.contains(&record.spec) => {
                    tried.push(record.spec.clone());
                    record.try_following(Slurm::own_environment()).await
                }
                other => other.map(drop),
            };
            trial.map_err(|error| format!("the server cannot ({error})"))?;
        }
        Ok(())
    }

    fn start_ending(&self, _: ServerAccount, workflow: WorkflowId, folders: Folders) -> Result<(), ApiError> {
        let mut options = Options::for_server(&Offer::default()).map_err(ApiError::internal)?;
        let profile = &mut options.profile;
        (profile.workflow_id, profile.folders, profile.only_ends_orphans) =
            (Some(workflow), Some(folders), true);
        let (to_server, from_server) = self.control.connect_worker();
        let link = Link::Channel { to_server, from_server, api_url: self.url.clone() };
        self.tasks.spawn(self.closing.clone().run_until_cancelled_owned(async move {
            if let Err(error) = weft_worker::run(options, link, Shutdown::default()).await {
                tracing::warn!("cannot stop the detached jobs of workflow {workflow}: {error}");
            }
        }));
        Ok(())
    }
}
