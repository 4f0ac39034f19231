//! The tokens of the workers that the dispatcher starts. Each lasts for one allocation, or for one run where
//! there is no allocation, and its file goes with it.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use weft_model::slurm::{Errand, ErrandFailure, TOKEN_FILE_PREFIX};
use weft_slurm::errands;
use weft_store::slurm::{TokenFile, TokenTerm};

use super::{Result, submitted::Submitted};
use crate::{ApiError, AppState, access::Grant};

/// The token, and the path of its file.
fn token_and_path(app: &AppState, file: &TokenFile) -> (String, PathBuf) {
    let token = app.keys.token(match file.user_id {
        None => Grant::Worker(file.workflow, file.number),
        Some(user) => Grant::UsersWorker(file.workflow, user, file.number),
    });
    let name = hex::encode(&Sha256::digest(&token)[..6]);
    (token, Path::new(&file.folder).join(format!("{TOKEN_FILE_PREFIX}{name}")))
}

impl Submitted<'_> {
    /// Writes a token to a file in `folder`, and gives its path. `user_id` is that of a member's own dispatcher.
    pub async fn issue_token(&self, term: TokenTerm, user_id: Option<i64>, folder: &str) -> Result<PathBuf> {
        // Random, since a restored database would give out a counter's numbers again.
        let number = (getrandom::u64().map_err(ApiError::internal)? >> 1).max(1) as i64;
        let new = TokenFile { workflow: self.id, number, user_id, folder: folder.to_owned() };
        let (token, path) = token_and_path(self.app, &self.app.store.add_worker_token(new, term).await?);
        self.write_file(&path, token).await?;
        Ok(path)
    }
}

/// A member's files wait until her dispatcher is there.
pub(super) async fn remove_spent_files(app: &AppState) -> Result<()> {
    let mut settled = Vec::new();
    for file in app.store.spent_token_files(None).await? {
        let path = token_and_path(app, &file).1.to_string_lossy().into_owned();
        let removal = Errand::Remove { path: path.clone() };
        let report = match file.user_id {
            None => errands::perform(removal).await,
            // Her dispatcher removes these by itself, when it finds the workflow deleted.
            Some(_) if is_deleted(app, &file).await => Default::default(),
            Some(user) => match app.dispatcher.delegates.line(file.workflow, user) {
                Some(line) => line.ask(removal).await,
                None => continue,
            },
        };
        match report.failure {
            // It would keep the round waiting for each further file.
            Some(ErrandFailure::Unanswered) => break,
            Some(_) => tracing::warn!("cannot remove {path}, whose token has ended: {}", report.message),
            None => {}
        }
        settled.push(file);
    }
    if !settled.is_empty() {
        app.store.forget_token_files(&settled).await?;
    }
    Ok(())
}

async fn is_deleted(app: &AppState, file: &TokenFile) -> bool {
    matches!(app.store.ensure_visible(file.workflow).await, Err(weft_store::StoreError::NotFound { .. }))
}
