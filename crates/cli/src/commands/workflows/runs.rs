//! The single steps that `run` and `rerun` take by themselves: initialize, reset, reconcile.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::Args;
use serde_json::{Value, json};
use weft_client::Route;
use weft_model::{
    WorkflowId,
    control::{self, Reconciled, RunPlan, RunRequest},
    records::{IsUninitialized, Version, Workflow, parse_rfc3339},
};
use weft_worker::journal::{self, Origin};

use crate::{
    commands::{
        start::{Start, warn_of_files},
        tasks,
    },
    connection::Purpose,
    context::Context,
    exit::Exit,
    output::{counted, printable, warning},
    prompt::Prompts,
    selection::{WorkflowArg, find_workflow},
};

const REPORTS_PER_REQUEST: usize = 500;

#[derive(Args)]
pub struct Initialize {
    #[command(flatten)]
    workflow: WorkflowArg,
    /// Go on although input files are missing
    #[arg(long)]
    force: bool,
    /// Only say what would happen; exit 1 if input files are missing
    #[arg(long)]
    dry_run: bool,
    /// Return at once, with a task for `weft tasks wait`
    #[arg(long = "async", conflicts_with = "dry_run")]
    is_async: bool,
    #[command(flatten)]
    prompts: Prompts,
}

impl Initialize {
    pub async fn run(self, context: &Context, start: Start) -> Result<()> {
        context.output.refuse_csv()?;
        let id = self.workflow.id(context).await?;
        if start == Start::Initialize && !self.dry_run && !self.may_start_over(context, id).await? {
            return Ok(());
        }
        let request = RunRequest { force: self.force, dry_run: self.dry_run, ..RunRequest::default() };
        if self.is_async {
            return start_task(context, start, id, request).await;
        }
        let plan = context.output.with_error_report(id, start.request(context, id, request).await)?;
        warn_of_files(&plan);
        if self.dry_run {
            return report_dry_run(context, &plan);
        }
        let message = describe_start(&plan);
        let mut report = json!(plan);
        report["status"] = "success".into();
        report["message"] = message.as_str().into();
        // Torc makes a task even for a caller who waits.
        (report["task_id"], report["error"]) = (Value::Null, Value::Null);
        (report["task_status"], report["task_operation"]) = ("succeeded".into(), "initialize_jobs".into());
        context.output.report(&report, message)
    }

    async fn may_start_over(&self, context: &Context, id: WorkflowId) -> Result<bool> {
        let reply = context.client().await?.get(format!("/workflows/{id}/is_uninitialized")).await;
        let IsUninitialized { is_uninitialized } = context.output.with_error_report(id, reply)?;
        let question = format!("Workflow {id} is initialized already. Start all of its jobs over?");
        Ok(is_uninitialized || self.prompts.confirm(context, &question)?)
    }
}

async fn start_task(context: &Context, start: Start, id: WorkflowId, request: RunRequest) -> Result<()> {
    let mut task = start.request_task(context, id, request).await?;
    let connection = context.connect(Purpose::Existing).await?;
    if connection.has_started_server() {
        // The server ends with this command, which has to see the task through.
        task = tasks::ended(&connection.client, task.id).await?;
    }
    let wait = context.command(format_args!("tasks wait {}", task.id));
    let message = format!("Started task {}; `{wait}` says how it ends.", task.id);
    let report = json!({
        "workflow_id": id,
        "status": "success",
        "message": message,
        "task_id": task.id,
        "task_status": task.status,
        "task_operation": task.operation,
    });
    context.output.report(&report, message)
}

fn describe_start(plan: &RunPlan) -> String {
    let RunPlan { workflow_id, run_id, job_count, .. } = *plan;
    format!("Workflow {workflow_id} is at run {run_id}, with {} to run.", counted(job_count, "job"))
}

