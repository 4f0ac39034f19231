//! Whom a credential stands for, and what they hold on a workflow.

use weft_model::{
    Millis, WorkflowId,
    access::{ApiToken, Board, Includes, Permission, Share, UserSource},
    protocol::TOKEN_ENDED,
};
use weft_store::Owned;

use super::{Grant, Right, credentials::Credential, no_grant};
use crate::{ApiError, AppState, now};

/// How stale a token's time of last use may be, so that using it seldom costs a write.
const USE_PRECISION: Millis = 300_000;

#[derive(Clone)]
pub(crate) enum Principal {
    Stranger,
    Person(Person),
    Work(Grant),
    /// It opens no more than its sharer could share now.
    Link {
        share: Box<Share>,
        sharer: Person,
    },
}

#[derive(Clone)]
pub(crate) struct Person {
    /// Whoever started the server has none.
    pub id: Option<i64>,
    pub name: String,
    pub is_admin: bool,
    pub may_use_server: bool,
    pub has_password: bool,
    /// The personal token or session that they came with, which may narrow what they hold.
    pub token: Option<Box<ApiToken>>,
}

/// What someone holds on one workflow.
#[derive(Clone, Copy)]
pub(super) struct Holding {
    pub right: Right,
    /// Set if it comes by a link or a board, which open only some routes and fields.
    pub limited_to: Option<Includes>,
    pub server_account: Trust,
}

/// What the holder's edits mean for a grant of the server's account.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    Allowed,
    /// The holder may not use that account, so an edit ends any grant.
    EndsGrant,
    /// The same, but the workflow is running under it, so the holder cannot edit.
    OnlySteers,
}

impl Holding {
    fn of(right: Right) -> Self {
        Self { right, limited_to: None, server_account: Trust::Allowed }
    }

    fn limited(includes: Includes) -> Self {
        Self { limited_to: Some(includes), ..Self::of(Right::View) }
    }
}

impl Principal {
    pub(super) async fn of(app: &AppState, credential: &Credential) -> Result<Self, ApiError> {
        let ended =
            |what: &str| ApiError::unauthorized(format!("this {what} is unknown, revoked or expired"));
        match credential {
            Credential::ServerOwner => Ok(Self::Person(Person::server_owner(app))),
            Credential::User(id) => (Person::with_id(app, Some(*id)).await?.map(Self::Person))
                .ok_or_else(|| ApiError::unauthorized("this account is disabled")),
            Credential::Token { digest } => {
                let Owned { user_id, record } =
                    app.store.token_with_digest(digest).await?.ok_or_else(|| ended("token"))?;
                let person = Person::with_id(app, user_id).await?.ok_or_else(|| ended("token"))?;
                if record.last_used_at.is_none_or(|moment| now() - moment > USE_PRECISION) {
                    // A full disk must not lock anyone out.
                    let _ = app.store.note_token_use(record.id).await;
                }
                Ok(Self::Person(Person { token: Some(Box::new(record)), ..person }))
            }
            Credential::Work(grant) => match is_alive(app, *grant).await? {
                true => Ok(Self::Work(*grant)),
                false if grant.worker_token().is_some() => {
                    Err(ApiError::unauthorized(format!("{TOKEN_ENDED}, or with its user's account")))
                }
                false => Err(ApiError::unauthorized("this token ended with its job or action")),
            },
            Credential::Link(token) => Self::of_link(app, token).await?.ok_or_else(|| ended("link")),
        }
    }

    async fn of_link(app: &AppState, token: &str) -> Result<Option<Self>, ApiError> {
        let Some(id) = token.split('.').next().and_then(|id| id.parse().ok()) else { return Ok(None) };
        let share = app.store.share(id).await?.filter(|share| app.keys.is_link_token(token, &share.record));
        let Some(Owned { user_id, record }) = share else { return Ok(None) };
        let sharer = Person::with_id(app, user_id).await?;
        Ok(sharer.map(|sharer| Self::Link { share: Box::new(record), sharer }))
    }

    pub(super) fn expires_at(&self) -> Option<Millis> {
        match self {
            Self::Person(person) => person.token.as_ref()?.expires_at,
            Self::Link { share, .. } => share.expires_at,
            Self::Stranger | Self::Work(_) => None,
        }
    }

