//! `weft run`: makes this process a workflow's worker, and shows how it goes.

pub mod backends;
mod hooks;
mod progress;
mod summary;

use std::{convert::Infallible, fs, path::PathBuf};

use anyhow::{Context as _, Result};
use clap::Args;
use console::style;
use serde_json::json;
use weft_model::{
    WorkflowId,
    actions::{ActionWork, SchedulerType},
    protocol::{IdlePolicy, ReleaseReason},
    records::WorkflowAction,
    views::WorkflowSummary,
};
use weft_worker::{Ending, Link, Options, Shutdown};

use self::{progress::Progress, summary::Summary};
use super::{
    create::{SpecFlags, workflow_for},
    start::initialize_if_needed,
    steering::WorkflowLimits,
};
use crate::{
    connection::{Connection, Purpose},
    context::Context,
    exit::Exit,
    offer::OfferFlags,
    output::note,
};

#[derive(Args)]
pub struct Run {
    /// A spec file (- for standard input), or a workflow's id or name
    #[arg(value_name = "SPEC|WORKFLOW")]
    target: String,
    /// Go on although input files are missing
    #[arg(long, alias = "ignore-missing-data")]
    force: bool,
    #[command(flatten)]
    here: Here,
    #[command(flatten)]
    spec: SpecFlags,
}

/// How to run a workflow in this process.
#[derive(Args, Default, PartialEq)]
pub struct Here {
    /// Where logs go [default: weft_output]
    #[arg(short, long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
    #[command(flatten)]
    offer: OfferFlags,
    #[command(flatten)]
    limits: WorkflowLimits,
    /// Detach the jobs that name no back end to this one, such as slurm; `worker` detaches none
    #[arg(long, value_name = "NAME", value_parser = backends::parse_name)]
    backend: Option<String>,
    /// Stay until the workflow ends, also while no job can start
    #[arg(long)]
    persistent: bool,
}

impl Run {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let options = self.here.worker_options(context)?;
        let id = workflow_for(context, &self.target, &self.spec).await?;
        mention_state(context, id, initialize_if_needed(context, id, self.force).await?.started).await?;
        if context.output.is_json() {
            // At once, so that a script can steer the workflow while it runs.
            context.output.line(json!({"workflow_id": id, "message": format!("Running workflow {id}")}))?;
        }
        self.here.run(context, id, options).await
    }
}

impl Here {
    /// Made before anything is changed, so that a bad flag leaves nothing behind.
    pub fn worker_options(&self, context: &Context) -> Result<Options> {
        let output_dir = context.output_dir(self.output_dir.clone());
        let mut options =
            Options::for_workflow(WorkflowId::default(), &output_dir, &self.offer.offer(context)?)?;
        if options.profile.deadline.is_some_and(|deadline| deadline <= weft_server::now()) {
            return Err(Exit::usage(
                "the time is up already; give a later --end-time or a longer --time-limit",
            ));
        }
        options.profile.idle_policy =
            if self.persistent { IdlePolicy::Persistent } else { IdlePolicy::UntilStuck };
        Ok(options)
    }

    /// Fails unless every job has succeeded.
    pub async fn run(self, context: &Context, id: WorkflowId, options: Options) -> Result<()> {
        self.work(context, id, options).await?.conclude(context, context.output.is_json())
    }

    pub async fn work(self, context: &Context, id: WorkflowId, mut options: Options) -> Result<Finished> {
        options.profile.workflow_id = Some(id);
        let connection = context.connect(Purpose::Existing).await?;
        let output_dir = context.output_dir(self.output_dir);
        fs::create_dir_all(&output_dir).with_context(|| {
            format!("cannot make {}; choose another folder with -o", output_dir.display())
        })?;
        backends::prepare(context, id, self.backend, &options).await?;
        self.limits.apply(context, id).await?;
        mention_slurm_actions(context, id).await?;
        let link = connection.link_to(connection.url_for_now().await?, &format!("/workflows/{id}"));
        note!("Dashboard: {}", style(link).for_stderr().cyan().underlined());

        let mut profile = options.profile.clone();
        let (signals, shutdown) = (Shutdown::on_signals()?, Shutdown::default());
        let progress = Progress::new();
        let ending = tokio::select! {
            ending = weft_worker::run(options, worker_link(connection), shutdown.clone()) => ending,
            never = progress.follow(&connection.client, id) => match never {},
            never = hooks::relay_signals(&connection.client, id, &progress, &signals, &shutdown) => match never {},
            never = explain_stop(&progress, &shutdown) => match never {},
        };
        drop(progress);

        let ending = ending?;
        let output_dir = context.log_folder(&std::path::absolute(output_dir)?).await?;
        profile.folders.iter_mut().for_each(|folders| folders.output_dir = output_dir.display().to_string());
        super::plots::draw_if_asked(&connection.client, id, &output_dir).await;
        Ok(Finished { summary: Summary::gather(context, id, ending, &profile).await?, ending })
    }
}

/// A run whose worker has left.
pub struct Finished {
    summary: Summary,
    ending: Ending,
}

impl Finished {
    pub fn was_deleted(&self) -> bool {
        self.ending == Ending::Released(ReleaseReason::Deleted)
    }

    /// Prints the summary, and fails unless every job has succeeded.
    pub fn conclude(self, context: &Context, is_stdout_taken: bool) -> Result<()> {
        let Self { summary, .. } = self;
        if is_stdout_taken {
            note!("{}", summary.text);
        } else {
            // The exit code matters more than a reader that has left.
            let _ = context.output.line(&summary.text);
        }
        if summary.is_success { Ok(()) } else { Err(Exit::Failed.into()) }
    }
}

fn worker_link(connection: &Connection) -> Link {
    Link::Socket {
        url: connection.client.root_url().to_owned(),
        credentials: connection.client.credentials().to_vec(),
        trust: connection.client.trust().clone(),
        fingerprint: None,
        address_file: connection.address_file(),
    }
}

async fn mention_state(context: &Context, id: WorkflowId, has_just_started: bool) -> Result<()> {
    let summary: WorkflowSummary = context.client().await?.get(format!("/workflows/{id}/summary")).await?;
    if summary.is_open {
        let close = context.command(format_args!("workflows close {id}"));
        note!("Workflow {id} is open, so this waits for new jobs until `{close}`.");
    } else if summary.is_over() && !has_just_started {
        let rerun = context.command(format_args!("rerun {id}"));
        note!("Workflow {id} has ended already. `{rerun}` runs what failed or changed.");
    }
    Ok(())
}

async fn mention_slurm_actions(context: &Context, id: WorkflowId) -> Result<()> {
    let actions: Vec<WorkflowAction> =
        context.client().await?.get(format!("/workflows/{id}/actions")).await?;
    let asks_slurm = |action: &WorkflowAction| matches!(&action.work, ActionWork::ScheduleNodes(nodes) if nodes.scheduler_type == SchedulerType::Slurm);
    if actions.iter().any(|action| !action.executed && asks_slurm(action)) {
        note!(
            "The jobs run here: the schedule_nodes actions ask Slurm for nodes only after `{}`.",
            context.command(format_args!("submit {id}"))
        );
    }
    Ok(())
}

async fn explain_stop(progress: &Progress, shutdown: &Shutdown) -> Infallible {
    shutdown.graceful.cancelled().await;
    progress.say("Stopping: the running jobs get their warning signal. Ctrl-C again kills them now.");
    std::future::pending().await
}
