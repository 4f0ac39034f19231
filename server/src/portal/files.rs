//! A job's files on the server: its inputs, its result, and snapshots of its folder while it runs.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, ErrorKind},
    path::PathBuf,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use axum::body::Body;
use futures_util::StreamExt;
use tokio::{
    io::AsyncWriteExt,
    sync::{Semaphore, oneshot},
};

use weft_model::{JobId, portal::PortalStatus};
use weft_store::StoredPortalJob;

use super::Portal;
use crate::{ApiError, AppState, access::Grant, commands::AskForFiles};

pub(super) const INPUTS: &str = "inputs";
const RESULT: &str = "output.zip";

const SNAPSHOT_TIMEOUT: Duration = Duration::from_secs(300);
const SNAPSHOT_CHECK: Duration = Duration::from_millis(250);
const ZIPS_AT_ONCE: usize = 8;

type Waiting = HashMap<(JobId, u64), oneshot::Sender<File>>;

pub(super) struct Snapshots {
    waiting: Mutex<Waiting>,
    turns: Semaphore,
}

impl Default for Snapshots {
    fn default() -> Self {
        Self { waiting: Mutex::default(), turns: Semaphore::new(ZIPS_AT_ONCE) }
    }
}

impl Snapshots {
    fn waiting(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn on_disk(error: io::Error) -> ApiError {
    match error.kind() {
        ErrorKind::NotFound => ApiError::not_found("the job's files are gone from the server"),
        _ => ApiError::internal(error),
    }
}

impl Portal {
    pub(super) fn home(&self, job: &StoredPortalJob) -> PathBuf {
        self.jobs().join(&job.folder)
    }

    /// For an attempt that begins, which also makes an earlier one's result void.
    pub fn hand_out_inputs(&self, job: &StoredPortalJob) -> Result<Vec<String>, ApiError> {
        _ = std::fs::remove_file(self.home(job).join(RESULT));
        let entries = std::fs::read_dir(self.home(job).join(INPUTS)).map_err(on_disk)?;
        entries.map(|entry| Ok(entry.map_err(on_disk)?.file_name().to_string_lossy().into_owned())).collect()
    }

    pub fn input(&self, job: &StoredPortalJob, name: &str) -> Result<File, ApiError> {
        if name.contains(['/', '\0']) || ["", ".", ".."].contains(&name) {
            return Err(ApiError::invalid("`name` must be that of one of the job's files"));
        }
        File::open(self.home(job).join(INPUTS).join(name)).map_err(on_disk)
    }

    pub fn result(&self, job: &StoredPortalJob) -> io::Result<File> {
        File::open(self.home(job).join(RESULT))
    }

    /// Takes a ZIP from a worker: the job's result, or with a ticket a snapshot.
    pub async fn receive(
        &self,
        job: &StoredPortalJob,
        ticket: Option<u64>,
        body: Body,
    ) -> Result<(), ApiError> {
        let folder = if ticket.is_some() { self.incoming() } else { self.home(job) };
        let draft = tempfile::NamedTempFile::new_in(folder).map_err(on_disk)?;
        let mut file = tokio::fs::File::from_std(draft.reopen().map_err(on_disk)?);
        let mut chunks = body.into_data_stream();
        while let Some(chunk) = chunks.next().await {
            file.write_all(&chunk.map_err(ApiError::unavailable)?).await.map_err(on_disk)?;
        }
        file.flush().await.map_err(on_disk)?;
        match ticket {
            None => {
                drop(draft.persist(self.home(job).join(RESULT)).map_err(|failure| on_disk(failure.error))?)
            }
            Some(ticket) => {
                let waiter = self.snapshots.waiting().remove(&(job.job.id, ticket));
                _ = waiter.map(|waiter| waiter.send(draft.into_file()));
            }
        }
        Ok(())
    }
}

impl AppState {
    /// A ZIP of the job's folder as it stands. `None` before it starts, and after its files have expired.
    pub(crate) async fn files_of(&self, mut job: StoredPortalJob) -> Result<Option<File>, ApiError> {
        if matches!(job.job.status, PortalStatus::Running | PortalStatus::Locked) {
            if let Some(snapshot) = self.snapshot(&job).await? {
                return Ok(Some(snapshot));
            }
            job = self.store.portal_job(job.job.id).await?;
        }
        match (job.job.status, self.portal.result(&job)) {
            (PortalStatus::Queued | PortalStatus::Submitted | PortalStatus::Cleaned, _) => Ok(None),
            // The result comes a moment before the job's end is recorded.
            (_, Ok(result)) => Ok(Some(result)),
            (PortalStatus::Completed, Err(error)) => {
                Err(ApiError::internal(format!("job {}: {error}", job.job.id)))
            }
            (status, _) if status.has_ended() => {
                // It never ran, or its worker returned nothing.
                let (_turn, inputs) =
                    (self.portal.snapshots.turns.acquire().await, self.portal.home(&job).join(INPUTS));
                let zip =
                    tokio::task::spawn_blocking(move || weft_worker::zip_folder(&inputs, &[], u64::MAX));
                zip.await?.map(Some).map_err(ApiError::internal)
            }
            _ => {
                Err(ApiError::unavailable(format!("the worker of job {} did not send its files", job.job.id)))
            }
        }
    }

    async fn snapshot(&self, job: &StoredPortalJob) -> Result<Option<File>, ApiError> {
        let (snapshots, attempt) = (&self.portal.snapshots, job.attempt);
        let _turn = snapshots.turns.acquire().await;
        let (ticket, (sender, receiver)) =
            (getrandom::u32().map_err(ApiError::internal)?.into(), oneshot::channel());
        snapshots.waiting().retain(|_, waiter| !waiter.is_closed());
        snapshots.waiting().insert((attempt.job_id, ticket), sender);
        let token = self.keys.token(Grant::Job(attempt, None));
        if !self.control.execute(attempt.workflow_id, AskForFiles { attempt, token, ticket }).await? {
            return Ok(None);
        }
        let while_active = async {
            while self.store.is_attempt_active(attempt).await.unwrap_or(false) {
                tokio::time::sleep(SNAPSHOT_CHECK).await;
            }
        };
        Ok(tokio::select! {
            file = receiver => file.ok().filter(|file| file.metadata().is_ok_and(|it| it.len() > 0)),
            _ = tokio::time::timeout(SNAPSHOT_TIMEOUT, while_active) => None,
        })
    }
}
