//! The events that hooks can veto: submitting a job, killing one, and stopping a workflow.

use std::{sync::Arc, time::Duration};

use axum::http::StatusCode;
use futures_util::{TryFutureExt, future::join_all};
use serde_json::Value;
use weft_engine::Engine;
use weft_model::{
    JobId, JobStatus, WorkerId, WorkflowId,
    hooks::{HookEvent, WrapperText},
    protocol::Assignment,
};
use weft_store::HookedJob;

use super::{Watch, lane::Notice, payload::Subject, wrapper};
use crate::{
    ApiError, AppState,
    control::{Command, Context},
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

impl AppState {
    /// Gives back what can go to the worker now. The rest follows when the hooks have answered.
    pub(crate) fn pass_by_hooks(
        &self,
        engine: &Engine,
        worker: WorkerId,
        mut job: Assignment,
    ) -> Option<Assignment> {
        // The hooks have had their say, and the worker will only follow it.
        if job.adopt_from.is_some() {
            return Some(job);
        }
        let workflow = job.attempt.workflow_id;
        let Some(watch) = self.with_watch(workflow, engine.settings(workflow).ok(), Arc::clone) else {
            return Some(job);
        };
        if watch.wants(HookEvent::JobSubmitting) {
            let review = watch.review(self.clone(), worker, job);
            self.spawn_watched("hooks", review);
            return None;
        }
        wrapper::wrap(&mut job, watch.listeners.iter().filter_map(|listener| listener.hook.wrapper.as_ref()));
        watch.note_submitted(&job);
        Some(job)
    }

    /// The hooks' objection to stopping the workflow, or to killing one of its active jobs for that.
    pub(crate) async fn veto_on_stopping(
        &self,
        workflow: WorkflowId,
        cause: &str,
        user: &str,
    ) -> Result<Option<String>, ApiError> {
        let Some(watch) = self.stored_watch(workflow).await? else { return Ok(None) };
        if watch.wants(HookEvent::WorkflowStopping) {
            let mut payload = Subject::load(self, workflow).await?.event(HookEvent::WorkflowStopping);
            (payload["cause"], payload["user"]) = (cause.into(), user.into());
            if let (Some(veto), _) = watch.ask(self, HookEvent::WorkflowStopping, &payload).await {
                return Ok(Some(veto));
            }
        }
        let vetoes = self.vetoes_on_killing(workflow, None, cause, user).await?;
        Ok(vetoes.into_iter().next().map(|(job, veto)| format!("killing job {job} is {veto}")))
    }

    /// Asks about those of the jobs, or of all the workflow's, that are pending or running.
    pub(crate) async fn vetoes_on_killing(
        &self,
        workflow: WorkflowId,
        among: Option<&[JobId]>,
        cause: &str,
        user: &str,
    ) -> Result<Vec<(JobId, String)>, ApiError> {
        let event = HookEvent::JobKilling;
        let Some(watch) = self.stored_watch(workflow).await?.filter(|watch| watch.wants(event)) else {
            return Ok(Vec::new());
        };
        let mut active: Vec<HookedJob> = Vec::new();
        for status in [JobStatus::Pending, JobStatus::Running] {
            let mut first = JobId(0);
            while let jobs = self.store.hooked_jobs(workflow, (first, JobId(i64::MAX)), Some(status)).await?
                && let Some(newest) = jobs.last()
            {
                first = JobId(newest.id.0 + 1);
                active.extend(
                    jobs.into_iter().filter(|job| among.is_none_or(|ids| ids.binary_search(&job.id).is_ok())),
                );
            }
        }
        active.sort_by_key(|job| job.id);
        active.dedup_by_key(|job| job.id);
        let (subject, watch) = (&Subject::load(self, workflow).await?, &watch);
        let answers = active.iter().map(|job| async move {
            let mut payload = subject.job_event(event, job);
            (payload["cause"], payload["user"]) = (cause.into(), user.into());
            Some((job.id, watch.ask(self, event, &payload).await.0?))
        });
        Ok(join_all(answers).await.into_iter().flatten().collect())
    }

    /// None for a workflow that has ended, in which there is nothing to stop.
    async fn stored_watch(&self, workflow: WorkflowId) -> Result<Option<Arc<Watch>>, ApiError> {
        let settings = self.store.load_settings(workflow).await?;
        let has_hooks = self.options.hooks.hooks.len() + settings.hooks.len() > 0;
        if !has_hooks || self.store.workflow_summary(workflow).await?.is_over() {
            return Ok(None);
        }
        Ok(self.with_watch(workflow, Some(&settings), Arc::clone))
    }
}

impl Watch {
    /// Every hook is asked, in order. The first that says yes or no decides.
    async fn ask(
        &self,
        app: &AppState,
        event: HookEvent,
        payload: &Value,
    ) -> (Option<String>, Vec<WrapperText>) {
        let _turn = self.questions.acquire().await;
        let (mut verdict, mut texts) = (None, Vec::new());
        for listener in &self.listeners {
            let answer = listener.call(app, self.workflow, event, payload).await;
            verdict = verdict.or(answer.veto.map(|veto| listener.objection(veto)));
            texts.push(listener.hook.wrapper.clone().unwrap_or(answer.wrapper));
        }
        (verdict.flatten(), texts)
    }

    async fn review(self: Arc<Self>, app: AppState, worker: WorkerId, mut job: Assignment) {
        let event = HookEvent::JobSubmitting;
        let payload = persist(|| Subject::attempt_event(&app, event, job.attempt).err_into()).await;
        let Some(payload) = payload else { return };
        let (veto, texts) = self.ask(&app, event, &payload).await;
        wrapper::wrap(&mut job, &texts);
        let hand_over = || {
            let (watch, job, veto) = (Arc::clone(&self), job.clone(), veto.clone());
            app.control.execute(self.workflow, HandOver { watch, worker, job, veto })
        };
        persist(hand_over).await;
    }

    fn note_submitted(&self, job: &Assignment) {
        self.send_if_wanted(HookEvent::JobSubmitted, Notice::Attempt(HookEvent::JobSubmitted, job.attempt));
    }
}

/// Sends on an assignment that has waited for its hooks, or with a veto ends the job.
struct HandOver {
    watch: Arc<Watch>,
    worker: WorkerId,
    job: Assignment,
    veto: Option<String>,
}

impl Command for HandOver {
    type Reply = ();

    async fn apply(self, cx: &mut Context<'_>) -> Result<(), ApiError> {
        // Within the loop, so that the notice comes before that of the job's start.
        if cx.change(|engine, _| Ok(engine.hand_over(self.worker, self.job.clone(), self.veto)))? {
            self.watch.note_submitted(&self.job);
        }
        Ok(())
    }
}

/// The job stays pending until it is handed over, so a full disk is waited out. `None` if it is deleted.
async fn persist<T, Work: Future<Output = Result<T, ApiError>>>(work: impl Fn() -> Work) -> Option<T> {
    loop {
        match work().await {
            Err(error) if error.status == StatusCode::NOT_FOUND => return None,
            Err(_) => tokio::time::sleep(RETRY_PAUSE).await,
            Ok(outcome) => return Some(outcome),
        }
    }
}
