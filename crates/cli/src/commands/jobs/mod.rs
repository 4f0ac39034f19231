//! `weft jobs`: looking at jobs, editing them, and steering some while the rest go on.

mod building;
mod control;
mod needs;

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use weft_model::{
    JobId, JobStatus,
    control::{JobVerb, SpawnRequest, Spawned},
    records::Job,
};

use self::control::Chosen;
use super::{records::Kind, requirements::REQUIREMENTS};
use crate::{
    config,
    context::Context,
    exit::Exit,
    input,
    output::{Column, Listing, cell, counted},
    prompt::Prompts,
    selection::{JobArg, ListBelow, ListOf, WorkflowArg},
};

const JOB: Kind = Kind { path: "/jobs", noun: "job" };
const COLUMNS: [Column; 7] = [
    Column::new("ID", "id"),
    Column::new("Name", "name"),
    Column::new("Status", "status"),
    Column::new("Priority", "priority"),
    Column::new("Compute Node", "compute_node_id"),
    Column::new("Elapsed", "start_time").shown_as(cell::time_since),
    Column::new("Command", "command"),
];
const RUNNING: Listing = Listing::new(
    "running jobs",
    &[
        Column::new("ID", "job_id"),
        Column::new("Name", "job_name"),
        Column::new("Compute Node", "compute_node_name"),
        Column::new("Elapsed", "start_time").shown_as(cell::time_since),
        Column::new("Scheduler", "scheduler_type"),
        Column::new("Scheduler Job", "scheduler_job_id"),
    ],
);

#[derive(Subcommand)]
pub enum Command {
    /// List a workflow's jobs
    List(List),
    /// List the jobs that are running, and where
    Running(ListBelow),
    /// List each job with what it needs
    ListResourceRequirements(needs::Needs),
    /// List the jobs that have a failure handler, with its rules
    ListFailureHandlers(needs::Needs),
    /// Show a job
    Get(JobArg),
    /// Add a job to a workflow
    Create(building::Create),
    /// Add a job for each line of a file
    CreateFromFile(building::CreateFromFile),
    /// Remove jobs with their results; if an id is unknown, none
    ///
    /// Jobs that depend on them no longer wait for them, and may start at once.
    Delete {
        #[arg(required = true)]
        ids: Vec<JobId>,
    },
    /// Remove all of a workflow's jobs
    DeleteAll {
        #[command(flatten)]
        workflow: WorkflowArg,
        #[command(flatten)]
        prompts: Prompts,
    },
    /// Change a job
    Update(Update),
    /// Run unsuccessful jobs again in this run, with the dependents that they canceled or that ran without them
    Retry(control::Retry),
    /// Cancel jobs, and kill those that are running
    Cancel(Chosen),
    /// Stop running jobs with their warning signal
    Terminate(Chosen),
    /// Keep jobs from running
    Disable(Chosen),
    /// Let disabled jobs run again
    Enable(Chosen),
    /// Settle pending_failed jobs as failed
    Fail(Chosen),
    /// Make jobs uninitialized, for the next run to take them
    ResetStatus(control::Reset),
    /// From inside a job: add jobs that run after it
    Spawn(Spawn),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::List(list) => list.run(context).await,
            Self::Running(list) => list.print(context, RUNNING, "running_jobs").await,
            Self::ListResourceRequirements(jobs) => jobs.requirements(context).await,
            Self::ListFailureHandlers(jobs) => jobs.handlers(context).await,
            Self::Get(job) => JOB.get(context, job.id(context).await?.0).await,
            Self::Create(create) => create.run(context).await,
            Self::CreateFromFile(create) => create.run(context).await,
            Self::Delete { ids } => building::delete(context, ids).await,
            Self::DeleteAll { workflow, prompts } => building::delete_all(context, workflow, prompts).await,
            Self::Update(update) => update.run(context).await,
            Self::Retry(retry) => retry.run(context).await,
            Self::Cancel(jobs) => jobs.run(context, JobVerb::Cancel).await,
            Self::Terminate(jobs) => jobs.run(context, JobVerb::Terminate).await,
            Self::Disable(jobs) => jobs.run(context, JobVerb::Disable).await,
            Self::Enable(jobs) => jobs.run(context, JobVerb::Enable).await,
            Self::Fail(jobs) => jobs.run(context, JobVerb::Fail).await,
            Self::ResetStatus(reset) => reset.run(context).await,
            Self::Spawn(spawn) => spawn.run(context).await,
        }
    }
}

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    list: ListOf,
    /// Only those with one of these statuses
    #[arg(short, long, value_name = "A,B", value_delimiter = ',')]
    status: Vec<JobStatus>,
    /// Only those whose name holds this
    #[arg(long)]
    name: Option<String>,
    /// Only those that wait for this job
    #[arg(long, value_name = "ID")]
    upstream_job_id: Option<JobId>,
    /// In JSON, add the ids of each job's dependencies, files and user data
    #[arg(long)]
    include_relationships: bool,
    /// Leave this column out; may be repeated
    #[arg(short = 'x', long, value_name = "COLUMN", value_parser = parse_column)]
    exclude: Vec<&'static str>,
}