    /// It need not fail for a workflow that does not exist.
    pub(super) async fn holding(
        &self,
        app: &AppState,
        workflow: WorkflowId,
    ) -> Result<Option<Holding>, ApiError> {
        match self {
            Self::Stranger => Ok(None),
            Self::Person(person) => person.holding(app, workflow).await,
            Self::Work(grant) if grant.user().is_some() && grant.workflow() == workflow => {
                let Some(user) = Person::with_id(app, grant.user()).await? else { return Ok(None) };
                let most = if matches!(grant, Grant::UsersWorker(..)) { Right::Work } else { Right::Operate };
                let holding = user.holding(app, workflow).await?;
                Ok(holding.map(|holding| Holding { right: holding.right.min(most), ..holding }))
            }
            Self::Work(Grant::Worker(own, _))
                if *own == workflow && app.server_account_for(workflow).await?.is_none() =>
            {
                // A deleted workflow has no grant either, and its workers should hear the real reason.
                app.store.ensure_visible(workflow).await?;
                Err(ApiError::forbidden(no_grant(workflow)))
            }
            Self::Work(grant) => {
                let right = if matches!(grant, Grant::Worker(..)) { Right::Work } else { Right::Operate };
                Ok((grant.workflow() == workflow).then(|| Holding::of(right)))
            }
            Self::Link { share, sharer } => {
                let is_open = match share.board_id {
                    Some(board) => board_opens(app, &app.store.board(board).await?, workflow).await?,
                    None => share.workflow_id == Some(workflow) && sharer.may_share(app, workflow).await?,
                };
                Ok(is_open.then(|| Holding::limited(share.includes)))
            }
        }
    }
}

async fn is_alive(app: &AppState, grant: Grant) -> Result<bool, ApiError> {
    Ok(match grant {
        Grant::Worker(workflow, number) => app.store.is_worker_token_alive(workflow, number).await?,
        Grant::UsersWorker(workflow, user, number) => {
            Person::with_id(app, Some(user)).await?.is_some()
                && app.store.is_worker_token_alive(workflow, number).await?
        }
        Grant::Job(attempt, _) => app.store.is_attempt_active(attempt).await?,
        Grant::Action(workflow, action, worker, _) => {
            app.store.is_action_active(workflow, action, worker).await?
        }
    })
}

/// A board passes a workflow on only while the board's owner could share that by itself.
async fn board_opens(app: &AppState, board: &Owned<Board>, workflow: WorkflowId) -> Result<bool, ApiError> {
    if !board.record.panels.iter().any(|panel| panel.workflow_id == workflow) {
        return Ok(false);
    }
    let Some(owner) = Person::with_id(app, board.user_id).await? else { return Ok(false) };
    owner.may_share(app, workflow).await
}

impl Person {
    fn server_owner(app: &AppState) -> Self {
        Self {
            id: None,
            name: app.user.clone(),
            is_admin: true,
            may_use_server: true,
            has_password: false,
            token: None,
        }
    }

    /// `None` for someone who is deleted, disabled or gone from the password file.
    pub async fn with_id(app: &AppState, id: Option<i64>) -> Result<Option<Self>, ApiError> {
        let Some(id) = id else { return Ok(Some(Self::server_owner(app))) };
        let user = app.store.account(id).await?.map(|account| account.user).filter(|user| {
            !user.is_disabled
                && (user.source != UserSource::Htpasswd || app.access.passwords.is_in_file(&user.name))
        });
        Ok(user.map(|user| Self {
            id: Some(id),
            name: user.name,
            is_admin: user.is_admin,
            may_use_server: user.is_admin || user.may_use_server,
            has_password: user.has_password,
            token: None,
        }))
    }

    pub fn only_workflow(&self) -> Option<WorkflowId> {
        self.token.as_ref()?.workflow_id
    }

    pub fn is_read_only(&self) -> bool {
        self.token.as_ref().is_some_and(|token| token.is_read_only)
    }

    pub async fn may_share(&self, app: &AppState, workflow: WorkflowId) -> Result<bool, ApiError> {
        Ok(self.is_admin
            || app.store.standing(self.id, workflow).await?.permission >= Some(Permission::Operate))
    }

    async fn holding(&self, app: &AppState, workflow: WorkflowId) -> Result<Option<Holding>, ApiError> {
        let most = match self.only_workflow() {
            Some(only) if only != workflow => return Ok(None),
            _ if self.is_read_only() => Right::View,
            Some(_) => Right::Work,
            None => Right::Own,
        };
        if self.is_admin {
            return Ok(Some(Holding::of(most)));
        }
        let standing = app.store.standing(self.id, workflow).await?;
        let right = match standing.permission {
            Some(Permission::Own) => Right::Own,
            Some(Permission::Operate) => Right::Work,
            Some(Permission::View) => Right::View,
            None => return self.holding_through_boards(app, workflow).await,
        };
        let server_account = if self.may_use_server {
            Trust::Allowed
        } else if standing.runs_as_server || app.access.server_workers.serve(workflow) {
            Trust::OnlySteers
        } else {
            Trust::EndsGrant
        };
        Ok(Some(Holding { server_account, ..Holding::of(right.min(most)) }))
    }

    async fn holding_through_boards(
        &self,
        app: &AppState,
        workflow: WorkflowId,
    ) -> Result<Option<Holding>, ApiError> {
        let Some(user) = self.id else { return Ok(None) };
        let mut includes: Option<Includes> = None;
        for board in app.store.boards_showing(workflow, user).await? {
            if board_opens(app, &board, workflow).await? {
                includes = Some(includes.unwrap_or_default().union(board.record.includes));
            }
        }
        Ok(includes.map(Holding::limited))
    }
}
