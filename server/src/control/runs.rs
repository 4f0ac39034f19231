//! Starting, canceling and deleting runs: the parts around the engine that need the store or the disk.

use std::{path::Path, time::Duration};

use weft_engine::{Chosen, Refusal, RunKind};
use weft_model::{
    JobId, JobStatus, WorkflowId,
    control::{FileStamp, Placement, RerunCause, RerunJob, RunOnServer, RunPlan, RunRequest},
    protocol::Folders,
};
use weft_store::{Amendment, StaleJob, Staleness};

use super::{
    Turn,
    survey::{Paths, Survey, Viewpoint},
};
use crate::{
    ApiError, AppState,
    access::{Actor, ServerAccount},
};

/// How long a request waits for the jobs of a canceled workflow to be killed and reported.
const CANCEL_PATIENCE: Duration = Duration::from_secs(10);

const NAMED_IN_ERRORS: usize = 5;

/// All that the loop needs to start a run, or to say what it would do.
struct Start {
    workflow: WorkflowId,
    kind: RunKind,
    request: RunRequest,
    user: String,
    changed: Vec<(JobId, RerunCause)>,
    stamps: Vec<FileStamp>,
    ephemeral_data: Vec<i64>,
}

impl AppState {
    /// Initializes, reinitializes or reruns. A dry run goes the same way, and stops short of the last step.
    pub async fn start_run(
        &self,
        workflow: WorkflowId,
        kind: RunKind,
        mut request: RunRequest,
        actor: &Actor,
    ) -> Result<RunPlan, ApiError> {
        let work_dir = self.runnable_work_dir(workflow).await?;
        if let Some(account) = self.sole_users_account().filter(|_| !request.dry_run) {
            self.grant_server_account(workflow, account).await?;
        }
        self.link_jobs(workflow).await?;
        let state = self.control.with(workflow, move |turn| {
            Ok((turn.engine.run_state(workflow)?.clone(), turn.engine.counts(workflow)?))
        });
        let (run, counts) = state.await?;
        if request.only_if_uninitialized && !counts.is_uninitialized() {
            return Ok(RunPlan { workflow_id: workflow, run_id: run.run_id, ..RunPlan::default() });
        }
        if run.is_canceled {
            self.wait_until_idle(workflow).await?;
        }

        let is_in_own_folder = request.work_dir.is_none() || request.work_dir == work_dir;
        let files = self.file_access_of_run(workflow, actor, is_in_own_folder).await?;
        let work_dir = request.work_dir.clone().or(work_dir).unwrap_or_else(|| ".".to_owned());
        let visible_dir =
            (request.files.is_none() && files.has_server_account()).then(|| work_dir.clone().into());
        let viewpoint = match request.files.take() {
            Some(stamps) => Viewpoint::Reported(stamps.into_iter().collect()),
            None => Viewpoint::Folder(work_dir.clone().into()),
        };
        let Survey { findings, stamps, missing_inputs, existing_outputs } =
            Survey::take(&self.store, workflow, viewpoint).await?;
        let findings = (kind != RunKind::Initialize).then_some(findings);
        let Staleness { jobs: stale, ephemeral_data, missing_data } =
            self.store.find_staleness(workflow, findings.as_ref()).await?;
        // A dry run lists the missing files instead.
        refuse_missing(&missing_inputs, &missing_data, &work_dir, request.force || request.dry_run)?;

        let changed = stale.iter().map(|job| (job.job_id, job.cause)).collect();
        let start =
            Start { workflow, kind, request, user: actor.name.clone(), changed, stamps, ephemeral_data };
        let (plan, chosen) = self.control.with(workflow, move |turn| start.apply(turn)).await?;
        if plan.started {
            self.record_run(workflow, visible_dir).await;
        }
        Ok(RunPlan {
            jobs: self.explain(&chosen, &stale).await?,
            missing_input_files: missing_inputs.listed,
            missing_input_file_count: missing_inputs.count,
            existing_output_files: existing_outputs.listed,
            existing_output_file_count: existing_outputs.count,
            ..plan
        })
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
        if !(Path::new(&work_dir).is_absolute() && Path::new(&work_dir).is_dir()) {
            return Err(ApiError::invalid(format!(
                "{work_dir:?} is not a folder on {}; give the absolute path of one that exists",
                self.hostname
            )));
        }
        let folders =
            Folders { output_dir: Path::new(&work_dir).join("weft_output").display().to_string(), work_dir };
        let first_run = RunRequest {
            only_if_uninitialized: true,
            force: request.force,
            work_dir: Some(folders.work_dir.clone()),
            ..RunRequest::default()
        };
        self.grant_server_account(workflow, account).await?;
        self.start_run(workflow, RunKind::Initialize, first_run, &Actor::with_account(user, account)).await?;
        self.control.place(workflow, Placement { folders: folders.clone(), on_server: true }).await?;
        self.confirm_server_account(workflow, account).await?;
        Ok(folders)
    }