impl List {
    async fn run(self, context: &Context) -> Result<()> {
        let statuses: Vec<_> = self.status.iter().map(|status| status.as_str()).collect();
        let filtered = JOB
            .route()
            .maybe("status", (!statuses.is_empty()).then(|| statuses.join(",")))
            .maybe("name", self.name)
            .maybe("upstream_job_id", self.upstream_job_id)
            .flag("include_relationships", self.include_relationships);
        let route = self.list.route(context, filtered).await?;
        let columns: Vec<_> =
            COLUMNS.into_iter().filter(|column| !self.exclude.contains(&column.field)).collect();
        let exclude = |job: &mut Value| {
            if let Some(fields) = job.as_object_mut() {
                self.exclude.iter().for_each(|field| drop(fields.shift_remove(*field)));
            }
        };
        let (listing, client) = (Listing::new("jobs", &columns), context.client().await?);
        context.output.adapted_pages(listing, client, route, self.list.paging.into(), exclude).await
    }
}

/// The field of the column with this header.
fn parse_column(header: &str) -> Result<&'static str, String> {
    let found = COLUMNS.iter().find(|column| column.header.eq_ignore_ascii_case(header));
    let headers = || COLUMNS.map(|column| column.header).join(", ");
    found.map(|column| column.field).ok_or_else(|| format!("the columns are {}", headers()))
}

#[derive(Args)]
pub struct Update {
    #[command(flatten)]
    job: JobArg,
    #[arg(short, long)]
    name: Option<String>,
    #[arg(short, long)]
    command: Option<String>,
    #[arg(long, value_name = "ID")]
    resource_requirements_id: Option<i64>,
    /// Jobs of higher priority start first
    #[arg(long, value_name = "N")]
    priority: Option<u32>,
    /// Only a worker with these labels takes it
    #[arg(long = "label", value_name = "A,B", value_delimiter = ',', conflicts_with = "clear_labels")]
    labels: Option<Vec<String>>,
    #[arg(long)]
    clear_labels: bool,
    /// Changes its requirement set, and so every job that shares it
    #[arg(long)]
    runtime: Option<String>,
}

impl Update {
    async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let id = self.job.id(context).await?.0;
        let mut changes = json!({
            "name": self.name,
            "command": self.command,
            "resource_requirements_id": self.resource_requirements_id,
            "priority": self.priority,
            "labels": self.labels.or(self.clear_labels.then(Vec::new)),
        });
        if let Some(runtime) = self.runtime {
            let client = context.client().await?;
            let job: Job = client.get(JOB.one(id)).await?;
            let set = self.resource_requirements_id.unwrap_or(job.resource_requirements_id);
            client.put::<Value>(REQUIREMENTS.one(set), &json!({"runtime": runtime})).await?;
            changes["resource_requirements_id"] = set.into();
        }
        JOB.update(context, id, changes).await
    }
}

#[derive(Args)]
pub struct Spawn {
    /// JSON with `jobs`, and perhaps `lineage` and `state`; - is standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The running job that adds them [default: the one that calls this]
    #[arg(long, value_name = "ID")]
    job_id: Option<JobId>,
}

impl Spawn {
    async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let Some(parent) = self.job_id.or_else(|| config::variable("JOB_ID")?.parse().ok()) else {
            return Err(Exit::usage("call this from inside a job, or name a running one with --job-id"));
        };
        let mut request: SpawnRequest = serde_json::from_str(&input::read_text(&self.file)?)
            .with_context(|| format!("cannot read the jobs in {}", self.file.display()))?;
        request.lineage = request.lineage.or_else(|| config::variable("ORCHESTRATOR_LINEAGE_ID"));
        let spawned: Spawned =
            context.client().await?.post(format!("/jobs/{parent}/spawn_jobs"), &request).await?;
        let jobs = counted(spawned.spawned_job_ids.len() as u64, "job");
        context.output.report(&spawned, format_args!("Added {jobs} in iteration {}.", spawned.iteration))
    }
}
