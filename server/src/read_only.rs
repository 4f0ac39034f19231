//! Showing a database that this user may not write: a private copy is served, and every change is refused.
//!
//! SQLite cannot read a write-ahead log without writing beside it, and an older database has to be migrated.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use axum::http::{Method, request::Parts};
use rustix::{fs::Access, io::Errno};
use tempfile::TempDir;
use weft_model::protocol::CONNECT_PATH;
use weft_store::SeriesStore;

use crate::{ApiError, AppState, ServerOptions, copies::unless_absent, discovery::beside};

/// Routes that take a POST and change no workflow.
const HARMLESS: [&str; 4] = ["/v1/shutdown", "/v1/admin/backup", "/v1/sign_in", "/v1/sign_out"];

pub fn is_read_only(database: &Path) -> bool {
    let is_refused = |path: &Path| {
        matches!(rustix::fs::access(path, Access::WRITE_OK), Err(Errno::ACCESS | Errno::ROFS | Errno::PERM))
    };
    let database = database.canonicalize();
    database.is_ok_and(|database| is_refused(&database) || database.parent().is_some_and(is_refused))
}

/// Turns the options into those of a server for a copy, which lasts as long as the folder that is returned.
pub(crate) fn copy_for(options: &mut ServerOptions) -> io::Result<TempDir> {
    let folder = TempDir::with_prefix("weft-read-only-")?;
    let copy = folder.path().join("weft.db");
    let files = |database: &Path| -> [PathBuf; 4] {
        let series = SeriesStore::path_beside(database);
        [database.to_owned(), beside(database, "-wal"), beside(&series, "-wal"), series]
    };
    for (from, to) in files(&options.db).iter().zip(files(&copy)) {
        // `fs::copy` would make the copy read-only too.
        let copied = File::open(from).and_then(|mut from| io::copy(&mut from, &mut File::create(&to)?));
        unless_absent(copied.map(drop)).map_err(|error| {
            let place = std::env::temp_dir();
            io::Error::other(format!(
                "it is read-only, and no copy could be made in {}: {error}",
                place.display()
            ))
        })?;
    }
    options.copy_of = Some(fs::canonicalize(std::mem::replace(&mut options.db, copy))?);
    (options.no_worker, options.in_memory, options.is_private) = (true, false, true);
    (options.hooks, options.portal) = Default::default();
    Ok(folder)
}

pub(crate) fn screen(state: &AppState, request: &Parts) -> Result<(), ApiError> {
    let Some(original) = &state.options.copy_of else { return Ok(()) };
    let path = request.uri.path();
    let only_looks = matches!(request.method, Method::GET | Method::HEAD) && !path.ends_with(CONNECT_PATH);
    if only_looks || HARMLESS.iter().any(|route| path.ends_with(route)) {
        return Ok(());
    }
    Err(ApiError::forbidden(format!(
        "{} is read-only, so it can be viewed but not changed; copy its folder, or name another database with --db",
        original.display()
    )))
}