    /// Returns once the workflow's workers have reported its jobs, or have had fair time to. Gives words for
    /// the user if detached jobs go on.
    pub async fn cancel(&self, workflow: WorkflowId, user: &str) -> Result<Option<String>, ApiError> {
        let user = user.to_owned();
        self.control.with(workflow, move |turn| turn.engine.cancel(workflow, &user)).await?;
        let unstopped = self.end_orphans(workflow).await?;
        if unstopped.is_none() {
            self.wait_until_idle(workflow).await?;
        }
        Ok(unstopped)
    }

    async fn wait_until_idle(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        let mut updates = self.updates.subscribe();
        let waiting = async {
            let counts = async || self.control.with(workflow, move |turn| turn.engine.counts(workflow)).await;
            while counts().await?.count_where(JobStatus::is_active) > 0 {
                while updates.recv().await.is_ok_and(|update| update.workflow_id != workflow) {}
            }
            Ok(())
        };
        tokio::time::timeout(CANCEL_PATIENCE, waiting).await.unwrap_or(Ok(()))
    }

    /// Kills its jobs and hides it at once. Its logs stay on disk.
    pub async fn delete(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        self.control.tell(move |engine| engine.delete(workflow)).await?;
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

    /// The setting alone tells whether a job that is out is detached, so after a change it could run twice.
    pub(crate) async fn allow_another_backend(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        let counts = self.store.workflow_summary(workflow).await?.counts;
        match counts.count_where(weft_model::JobStatus::is_active) {
            0 => Ok(()),
            out => Err(ApiError::conflict(format!(
                "workflow {workflow} cannot change its back end while jobs are pending or running ({out} are); let \
                 them end with `weft run {workflow}`, or stop them with `weft cancel {workflow}`"
            ))),
        }
    }

    /// Call this after an edit of the workflow's stored settings.
    pub async fn reconfigure(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        let settings = self.store.load_settings(workflow).await?;
        self.control.with(workflow, move |turn| turn.engine.configure(workflow, settings)).await
    }
}

impl Start {
    fn apply(self, Turn { engine, amendments }: Turn) -> Result<(RunPlan, Vec<Chosen>), Refusal> {
        let Self { workflow, kind, request, .. } = &self;
        let mut plan = RunPlan {
            workflow_id: *workflow,
            run_id: engine.run_state(*workflow)?.run_id,
            ..RunPlan::default()
        };
        // Someone else may have started it while the files were looked at.
        if request.only_if_uninitialized && !engine.counts(*workflow)?.is_uninitialized() {
            return Ok((plan, Vec::new()));
        }
        let most = if *kind == RunKind::Initialize { 0 } else { RunPlan::MAX_LISTED };
        let mut jobs = engine.preview_run(*workflow, *kind, &self.changed)?;
        let chosen: Vec<_> = jobs.by_ref().take(most).collect();
        plan.job_count = (chosen.len() + jobs.count()) as u64;
        if request.dry_run || (*kind == RunKind::Rerun && plan.job_count == 0) {
            return Ok((plan, chosen));
        }

        engine.start_run(*workflow, *kind, &self.changed, false, &self.user)?;
        let run = engine.run_state(*workflow)?.clone();
        // A workflow runs only where it was asked to. A caller that names its own folder will run it there.
        if let Some(placement) =
            run.placement.filter(|_| *kind == RunKind::Initialize || request.work_dir.is_some())
        {
            engine.place(*workflow, Placement { on_server: false, ..placement })?;
        }
        amendments
            .extend([Amendment::FileStamps(self.stamps), Amendment::ClearUserData(self.ephemeral_data)]);
        Ok((RunPlan { run_id: run.run_id, started: true, ..plan }, chosen))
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
