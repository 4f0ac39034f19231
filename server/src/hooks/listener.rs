//! Calling one hook: within its time, by the admin's rules, and not at all while it seems to hang.

use std::{
    sync::{Mutex, MutexGuard, OnceLock, PoisonError},
    time::Duration,
};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{Instant, timeout};
use weft_client::Webhook;
use weft_model::{
    WorkflowId,
    hooks::{Hook, HookEvent, WrapperText},
    units::human_duration,
};

use super::{command, plugins::Plugins};
use crate::{AppState, access::ServerAccount};

/// After this many time-outs in a row a hook is left out for a while, so that it costs no job its slot.
const TIMEOUTS_BEFORE_REST: u32 = 3;
const REST: Duration = Duration::from_secs(60);
/// A hook that fails for every job is reported once in this time.
const REPORT_GAP: Duration = Duration::from_secs(60);

pub(super) struct Listener {
    pub hook: Hook,
    name: String,
    is_admins: bool,
    webhook: OnceLock<Result<Webhook, String>>,
    plugins: Plugins,
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    timeouts: u32,
    rests_until: Option<Instant>,
    reported_at: Option<Instant>,
    unreported: u64,
}

/// What a hook says to a question.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Answer {
    pub veto: Option<Veto>,
    pub wrapper: WrapperText,
    /// Of plugins that have failed, while the others have answered.
    pub errors: Vec<String>,
}

#[derive(Debug, Deserialize)]
#[serde(untagged, expecting = "`veto` must be true, false or a reason")]
pub(super) enum Veto {
    /// With false, later hooks cannot veto.
    Flag(bool),
    Reason(String),
}

impl Answer {
    /// Anything but a JSON object is no answer.
    pub fn parse(reply: &[u8]) -> Result<Self, String> {
        if !reply.trim_ascii_start().starts_with(b"{") {
            return Ok(Self::default());
        }
        serde_json::from_slice(reply).map_err(|error| format!("its answer is not understood: {error}"))
    }
}

impl Listener {
    pub fn new(hook: &Hook, position: usize, is_admins: bool) -> Self {
        let owner = if is_admins { "the server's hook" } else { "hook" };
        let name = hook.name.as_ref().map_or((position + 1).to_string(), |name| format!("{name:?}"));
        Self {
            hook: hook.clone(),
            name: format!("{owner} {name}"),
            is_admins,
            webhook: OnceLock::new(),
            plugins: Plugins::default(),
            health: Mutex::default(),
        }
    }

    pub fn wants(&self, event: HookEvent) -> bool {
        self.hook.events.contains(&event) || (self.hook.plugins.is_some() && self.plugins.may_want(event))
    }

    /// The veto in words, if it is one.
    pub fn objection(&self, veto: Veto) -> Option<String> {
        match veto {
            Veto::Flag(false) => None,
            Veto::Reason(reason) if !reason.trim().is_empty() => {
                Some(format!("vetoed by {}: {:.500}", self.name, reason.trim()))
            }
            _ => Some(format!("vetoed by {}", self.name)),
        }
    }

    /// A hook that fails is reported, and has said nothing.
    pub async fn call(
        &self,
        app: &AppState,
        workflow: WorkflowId,
        event: HookEvent,
        payload: &Value,
    ) -> Answer {
        if !self.wants(event) || self.health().rests_until.is_some_and(|moment| Instant::now() < moment) {
            return Answer::default();
        }
        let outcome = timeout(self.hook.timeout(), self.reach(app, workflow, event, payload)).await;
        let is_resting = self.health().note_call(outcome.is_err());
        let (answer, mut problem) = match outcome {
            Ok(Ok(answer)) if answer.errors.is_empty() => return answer,
            Ok(Ok(answer)) => {
                let problem = answer.errors.join("; ");
                (answer, problem)
            }
            Ok(Err(problem)) => (Answer::default(), problem),
            Err(_) => {
                let limit = human_duration(self.hook.timeout().as_millis() as u64);
                (Answer::default(), format!("it timed out after {limit}"))
            }
        };
        if is_resting {
            problem += &format!(", {TIMEOUTS_BEFORE_REST} times in a row, and is left out for a minute");
        }
        let unreported = self.health().take_turn_to_report(is_resting);
        if let Some(unreported) = unreported {
            let job = payload["job"]["name"].as_str().map(|name| format!(" of {name:?}")).unwrap_or_default();
            let also = if unreported > 0 {
                format!(" ({unreported} more calls have failed)")
            } else {
                String::new()
            };
            report(
                app,
                workflow,
                "hook_failed",
                format!("{} failed on {event}{job}: {problem}{also}", self.name),
            )
            .await;
        }
        answer
    }

    async fn reach(
        &self,
        app: &AppState,
        workflow: WorkflowId,
        event: HookEvent,
        payload: &Value,
    ) -> Result<Answer, String> {
        let account = if self.is_admins {
            ServerAccount::CONFIGURED
        } else {
            app.allow_hook(workflow, &self.hook).await?
        };
        let folder = async {
            if self.is_admins { app.data_dir().to_owned() } else { super::folder_of(app, workflow).await }
        };
        if let Some(script) = &self.hook.command {
            return command::run(account, script, &folder.await, event, payload).await;
        }
        let Some(url) = &self.hook.url else {
            return self.plugins.call(account, &self.hook, folder, event, payload).await;
        };
        let reply = self.webhook.get_or_init(|| Webhook::new(url)).as_ref()?.post(payload).await?;
        if event.is_question() { Answer::parse(&reply) } else { Ok(Answer::default()) }
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Health {
    /// Returns whether a rest begins.
    fn note_call(&mut self, has_timed_out: bool) -> bool {
        self.timeouts = if has_timed_out { self.timeouts + 1 } else { 0 };
        let begins = self.timeouts >= TIMEOUTS_BEFORE_REST
            && self.rests_until.is_none_or(|moment| moment <= Instant::now());
        if begins {
            self.rests_until = Some(Instant::now() + REST);
        }
        begins
    }

    /// The number of failures since the last report, if it is time for another.
    fn take_turn_to_report(&mut self, is_urgent: bool) -> Option<u64> {
        if !is_urgent && self.reported_at.is_some_and(|moment| moment.elapsed() < REPORT_GAP) {
            self.unreported += 1;
            return None;
        }
        self.reported_at = Some(Instant::now());
        Some(std::mem::take(&mut self.unreported))
    }
}

/// In the server's log, and among the workflow's events.
pub(crate) async fn report(app: &AppState, workflow: WorkflowId, category: &str, message: String) {
    tracing::warn!("workflow {workflow}: {}", message.replace(char::is_control, " "));
    let event = json!({"category": category, "severity": "warning", "message": message});
    if app.store.add_event(workflow, &event).await.is_ok() {
        app.changed(workflow);
    }
}
