//! A backup: a folder with the database, its time series and the server's keys.

use std::{
    fs::{self, DirBuilder, File, Permissions},
    io,
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
};

use weft_model::WorkflowId;
use weft_store::{JournalMode, SeriesStore, Store};

use crate::{
    ApiError, AppState, StartError,
    access::KEYS_SUFFIX,
    copies::{self, unless_absent},
    discovery::beside,
    lease::{Claimant, Lease, Standing, Watch},
    server::{claim, files_error, settle_path},
};

const DATABASE_NAME: &str = "weft.db";

/// The files that make up a server's state. The database comes last, since it is what makes the others count.
fn parts(database: &Path) -> [PathBuf; 3] {
    [beside(database, KEYS_SUFFIX), SeriesStore::path_beside(database), database.to_owned()]
}

impl AppState {
    /// The folder appears whole or not at all.
    pub(crate) async fn back_up(&self, folder: &Path) -> Result<(), ApiError> {
        if !folder.is_absolute() || folder.symlink_metadata().is_ok() {
            return Err(ApiError::invalid(format!(
                "a backup needs an absolute path where nothing is yet, which {} is not",
                folder.display()
            )));
        }
        let folder: PathBuf = folder.components().collect();
        let draft = beside(&folder, &format!(".{:08x}", getrandom::u32().unwrap_or_default()));
        let copy = draft.join(DATABASE_NAME);
        let written = async {
            folder.parent().map_or(Ok(()), fs::create_dir_all)?;
            DirBuilder::new().mode(0o700).create(&draft)?;
            self.copy_database(&copy).await?;
            copy_privately(&beside(&self.options.db, KEYS_SUFFIX), &beside(&copy, KEYS_SUFFIX))?;
            fs::rename(&draft, &folder)
        };
        written.await.map_err(|error: io::Error| {
            let _ = fs::remove_dir_all(&draft);
            ApiError::invalid(format!(
                "cannot write the backup {} on {}: {error}",
                folder.display(),
                self.hostname
            ))
        })
    }
}

/// Makes a backup the state of `database`. What was there stays beside it, under the name that is returned.
pub async fn restore(folder: &Path, database: &Path) -> Result<Option<PathBuf>, StartError> {
    let database = settle_path(database).map_err(files_error(database))?;
    let _lock = lock(&database).await?;
    let (draft, replaced) = (beside(&database, ".restoring"), beside(&database, ".replaced"));
    if let Err(cause) = copy_and_check(&folder.join(DATABASE_NAME), &draft).await {
        let _ = remove(&draft);
        return Err(StartError::Option(format!(
            "{} is no whole backup, so nothing was changed: {cause}",
            folder.display()
        )));
    }
    let had_one = database.exists();
    let cleared = if had_one {
        remove(&replaced).and_then(|()| rename(&database, &replaced))
    } else {
        remove(&database)
    };
    cleared.and_then(|()| rename(&draft, &database)).map_err(files_error(&database))?;
    Ok(had_one.then_some(replaced))
}

/// Cuts a backup down to these workflows, which uses it up, and writes them to `database`.
pub async fn extract(
    folder: &Path,
    database: &Path,
    kept: &[WorkflowId],
    with_groups: bool,
) -> Result<(), StartError> {
    let database = settle_path(database).map_err(files_error(database))?;
    let _lock = lock(&database).await?;
    let whole = folder.join(DATABASE_NAME);
    let mode = JournalMode::for_folder(folder);
    let written = async {
        let store = Store::open(&whole, mode).await.map_err(io::Error::other)?;
        let series = SeriesStore::open(&SeriesStore::path_beside(&whole), mode);
        for workflow in store.keep_only(kept, with_groups).await.map_err(io::Error::other)? {
            series.delete_workflow(workflow).await.map_err(io::Error::other)?;
        }
        // A fresh copy has no free pages, in which the other workflows could still be read.
        let part = folder.join("part.db");
        copies::copy(&store, &series, &part, 1).await?;
        store.close().await;
        series.close().await;
        remove(&database).and_then(|()| rename(&part, &database))
    };
    written.await.map_err(files_error(&database))
}

async fn lock(database: &Path) -> Result<Lease, StartError> {
    let mut watch = Watch::new(database, Claimant::Command);
    match watch.settle(|wait| tracing::warn!("{wait}")).await? {
        Standing::Free(expired) => claim(database, Claimant::Command, expired).await,
        Standing::Served(holder) => {
            Err(StartError::Locked { database: database.to_owned(), address: Some(Box::new(holder.address)) })
        }
    }
}

async fn copy_and_check(backup: &Path, draft: &Path) -> io::Result<()> {
    remove(draft)?;
    for (from, to) in parts(backup).iter().zip(parts(draft)) {
        copy_privately(from, &to)
            .map_err(|error| io::Error::other(format!("{}: {error}", from.display())))?;
    }
    // SQLite would take an empty file for a new database.
    if draft.metadata()?.len() == 0 {
        return Err(io::Error::other("its database is empty"));
    }
    let mode = JournalMode::for_folder(draft.parent().unwrap_or(draft));
    let store = Store::open(draft, mode).await.map_err(io::Error::other)?;
    let checked = store.check_integrity().await;
    store.close().await;
    checked.map_err(io::Error::other)
}

fn copy_privately(from: &Path, to: &Path) -> io::Result<()> {
    let (mut source, mut copy) = (File::open(from)?, File::create_new(to)?);
    copy.set_permissions(Permissions::from_mode(0o600))?;
    io::copy(&mut source, &mut copy)?;
    copy.sync_all()
}

/// With the logs of SQLite, which belong to one file and would ruin another.
fn all_files(database: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    parts(database).into_iter().flat_map(|part| ["-wal", "-shm", ""].map(|suffix| beside(&part, suffix)))
}

fn remove(database: &Path) -> io::Result<()> {
    all_files(database).try_for_each(|file| unless_absent(fs::remove_file(file)))
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    all_files(from).zip(all_files(to)).try_for_each(|(from, to)| unless_absent(fs::rename(from, to)))
}
