//! Whole copies of the database, taken while the server runs: on request, on SIGUSR1 and on a timer.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::signal::unix::{SignalKind, signal};
use weft_store::{Fence, SeriesStore, Store};

use crate::{AppState, discovery::beside};

#[derive(Clone, Debug)]
pub struct Snapshots {
    pub path: PathBuf,
    /// How many there may be, with the older ones as `.1`, `.2` and so on.
    pub keep: u32,
    /// Without one, only SIGUSR1 takes a snapshot.
    pub interval: Option<Duration>,
    pub announce: fn(&Path),
}

impl AppState {
    /// Writes the database, and its time series beside it, to a file that no server holds. A file that is
    /// there is replaced in one step.
    pub async fn copy_database(&self, path: &Path) -> io::Result<()> {
        self.series.flush().await;
        copy(&self.store, &self.series.store, path, 1).await
    }
}

pub(crate) fn start(state: &AppState) -> io::Result<()> {
    let Some(Snapshots { path, keep, interval, announce }) = state.options.snapshots.clone() else {
        return Ok(());
    };
    let (state, mut requests) = (state.clone(), signal(SignalKind::user_defined1())?);
    state.clone().keep_running("snapshots", async move {
        loop {
            tokio::select! {
                () = state.closing.cancelled() => return,
                () = tokio::time::sleep(interval.unwrap_or(Duration::MAX)) => {}
                _ = requests.recv() => {}
            }
            let is_live_file =
                !state.options.in_memory && path.canonicalize().is_ok_and(|path| path == state.options.db);
            if is_live_file {
                tracing::warn!("took no snapshot: {} is the database itself", path.display());
                continue;
            }
            state.series.flush().await;
            match copy_fenced(&state.store, &state.series.store, &path, keep, &state.fence).await {
                Ok(()) => announce(&path),
                Err(error) => tracing::warn!("cannot write the snapshot {}: {error}", path.display()),
            }
        }
    });
    Ok(())
}

pub(crate) async fn copy(store: &Store, series: &SeriesStore, path: &Path, keep: u32) -> io::Result<()> {
    copy_fenced(store, series, path, keep, &Fence::default()).await
}

/// For a `path` that may be the database that a lease is held on.
pub(crate) async fn copy_fenced(
    store: &Store,
    series: &SeriesStore,
    path: &Path,
    keep: u32,
    fence: &Fence,
) -> io::Result<()> {
    static ONE_AT_A_TIME: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let _turn = ONE_AT_A_TIME.lock().await;
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let draft = beside(path, ".tmp");
    let drafts = [SeriesStore::path_beside(&draft), draft];
    let outcome = async {
        drafts.iter().try_for_each(|draft| unless_absent(fs::remove_file(draft)))?;
        // The copy may hold secrets. SQLite fills an empty file, and leaves its mode.
        File::options().write(true).create_new(true).mode(0o600).open(&drafts[1])?;
        series.copy_to(&drafts[0]).await.map_err(io::Error::other)?;
        store.copy_to(&drafts[1]).await.map_err(io::Error::other)?;
        if !fence.is_open() {
            return Err(io::Error::other("the lease on the database cannot be renewed"));
        }
        let (drafts, path) = (drafts.clone(), path.to_owned());
        tokio::task::spawn_blocking(move || put_in_place(&drafts, &path, keep)).await?
    };
    outcome.await.inspect_err(|_| drafts.iter().for_each(|draft| drop(fs::remove_file(draft))))
}

/// The drafts are those of the time series and of the database.
fn put_in_place(drafts: &[PathBuf; 2], path: &Path, keep: u32) -> io::Result<()> {
    let aged = |age: u32| {
        let database = if age == 0 { path.to_owned() } else { beside(path, &format!(".{age}")) };
        [SeriesStore::path_beside(&database), database]
    };
    let oldest = (1..keep).find(|&age| !aged(age)[1].exists()).unwrap_or(keep.saturating_sub(1));
    for (part, draft) in drafts.iter().enumerate() {
        File::open(draft)?.sync_all()?;
        for age in (0..oldest).rev() {
            let (newer, older) = (&aged(age)[part], &aged(age + 1)[part]);
            unless_absent(fs::remove_file(older))?;
            // The newest is linked, not moved, so that `path` is never missing.
            let is_linked = age == 0 && fs::hard_link(newer, older).is_ok();
            if !is_linked {
                unless_absent(fs::rename(newer, older))?;
            }
        }
        // SQLite would apply the log of the file that is replaced to the new one.
        let target = &aged(0)[part];
        ["-wal", "-shm"]
            .iter()
            .try_for_each(|suffix| unless_absent(fs::remove_file(beside(target, suffix))))?;
        fs::rename(draft, target)?;
    }
    Ok(())
}

pub(crate) fn unless_absent(outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}
