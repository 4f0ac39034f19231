//! Which files the server looks at for a workflow. Its users choose the paths, so without a grant the server must
//! not tell them what only its own account can see.

use std::{
    fs::{File, Metadata, OpenOptions},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Component, Path, PathBuf},
};

use rustix::fs::OFlags;
use weft_model::{Millis, WorkflowId, control::FileState};

use super::{Actor, ServerAccount, no_grant};
use crate::{ApiError, AppState};

const OTHERS_READ: u32 = 0o004;
const OTHERS_SEARCH: u32 = 0o001;
/// As many as Linux follows in one path.
const MOST_LINKS: u32 = 40;

#[derive(Clone, Copy, Debug)]
pub(crate) struct FileAccess {
    workflow: WorkflowId,
    account: Option<ServerAccount>,
    stored_at: Millis,
}

impl AppState {
    pub(crate) async fn file_access(&self, workflow: WorkflowId) -> Result<FileAccess, ApiError> {
        let account = self.server_account_for(workflow).await?.or(self.sole_users_account());
        Ok(FileAccess { workflow, account, stored_at: self.store.stored_at(workflow).await? })
    }

    /// For the start of a run. A grant covers the workflow's own folder, and not another that the actor names.
    pub(crate) async fn file_access_of_run(
        &self,
        workflow: WorkflowId,
        actor: &Actor,
        is_in_own_folder: bool,
    ) -> Result<FileAccess, ApiError> {
        let access = self.file_access(workflow).await?;
        let account = actor.server_account.or(self.sole_users_account());
        Ok(FileAccess { account: account.or(access.account.filter(|_| is_in_own_folder)), ..access })
    }
}

impl FileAccess {
    pub fn has_server_account(&self) -> bool {
        self.account.is_some()
    }

    /// Blocks. Without the server's account, a file below a folder that is closed to others is unreadable.
    pub fn stat(&self, path: &Path) -> FileState {
        match self.account.is_some() || is_in_sight(path) {
            true => weft_slurm::errands::stat(path),
            false => FileState::Unreadable,
        }
    }

    /// For a file that has the name of one of the workflow's logs. Another database's workflow may have written
    /// it, which is certain if it is older than this workflow.
    pub fn check_log(&self, path: &Path, file: &Metadata) -> io::Result<()> {
        // Some file systems keep whole seconds only.
        let is_recent = file.mtime() + 1 >= self.stored_at / 1000;
        let is_public = || file.mode() & OTHERS_READ != 0 && is_in_sight(path);
        if self.account.is_some() || is_recent || is_public() { Ok(()) } else { Err(self.refusal()) }
    }

    /// A job can put a link or a pipe in a log's place at any moment, so it is the open file that is judged.
    pub fn open_log(&self, path: &Path) -> io::Result<File> {
        let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits().cast_signed();
        let file = OpenOptions::new().read(true).custom_flags(flags).open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() || metadata.nlink() > 1 {
            return Err(io::Error::other("it is a link, or no plain file"));
        }
        self.check_log(path, &metadata).map(|()| file)
    }

    fn refusal(&self) -> io::Error {
        let reason = format!("it is not open to all, and {}", no_grant(self.workflow));
        io::Error::new(io::ErrorKind::PermissionDenied, reason)
    }
}

/// Whether every account could tell if the file exists. It follows the path step by step, as the kernel does, since
/// a link or a `..` can lead through a closed folder and out again.
fn is_in_sight(path: &Path) -> bool {
    let Ok(mut rest) = std::path::absolute(path) else { return false };
    let (mut reached, mut links) = (PathBuf::new(), 0);
    loop {
        let mut parts = rest.components();
        let Some(part) = parts.next() else { return true };
        let mut tail = parts.as_path().to_owned();
        match part {
            Component::RootDir => reached.push(part),
            _ if !reached.metadata().is_ok_and(|folder| folder.mode() & OTHERS_SEARCH != 0) => return false,
            Component::ParentDir => drop(reached.pop()),
            _ => match reached.join(part).read_link() {
                Ok(_) if links == MOST_LINKS => return false,
                Ok(target) => (tail, links) = (target.join(tail), links + 1),
                Err(error) if error.kind() == io::ErrorKind::NotFound => return true,
                Err(_) => reached.push(part),
            },
        }
        rest = tail;
    }
}
