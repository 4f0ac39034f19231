//! Hooks: commands, webhooks and plugins that hear of a workflow's jobs, and may object.
//!
//! The control loop only drops notices into a queue, so no hook can hold it up.

mod command;
mod lane;
mod listener;
mod payload;
mod plugins;
mod policy;
mod questions;
mod wrapper;

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
};

use lane::Notice;
use listener::Listener;
pub(crate) use listener::report;
pub use policy::{HookOptions, HookPolicy};
use tokio::sync::{Semaphore, mpsc, oneshot};
use weft_engine::{Effect, Engine, JobTransition, Stage, WorkflowEvent};
use weft_model::{JobStatus, WorkflowId, hooks::HookEvent, settings::WorkflowSettings};

use crate::{
    AppState,
    notifications::{self, Trigger},
};

/// Beyond this many notices that wait for a workflow's hooks, those about jobs are dropped and counted.
const BACKLOG: usize = 100_000;
const ROOM_FOR_WORKFLOW_NOTICES: usize = 1000;
const QUESTIONS_AT_ONCE: usize = 8;

/// The workflows whose hooks or notifications are at work.
#[derive(Default)]
pub(crate) struct Watches(Mutex<HashMap<WorkflowId, Arc<Watch>>>);

pub(crate) struct Watch {
    workflow: WorkflowId,
    /// The admin's, then the workflow's own.
    listeners: Vec<Listener>,
    notices: mpsc::Sender<Notice>,
    dropped: AtomicU64,
    cues: mpsc::UnboundedSender<Trigger>,
    questions: Semaphore,
}

impl Watches {
    fn lock(&self) -> MutexGuard<'_, HashMap<WorkflowId, Arc<Watch>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Takes up the polling and the messages that the last server left.
pub(crate) async fn start(app: &AppState) -> weft_store::Result<()> {
    for workflow in app.store.workflows_to_watch().await? {
        let settings = app.store.load_settings(workflow).await?;
        app.with_watch(workflow, Some(&settings), |watch| drop(watch.cues.send(Trigger::Failure)));
    }
    Ok(())
}

impl AppState {
    /// Does nothing for a workflow without hooks and notifications. No watch retires while `work` runs.
    fn with_watch<T>(
        &self,
        workflow: WorkflowId,
        settings: Option<&WorkflowSettings>,
        work: impl FnOnce(&Arc<Watch>) -> T,
    ) -> Option<T> {
        let (admins, settings) = (&self.options.hooks, settings.filter(|_| self.options.copy_of.is_none())?);
        let hooks = admins.hooks.len() + settings.hooks.len();
        if hooks + admins.notifications.len() + settings.notifications.len() == 0 {
            return None;
        }
        let mut watches = self.watches.lock();
        Some(work(watches.entry(workflow).or_insert_with(|| Watch::start(self, workflow, settings))))
    }

    /// Call this with each batch of the engine's, once it is stored.
    pub(crate) fn tell_hooks(&self, engine: &Engine, effects: &[Effect], transitions: &[JobTransition]) {
        for effect in effects {
            let Effect::Publish(workflow, events) = effect else { continue };
            if events.contains(&WorkflowEvent::Deleted) {
                self.watches.lock().get(workflow).inspect(|watch| watch.send(Notice::Deleted));
            }
            self.with_watch(*workflow, engine.settings(*workflow).ok(), |watch| {
                events.iter().for_each(|event| watch.note(event));
            });
        }
        for &JobTransition { workflow_id, stage, first, last } in transitions {
            let event = if stage == Stage::Added { HookEvent::JobAdded } else { HookEvent::JobQueued };
            self.with_watch(workflow_id, engine.settings(workflow_id).ok(), |watch| {
                watch.send_if_wanted(event, Notice::Jobs(event, first, last));
            });
        }
    }

    /// Returns once the hooks have heard, and the recipients been told, all that has happened so far.
    pub async fn settle_hooks(&self, workflow: Option<WorkflowId>) {
        let is_meant = |watch: &&Arc<Watch>| workflow.is_none_or(|id| id == watch.workflow);
        let watches: Vec<_> = self.watches.lock().values().filter(is_meant).cloned().collect();
        let settled = watches.iter().map(async |watch| {
            let (done, heard) = oneshot::channel();
            let heard = async { _ = (watch.notices.send(Notice::Mark(done)).await, heard.await) };
            tokio::join!(heard, watch.flush_notifications());
        });
        futures_util::future::join_all(settled).await;
    }
}

impl Watch {
    fn start(app: &AppState, workflow: WorkflowId, settings: &WorkflowSettings) -> Arc<Self> {
        let admins =
            app.options.hooks.hooks.iter().enumerate().map(|(at, hook)| Listener::new(hook, at, true));
        let own = settings.hooks.iter().enumerate().map(|(at, hook)| Listener::new(hook, at, false));
        let (notices, lane) = mpsc::channel(BACKLOG);
        let watch = Arc::new(Self {
            workflow,
            listeners: admins.chain(own).collect(),
            notices,
            dropped: AtomicU64::new(0),
            cues: notifications::start(app, workflow, &settings.notifications),
            questions: Semaphore::new(QUESTIONS_AT_ONCE),
        });
        let delivery = lane::run(app.clone(), Arc::clone(&watch), lane);
        app.spawn_watched("hooks", delivery);
        watch
    }

    fn note(&self, event: &WorkflowEvent) {
        match *event {
            WorkflowEvent::Initialized { .. } | WorkflowEvent::Reinitialized { .. } => {
                self.send(Notice::Workflow(HookEvent::WorkflowStarted));
            }
            WorkflowEvent::Completed => {
                self.send(Notice::Workflow(HookEvent::WorkflowEnded));
                _ = self.cues.send(Trigger::End);
            }
            WorkflowEvent::JobStarted { attempt, .. } => {
                self.send_if_wanted(HookEvent::JobStarted, Notice::Attempt(HookEvent::JobStarted, attempt));
            }
            WorkflowEvent::JobEnded { attempt, status: JobStatus::Completed, .. } => {
                self.send_if_wanted(HookEvent::JobSucceeded, Notice::Ended(attempt));
            }
            WorkflowEvent::JobEnded { attempt, .. } => {
                let event = if self.wants(HookEvent::JobFailed) {
                    HookEvent::JobFailed
                } else {
                    HookEvent::JobKilled
                };
                self.send_if_wanted(event, Notice::Ended(attempt));
                _ = self.cues.send(Trigger::Failure);
            }
            _ => {}
        }
    }

    fn wants(&self, event: HookEvent) -> bool {
        self.listeners.iter().any(|listener| listener.wants(event))
    }

    fn send_if_wanted(&self, event: HookEvent, notice: Notice) {
        if !self.wants(event) {
        } else if self.notices.capacity() > ROOM_FOR_WORKFLOW_NOTICES {
            self.send(notice);
        } else {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn send(&self, notice: Notice) {
        if self.notices.try_send(notice).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    async fn flush_notifications(&self) {
        let (done, flushed) = oneshot::channel();
        _ = self.cues.send(Trigger::Flush(done));
        _ = flushed.await;
    }
}

/// Where a workflow's own commands run: the folder that it was submitted from, if this host has that.
async fn folder_of(app: &AppState, workflow: WorkflowId) -> PathBuf {
    let submitted_from = app.store.workflow(workflow).await.ok().and_then(|it| it.submission_directory);
    submitted_from
        .map(PathBuf::from)
        .filter(|folder| folder.is_dir())
        .unwrap_or_else(|| app.data_dir().to_owned())
}
