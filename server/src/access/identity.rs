//! Names turn into users here, once. From then on only the id counts, so a later user of the name gets nothing.

use std::path::Path;

use weft_model::{WorkflowId, access::UserSource, records::Workflow};
use weft_store::{Ownership, Store};

use super::{Caller, Right, ServerAccount, passwords::Passwords};
use crate::{ApiError, AppState};

/// Whose a new workflow is.
pub struct NewOwner {
    pub name: String,
    pub ownership: Ownership,
}

impl Caller {
    /// Fails unless the caller may make a workflow. Only whoever started the server can name another owner.
    pub async fn owner_of_new(&self, named: Option<String>) -> Result<NewOwner, ApiError> {
        let (app, person) = (&self.0.app, self.person()?);
        let (name, user_id) = match named.filter(|name| person.id.is_none() && *name != app.user) {
            Some(name) => {
                let id = app.user_id_of(&name).await?;
                (name, id)
            }
            None => (person.name.clone(), person.id),
        };
        let granter = self.require_server_account().ok().map(ServerAccount::granter);
        Ok(NewOwner { name, ownership: Ownership { user_id, granter } })
    }

    /// An export may be anyone's work, so importing it grants nothing on a server with accounts.
    pub async fn owner_of_import(&self) -> Result<NewOwner, ApiError> {
        let mut owner = self.owner_of_new(None).await?;
        owner.ownership.granter = self.0.app.sole_users_account().map(ServerAccount::granter);
        Ok(owner)
    }

    /// Fails unless the caller may hand the workflow to whoever has this name.
    pub(crate) async fn check_hand_over(&self, workflow: WorkflowId, name: &str) -> Result<(), ApiError> {
        self.require(Right::Own, workflow).await?;
        let app = &self.0.app;
        if app.user_id_of(name).await?.is_none() && app.access.has_accounts() && name != app.user {
            return Err(ApiError::invalid(format!(
                "there is no user {name:?} to hand workflow {workflow} to; an admin adds one with `weft users add`"
            )));
        }
        Ok(())
    }

    /// For an edit that names the owner alone, as the name stands: it may be a new user's by now.
    pub(crate) async fn hand_to_namesake(&self, workflow: &Workflow) -> Result<(), ApiError> {
        let app = &self.0.app;
        let Some(user) = app.user_id_of(&workflow.user).await? else { return Ok(()) };
        if app.store.standing(None, workflow.id).await?.owner_id != Some(user) {
            self.require(Right::Own, workflow.id).await?;
            app.store.hand_to_namesake(workflow.id, user).await?;
            app.rights_changed().await?;
        }
        Ok(())
    }
}

impl AppState {
    /// Someone in the password file gets an id here if they have yet to sign in.
    async fn user_id_of(&self, name: &str) -> Result<Option<i64>, ApiError> {
        match self.store.account_named(name).await? {
            Some(account) => Ok(Some(account.user.id)),
            None if self.access.passwords.is_in_file(name) => {
                self.vouched_for(name, UserSource::Htpasswd).await.map(Some)
            }
            None => Ok(None),
        }
    }

    /// The id of a user of the password file or the proxy, who may be new.
    pub(super) async fn vouched_for(&self, name: &str, source: UserSource) -> Result<i64, ApiError> {
        self.clear_for_new_user(name).await?;
        self.store.note_user(name, source, self.access.passwords.entry_of(name).as_deref()).await?;
        let account = self.store.account_named(name).await?;
        account
            .map(|account| account.user.id)
            .ok_or_else(|| ApiError::unauthorized("this account is deleted"))
    }

    /// Call this before an account is made. Memberships under the server's name meant whoever started it.
    pub(crate) async fn clear_for_new_user(&self, name: &str) -> Result<(), ApiError> {
        if name == self.user {
            self.store.delete_memberships_without_account(name).await?;
        }
        Ok(())
    }
}

/// Gives the number of users. A bad file changes nothing.
pub(crate) async fn load_password_file(
    path: &Path,
    passwords: &Passwords,
    store: &Store,
) -> Result<usize, ApiError> {
    let file = Passwords::read_file(path).map_err(ApiError::invalid)?;
    // First, so that no newcomer signs in to the account of the last user of that name.
    store.follow_password_file(&Passwords::entries(&file)).await?;
    Ok(passwords.use_file(file))
}
