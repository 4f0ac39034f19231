//! The admin's own hooks and notifications, and what those of a workflow may do.

use serde::Deserialize;
use weft_client::Webhook;
use weft_model::{
    WorkflowId,
    hooks::{Hook, Notification},
    settings::WorkflowSettings,
};

use crate::{ApiError, AppState, access::ServerAccount, notifications::Smtp};

/// From the config file alone.
#[derive(Clone, Debug, Default)]
pub struct HookOptions {
    /// For every workflow, as are `notifications`. The policy does not bind these.
    pub hooks: Vec<Hook>,
    pub notifications: Vec<Notification>,
    pub policy: HookPolicy,
    pub smtp: Option<Smtp>,
}

/// What is not set is allowed on a server without accounts, whose one user is its admin, and on no other.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct HookPolicy {
    /// Whether a workflow's commands and plugins may run under the server's account.
    pub commands: Option<bool>,
    /// Each is `host`, `host:port`, `*.domain` or `*`.
    pub hosts: Option<Vec<String>>,
    pub mail_domains: Option<Vec<String>>,
}

struct Rules<'a> {
    options: &'a HookOptions,
    is_personal: bool,
}

impl HookOptions {
    pub fn check(&self) -> Result<(), String> {
        let as_admin = Self { policy: HookPolicy::default(), ..self.clone() };
        let rules = Rules { options: &as_admin, is_personal: true };
        rules.admit("server.", &self.hooks, &self.notifications)?;
        self.smtp.iter().try_for_each(|smtp| smtp.check().map_err(|fault| format!("`server.smtp`: {fault}")))
    }
}

impl AppState {
    /// Call this before each call of a workflow's own hook. An import, a new account or a new config file may have
    /// come since the workflow was checked.
    pub(super) async fn allow_hook(
        &self,
        workflow: WorkflowId,
        hook: &Hook,
    ) -> Result<ServerAccount, String> {
        self.allow(workflow, |rules| rules.admit_hook(hook)).await
    }

    /// The same for a workflow's own notification.
    pub(crate) async fn allow_notification(
        &self,
        workflow: WorkflowId,
        notification: &Notification,
    ) -> Result<ServerAccount, String> {
        self.allow(workflow, |rules| rules.admit_notification(notification)).await
    }

    /// What the policy names is granted to every workflow. What it leaves out takes the workflow's own grant, and
    /// a server without accounts.
    async fn allow(
        &self,
        workflow: WorkflowId,
        admit: impl Fn(Rules<'_>) -> Result<(), String>,
    ) -> Result<ServerAccount, String> {
        let options = &self.options.hooks;
        let Err(refusal) = admit(Rules { options, is_personal: false }) else {
            return Ok(ServerAccount::CONFIGURED);
        };
        admit(self.rules())?;
        self.server_account_for(workflow).await.map_err(|error| error.to_string())?.ok_or(refusal)
    }

    fn rules(&self) -> Rules<'_> {
        Rules { options: &self.options.hooks, is_personal: !self.access.has_accounts() }
    }

    /// Call this before a workflow is stored.
    pub(crate) fn admit_hooks(&self, settings: &WorkflowSettings) -> Result<(), ApiError> {
        if settings.portal.is_some() {
            return Err(ApiError::invalid("`portal` comes only from the server's config file; leave it out"));
        }
        self.rules().admit("", &settings.hooks, &settings.notifications).map_err(ApiError::invalid)
    }
}

impl Rules<'_> {
    fn admit(&self, table: &str, hooks: &[Hook], notifications: &[Notification]) -> Result<(), String> {
        for (position, hook) in hooks.iter().enumerate() {
            let admitted = hook.check().and_then(|()| self.admit_hook(hook));
            admitted.map_err(|fault| format!("entry {} of `{table}hooks`: {fault}", position + 1))?;
        }
        for (position, notification) in notifications.iter().enumerate() {
            let admitted = notification.check().and_then(|()| self.admit_notification(notification));
            admitted.map_err(|fault| format!("entry {} of `{table}notifications`: {fault}", position + 1))?;
        }
        Ok(())
    }

    fn admit_hook(&self, hook: &Hook) -> Result<(), String> {
        let runs_here = hook.command.is_some() || hook.plugins.is_some();
        if runs_here && !self.options.policy.commands.unwrap_or(self.is_personal) {
            return Err(forbidden("runs no commands or plugins for a workflow", "commands"));
        }
        hook.url.as_deref().map_or(Ok(()), |url| self.admit_url(url))
    }

    fn admit_notification(&self, notification: &Notification) -> Result<(), String> {
        for address in &notification.email {
            if self.options.smtp.is_none() {
                return Err(
                    "this server sends no e-mail; its admin can set `server.smtp` in its config file"
                        .to_owned(),
                );
            }
            let parsed = address.parse::<lettre::Address>();
            let domain = parsed.map_err(|error| format!("{address:?}: {error}"))?.domain().to_owned();
            if !self.is_listed(&self.options.policy.mail_domains, &[&domain]) {
                return Err(forbidden(&format!("does not write to {domain}"), "mail_domains"));
            }
        }
        notification.url.as_deref().map_or(Ok(()), |url| self.admit_url(url))
    }

    fn admit_url(&self, url: &str) -> Result<(), String> {
        let (host, port) = Webhook::destination(url)?;
        match self.is_listed(&self.options.policy.hosts, &[&host, &format!("{host}:{port}")]) {
            true => Ok(()),
            false => Err(forbidden(&format!("does not call {host}:{port}"), "hosts")),
        }
    }

    fn is_listed(&self, patterns: &Option<Vec<String>>, names: &[&str]) -> bool {
        let is_covered = |pattern: &String| names.iter().any(|name| covers(pattern, name));
        patterns.as_ref().map_or(self.is_personal, |patterns| patterns.iter().any(is_covered))
    }
}

fn covers(pattern: &str, name: &str) -> bool {
    let (pattern, name) = (pattern.to_ascii_lowercase(), name.to_ascii_lowercase());
    match pattern.strip_prefix('*') {
        Some(ending) if ending.is_empty() || ending.starts_with('.') => name.ends_with(ending),
        _ => pattern == name,
    }
}

fn forbidden(what: &str, key: &str) -> String {
    format!("this server {what}; its admin can allow that with `server.hook_policy.{key}` in its config file")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_judged_by_where_the_request_would_go() {
        let hosts = ["hooks.example.org", "*.example.net", "localhost:9000"].map(str::to_owned).to_vec();
        let options = HookOptions {
            policy: HookPolicy { hosts: Some(hosts), ..Default::default() },
            ..Default::default()
        };
        let is_allowed = |url| Rules { options: &options, is_personal: true }.admit_url(url).is_ok();
        for url in ["https://HOOKS.example.org/a", "http://a.b.example.net:81", "http://me@localhost:9000/"] {
            assert!(is_allowed(url), "{url}");
        }
        for url in [
            "https://hooks.example.org.example.com/",
            "https://hooks.example.org@example.com/",
            "https://example.com/.example.net",
            "https://notexample.net/",
            "http://localhost:9001/",
        ] {
            assert!(!is_allowed(url), "{url}");
        }
    }
}
