//! The one permission check.

use std::sync::{Arc, Mutex};

use axum::{
    extract::FromRequestParts,
    http::{Method, StatusCode, Uri, request::Parts},
};
use serde_json::Value;
use weft_model::{
    JobId, WorkflowId,
    access::{Includes, Permission, WorkflowAccess},
};
use weft_store::{RecordKind, Scope};

use super::{
    Grant, Person, Principal, disclosure, lock,
    principal::{Holding, Trust},
    server_account::only_steering,
};
use crate::{ApiError, AppState};

/// What a route needs on a workflow. Each right includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Right {
    View,
    /// To steer it and edit its records. Its own jobs and actions may.
    Operate,
    /// To take its jobs and report them. Every person who may operate it may.
    Work,
    /// To delete it, hand it to someone else, or grant it to a group.
    Own,
}

/// The routes below `/workflows/{id}/` that decide whether and when jobs run, but not their commands or files.
const STEERING: [&str; 14] = [
    "access_groups/{group_id}",
    "archive",
    "cancel",
    "close",
    "control_jobs",
    "dispatcher/errands",
    "initialize",
    "limits",
    "pause",
    "reinitialize",
    "rerun",
    "resume",
    "submit",
    "sync_status",
];

#[derive(Clone)]
pub struct Caller(pub(super) Arc<Call>);

/// One request, with what its handler has been allowed so far.
pub(super) struct Call {
    pub app: AppState,
    pub principal: Principal,
    pub credential: Option<super::credentials::Credential>,
    pub has_cookie: bool,
    pub method: Method,
    /// As the OpenAPI document spells it.
    pub route: String,
    /// Below the API's path.
    pub uri: Uri,
    pub trail: Mutex<Trail>,
}

#[derive(Clone, Default)]
pub(super) struct Trail {
    pub allowed: Vec<(Right, WorkflowId)>,
    /// What the reply may show, if not all.
    pub limited_to: Option<Includes>,
    /// The handler took the caller's name, to put it on record itself.
    pub is_named: bool,
}

impl Caller {
    /// Also fails if the workflow does not exist or is hidden.
    pub async fn require(&self, right: Right, workflow: WorkflowId) -> Result<(), ApiError> {
        self.admit(right, workflow).await?;
        Ok(self.0.app.store.ensure_visible(workflow).await?)
    }

    /// The same for the workflow that a record belongs to, which it returns.
    pub async fn require_on(&self, right: Right, kind: RecordKind, id: i64) -> Result<WorkflowId, ApiError> {
        let workflow = self.0.app.store.workflow_of(kind, id).await?;
        self.admit(right, workflow).await.map(|()| workflow)
    }

    pub async fn require_on_job(&self, right: Right, job: JobId) -> Result<WorkflowId, ApiError> {
        self.require_on(right, RecordKind::JOB, job.0).await
    }

    /// For what concerns the server as a whole: whoever started it, or another admin.
    pub fn require_owner(&self) -> Result<(), ApiError> {
        self.person()?.is_admin.then_some(()).ok_or_else(|| ApiError::forbidden("only an admin may do this"))
    }

    /// For what lies outside any one workflow.
    pub(crate) fn person(&self) -> Result<&Person, ApiError> {
        match &self.0.principal {
            Principal::Person(person) => match person.only_workflow() {
                Some(workflow) => Err(beyond(workflow)),
                None if person.is_read_only() && !self.0.method.is_safe() => {
                    Err(ApiError::forbidden("this token is read-only"))
                }
                None => Ok(person),
            },
            Principal::Work(grant) => Err(beyond(grant.workflow())),
            Principal::Link { .. } | Principal::Stranger => Err(disclosure::not_shared()),
        }
    }

    pub(crate) fn principal(&self) -> &Principal {
        &self.0.principal
    }

    pub(crate) fn has_cookie(&self) -> bool {
        self.0.has_cookie
    }

    /// The one workflow that the caller's token or link is for, if it is for one.
    pub fn only_workflow(&self) -> Option<WorkflowId> {
        match &self.0.principal {
            Principal::Person(person) => person.only_workflow(),
            Principal::Work(grant) => Some(grant.workflow()),
            Principal::Link { share, .. } => share.workflow_id,
            Principal::Stranger => None,
        }
    }

    /// Whether it is a job, an action or a worker, and not a person.
    pub(crate) fn is_work(&self) -> bool {
        matches!(self.0.principal, Principal::Work(_))
    }

    /// The workflows that the caller's lists may hold.
    pub async fn scope(&self) -> Result<Scope, ApiError> {
        let mut among = Vec::from_iter(self.only_workflow());
        match &self.0.principal {
            Principal::Person(person) => {
                let user = person.id.filter(|_| !person.is_admin);
                return Ok(Scope { user, among: (!among.is_empty()).then_some(among) });
            }
            Principal::Link { share, .. } => {
                if let Some(board) = share.board_id {
                    among = self.0.app.store.board(board).await?.record.workflows();
                }
            }
            Principal::Work(_) | Principal::Stranger => {}
        }
        Ok(Scope { user: None, among: Some(self.viewable(among).await?) })
    }

    /// Those of the workflows that the caller may view, in whole or in part.
    pub async fn viewable(&self, workflows: Vec<WorkflowId>) -> Result<Vec<WorkflowId>, ApiError> {
        let mut open = Vec::new();
        for workflow in workflows {
            match self.0.principal.holding(&self.0.app, workflow).await {
                Ok(holding) => open.extend(holding.map(|_| workflow)),
                Err(error) if error.status == StatusCode::NOT_FOUND => {}
                Err(error) => return Err(error),
            }
        }
        Ok(open)
    }

