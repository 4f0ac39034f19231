//! `weft workflows`: the records of workflows, and the finer steps of their runs.

mod actions;
mod diagnose;
mod runs;
mod stages;
mod transfer;

use anyhow::Result;
use clap::{ArgAction, Args, Subcommand, builder::BoolishValueParser};
use console::Style;
use serde::Deserialize;
use serde_json::{Value, json};
use weft_client::Route;
use weft_model::{
    access::{CallerKind, WhoAmI},
    records::{Archive, IsComplete, Page, Version, Workflow},
    status::StatusCounts,
};

use super::{
    records::{Kind, parse_json},
    start::{Start, working_folder},
    status::describe_counts,
};
use crate::{
    connection::Purpose,
    context::Context,
    exit::Exit,
    output::{Column, Format, Listing, cell, note},
    selection::{Paging, Sorting, WorkflowArg},
};

const WORKFLOW: Kind = Kind { path: "/workflows", noun: "workflow" };
/// For people, from the workflows' summaries.
const TABLE_COLUMNS: [Column; 8] = [
    Column::new("ID", "id"),
    Column::new("User", "user"),
    Column::new("Name", "name"),
    Column::new("State", "state"),
    Column::new("Jobs", "counts").shown_as(jobs_by_status),
    Column::new("Created", "created_at").shown_as(cell::epoch_millis),
    Column::new("Project", "project"),
    Column::new("Description", "description"),
];
/// For scripts, as Torc has them.
const CSV_COLUMNS: [Column; 10] = [
    Column::new("ID", "id"),
    Column::new("User", "user"),
    Column::new("Name", "name"),
    Column::new("Run", "run_id"),
    Column::new("Canceled", "is_canceled"),
    Column::new("Archived", "is_archived"),
    Column::new("Description", "description"),
    Column::new("Project", "project"),
    Column::new("Metadata", "metadata"),
    Column::new("Timestamp", "timestamp"),
];

#[derive(Subcommand)]
pub enum Command {
    /// List your workflows
    List(List),
    /// Show a workflow's record and settings
    Get(WorkflowArg),
    /// Start an empty workflow, to add jobs to one by one
    New {
        #[arg(short, long)]
        name: String,
        #[arg(short, long)]
        description: Option<String>,
    },
    /// Change a workflow's name, description or owner
    Update(Update),
    /// Put workflows out of sight (true), or bring them back (false)
    Archive {
        #[arg(value_name = "BOOL", action = ArgAction::Set, value_parser = BoolishValueParser::new())]
        is_archived: bool,
        workflows: Vec<String>,
    },
    /// Let a workflow take jobs from `feed`, and keep it from ending
    Open(WorkflowArg),
    /// Take no more jobs, and end with the last
    Close(WorkflowArg),
    /// Say whether every job has ended
    IsComplete(WorkflowArg),
    /// Start a new run of all jobs, without running them yet
    #[command(alias = "initialize")]
    Init(runs::Initialize),
    /// Start a new run of the jobs whose inputs changed or that were reset, without running them yet
    #[command(alias = "reinitialize")]
    Reinit(runs::Initialize),
    /// Make jobs uninitialized again
    ResetStatus(runs::ResetStatus),
    /// Store the results that workers kept in their journals while the server was away
    Reconcile(runs::Reconcile),
    /// Check the allocations against Slurm now, and requeue the jobs of those that have gone
    SyncStatus(super::slurm::allocations::SyncStatus),
    /// Write a workflow out as JSON
    Export(transfer::Export),
    /// Store an export of weft or Torc as a new workflow
    Import(transfer::Import),
    #[command(flatten)]
    Resources(super::recovery::resources::Command),
    #[command(hide = true)]
    CreateSlurm(super::planning::in_one_go::CreateSlurm),
    /// Say why ready jobs do not start
    Diagnose(WorkflowArg),
    /// List the stages in which the groups of jobs can start, with their allocations
    ExecutionPlan {
        /// A spec, or a workflow's id or name
        #[arg(value_name = "SPEC|WORKFLOW")]
        target: String,
    },
    /// List a workflow's actions
    ListActions(WorkflowArg),
    /// Change what a schedule_nodes action asks for
    UpdateAction(actions::Update),
    /// Remove an action
    DeleteAction(actions::Delete),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::List(list) => list.run(context).await,
            Self::Get(workflow) => WORKFLOW.get(context, workflow.id(context).await?.0).await,
            Self::New { name, description } => new(context, name, description).await,
            Self::Update(update) => update.run(context).await,
            Self::Archive { is_archived, workflows } => archive(context, is_archived, workflows).await,
            Self::Open(workflow) => super::feed::set_open(context, workflow, true).await,
            Self::Close(workflow) => super::feed::set_open(context, workflow, false).await,
            Self::IsComplete(workflow) => is_complete(context, workflow).await,
            Self::Init(initialize) => initialize.run(context, Start::Initialize).await,
            Self::Reinit(initialize) => initialize.run(context, Start::Reinitialize).await,
            Self::ResetStatus(reset) => reset.run(context).await,
            Self::Reconcile(reconcile) => reconcile.run(context).await,
            Self::SyncStatus(sync) => sync.run(context).await,
            Self::Export(export) => export.run(context).await,
            Self::Import(import) => import.run(context).await,
            Self::CreateSlurm(command) => command.run(context).await,
            Self::Resources(command) => command.run(context).await,
            Self::Diagnose(workflow) => diagnose::run(context, workflow).await,
            Self::ExecutionPlan { target } => stages::run(context, &target).await,
            Self::ListActions(workflow) => actions::list(context, workflow).await,
            Self::UpdateAction(update) => update.run(context).await,
            Self::DeleteAction(delete) => delete.run(context).await,
        }
    }
}

