//! Taking workflows off the server's account once their grant no longer holds.

use std::time::Duration;

use axum::http::StatusCode;
use serde_json::json;
use weft_model::{WorkflowId, control::Placement};
use weft_store::Granter;

use super::Person;
use crate::{ApiError, AppState, commands::Place};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Call this before the server's own worker starts.
pub(crate) async fn start(app: &AppState) -> Result<(), ApiError> {
    let mut changes = app.access.changes();
    app.withdraw_lapsed_grants().await?;
    let state = app.clone();
    app.spawn_watched("withdrawal of grants", async move {
        while changes.changed().await.is_ok() {
            while let Err(error) = state.withdraw_lapsed_grants().await {
                tracing::warn!("cannot yet take workflows off the server's account: {error}");
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
    });
    Ok(())
}

impl AppState {
    /// For a request that may have cost someone a right: what relied on it has stopped when this returns.
    pub(crate) async fn rights_changed(&self) -> Result<(), ApiError> {
        self.access.changed();
        self.withdraw_lapsed_grants().await
    }

    async fn withdraw_lapsed_grants(&self) -> Result<(), ApiError> {
        let _alone = self.access.withdrawing.lock().await;
        let mut lapsed = Vec::new();
        for user in self.store.granting_users().await? {
            let granter = Person::with_id(self, Some(user)).await?;
            if granter.as_ref().is_some_and(|granter| granter.is_admin) {
                continue;
            }
            let has_right = granter.is_some_and(|granter| granter.may_use_server);
            let granted = self.store.granted_by(user).await?.into_iter();
            let ended = granted.filter(|(_, may_operate)| !(has_right && *may_operate));
            lapsed.extend(ended.map(|(workflow, _)| (workflow, Some(Granter(Some(user))))));
        }
        lapsed
            .extend(self.store.on_server_without_grant().await?.into_iter().map(|workflow| (workflow, None)));
        for (workflow, granter) in lapsed {
            match self.withdraw(workflow, granter).await {
                Err(error) if error.status == StatusCode::NOT_FOUND => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// The grant's row goes last, so that the next start repeats what a crash has cut short.
    async fn withdraw(&self, workflow: WorkflowId, granter: Option<Granter>) -> Result<(), ApiError> {
        if self.server_account_for(workflow).await?.is_some() {
            return Ok(());
        }
        let was_in_use = self.store.standing(None, workflow).await?.runs_as_server;
        if let Some(placement) = self.store.workflow(workflow).await?.placement.filter(|it| it.on_server) {
            self.control.execute(workflow, Place(Placement { on_server: false, ..placement })).await?;
        }
        self.forget_servers_submission(workflow).await?;
        if was_in_use {
            let message = format!(
                "whoever granted the server's account to this workflow has lost that right, so the server starts \
                 no more of its jobs; `weft run {workflow}` and `weft submit {workflow}` use your own"
            );
            let event = json!({"category": "server_account", "severity": "warning", "message": message});
            self.store.add_event(workflow, &event).await?;
        }
        if let Some(granter) = granter {
            self.store.withdraw_server_account(workflow, granter).await?;
        }
        self.changed(workflow);
        Ok(())
    }
}
