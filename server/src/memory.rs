//! A database that is worked on in memory, and reaches its own file only as snapshots.
//!
//! The working copy is a file in `/dev/shm`, so readers and the writer share it as they do on a disk. A link
//! beside the database leads to it, by which the next server on this host saves what a killed one left.

use std::{
    fs::{self, DirBuilder},
    io,
    os::unix::fs::{DirBuilderExt, MetadataExt, symlink},
    path::{Path, PathBuf},
};

use weft_store::{Fence, JournalMode, SeriesStore, Store};

use crate::{
    copies::{copy_fenced, unless_absent},
    discovery::beside,
};

const LINK_SUFFIX: &str = ".memory";
const FOLDER_PREFIX: &str = "weft-memory-";
const FILE_NAME: &str = "working.db";

/// A folder whose files are in memory, where the system has one.
pub fn folder() -> PathBuf {
    Some(PathBuf::from("/dev/shm")).filter(|folder| folder.is_dir()).unwrap_or_else(std::env::temp_dir)
}

/// Makes the working copy of a database, and gives its path. The caller holds the lease.
pub(crate) async fn load(database: &Path, mode: JournalMode) -> io::Result<PathBuf> {
    let name = format!("{FOLDER_PREFIX}{:016x}", getrandom::u64().unwrap_or_default());
    let working = folder().join(name);
    DirBuilder::new().mode(0o700).create(&working)?;
    let file = working.join(FILE_NAME);
    let loaded = copy_closed(database, mode, &file, 1, &Fence::default()).await;
    let linked = loaded.and_then(|()| symlink(&working, beside(database, LINK_SUFFIX)));
    linked.inspect_err(|_| drop(fs::remove_dir_all(&working)))?;
    Ok(file)
}

/// Writes the working copy, if there is one, to the database and frees its memory. No store has either open.
pub(crate) async fn unload(database: &Path, keep: u32, fence: &Fence) -> io::Result<()> {
    let link = beside(database, LINK_SUFFIX);
    let Ok(working) = link.read_link() else { return Ok(()) };
    let is_own =
        working.symlink_metadata().is_ok_and(|found| found.uid() == rustix::process::geteuid().as_raw())
            && working.file_name().is_some_and(|name| name.to_string_lossy().starts_with(FOLDER_PREFIX));
    if is_own {
        // A user who has removed the database wants to start afresh.
        if database.exists() {
            copy_closed(&working.join(FILE_NAME), JournalMode::Local, database, keep, fence).await?;
        }
        fs::remove_dir_all(&working)?;
    } else {
        tracing::warn!("{} was last used in memory, and holds only its latest snapshot", database.display());
    }
    unless_absent(fs::remove_file(link))
}

async fn copy_closed(from: &Path, mode: JournalMode, to: &Path, keep: u32, fence: &Fence) -> io::Result<()> {
    let store = Store::open(from, mode).await.map_err(io::Error::other)?;
    let series = SeriesStore::open(&SeriesStore::path_beside(from), mode);
    let copied = copy_fenced(&store, &series, to, keep, fence).await;
    series.close().await;
    store.close().await;
    copied
}
