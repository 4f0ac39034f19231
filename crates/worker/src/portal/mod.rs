//! A portal job's run on a worker: its files come from the server into a folder of its own, and go back as a ZIP.
//!
//! They travel even on the server's own host, so that every attempt starts from the files as they were uploaded.

mod archive;
mod container;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

pub use archive::zip_folder;
use futures_util::TryStreamExt;
use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;
use weft_client::{Client, Route, Trust};
use weft_model::{
    attempts::{Attempt, EndReason, LogStream, Report},
    portal::{EXIT_FILE, PortalSettings},
    protocol::Assignment,
};

use crate::{helper::Command, job::unstarted, stopping::Stopper, workflow::Workflow};

const INPUTS: &str = "/portal/attempt/inputs";
const FILES: &str = "/portal/attempt/files";
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// Variables that may hold a token of weft's, or of a service.
const PRIVATE_PREFIXES: [&str; 3] = ["WEFT_", "TORC_", "SERVICE_"];

pub(crate) struct PortalRun {
    workflow: Arc<Workflow>,
    settings: PortalSettings,
    attempt: Attempt,
    token: String,
    /// Holds a folder for each attempt.
    home: PathBuf,
    folder: PathBuf,
}

enum Fault {
    Server(weft_client::Error),
    Here(std::io::Error),
}

impl From<weft_client::Error> for Fault {
    fn from(error: weft_client::Error) -> Self {
        Self::Server(error)
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Self::Here(error)
    }
}

/// Why files did not get through.
enum FailureKind {
    /// The job was told to stop, or the server has given it to someone else.
    Stopped(EndReason),
    Failed(String),
}

impl PortalRun {
    /// `None` unless the workflow is a service's.
    pub fn of(workflow: &Arc<Workflow>, attempt: Attempt, token: &str) -> Option<Self> {
        let settings = workflow.context.settings.portal.clone()?;
        let home =
            workflow.output_dir().join(format!("running/wf{}_j{}", attempt.workflow_id, attempt.job_id));
        let folder = home.join(format!("r{}_a{}", attempt.run_id, attempt.attempt_id));
        Some(Self {
            workflow: Arc::clone(workflow),
            settings,
            attempt,
            token: token.to_owned(),
            home,
            folder,
        })
    }

    pub fn is_contained(&self) -> bool {
        self.settings.container.is_some()
    }

    /// The error is the attempt's report.
    pub async fn begin(&self, stopper: &mut Stopper) -> Result<(), Box<Report>> {
        if self.home.exists() {
            self.remove_container().await;
            remove_tree(&self.home).await;
        }
        let report = match self.persist(stopper, || self.fetch_inputs()).await {
            Ok(()) => return Ok(()),
            Err(FailureKind::Stopped(reason)) => unstarted(self.attempt, reason, None),
            Err(FailureKind::Failed(why)) => unstarted(
                self.attempt,
                EndReason::StartFailed,
                Some(format!("its files did not reach the worker: {why}")),
            ),
        };
        self.clear().await;
        Err(report.into())
    }

    /// Moves the command into the job's folder and container, and takes every token out of its environment.
    pub fn adapt(&self, command: &mut Command, job: &Assignment) {
        let inherited = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        let private = inherited.filter(|name| PRIVATE_PREFIXES.iter().any(|prefix| name.starts_with(prefix)));
        command.env.splice(0..0, private.map(|name| (name, None)));
        command.env.extend(["WEFT_API_URL", "TORC_API_URL"].map(|name| (name.to_owned(), None)));
        command.folder = self.folder.display().to_string();
        if let Some(container) = &self.settings.container {
            let words = container::arguments(container, &self.container_name(), &self.folder, job.resources);
            command.arguments.splice(0..1, words);
        }
    }

    /// The exit file counts for a script that has ended by itself. One that was stopped never succeeds.
    pub async fn judge(&self, report: &mut Report) {
        if report.reason != EndReason::Exited || report.return_code > 128 {
            self.remove_container().await;
        }
        if report.reason != EndReason::Exited || report.message.is_some() {
            if report.return_code == 0 {
                report.return_code = 128 + libc::SIGTERM;
            }
        } else if let Some(bytes) = archive::read_start(&self.folder, EXIT_FILE, 64) {
            let code = String::from_utf8_lossy(&bytes).trim().parse();
            report.message = code.is_err().then(|| format!("{EXIT_FILE} holds no whole number"));
            report.return_code = code.unwrap_or(1);
        }
    }

