//! Python plugins, which live in one process for each workflow and talk in lines of JSON.
//!
//! `clients/python/weft/plugin_host.py` is the other end.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    process::Stdio,
    sync::OnceLock,
};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{ChildStdin, ChildStdout, Command},
    sync::{Mutex, mpsc, oneshot},
};
use weft_model::hooks::{Hook, HookEvent};

use super::{command::Group, listener::Answer};
use crate::access::ServerAccount;

type Call = (Value, oneshot::Sender<Answer>);

#[derive(Default)]
pub(super) struct Plugins {
    /// The way to the process, which ends when this is dropped.
    host: Mutex<Option<mpsc::UnboundedSender<Call>>>,
    /// What the plugins listen to, once they have said so.
    events: OnceLock<Vec<HookEvent>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Greeting {
    Events(Vec<HookEvent>),
    Error(String),
}

#[derive(Deserialize)]
struct Reply {
    id: u64,
    answer: Answer,
}

impl Plugins {
    pub fn may_want(&self, event: HookEvent) -> bool {
        self.events.get().is_none_or(|events| events.contains(&event))
    }

    pub async fn call(
        &self,
        account: ServerAccount,
        hook: &Hook,
        folder: impl Future<Output = PathBuf>,
        event: HookEvent,
        payload: &Value,
    ) -> Result<Answer, String> {
        let mut host = self.host.lock().await;
        let calls = match host.as_ref().filter(|calls| !calls.is_closed()) {
            Some(calls) => calls.clone(),
            None => host.insert(self.start(account, hook, &folder.await).await?).clone(),
        };
        drop(host);
        if !self.may_want(event) {
            return Ok(Answer::default());
        }
        let (reply, answer) = oneshot::channel();
        _ = calls.send((payload.clone(), reply));
        answer.await.map_err(|_| "the plugins' process has ended; the server's log has its output".to_owned())
    }

    async fn start(
        &self,
        account: ServerAccount,
        hook: &Hook,
        folder: &Path,
    ) -> Result<mpsc::UnboundedSender<Call>, String> {
        let python = hook.python.as_deref().unwrap_or("python3");
        let mut command = Command::new(python);
        command.args(["-m", "weft.plugin_host"]).args(hook.plugins.iter().flatten()).current_dir(folder);
        let mut process = Group::start(account, command.stdin(Stdio::piped()).stdout(Stdio::piped()))
            .map_err(|error| format!("cannot start {python}: {error}; name an interpreter with `python`"))?;
        let (Some(input), Some(output)) = (process.0.stdin.take(), process.0.stdout.take()) else {
            return Err(format!("{python} has no pipes"));
        };
        let mut lines = BufReader::new(output).lines();
        let greeting =
            lines.next_line().await.ok().flatten().and_then(|line| serde_json::from_str(&line).ok());
        match greeting {
            Some(Greeting::Events(events)) => _ = self.events.set(events),
            Some(Greeting::Error(problem)) => return Err(problem),
            None => {
                return Err(format!(
                    "{python} cannot run weft.plugin_host; install the package weft-client for it, or name another \
                     interpreter with `python`"
                ));
            }
        }
        let (calls, waiting) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            converse(waiting, input, lines).await;
            // With its input closed, it gets a moment to end by itself.
            _ = tokio::time::timeout(std::time::Duration::from_secs(5), process.0.wait()).await;
        });
        Ok(calls)
    }
}

async fn converse(
    mut calls: mpsc::UnboundedReceiver<Call>,
    mut input: ChildStdin,
    mut lines: Lines<BufReader<ChildStdout>>,
) {
    let waiting = std::sync::Mutex::new(HashMap::<u64, oneshot::Sender<Answer>>::new());
    let waiting = || waiting.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    let writing = async {
        for id in 0u64.. {
            let (event, reply) = calls.recv().await?;
            waiting().retain(|_, reply| !reply.is_closed());
            waiting().insert(id, reply);
            input.write_all(format!("{}\n", json!({"id": id, "event": event})).as_bytes()).await.ok()?;
        }
        Some(())
    };
    let reading = async {
        while let Ok(Some(line)) = lines.next_line().await {
            if let Ok(Reply { id, answer }) = serde_json::from_str(&line)
                && let Some(reply) = waiting().remove(&id)
            {
                _ = reply.send(answer);
            }
        }
    };
    tokio::select! {
        _ = writing => {}
        () = reading => {}
    }
}
