//! The environment of the shell that a workflow was submitted from. It often holds secrets, so it stays out of
//! the database, in a file of mode 0600 that goes once no allocation, rerun or recovery is expected.
//!
//! For the server's account, the file is in a folder beside the database. A member's own dispatcher keeps it
//! in her home folder and adds it to each command there, so the server forgets it after the submission.

use std::{
    collections::BTreeMap,
    fs::{self, DirBuilder},
    io,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use weft_model::slurm::{Errand, ShellState};
use weft_store::slurm::DispatcherRecord;

use super::{Result, account::Account, submitted::Submitted};
use crate::{ApiError, AppState, copies::unless_absent, discovery};

fn folder(app: &AppState) -> PathBuf {
    discovery::beside(&app.options.db, ".environments")
}

fn write(folder: &Path, name: &str, state: &ShellState) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let path = folder.join(name);
    discovery::write_whole(&path, &serde_json::to_vec(state)?, 0o600)?;
    fs::File::open(path)?.sync_all()
}

fn read(app: &AppState, name: &str) -> io::Result<ShellState> {
    Ok(serde_json::from_slice(&fs::read(folder(app).join(name))?)?)
}

/// `None` also for a file that cannot be read. [`Submitted::check_environment`] reports that.
pub(super) fn load(app: &AppState, record: &DispatcherRecord) -> Option<BTreeMap<String, String>> {
    Some(read(app, record.environment_file.as_ref()?).ok()?.environment)
}

impl Submitted<'_> {
    /// No worker may start from the server's variables in place of those that were submitted.
    pub fn check_environment(&self) -> Result<()> {
        let Some(name) = self.record.environment_file.as_ref() else { return Ok(()) };
        if self.record.submitter.environment.is_some() {
            return Ok(());
        }
        let cause = read(self.app, name).err().map(|error| format!(": {error}")).unwrap_or_default();
        Err(ApiError::invalid(format!(
            "cannot read the environment that workflow {} was submitted with, {}{cause}; `{}` brings it again",
            self.id,
            folder(self.app).join(name).display(),
            self.submit_command()
        )))
    }

    /// Call it before the record of a submission is saved.
    pub async fn keep_environment(&mut self) -> Result<()> {
        let Some(environment) = self.record.submitter.environment.clone() else {
            self.record.environment_file = None;
            return Ok(());
        };
        let profiles = self.app.profiles()?.through(self.slurm());
        let marker = profiles.configured(None).and_then(|profile| profile.detect_env_var.as_deref());
        self.record.site_variable = (marker.and_then(|marker| marker.split_once('=')))
            .filter(|(name, value)| environment.get(*name).is_some_and(|own| own == value))
            .map(|(name, value)| (name.to_owned(), value.to_owned()));

        let state = ShellState { environment };
        let cannot_keep = |path: &str, problem: String| {
            ApiError::invalid(format!("cannot keep the submission's environment in {path}: {problem}"))
        };
        // A dispatcher of release 0.1.0 names no file.
        if let Account::Users(account) = self.account()
            && let Some(path) = account.line.as_ref().and_then(|line| line.environment_file.clone())
        {
            let content = serde_json::to_string(&state).map_err(ApiError::internal)?;
            let written = self.have_done(Errand::Write { path: path.clone(), content }).await;
            self.record.environment_file = None;
            return written.map_err(|problem| cannot_keep(&path, problem));
        }
        // A restored database gives out its ids again, so the id alone would not do.
        let fresh_name = format!("wf{}-{:016x}.json", self.id, getrandom::u64().map_err(ApiError::internal)?);
        let (folder, name) = (folder(self.app), self.record.environment_file.get_or_insert(fresh_name));
        write(&folder, name, &state)
            .map_err(|error| cannot_keep(&folder.to_string_lossy(), error.to_string()))
    }
}

/// Removes the server's files that are needed no more, and says whether any are left.
pub(super) async fn remove_needless(app: &AppState) -> Result<bool> {
    let folder = folder(app);
    let cannot_clear = |error| ApiError::unavailable(format!("cannot clear {}: {error}", folder.display()));
    let entries = match fs::read_dir(&folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        entries => entries.map_err(cannot_clear)?,
    };
    let needed = app.store.needed_environment_files().await?;
    let names = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok());
    let needless: Vec<_> = names.filter(|name| !needed.contains(name)).collect();
    if !needless.is_empty() {
        app.store.forget_environment_files(&needless).await?;
    }
    for name in needless {
        unless_absent(fs::remove_file(folder.join(name))).map_err(cannot_clear)?;
    }
    if needed.is_empty() {
        unless_absent(fs::remove_dir(&folder)).map_err(cannot_clear)?;
    }
    Ok(!needed.is_empty())
}

/// Gives the environments that release 0.1.0 stored their files, and erases them from the database.
pub(super) async fn move_out_of_database(app: &AppState) -> Result<()> {
    let Some(departing) = app.store.departing_environments().await? else { return Ok(()) };
    let (folder, needed) = (folder(app), app.store.needed_environment_files().await?);
    let mut needless = Vec::new();
    for (name, state) in departing {
        if !needed.contains(&name) {
            needless.push(name);
        } else if let Err(error) = write(&folder, &name, &state) {
            return Err(ApiError::unavailable(format!("cannot write in {}: {error}", folder.display())));
        }
    }
    app.store.forget_environment_files(&needless).await?;
    Ok(app.store.erase_departing_environments().await?)
}
