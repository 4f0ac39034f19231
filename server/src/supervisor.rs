//! Long-lived tasks are spawned through here, so that `/health` fails when one of them dies.

use std::{
    collections::BTreeSet,
    panic::AssertUnwindSafe,
    sync::{Arc, Mutex},
};

use futures_util::FutureExt;
use tokio::task::JoinHandle;

use crate::{ApiError, AppState, sync::lock};

/// Holds the names of the tasks that have died.
#[derive(Clone, Default)]
pub(crate) struct Supervisor(Arc<Mutex<BTreeSet<String>>>);

impl Supervisor {
    /// Runs the task, and reports it as dead if it panics.
    pub async fn watch(self, name: impl Into<String>, task: impl Future<Output = ()>) {
        if AssertUnwindSafe(task).catch_unwind().await.is_err() {
            self.report_dead(name);
        }
    }

    pub fn report_dead(&self, name: impl Into<String>) {
        let name = name.into();
        tracing::error!("a background task has died: {name}; restart the server");
        lock(&self.0).insert(name);
    }

    /// Fails from the first death until the server is restarted.
    pub fn check(&self) -> Result<(), ApiError> {
        let dead = Vec::from_iter(lock(&self.0).iter().cloned());
        if dead.is_empty() {
            return Ok(());
        }
        let message = format!("a background task has died: {}; restart the server", dead.join(", "));
        Err(ApiError::unavailable(message).with("dead_tasks", dead))
    }
}

impl AppState {
    /// Spawns a task that must last until `closing` is canceled, and then end by itself. It has died if it
    /// panics or returns earlier. Anyone may read `name`, so it must hold no user's text.
    pub fn keep_running(
        &self,
        name: impl Into<String>,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> JoinHandle<()> {
        let (name, supervisor, closing) = (name.into(), self.supervisor.clone(), self.closing.clone());
        self.tasks.spawn(self.supervisor.clone().watch(name.clone(), async move {
            task.await;
            if !closing.is_cancelled() {
                supervisor.report_dead(name);
            }
        }))
    }

    /// Spawns a task that may return at any time, and that a shutdown cuts short. It has died if it panics.
    pub fn spawn_watched(&self, name: impl Into<String>, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.closing.clone().run_until_cancelled_owned(task).map(drop);
        self.tasks.spawn(self.supervisor.clone().watch(name.into(), task));
    }
}
