//! The provenance that is recorded when a run starts. Workers send the rest with their results.

use std::path::{Path, PathBuf};

use weft_model::{WorkflowId, attempts::FileDigest, records::File};
use weft_worker::digest_file;

use super::survey::is_as_surveyed;
use crate::{ApiError, AppState, access::ServerAccount};

fn digest_as(_: ServerAccount, folder: &Path, file: &File) -> Option<FileDigest> {
    let path = Some(folder.join(&file.path)).filter(|path| is_as_surveyed(path, file))?;
    let warn =
        |error: &std::io::Error| tracing::warn!("no checksum is recorded for {}: {error}", path.display());
    digest_file(&path).inspect_err(warn).ok()
}

impl AppState {
    /// `work_dir` is where the inputs are, if this host sees them. A failure here does not stop the run.
    pub(crate) async fn record_run(&self, workflow: WorkflowId, work_dir: Option<PathBuf>) {
        if let Err(error) = self.try_to_record_run(workflow, work_dir).await {
            tracing::warn!("the provenance of workflow {workflow} is incomplete: {error}");
        }
    }

    async fn try_to_record_run(&self, id: WorkflowId, work_dir: Option<PathBuf>) -> Result<(), ApiError> {
        let workflow = self.store.workflow(id).await?;
        self.store.record_run(id, &workflow.name, workflow.run_id, workflow.settings.enable_ro_crate).await?;
        if !workflow.settings.enable_ro_crate {
            return Ok(());
        }
        // A checksum would tell others something of files that only the server's account may read.
        let account = self.server_account_for(id).await?;
        let folder = account.zip(work_dir);
        let mut after = 0;
        loop {
            let files = self.store.given_files(id, after).await?;
            let Some((last, _)) = files.last() else { return Ok(()) };
            after = last.id;
            let folder = folder.clone();
            let digest_all = move || {
                let new = files.into_iter().filter(|(_, is_recorded)| !is_recorded).map(|(file, _)| {
                    let digest =
                        folder.as_ref().and_then(|(account, folder)| digest_as(*account, folder, &file));
                    (file, digest)
                });
                new.collect::<Vec<_>>()
            };
            self.store.record_given_files(&tokio::task::spawn_blocking(digest_all).await?).await?;
        }
    }
}
