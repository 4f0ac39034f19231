//! Messages to people: when jobs fail, gathered into digests, and when a workflow ends.
//!
//! What a message says is read from the store, which also keeps how far each recipient has been told.

mod mail;
mod message;

use std::time::Duration;

pub use mail::Smtp;
use message::Message;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep, sleep_until, timeout},
};
use weft_client::Webhook;
use weft_model::{
    Millis, WorkflowId,
    hooks::{Notification, Occasion},
};
use weft_store::Told;

use crate::{AppState, access::ServerAccount, hooks::report, now};

/// Failures come in bursts, so the first waits this long for others.
const GATHERING: Duration = Duration::from_secs(5);
const SEND_TIMEOUT: Duration = Duration::from_secs(15);
/// Before each try.
const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_secs(1), Duration::from_secs(4)];

pub(crate) enum Trigger {
    Failure,
    End,
    /// Send now what would have waited, and then answer.
    Flush(oneshot::Sender<()>),
}

struct Recipient {
    notification: Notification,
    is_admins: bool,
    /// Names it in the store.
    key: String,
    told: Told,
    /// When to look for failures to tell of.
    due: Option<Instant>,
}

pub(crate) fn start(
    app: &AppState,
    workflow: WorkflowId,
    own: &[Notification],
) -> mpsc::UnboundedSender<Trigger> {
    let recipient = |(notification, is_admins): (&Notification, bool)| Recipient {
        key: hex::encode(Sha256::digest(json!([notification, is_admins]).to_string())),
        notification: notification.clone(),
        is_admins,
        told: Told::default(),
        due: None,
    };
    let admins = app.options.hooks.notifications.iter().map(|notification| (notification, true));
    let recipients: Vec<_> =
        admins.chain(own.iter().map(|notification| (notification, false))).map(recipient).collect();
    let (sender, cues) = mpsc::unbounded_channel();
    if !recipients.is_empty() {
        let telling = keep_telling(app.clone(), workflow, recipients, cues);
        app.spawn_watched("notifications", telling);
    }
    sender
}

async fn keep_telling(
    app: AppState,
    workflow: WorkflowId,
    mut recipients: Vec<Recipient>,
    mut cues: mpsc::UnboundedReceiver<Trigger>,
) {
    for recipient in &mut recipients {
        recipient.told = app.store.told(workflow, &recipient.key).await.unwrap_or_default();
    }
    loop {
        let next = recipients.iter().filter_map(|recipient| recipient.due).min();
        let trigger = tokio::select! {
            trigger = cues.recv() => match trigger {
                None => return,
                trigger => trigger,
            },
            () = sleep_until(next.unwrap_or_else(Instant::now)), if next.is_some() => None,
        };
        if let Some(Trigger::Failure) = trigger {
            recipients.iter_mut().for_each(Recipient::schedule);
            continue;
        }
        let due = recipients
            .iter_mut()
            .filter(|it| trigger.is_some() || it.due.is_some_and(|due| due <= Instant::now()));
        for outcome in futures_util::future::join_all(due.map(|it| it.tell(&app, workflow))).await {
            // The usual cause is that the workflow has been deleted.
            _ = outcome.inspect_err(|error| tracing::debug!("a notification is left out: {error}"));
        }
        if let Some(Trigger::Flush(done)) = trigger {
            _ = done.send(());
        }
    }
}

impl Recipient {
    fn schedule(&mut self) {
        let digest = self.notification.digest();
        let since_told = |moment: Millis| Duration::from_millis((now() - moment).max(0).unsigned_abs());
        let rest =
            self.told.told_at.map_or(Duration::ZERO, |moment| digest.saturating_sub(since_told(moment)));
        self.due.get_or_insert(Instant::now() + GATHERING.min(digest).max(rest));
    }

    /// Sends one message with all that is new, if anything is.
    async fn tell(&mut self, app: &AppState, workflow: WorkflowId) -> weft_store::Result<()> {
        self.due = None;
        let summary = app.store.workflow_summary(workflow).await?;
        let new_end = summary.finished_at.filter(|&end| Some(end) != self.told.told_end);
        let tells_of_end = new_end.is_some() && self.notification.is_for(Occasion::Completion);
        let tells_of_failures = self.notification.is_for(Occasion::Failure);
        let since = if tells_of_failures { self.told.last_result_id } else { 0 };
        let failures = app.store.failures_after(workflow, since).await?;
        let mut told = Told { told_end: new_end.or(self.told.told_end), ..self.told };
        if tells_of_end || (tells_of_failures && failures.count > 0) {
            (told.last_result_id, told.told_at) = (failures.last_result_id, Some(now()));
            let message = Message::new(&summary, tells_of_end, &failures, app.page_of(workflow));
            if let Err(problem) = self.deliver(app, workflow, &message).await {
                report(
                    app,
                    workflow,
                    "notification_failed",
                    format!("a notification was not sent: {problem}"),
                )
                .await;
            }
        }
        if std::mem::replace(&mut self.told, told) != told {
            app.store.note_told(workflow, &self.key, told).await?;
        }
        Ok(())
    }

    async fn deliver(&self, app: &AppState, workflow: WorkflowId, message: &Message) -> Result<(), String> {
        let account = match self.is_admins {
            true => ServerAccount::CONFIGURED,
            false => app.allow_notification(workflow, &self.notification).await?,
        };
        let mut outcome = Ok(());
        for pause in PAUSES {
            sleep(pause).await;
            // It may have arrived all the same, so it is not sent again.
            outcome =
                timeout(SEND_TIMEOUT, self.send(account, app, message)).await.map_err(|_| "it timed out")?;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn send(&self, _: ServerAccount, app: &AppState, message: &Message) -> Result<(), String> {
        match (&self.notification.url, &app.options.hooks.smtp) {
            (Some(url), _) => Webhook::new(url)?.post(&json!({"text": message.for_chat()})).await.map(drop),
            (None, Some(smtp)) => smtp.send(&app.hostname, &self.notification.email, message).await,
            (None, None) => Err("`server.smtp` is not set".to_owned()),
        }
    }
}
