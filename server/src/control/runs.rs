//! Starting, canceling and deleting runs: the parts around the engine that need the store or the disk.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use weft_engine::{Chosen, Engine, RunKind};
use weft_model::{
    JobId, JobStatus, WorkflowId,
    control::{Placement, RerunCause, RerunJob, RunOnServer, RunPlan, RunRequest},
    protocol::Folders,
};
use weft_store::{FileFindings, StaleJob, Staleness};

use super::survey::{Paths, Survey};
use crate::{
    ApiError, AppState,
    access::{Actor, ServerAccount},
    commands::{CancelWorkflow, DeleteWorkflow, InitializeJobs, LinkJobs, StartRun},
};

/// How long a request waits for the jobs of a canceled workflow to be killed and reported.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(10);

const NAMED_IN_ERRORS: usize = 5;

/// A run whose files have been looked at.
pub(crate) struct PreparedRun {
    pub command: StartRun,
    /// Holds what has been found on the disk.
    pub plan: RunPlan,
    stale: Vec<StaleJob>,
    /// The working folder, if the server may read files there.
    pub visible_dir: Option<PathBuf>,
    /// What a forced request has passed over, in words.
    pub unreadable: Option<String>,
}

impl AppState {
    /// Initializes, reinitializes or reruns. A dry run goes the same way, and stops short of the last step.
    pub async fn start_run(
        &self,
        workflow: WorkflowId,
        kind: RunKind,
        request: RunRequest,
        actor: &Actor,
    ) -> Result<RunPlan, ApiError> {
        self.start_prepared(workflow, self.prepare_run(workflow, kind, request, actor).await?).await
    }

    async fn start_prepared(&self, workflow: WorkflowId, prepared: PreparedRun) -> Result<RunPlan, ApiError> {
        let PreparedRun { command, plan: found, stale, visible_dir, .. } = prepared;
        let (RunPlan { run_id, started, job_count, .. }, chosen) =
            self.control.execute(workflow, command).await?;
        if started {
            self.record_run(workflow, visible_dir).await;
        }
        Ok(RunPlan { run_id, started, job_count, jobs: self.explain(&chosen, &stale).await?, ..found })
    }

    /// The slow part of a start, which is why it is done beside the loop.
    pub(crate) async fn prepare_run(
        &self,
        workflow: WorkflowId,
        kind: RunKind,
        mut request: RunRequest,
        actor: &Actor,
    ) -> Result<PreparedRun, ApiError> {
        let user = &actor.name;
        let work_dir = self.runnable_work_dir(workflow).await?;
        if let Some(account) = self.sole_users_account().filter(|_| !request.dry_run) {
            self.grant_server_account(workflow, account).await?;
        }
        self.link_jobs(workflow).await?;
        let state =
            move |engine: &Engine| Ok((engine.run_state(workflow)?.is_canceled, engine.counts(workflow)?));
        let (is_canceled, counts) = self.control.ask(workflow, state).await?;
        let plan = RunPlan { workflow_id: workflow, ..RunPlan::default() };
        if request.only_if_uninitialized && !counts.is_uninitialized() {
            // Its files have not been looked at, so it must not start even if it is reset meanwhile.
            let command = StartRun::new(kind, RunRequest { dry_run: true, ..request }, user);
            return Ok(PreparedRun { command, plan, stale: Vec::new(), visible_dir: None, unreadable: None });
        }
        if is_canceled {
            self.wait_until_idle(workflow).await?;
        }

        let is_in_own_folder = request.work_dir.is_none() || request.work_dir == work_dir;
        let files = self.file_access_of_run(workflow, actor, is_in_own_folder).await?;
        let work_dir = request.work_dir.clone().or(work_dir).unwrap_or_else(|| ".".to_owned());
        let visible_dir = files.has_server_account().then(|| work_dir.clone().into());
        let Survey { findings, stamps, missing_inputs, existing_outputs, unreadable } =
            self.survey(workflow, kind, &mut request, &work_dir, actor, files).await?;
        let findings = (kind != RunKind::Initialize).then_some(findings);
        let Staleness { jobs: stale, ephemeral_data, missing_data } =
            self.store.find_staleness(workflow, findings.as_ref()).await?;
        // A dry run lists the missing files instead.
        refuse_missing(&missing_inputs, &missing_data, &work_dir, request.force || request.dry_run)?;

        let changed = stale.iter().map(|job| (job.job_id, job.cause)).collect();
        let command = StartRun { changed, stamps, ephemeral_data, ..StartRun::new(kind, request, user) };
        let plan = RunPlan {
            missing_input_files: missing_inputs.listed,
            missing_input_file_count: missing_inputs.count,
            existing_output_files: existing_outputs.listed,
            existing_output_file_count: existing_outputs.count,
            ..plan
        };
        Ok(PreparedRun { command, plan, stale, visible_dir, unreadable })
    }