    /// The report follows the ZIP, so a job that has ended can be downloaded.
    pub async fn end(&self, report: &mut Report, stopper: &mut Stopper) {
        if !matches!(report.reason, EndReason::Interrupted | EndReason::WorkerLost) {
            stopper.reset();
            let sent = match self.zip().await {
                Ok(zip) => self.persist(stopper, || self.send(Route::new(FILES), &zip)).await,
                Err(error) => Err(FailureKind::Failed(error.to_string())),
            };
            match sent {
                Ok(()) => {}
                Err(FailureKind::Stopped(reason)) => {
                    *report = Report { reason, return_code: -1, ..report.clone() }
                }
                Err(FailureKind::Failed(why)) => {
                    if report.return_code == 0 {
                        (report.reason, report.return_code) = (EndReason::MissingOutput, 1);
                    }
                    report.message = Some(format!("its files could not be returned: {why}"));
                }
            }
        }
        self.clear().await;
    }

    /// Sends the folder as it stands. An empty body says that there is none.
    pub async fn send_snapshot(self, ticket: u64) {
        let route = Route::new(FILES).with("ticket", ticket);
        let is_sent = async { self.send(route.clone(), &self.zip().await?).await }.await.is_ok();
        if !is_sent && let Ok(client) = self.client() {
            _ = client.upload_as::<serde_json::Value>(route, "application/zip", tokio::io::empty()).await;
        }
    }

    fn client(&self) -> Result<Client, weft_client::Error> {
        Client::new(&format!("{}/t/{}", self.workflow.api_url, self.token), None, Trust::System)
    }

    async fn fetch_inputs(&self) -> Result<(), Fault> {
        let client = self.client()?;
        let names: Vec<String> = client.get(INPUTS).await?;
        fs::create_dir_all(&self.folder)?;
        for name in names.iter().filter(|name| *name != EXIT_FILE && !name.contains('/')) {
            let mut chunks = std::pin::pin!(
                client.download(Route::new("/portal/attempt/input").with("name", name)).await?
            );
            let mut file = tokio::fs::File::options()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o755)
                .open(self.folder.join(name))
                .await?;
            while let Some(chunk) = chunks.try_next().await? {
                file.write_all(&chunk).await?;
            }
            file.flush().await?;
        }
        Ok(())
    }

    async fn zip(&self) -> std::io::Result<fs::File> {
        let mode = self.workflow.config().stdio.mode;
        let log = |(name, stream)| Some((name, self.workflow.log_path(self.attempt, mode, stream)?));
        let logs = [(".weft.stdout", LogStream::Stdout), (".weft.stderr", LogStream::Stderr)];
        let logs: Vec<_> = logs.into_iter().filter_map(log).collect();
        let (folder, max_bytes) = (self.folder.clone(), self.settings.max_result_bytes);
        tokio::task::spawn_blocking(move || zip_folder(&folder, &logs, max_bytes)).await?
    }

    async fn send(&self, route: Route, zip: &fs::File) -> Result<(), Fault> {
        // Opened afresh, so that a try that was broken off does not move this one's position.
        let zip =
            tokio::fs::File::open(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(zip))).await?;
        self.client()?.upload_as::<serde_json::Value>(route, "application/zip", zip).await?;
        Ok(())
    }

    /// Waits out a server that is away or has no room.
    async fn persist<Work: Future<Output = Result<(), Fault>>>(
        &self,
        stopper: &mut Stopper,
        work: impl Fn() -> Work,
    ) -> Result<(), FailureKind> {
        let trying = async {
            loop {
                match work().await {
                    Ok(()) => return Ok(()),
                    Err(Fault::Here(error)) => return Err(FailureKind::Failed(error.to_string())),
                    Err(Fault::Server(error)) => match error.status() {
                        Some(401) => return Err(FailureKind::Stopped(EndReason::Interrupted)),
                        Some(400..500) => return Err(FailureKind::Failed(error.to_string())),
                        _ => tokio::time::sleep(RETRY_PAUSE).await,
                    },
                }
            }
        };
        tokio::select! {
            outcome = trying => outcome,
            _ = stopper.next_measure() => Err(FailureKind::Stopped(match stopper.cause.as_ref().map(|stop| stop.reason) {
                None | Some(EndReason::Deadline) => EndReason::Interrupted,
                Some(reason) => reason,
            })),
        }
    }

    fn container_name(&self) -> String {
        format!("weft-{}", hex::encode(&Sha256::digest(self.home.as_os_str().as_encoded_bytes())[..10]))
    }

    async fn remove_container(&self) {
        if let Some(container) = &self.settings.container {
            container::remove(container, &self.container_name()).await;
        }
    }

    async fn clear(&self) {
        remove_tree(&self.folder).await;
        _ = fs::remove_dir(&self.home);
    }
}

async fn remove_tree(folder: &Path) {
    if tokio::fs::remove_dir_all(folder).await.is_err()
        && fs::symlink_metadata(folder).is_ok_and(|it| it.is_dir())
    {
        // The job may have made a folder read-only.
        _ = tokio::process::Command::new("chmod").args(["-R", "u+rwX"]).arg(folder).output().await;
        if let Err(error) = tokio::fs::remove_dir_all(folder).await {
            tracing::warn!("cannot remove {}: {error}", folder.display());
        }
    }
}