#[derive(Args)]
pub struct List {
    /// Only archived ones
    #[arg(long, conflicts_with = "include_archived")]
    archived_only: bool,
    /// Archived ones too
    #[arg(long)]
    include_archived: bool,
    /// All that you may see
    #[arg(short, long)]
    all_users: bool,
    /// Those that this access group has, whoever owns them
    #[arg(short = 'g', long, value_name = "NAME")]
    access_group: Option<String>,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    sorting: Sorting,
}

impl List {
    async fn run(self, context: &Context) -> Result<()> {
        let client = context.client().await?;
        let all_users = self.all_users || self.access_group.is_some();
        let me: WhoAmI = client.get("/whoami").await?;
        let user = match me.kind {
            _ if all_users => None,
            // Whoever has the server's token acts as the server's user, whatever their own account is called.
            CallerKind::ServerOwner => crate::config::variable("USERNAME").or(me.user),
            CallerKind::User => me.user,
            _ => None,
        };
        let is_archived = (!self.include_archived).then_some(self.archived_only);
        let (route, columns) = match context.output.format {
            Format::Table => (Route::new("/workflow_summaries"), &TABLE_COLUMNS[..]),
            Format::Json | Format::Csv => (WORKFLOW.route(), &CSV_COLUMNS[..]),
        };
        if let (Some(user), Format::Table) = (&user, context.output.format) {
            let count = async |user: Option<&String>| {
                let route = WORKFLOW.route().maybe("user", user).with("limit", 1);
                client.get::<Page<Value>>(route).await.map(|page| page.total_count)
            };
            if count(Some(user)).await? == 0 && count(None).await? > 0 {
                note!("No workflow belongs to {user}. --all-users lists those of others.");
            }
        }
        let route = self.sorting.apply(
            route
                .maybe("user", user)
                .maybe("access_group", self.access_group)
                .maybe("is_archived", is_archived),
        );
        let columns: Vec<_> =
            columns.iter().copied().filter(|column| all_users || column.field != "user").collect();
        context.output.pages(Listing::new("workflows", &columns), client, route, self.paging).await
    }
}

fn jobs_by_status(counts: &Value) -> String {
    let plain = Style::new().force_styling(false);
    StatusCounts::deserialize(counts).map(|counts| describe_counts(&counts, plain)).unwrap_or_default()
}

#[derive(Args, serde::Serialize)]
pub struct Update {
    #[command(flatten)]
    #[serde(skip)]
    workflow: WorkflowArg,
    #[arg(short, long)]
    name: Option<String>,
    #[arg(short, long)]
    description: Option<String>,
    #[arg(long = "owner-user")]
    user: Option<String>,
    #[arg(long)]
    project: Option<String>,
    #[arg(long, value_name = "JSON", value_parser = parse_json)]
    metadata: Option<Value>,
}

impl Update {
    async fn run(self, context: &Context) -> Result<()> {
        WORKFLOW.update(context, self.workflow.id(context).await?.0, json!(self)).await
    }
}

async fn new(context: &Context, name: String, description: Option<String>) -> Result<()> {
    context.output.refuse_csv()?;
    let version: Version = context.connect(Purpose::Create).await?.client.get("/version").await?;
    let workflow = json!({
        "name": name,
        "description": description,
        "user": crate::config::variable("USERNAME").unwrap_or(version.user),
        "submission_directory": working_folder()?,
        "execution_config": {"mode": context.default_mode()},
    });
    WORKFLOW.create(context, WORKFLOW.route(), &workflow).await
}

async fn archive(context: &Context, is_archived: bool, workflows: Vec<String>) -> Result<()> {
    context.output.refuse_csv()?;
    let client = context.client().await?;
    let named = if workflows.is_empty() { vec![None] } else { workflows.into_iter().map(Some).collect() };
    let (mut updated, mut errors) = (Vec::new(), Vec::new());
    for workflow in named {
        let id = WorkflowArg { workflow }.id(context).await?;
        match client.post::<Workflow>(format!("/workflows/{id}/archive"), &Archive { is_archived }).await {
            Ok(_) => updated.push(id),
            Err(error) => errors.push(format!("Workflow {id}: {error}")),
        }
    }
    let verb = if is_archived { "Archived" } else { "Brought back" };
    let lines: Vec<_> = updated.iter().map(|id| format!("{verb} workflow {id}.")).collect();
    let mut report = json!({"status": "success", "updated_workflows": updated, "is_archived": is_archived});
    if errors.is_empty() {
        return context.output.report(&report, lines.join("\n"));
    }
    note!("{}", errors.join("\n"));
    report["status"] = if updated.is_empty() { "error" } else { "partial_success" }.into();
    report["errors"] = errors.into();
    context.output.report(&report, lines.join("\n"))?;
    Err(Exit::Failed.into())
}

async fn is_complete(context: &Context, workflow: WorkflowArg) -> Result<()> {
    let id = workflow.id(context).await?;
    let IsComplete { is_complete, is_canceled, .. } =
        context.client().await?.get(format!("/workflows/{id}/is_complete")).await?;
    let state = match (is_canceled, is_complete) {
        (true, _) => "canceled",
        (_, true) => "complete",
        _ => "not complete",
    };
    let report = json!({"is_complete": is_complete, "is_canceled": is_canceled});
    context.output.report(&report, format_args!("Workflow {id} is {state}."))
}
