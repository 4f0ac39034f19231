//! Looking at a workflow's files for the server, whose account or host may not see them.

use std::{path::Path, pin::pin};

use anyhow::Result;
use futures_util::TryStreamExt;
use weft_client::{Route, Window};
use weft_model::{
    WorkflowId,
    control::{FileStamp, FileState},
    records::{File, Version},
};
use weft_server::discovery;

use crate::{connection::Purpose, context::Context};

/// The two fields of a request that starts a run.
#[derive(Default)]
pub struct Stamps {
    pub files: Option<Vec<FileStamp>>,
    pub unreadable_files: Vec<i64>,
}

/// Whether the server is this user's own and on this host. It then sees what this process does, and sooner.
pub async fn server_sees_the_same(context: &Context) -> Result<bool> {
    let connection = context.connect(Purpose::Existing).await?;
    Ok(connection.database.is_some()
        && connection.client.get::<Version>("/version").await?.hostname == discovery::hostname())
}

/// Relative paths start from `work_dir`.
pub async fn take(context: &Context, id: WorkflowId, work_dir: &Path) -> Result<Stamps> {
    let (mut files, mut unreadable_files) = (Vec::new(), Vec::new());
    let route = Route::new("/files").with("workflow_id", id);
    let mut pages = pin!(context.client().await?.pages::<File>(route, Window::default()));
    while let Some(page) = pages.try_next().await? {
        for file in page {
            match weft_slurm::errands::stat(&work_dir.join(&file.path)) {
                FileState::Modified(time) => files.push((file.id, Some(time))),
                FileState::Missing => files.push((file.id, None)),
                FileState::Unreadable => unreadable_files.push(file.id),
            }
        }
    }
    Ok(Stamps { files: Some(files), unreadable_files })
}

/// For a request that keeps the workflow in its own folder. A host that lacks that folder leaves it to the server.
pub async fn take_in_own_folder(context: &Context, id: WorkflowId) -> Result<Stamps> {
    let workflow: weft_model::records::Workflow =
        context.client().await?.get(format!("/workflows/{id}")).await?;
    let folder = match workflow.placement {
        Some(placement) => (!placement.on_server).then_some(placement.folders.work_dir),
        None => workflow.submission_directory,
    };
    match folder.filter(|folder| Path::new(folder).join(".").is_dir()) {
        Some(folder) if !server_sees_the_same(context).await? => take(context, id, Path::new(&folder)).await,
        _ => Ok(Stamps::default()),
    }
}
