//! Whose account a workflow's allocations and workers get: the server's, or a user's own.

use std::{path::Path, sync::Arc};

use weft_model::{
    WorkflowId,
    slurm::{Errand, Submitter},
};
use weft_slurm::errands::{self, Delegate};
use weft_store::{UserRef, slurm::DispatcherRecord};

use super::{Result, delegates::UsersAccount, launch::own_program, submitted::Submitted};
use crate::{
    ApiError, AppState,
    access::{Actor, ServerAccount},
};

/// Under whose account the dispatcher acts for a workflow.
pub(super) enum Account {
    Servers(ServerAccount),
    /// Also for a workflow that has no account to use.
    Users(Arc<UsersAccount>),
}

impl AppState {
    /// For a workflow that has lost its grant. The granter's variables and back end must not serve a later one.
    pub(crate) async fn forget_servers_submission(&self, id: WorkflowId) -> Result<()> {
        let is_servers = |record: &DispatcherRecord| record.delegate.is_none();
        if self.store.dispatcher(id).await?.as_ref().is_some_and(is_servers) {
            let _turn = self.dispatcher.take_turn().await;
            if self.store.dispatcher(id).await?.as_ref().is_some_and(is_servers) {
                self.store.save_dispatcher(id, &DispatcherRecord::default()).await?;
            }
        }
        Ok(())
    }
}

impl Submitted<'_> {
    /// For a workflow that has just been loaded. Without a grant or a submission, only a dispatcher that its owner
    /// has started for it can serve it.
    pub async fn find_account(&mut self) -> Result<()> {
        self.grant = self.app.server_account_for(self.id).await?;
        if self.record.delegate.is_none() && self.grant.is_none() && !self.has_ordered_allocations() {
            let owner = self.app.store.standing(None, self.id).await?.owning_user();
            self.switch_account(owner);
        }
        Ok(())
    }

    fn has_ordered_allocations(&self) -> bool {
        self.live().any(|allocation| allocation.tracking.order.is_some())
    }

    /// For a submission by `actor`. Their own process comes first, if they have started one. Nothing is stored yet.
    pub async fn choose_account(&mut self, actor: &Actor, given: &mut Submitter) -> Result<()> {
        let (app, id) = (self.app, self.id);
        let has_process = |user: &UserRef| app.dispatcher.delegates.line(id, user.id).is_some();
        let standing = self.record.delegate.clone();
        let is_standing_there = standing.as_ref().is_some_and(has_process);
        let own_right = actor.server_account.or(app.sole_users_account());
        let delegate = if actor.user.as_ref().is_some_and(has_process) {
            actor.user.clone()
        } else if is_standing_there && (given.environment.is_none() || actor.is_workflow_itself) {
            standing.clone()
        } else if own_right.is_some() {
            self.grant = own_right;
            None
        } else if actor.is_workflow_itself
            && self.grant.is_some()
            && app.store.standing(None, id).await?.runs_as_server
        {
            // A job may ask for more of the account that its workflow has.
            standing.clone()
        } else {
            return Err(ApiError::forbidden(format!(
                "using the server's Slurm account takes a right that an admin grants; to use your own, \
                 run `weft submit {id}` on a login node"
            )));
        };
        if delegate != standing && self.has_ordered_allocations() {
            return Err(ApiError::conflict(format!(
                "workflow {} still has allocations of {}; wait for their end, or cancel it",
                self.id,
                standing.as_ref().map_or("the server's account", |user| &user.name)
            )));
        }
        if delegate.is_some() && given.server_in_allocation == Some(true) {
            return Err(ApiError::invalid(
                "a team's server stays where it is; leave --server-in-allocation out",
            ));
        }
        if app.access.has_accounts() {
            // The rights have settled what these two would decide.
            (given.user, given.hostname) = (None, None);
        }
        if delegate != standing {
            self.switch_account(delegate);
        }
        match self.account() {
            Account::Users(account) if account.line.is_none() => Err(ApiError::invalid(account.absence())),
            _ => Ok(()),
        }
    }

    /// One account's variables and folders are not another's.
    fn switch_account(&mut self, delegate: Option<UserRef>) {
        (self.record.delegate, self.record.submitter) = (delegate, Submitter::default());
        self.record.environment_file = None;
    }

    pub fn account(&self) -> Account {
        let user = self.record.delegate.clone();
        if let (None, Some(grant)) = (&user, self.grant) {
            return Account::Servers(grant);
        }
        Account::Users(Arc::new(UsersAccount {
            workflow: self.id,
            line: user.as_ref().and_then(|user| self.app.dispatcher.delegates.line(self.id, user.id)),
            has_servers_allocations: user.is_none() && self.has_ordered_allocations(),
            user,
        }))
    }

    /// The path of `weft` for this account's workers, and the user's id unless the account is the server's.
    pub fn program_and_user(&self) -> Result<(String, Option<i64>)> {
        let Account::Users(account) = self.account() else { return Ok((own_program()?, None)) };
        let line = account.line.as_ref().ok_or_else(|| ApiError::invalid(account.absence()))?;
        Ok((line.program.clone(), Some(line.user_id)))
    }

    /// The error is in words for the user.
    pub async fn have_done(&self, errand: Errand) -> std::result::Result<(), String> {
        let report = match self.account() {
            Account::Users(account) => account.perform(errand).await,
            Account::Servers(_) => errands::perform(errand).await,
        };
        report.failure.map_or(Ok(()), |_| Err(report.message))
    }

    pub async fn write_file(&self, path: &Path, content: String) -> Result<()> {
        let path = path.to_string_lossy().into_owned();
        self.have_done(Errand::Write { path: path.clone(), content }).await.map_err(|problem| {
            ApiError::invalid(format!(
                "cannot write {path}: {problem}; choose another folder with --output-dir"
            ))
        })
    }
}
