//! The one check before the server runs a command, reads a file or calls an address for a workflow.
//!
//! Someone with the right grants the server's account to a workflow by creating it, running it on the server or
//! submitting it there. The grant holds while they have that right and may operate the workflow. A user without
//! the right can only steer the workflow while the grant is in use, and ends the grant by any other change.

use std::{collections::HashMap, sync::Mutex};

use weft_model::WorkflowId;
use weft_store::{Granter, UserRef};

use super::{Caller, Grant, Person, Principal, lock};
use crate::{ApiError, AppState};

/// Proof that the server may act under its own account. Only this module makes one.
#[derive(Clone, Copy, Debug)]
pub struct ServerAccount(Granter);

impl ServerAccount {
    /// For what the server's config file asks for or allows, which is the word of whoever started it.
    pub(crate) const CONFIGURED: Self = Self(Granter(None));

    pub(super) fn granter(self) -> Granter {
        self.0
    }
}

/// Who starts a run or asks for allocations. The default has no name and no right.
#[derive(Clone, Debug, Default)]
pub struct Actor {
    /// For the workflow's events.
    pub name: String,
    /// Absent for whoever started the server, and for a workflow's own tokens.
    pub(crate) user: Option<UserRef>,
    pub(crate) server_account: Option<ServerAccount>,
    /// A job, an action or a worker of the server's, which may ask for more of the account that its workflow has.
    pub(crate) is_workflow_itself: bool,
}

impl Actor {
    pub(crate) fn with_account(name: &str, account: ServerAccount) -> Self {
        Self { name: name.to_owned(), server_account: Some(account), ..Self::default() }
    }
}

impl Caller {
    /// For what runs a command of the caller's choice under the server's account.
    pub fn require_server_account(&self) -> Result<ServerAccount, ApiError> {
        self.person()?.server_account().ok_or_else(|| {
            ApiError::forbidden(format!(
                "this would run under the server's account, {}, which takes a right that an admin grants; \
                 `weft run` and `weft submit` use your own",
                self.0.app.user
            ))
        })
    }

    pub fn actor(&self) -> Actor {
        let person = if let Principal::Person(person) = self.principal() { Some(person) } else { None };
        Actor {
            name: self.user(),
            user: person.and_then(|person| Some(UserRef { id: person.id?, name: person.name.clone() })),
            server_account: person.and_then(Person::server_account),
            is_workflow_itself: match self.principal() {
                Principal::Work(grant) => !matches!(grant, Grant::UsersWorker(..)),
                _ => false,
            },
        }
    }

    /// The user whose own account a worker with this credential runs under.
    pub(crate) fn workers_user(&self) -> Option<i64> {
        match self.principal() {
            Principal::Person(person) => person.id,
            Principal::Work(grant) => grant.user(),
            Principal::Link { .. } | Principal::Stranger => None,
        }
    }

    /// Keep this for as long as the caller is connected as a worker, and take it before its rights are checked.
    pub(crate) fn count_as_worker(&self) -> Option<CountedWorker> {
        let Principal::Work(Grant::Worker(workflow, _)) = *self.principal() else { return None };
        *lock(&self.0.app.access.server_workers.0).entry(workflow).or_default() += 1;
        Some(CountedWorker { app: self.0.app.clone(), workflow })
    }
}

impl Person {
    fn server_account(&self) -> Option<ServerAccount> {
        self.may_use_server.then_some(ServerAccount(Granter(self.id)))
    }
}

impl AppState {
    /// `None` unless the workflow has a grant that still holds.
    pub(crate) async fn server_account_for(
        &self,
        workflow: WorkflowId,
    ) -> Result<Option<ServerAccount>, ApiError> {
        let Some(Granter(id)) = self.store.granter(workflow).await? else { return Ok(None) };
        let Some(granter) = Person::with_id(self, id).await? else { return Ok(None) };
        let may_operate = granter.may_share(self, workflow).await?;
        Ok(granter.server_account().filter(|_| may_operate))
    }

    /// Takes the place of an earlier grant.
    pub(crate) async fn grant_server_account(
        &self,
        workflow: WorkflowId,
        ServerAccount(granter): ServerAccount,
    ) -> Result<(), ApiError> {
        if self.store.granter(workflow).await? != Some(granter) {
            self.store.grant_server_account(workflow, granter).await?;
        }
        Ok(())
    }

    /// Call this once the workflow is on the server's account. A user's edit may have ended the grant on the way
    /// there, and the workers of users without the right must now leave.
    pub(crate) async fn confirm_server_account(
        &self,
        workflow: WorkflowId,
        account: ServerAccount,
    ) -> Result<(), ApiError> {
        self.grant_server_account(workflow, account).await?;
        self.access.changed();
        Ok(())
    }

    /// On a server without accounts, every caller is whoever started it.
    pub(crate) fn sole_users_account(&self) -> Option<ServerAccount> {
        (!self.access.has_accounts()).then_some(ServerAccount(Granter(None)))
    }

    /// Call this before a user without the right changes what a workflow does. It fails if the grant is in use.
    pub(crate) async fn end_unused_grant(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        let Some(granter) = self.store.granter(workflow).await? else { return Ok(()) };
        if !self.store.withdraw_unused_server_account(workflow).await? {
            return Err(only_steering(workflow));
        }
        // A worker of the server's may have been let in just before the grant went.
        if self.access.server_workers.serve(workflow) {
            self.store.grant_server_account(workflow, granter).await?;
            return Err(only_steering(workflow));
        }
        Ok(())
    }
}

pub(super) fn only_steering(workflow: WorkflowId) -> ApiError {
    ApiError::forbidden(format!(
        "workflow {workflow} runs under the server's account, so without the right to use that you can \
         only steer it; once it has ended or you have canceled it, `weft rerun {workflow}` takes it off the server"
    ))
}

/// Why the server does nothing under its own account for this workflow.
pub(crate) fn no_grant(workflow: WorkflowId) -> String {
    format!("workflow {workflow} has no grant of the server's account")
}

/// How many workers that the server has started under its account are connected, by workflow.
#[derive(Default)]
pub(super) struct ServerWorkers(Mutex<HashMap<WorkflowId, usize>>);

impl ServerWorkers {
    pub fn serve(&self, workflow: WorkflowId) -> bool {
        lock(&self.0).contains_key(&workflow)
    }
}

pub(crate) struct CountedWorker {
    app: AppState,
    workflow: WorkflowId,
}

impl Drop for CountedWorker {
    fn drop(&mut self) {
        let mut counts = lock(&self.app.access.server_workers.0);
        match counts.get_mut(&self.workflow) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(counts.remove(&self.workflow)),
        }
    }
}