    /// Call this before a run starts. Jobs that came through the API get the dependencies that their files imply.
    pub(crate) async fn link_jobs(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        self.control.execute(workflow, LinkJobs).await
    }

    /// Goes on under the present run id, and checks no inputs.
    pub(crate) async fn initialize_jobs(
        &self,
        workflow: WorkflowId,
        clears_ephemeral_data: bool,
        user: String,
    ) -> Result<(), ApiError> {
        let work_dir = self.runnable_work_dir(workflow).await?;
        self.link_jobs(workflow).await?;
        let (mut writers, mut ephemeral_data) = (Vec::new(), Vec::new());
        if clears_ephemeral_data {
            let stale = self.store.find_staleness(workflow, Some(&FileFindings::default())).await?;
            writers.extend(stale.jobs.iter().map(|job| (job.job_id, job.cause)));
            writers.retain(|(_, cause)| *cause == RerunCause::EphemeralDataCleared);
            ephemeral_data = stale.ephemeral_data;
        }
        self.control.execute(workflow, InitializeJobs { ephemeral_data, writers, user }).await?;
        self.record_run(workflow, work_dir.map(Into::into)).await;
        Ok(())
    }

    /// The workflow's own working folder, if it has one. Fails for a workflow that may not run at all.
    pub(crate) async fn runnable_work_dir(&self, workflow: WorkflowId) -> Result<Option<String>, ApiError> {
        let conditions = self.store.run_conditions(workflow).await?;
        if conditions.is_archived {
            let cure = format!("restore it with `weft workflows archive false {workflow}`");
            return Err(ApiError::invalid(format!("workflow {workflow} is archived; {cure}")));
        }
        Ok(conditions.work_dir)
    }

    async fn explain(&self, chosen: &[Chosen], stale: &[StaleJob]) -> Result<Vec<RerunJob>, ApiError> {
        let ids: Vec<_> = chosen.iter().flat_map(|job| [Some(job.job_id), job.upstream]).flatten().collect();
        let names = self.store.job_names(&ids).await?;
        let name_of = |id: Option<JobId>| id.and_then(|id| names.get(&id)).map_or("", String::as_str);
        let explained = chosen.iter().map(|job| {
            let found = stale.binary_search_by_key(&job.job_id, |stale| stale.job_id);
            let subject = found.map_or("", |position| stale[position].subject.as_str());
            let reason = match (job.cause, job.status) {
                (RerunCause::Unsuccessful, JobStatus::Failed | JobStatus::PendingFailed) => {
                    "it failed".to_owned()
                }
                (RerunCause::Unsuccessful, status) => format!("it was {status}"),
                (RerunCause::NotRun, _) => "it has not run".to_owned(),
                (RerunCause::InputFileChanged, _) => format!("its input {subject} changed"),
                (RerunCause::OutputMissing, _) => format!("its output {subject} is missing"),
                (RerunCause::DefinitionChanged, _) => "its command or its input user data changed".to_owned(),
                (RerunCause::EphemeralDataCleared, _) => format!("it writes the ephemeral record {subject}"),
                (RerunCause::Upstream, _) => format!("it depends on {}", name_of(job.upstream)),
            };
            RerunJob {
                job_id: job.job_id,
                job_name: name_of(Some(job.job_id)).to_owned(),
                cause: job.cause,
                reason,
            }
        });
        Ok(explained.collect())
    }

