//! `weft submit`: hands a workflow to Slurm.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow};
use clap::Args;
use serde_json::{Value, json};
use weft_model::{
    WorkflowId,
    slurm::{AllocateRequest, AutoAllocation, DispatcherState, Submission, SubmitRequest, Submitter},
};
use weft_server::discovery;
use weft_slurm::Slurm;

use super::{
    create::{SpecFlags, store, workflow_for},
    start::working_folder,
};
use crate::{
    connection::Purpose,
    context::Context,
    exit::Exit,
    output::{Column, Listing, cell, counted, note, printable, warning},
    selection::{Target, WorkflowArg},
};

const PLANNED: Listing = Listing::new(
    "allocations to ask for",
    &[
        Column::new("Scheduler", "/scheduler/name"),
        Column::new("Allocations", "num_allocations"),
        Column::new("Nodes Each", "/scheduler/nodes"),
        Column::new("Walltime", "/scheduler/walltime"),
        Column::new("Partition", "/scheduler/partition"),
        Column::new("Account", "/scheduler/account"),
        Column::new("Trigger", "trigger"),
        Column::new("Node-Hours", "max_node_hours").shown_as(cell::decimal),
    ],
);

#[derive(Args)]
pub struct Submit {
    /// A spec, - for standard input, or a workflow's id or name
    #[arg(value_name = "SPEC|WORKFLOW")]
    target: String,
    /// Only list the allocations that it would ask for
    #[arg(long)]
    dry_run: bool,
    /// Go on although input files are missing
    #[arg(short = 'i', long = "ignore-missing-data", alias = "force")]
    force: bool,
    /// Accepted for scripts: this command asks nothing
    #[arg(long, hide = true)]
    no_prompts: bool,
    #[command(flatten)]
    submitter: SubmitterFlags,
    #[command(flatten)]
    automatic: AutomaticFlags,
    #[command(flatten)]
    spec: SpecFlags,
}

/// How allocations are submitted.
#[derive(Args, Clone, Debug, Default, PartialEq)]
pub struct SubmitterFlags {
    /// Where logs go; the compute nodes must see it [default: weft_output]
    #[arg(short, long, value_name = "DIR", alias = "output")]
    pub output_dir: Option<PathBuf>,
    /// How often Slurm is asked about the allocations [default: 30]
    #[arg(short, long, value_name = "SECONDS")]
    pub poll_interval: Option<f64>,
    /// Run up to this many jobs at once in each worker, whatever they need
    #[arg(long, value_name = "N")]
    pub max_parallel_jobs: Option<u32>,
    /// Leave the batch scripts in the output folder
    #[arg(long)]
    pub keep_submission_scripts: bool,
    /// Leave no process on this host: the allocations serve the database [default: as last time]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub server_in_allocation: Option<bool>,
}

#[derive(Args)]
#[command(next_help_heading = "Letting weft choose the allocations")]
struct AutomaticFlags {
    /// The account to charge
    #[arg(short, long, short_alias = 'A')]
    account: Option<String>,
    /// Use this partition for every job [default: the one that fits each best]
    #[arg(long)]
    partition: Option<String>,
    /// The HPC profile that lists the partitions [default: detected]
    #[arg(long, value_name = "NAME", alias = "hpc-profile")]
    profile: Option<String>,
    /// Never have more nodes than this, queued or running
    #[arg(long, value_name = "N")]
    max_nodes: Option<u32>,
    /// Never use more node-hours than this in all
    #[arg(long, value_name = "HOURS")]
    max_node_hours: Option<f64>,
}

impl SubmitterFlags {
    /// This process's account, folder and environment, with the flags and the config file's defaults.
    pub fn submitter(self, context: &Context) -> Result<Submitter> {
        let config = &context.config.client.slurm;
        let output_dir = std::path::absolute(context.output_dir(self.output_dir))?;
        let output_dir =
            output_dir.to_str().context("the name of the output folder is not UTF-8; use another")?;
        Ok(Submitter {
            user: Some(discovery::user_name()),
            hostname: Some(discovery::hostname()),
            work_dir: Some(working_folder()?),
            output_dir: Some(output_dir.to_owned()),
            environment: Some(Slurm::own_environment()),
            default_environment: None,
            poll_interval_seconds: self.poll_interval.or(config.poll_interval),
            max_parallel_jobs: self.max_parallel_jobs,
            keep_submission_scripts: Some(self.keep_submission_scripts || config.keep_submission_scripts),
            strict_scheduler_match: Some(config.strict_scheduler_match),
            server_in_allocation: self.server_in_allocation.or(config.server_in_allocation),
        })
    }
}

