//! `weft dispatch`: calls Slurm for a workflow on a team's server, under this user's account.

use std::{
    env,
    fs::{self, File},
    os::unix::fs::OpenOptionsExt,
    pin::pin,
    process::Stdio,
    time::Duration,
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use futures_util::StreamExt;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
    time::{Instant, sleep},
};
use weft_client::{Client, Route};
use weft_model::{
    WorkflowId,
    access::{CallerKind, WhoAmI},
    records::Message,
    slurm::{DispatcherState, ErrandFailure, ErrandReport, NumberedErrand},
};
use weft_slurm::errands;

use super::kept_files::KeptFiles;
use crate::{
    config,
    connection::{background, credentials},
    context::Context,
    output::note,
};

const OUTAGE_TIMEOUT: Duration = Duration::from_secs(20 * 60);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Args)]
pub struct Dispatch {
    /// The workflow's id
    workflow_id: WorkflowId,
    /// Stay in this process
    #[arg(long)]
    foreground: bool,
}

impl Dispatch {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let id = self.workflow_id;
        if !self.foreground {
            return start(context, id).await;
        }
        let client = context.client().await?;
        let mut files = KeptFiles::new(client.root_url(), id)?;
        let mut last_contact: Option<Instant> = None;
        let outcome = loop {
            let error = match serve(context, client, id, &mut files, &mut last_contact).await {
                Ok(true) => break Ok(()),
                Ok(false) => None,
                Err(error) => Some(error),
            };
            let is_patient = last_contact.is_some_and(|moment| moment.elapsed() < OUTAGE_TIMEOUT);
            match error {
                Some(error) if !is_patient || is_refusal(&error) => break Err(error),
                _ => sleep(RETRY_PAUSE).await,
            }
        };
        match client.get::<DispatcherState>(format!("/workflows/{id}/dispatcher")).await {
            Ok(state) if !state.needs_environment => files.remove_environment(),
            Err(error) if error.status() == Some(404) => files.remove_all(),
            _ => {}
        }
        outcome
    }
}

fn is_refusal(error: &anyhow::Error) -> bool {
    error.downcast_ref().and_then(weft_client::Error::status).is_some_and(|status| status < 500)
}

/// Follows one connection, and says whether the server has no more use for this process.
async fn serve(
    context: &Context,
    client: &Client,
    id: WorkflowId,
    files: &mut KeptFiles,
    last_contact: &mut Option<Instant>,
) -> Result<bool> {
    let path = format!("/workflows/{id}/dispatcher/errands");
    let program = env::current_exe()?.to_string_lossy().trim_end_matches(" (deleted)").to_owned();
    let environment_file = files.environment.to_string_lossy().into_owned();
    let route = Route::new(&path).with("program", program).with("environment_file", &environment_file);
    let mut events = pin!(client.events(route).await?);
    if last_contact.replace(Instant::now()).is_none() {
        context.output.line(format_args!("Dispatching workflow {id}"))?;
    }
    while let Some(Ok(event)) = events.next().await {
        if event.name == "done" {
            return Ok(true);
        }
        let NumberedErrand { number, mut errand } = serde_json::from_str(&event.data)?;
        let prepared = files.prepare(&mut errand);
        let prepared = prepared.map_err(|error| format!("cannot read {environment_file}: {error}"));
        let (client, path) = (client.clone(), path.clone());
        tokio::spawn(async move {
            let report = match prepared {
                Ok(()) => errands::perform(errand).await,
                Err(problem) => errands::failure(ErrandFailure::NotStarted, problem),
            };
            let report = ErrandReport { number, ..report };
            if let Err(error) = client.post::<Message>(path, &report).await {
                tracing::warn!("cannot report an errand: {error}");
            }
        });
    }
    *last_contact = Some(Instant::now());
    Ok(false)
}

/// Call this before a request that submits. It does nothing for a caller who may use the server's account.
pub async fn start_if_needed(context: &Context, id: WorkflowId) -> Result<()> {
    let me: WhoAmI = context.client().await?.get("/whoami").await?;
    if me.kind == CallerKind::User && !me.may_use_server { start(context, id).await } else { Ok(()) }
}

/// Returns once the process has reached the server.
async fn start(context: &Context, id: WorkflowId) -> Result<()> {
    let folder = config::user_folder("XDG_STATE_HOME", ".local/state")
        .context("set HOME, for the dispatcher's log")?;
    let log_path = folder.join(format!("weft/dispatch_wf{id}.log"));
    let log = fs::create_dir_all(folder.join("weft"))
        .and_then(|()| File::options().create(true).append(true).mode(0o600).open(&log_path))
        .with_context(|| format!("cannot write {}", log_path.display()))?;
    let mut command = Command::new(env::current_exe()?);
    command.args(["dispatch", "--foreground", &id.to_string()]);
    command.envs(credentials::as_variables(context, context.client().await?)?);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(log);
    background::leave_terminal(command.as_std_mut());
    let mut child = command.spawn().context("cannot start a dispatcher")?;
    let pid = child.id().unwrap_or_default();
    let stdout = child.stdout.take().context("the dispatcher has no output")?;
    if BufReader::new(stdout).lines().next_line().await?.is_none() {
        let log = fs::read_to_string(&log_path).unwrap_or_default();
        bail!(
            "the dispatcher did not start: {}",
            log.lines().last().unwrap_or_default().trim_start_matches("error: ")
        );
    }
    note!("Process {pid} calls Slurm under your account, and ends with the workflow.");
    Ok(())
}