    /// Places the workflow on the server's own worker.
    pub async fn run_on_server(
        &self,
        workflow: WorkflowId,
        request: RunOnServer,
        user: &str,
        account: ServerAccount,
    ) -> Result<Folders, ApiError> {
        if self.options.no_worker {
            return Err(ApiError::invalid(format!(
                "this server has no worker of its own; run `weft run {workflow}` where the jobs should run"
            )));
        }
        let own_folder = self.runnable_work_dir(workflow).await?;
        let work_dir =
            request.work_dir.or(own_folder).unwrap_or_else(|| self.data_dir().display().to_string());
        self.check_may_enter(&work_dir)?;
        if !(Path::new(&work_dir).is_absolute() && Path::new(&work_dir).is_dir()) {
            return Err(ApiError::invalid(format!(
                "{work_dir:?} is not a folder on {}; give the absolute path of one that exists",
                self.hostname
            )));
        }
        self.grant_server_account(workflow, account).await?;
        let logs =
            weft_worker::log_folder::claim(&Path::new(&work_dir).join("weft_output"), &self.database_id);
        let folders = Folders { output_dir: logs.display().to_string(), work_dir };
        let first_run = RunRequest {
            only_if_uninitialized: true,
            force: request.force,
            work_dir: Some(folders.work_dir.clone()),
            ..RunRequest::default()
        };
        let actor = Actor::with_account(user, account);
        let mut prepared = self.prepare_run(workflow, RunKind::Initialize, first_run, &actor).await?;
        prepared.command.placement = Some(Placement { folders: folders.clone(), on_server: true });
        self.start_prepared(workflow, prepared).await?;
        self.confirm_server_account(workflow, account).await?;
        Ok(folders)
    }

    /// Returns once the workflow's workers have reported its jobs, or have had fair time to. Gives words for
    /// the user if detached jobs go on.
    pub async fn cancel(&self, workflow: WorkflowId, user: &str) -> Result<Option<String>, ApiError> {
        self.control.execute(workflow, CancelWorkflow { user: user.to_owned() }).await?;
        let unstopped = self.end_orphans(workflow).await?;
        if unstopped.is_none() {
            self.wait_until_idle(workflow).await?;
        }
        Ok(unstopped)
    }

    async fn wait_until_idle(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        let mut updates = self.updates.subscribe();
        let waiting = async {
            let counts = async || self.control.ask(workflow, move |engine| engine.counts(workflow)).await;
            while counts().await?.count_where(JobStatus::is_active) > 0 {
                while updates.recv().await.is_ok_and(|update| update.workflow_id != workflow) {}
            }
            Ok(())
        };
        tokio::time::timeout(CANCEL_TIMEOUT, waiting).await.unwrap_or(Ok(()))
    }

    /// Kills its jobs and hides it at once. Its logs stay on disk.
    pub async fn delete(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        self.control.execute(workflow, DeleteWorkflow).await?;
        self.purge_in_background(workflow);
        Ok(())
    }

    /// If the server stops first, its next start goes on with this.
    pub(super) fn purge_in_background(&self, workflow: WorkflowId) {
        let (app, client) = (self.clone(), self.clients.enter());
        self.tasks.spawn(self.closing.clone().run_until_cancelled_owned(async move {
            app.series.delete_workflow(workflow).await;
            if let Err(error) = app.store.purge(workflow).await {
                tracing::warn!(
                    "the rows of the deleted workflow {workflow} stay until the next start: {error}"
                );
            }
            drop(client);
        }));
    }
}

fn refuse_missing(files: &Paths, records: &[String], work_dir: &str, force: bool) -> Result<(), ApiError> {
    let some_of = |names: &[String], count: u64| {
        let named = &names[..names.len().min(NAMED_IN_ERRORS)];
        match count - named.len() as u64 {
            0 => named.join(", "),
            more => format!("{} and {more} more", named.join(", ")),
        }
    };
    if files.count > 0 && !force {
        let message = format!(
            "input files that no job writes are missing: {} (looked for from {work_dir}); \
             create them, or go on without them with --force",
            some_of(&files.listed, files.count)
        );
        return Err(ApiError::invalid(message).with("missing_input_files", &files.listed));
    }
    if !records.is_empty() {
        return Err(ApiError::invalid(format!(
            "user data that no job writes is empty: {}; fill it with `weft user-data update`",
            some_of(records, records.len() as u64)
        )));
    }
    Ok(())
}