    /// What the caller may do with a workflow that it may view.
    pub async fn access_to(&self, workflow: WorkflowId) -> Result<WorkflowAccess, ApiError> {
        self.require(Right::View, workflow).await?;
        let holding = self.holding(workflow).await?;
        let may_operate = holding.right >= Right::Operate;
        Ok(WorkflowAccess {
            permission: match holding.right {
                Right::View => Permission::View,
                Right::Operate | Right::Work => Permission::Operate,
                Right::Own => Permission::Own,
            },
            includes: holding.limited_to.unwrap_or(Includes::ALL),
            may_share: may_operate && self.person().is_ok(),
            may_use_server: may_operate && self.require_server_account().is_ok(),
        })
    }

    /// For a reply that the caller gets only because a board is shared with them.
    pub(crate) fn limit_reply(&self, includes: Includes) {
        lock(&self.0.trail).limited_to.get_or_insert(includes);
    }

    /// The caller's name, for a route that records an event of its own in place of the usual audit entry.
    pub fn user(&self) -> String {
        lock(&self.0.trail).is_named = true;
        self.name()
    }

    /// The name under which the caller's actions are recorded.
    pub fn name(&self) -> String {
        match &self.0.principal {
            Principal::Person(person) => person.name.clone(),
            Principal::Work(Grant::Worker(..) | Grant::UsersWorker(..)) => "a worker".to_owned(),
            Principal::Work(Grant::Job(attempt, _)) => format!("job {}", attempt.job_id),
            Principal::Work(Grant::Action(_, action, ..)) => format!("action {action}"),
            Principal::Link { share, .. } => format!("link {}", share.id),
            Principal::Stranger => "a stranger".to_owned(),
        }
    }

    /// Notes in the workflow's events that the caller has done `action`. `details` is a JSON object.
    pub async fn record_audit_entry(
        &self,
        workflow: WorkflowId,
        action: &str,
        mut details: Value,
    ) -> Result<(), ApiError> {
        details["category"] = "user_action".into();
        details["action"] = action.into();
        details["user"] = self.user().into();
        Ok(self.0.app.store.add_event(workflow, &details).await.map(drop)?)
    }

    async fn holding(&self, workflow: WorkflowId) -> Result<Holding, ApiError> {
        let holding = self.0.principal.holding(&self.0.app, workflow).await?;
        holding.ok_or_else(|| match (&self.0.principal, self.only_workflow()) {
            (Principal::Link { .. }, _) => disclosure::not_shared(),
            (_, Some(only)) if only != workflow => beyond(only),
            _ => ApiError::forbidden(format!(
                "you have no access to workflow {workflow}; its owner can grant it to a group of yours"
            )),
        })
    }

    /// For a steering route whose request changes what the workflow's jobs do after all.
    pub(crate) async fn require_editing(&self, workflow: WorkflowId) -> Result<(), ApiError> {
        let holding = self.check(Right::Operate, workflow).await?;
        match holding.server_account {
            Trust::Allowed => Ok(()),
            Trust::EndsGrant => self.0.app.end_unused_grant(workflow).await,
            Trust::OnlySteers => Err(only_steering(workflow)),
        }
    }

    /// The check, and what follows from passing it: no grant of the server's account covers this caller's edit.
    async fn admit(&self, right: Right, workflow: WorkflowId) -> Result<(), ApiError> {
        let holding = self.check(right, workflow).await?;
        let is_change = right == Right::Work || (right > Right::View && !self.0.method.is_safe());
        if holding.server_account == Trust::EndsGrant && is_change && !self.is_steering() {
            self.0.app.end_unused_grant(workflow).await?;
        }
        Ok(())
    }

    pub(super) async fn check(&self, right: Right, workflow: WorkflowId) -> Result<Holding, ApiError> {
        let holding = self.holding(workflow).await?;
        if holding.right < right {
            return Err(ApiError::forbidden(match (holding.right, right) {
                (Right::View, _) => format!("you may only view workflow {workflow}"),
                (_, Right::Own) => format!("only the owner of workflow {workflow}, or an admin, may do this"),
                _ => format!("only a worker of workflow {workflow} may do this"),
            }));
        }
        if holding.server_account == Trust::OnlySteers && right > Right::View && !self.is_steering() {
            return Err(only_steering(workflow));
        }
        if let Some(includes) = holding.limited_to {
            disclosure::check_request(&self.0, includes)?;
        }
        let mut trail = lock(&self.0.trail);
        trail.limited_to = trail.limited_to.or(holding.limited_to);
        if !trail.allowed.contains(&(right, workflow)) {
            trail.allowed.push((right, workflow));
        }
        Ok(holding)
    }

    fn is_steering(&self) -> bool {
        let Call { route, method, .. } = &*self.0;
        route.strip_prefix("/workflows/{id}/").is_some_and(|rest| STEERING.contains(&rest))
            // Granting a service's workflow is the admin's leave to run scripts on the service's terms.
            || route.starts_with("/portal/")
            || (route == "/workflows/{id}" && method == Method::DELETE)
    }
}

fn beyond(workflow: WorkflowId) -> ApiError {
    ApiError::forbidden(format!("this token only serves to work within workflow {workflow}"))
}

impl<S: Send + Sync> FromRequestParts<S> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parts
            .extensions
            .get()
            .cloned()
            .ok_or_else(|| ApiError::internal("a route lies outside authentication"))
    }
}