impl Submit {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let AutomaticFlags { account, partition, profile, max_nodes, max_node_hours } = self.automatic;
        if max_node_hours.is_some_and(|hours| !hours.is_finite()) {
            return Err(Exit::usage("--max-node-hours takes a number"));
        }
        let automatic = AutoAllocation { account, profile, partition, max_nodes, max_node_hours };
        let request = SubmitRequest {
            dry_run: self.dry_run,
            force: self.force,
            submitter: self.submitter.submitter(context)?,
            automatic: Some(automatic).filter(|given| *given != AutoAllocation::default()),
        };
        let purpose = match Target::of(&self.target) {
            Target::Spec(path) if self.dry_run => return preview(context, path, self.spec, &request).await,
            _ if self.dry_run => Purpose::Existing,
            Target::Spec(_) if request.submitter.server_in_allocation == Some(true) => Purpose::Create,
            Target::Spec(_) => Purpose::Lasting,
            Target::Workflow(name) => {
                purpose_of(context, &request.submitter, &WorkflowArg { workflow: Some(name.to_owned()) })
                    .await?
                    .1
            }
        };
        context.connect_with(purpose, self.spec.limits).await?;
        let id = workflow_for(context, &self.target, &self.spec).await?;
        send(context, id, &request).await.map_err(|error| match Target::of(&self.target) {
            // Giving the spec again would store it a second time.
            Target::Spec(_) if !error.is::<Exit>() => {
                let again = context.command(format_args!("submit {id}"));
                anyhow!("{error:#}\nWorkflow {id} is stored. `{again}`, with your options, tries it again.")
            }
            _ => error,
        })
    }
}

/// Plans in a database of its own, so that no workflow is left behind.
async fn preview(context: &Context, spec: &Path, flags: SpecFlags, request: &SubmitRequest) -> Result<()> {
    let (folder, mut scratch) = (tempfile::tempdir()?, context.unconnected());
    (scratch.flags.url, scratch.flags.db) = (None, Some(folder.path().join("preview.db")));
    let outcome = async { send(&scratch, store(&scratch, spec, flags).await?.0.id, request).await }.await;
    scratch.close().await.and(outcome)
}

/// Finds a stored workflow, and whether submitting it calls for a server on this host.
pub async fn purpose_of(
    context: &Context,
    submitter: &Submitter,
    workflow: &WorkflowArg,
) -> Result<(WorkflowId, Purpose)> {
    let brief = context.unconnected();
    let last = async { dispatcher_state(&brief, workflow.id(&brief).await?).await }.await;
    brief.close().await?;
    let last = last?;
    let is_hosted = submitter.server_in_allocation.unwrap_or(last.server_in_allocation);
    Ok((last.workflow_id, if is_hosted { Purpose::Existing } else { Purpose::Lasting }))
}

pub async fn dispatcher_state(context: &Context, id: WorkflowId) -> Result<DispatcherState> {
    Ok(context.client().await?.get(format!("/workflows/{id}/dispatcher")).await?)
}

/// Submits the workflow as it was submitted the last time, with this shell's environment if that one is gone.
pub async fn again(context: &Context, id: WorkflowId) -> Result<()> {
    let client = context.client().await?;
    let submitter = Submitter { default_environment: Some(Slurm::own_environment()), ..Submitter::default() };
    let submission = if dispatcher_state(context, id).await?.backend.is_some() {
        client.post(format!("/workflows/{id}/allocate"), &AllocateRequest { submitter, pool: None }).await?
    } else {
        super::team::dispatch::start_if_needed(context, id).await?;
        client
            .post(format!("/workflows/{id}/submit"), &SubmitRequest { submitter, ..SubmitRequest::default() })
            .await?
    };
    warn_of(&submission);
    note!("{}", summary(context, &submission));
    Ok(())
}

pub async fn send(context: &Context, id: WorkflowId, request: &SubmitRequest) -> Result<()> {
    super::team::dispatch::start_if_needed(context, id).await?;
    report(context, &context.client().await?.post(format!("/workflows/{id}/submit"), request).await?)
}

pub fn report(context: &Context, submission: &Submission) -> Result<()> {
    warn_of(submission);
    let message = summary(context, submission);
    if context.output.is_json() {
        let mut record: Value = json!(submission);
        record["message"] = json!(message.lines().next());
        context.output.line(record)
    } else if submission.dry_run {
        context.output.list(PLANNED, &submission.planned)
    } else {
        context.output.line(message)
    }
}

fn warn_of(submission: &Submission) {
    submission.warnings.iter().for_each(|text| warning!("{}", printable(text)));
}

fn summary(context: &Context, submission: &Submission) -> String {
    let id = submission.workflow_id;
    let jobs = submission.allocations.iter().map(|allocation| allocation.scheduler_id).filter(|&job| job > 0);
    let jobs: Vec<String> = jobs.map(|job| job.to_string()).collect();
    let on_backend = submission.allocations.iter().any(|allocation| allocation.backend_job_id.is_some());
    let whose = if on_backend { "batch" } else { "Slurm" };
    let outcome = match (submission.allocations.len() as u64, jobs.len()) {
        _ if submission.dry_run => return "Nothing was submitted".to_owned(),
        (0, _) => "it needs no further allocation now".to_owned(),
        (count, 1) => format!("{} ({whose} job {})", counted(count, "allocation"), jobs[0]),
        (count, 2..=10) => format!("{} ({whose} jobs {})", counted(count, "allocation"), jobs.join(", ")),
        (count, _) => counted(count, "allocation"),
    };
    let later = if submission.is_automatic { "; more follow as the jobs need them" } else { "" };
    format!(
        "Submitted workflow {id}: {outcome}{later}\nFollow it with `{}`.",
        context.command(format_args!("status {id}"))
    )
}