fn report_dry_run(context: &Context, plan: &RunPlan) -> Result<()> {
    let is_safe = plan.missing_input_file_count == 0;
    let mut report = json!(plan);
    report["safe"] = is_safe.into();
    let jobs =
        plan.jobs.iter().map(|job| format!("\n  {}: {}", printable(&job.job_name), printable(&job.reason)));
    let text = format!("{} would run.{}", counted(plan.job_count, "job"), jobs.collect::<String>());
    context.output.report(&report, text)?;
    if is_safe { Ok(()) } else { Err(Exit::Failed.into()) }
}

#[derive(Args)]
pub struct ResetStatus {
    #[command(flatten)]
    workflow: WorkflowArg,
    /// Only the jobs that did not succeed, and those that depend on them
    #[arg(long)]
    failed_only: bool,
    /// Then make them ready to run
    #[arg(short, long)]
    reinitialize: bool,
    /// Go on although jobs or allocations are active
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    prompts: Prompts,
}

impl ResetStatus {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let id = self.workflow.id(context).await?;
        let which = if self.failed_only { "the unsuccessful" } else { "all" };
        if !self.prompts.confirm(context, &format!("Reset {which} jobs of workflow {id}?"))? {
            return Ok(());
        }
        let client = context.client().await?;
        // This one refuses while jobs are active, so it comes first.
        let route = Route::new(format!("/workflows/{id}/reset_status")).flag("force", self.force);
        client.post::<Value>(route, &()).await?;
        let route =
            Route::new(format!("/workflows/{id}/reset_job_status")).flag("failed_only", self.failed_only);
        let count = client.post::<Value>(route, &()).await?["updated_count"].as_u64().unwrap_or_default();
        let mut messages = vec![format!("Reset {} of workflow {id}.", counted(count, "job"))];
        if self.reinitialize {
            let request = RunRequest { force: self.force, ..RunRequest::default() };
            messages.push(describe_start(&Start::Reinitialize.request(context, id, request).await?));
        }
        let report = json!({
            "workflow_id": id,
            "status": "success",
            "operations": {"workflow_reset": true, "job_reset": true, "reinitialize": self.reinitialize},
            "failed_only": self.failed_only,
            "messages": messages,
        });
        context.output.report(&report, messages.join("\n"))
    }
}

#[derive(Args)]
pub struct Reconcile {
    /// The workflow's id or name
    workflow: String,
    /// The run whose results to store
    run: u32,
    /// Look for journals in and below this folder
    #[arg(long, value_name = "DIR", default_value = ".")]
    base_dir: PathBuf,
}

impl Reconcile {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let id = find_workflow(context, &self.workflow).await?;
        let client = context.client().await?;
        let workflow: Workflow = client.get(format!("/workflows/{id}")).await?;
        let Version { database_id, .. } = client.get("/version").await?;
        let created_at = parse_rfc3339(&workflow.timestamp).map_err(anyhow::Error::msg)?;
        let origin = Origin { database_id: &database_id, created_at };
        let journals = journal::collect(&self.base_dir, &origin, id, self.run)
            .with_context(|| format!("cannot read the journals below {}", self.base_dir.display()))?;
        if journals.damaged_lines > 0 {
            warning!("skipped {}", counted(journals.damaged_lines, "damaged line"));
        }
        if journals.foreign_lines > 0 {
            warning!("skipped {} of another database", counted(journals.foreign_lines, "result"));
        }
        let (mut accepted, mut rejected) = (0, 0);
        for reports in journals.reports.chunks(REPORTS_PER_REQUEST) {
            let batch = control::Reconcile { reports: reports.to_vec() };
            let outcome: Reconciled = client.post(format!("/workflows/{id}/reconcile"), &batch).await?;
            accepted += outcome.accepted;
            rejected += outcome.rejected;
        }
        let (files, total) = (journals.files.len() as u64, journals.reports.len() as u64);
        let report =
            json!({"files": files, "total_completions": total, "accepted": accepted, "rejected": rejected});
        let found = format!("Found {} in {}", counted(total, "result"), counted(files, "journal"));
        context
            .output
            .report(&report, format!("{found}: {accepted} stored, {rejected} known already or out of date."))
    }
}
