//! Retrying, stopping, disabling and resetting chosen jobs.

use anyhow::{Result, bail};
use clap::Args;
use serde_json::{Value, json};
use weft_model::{
    JobId, JobStatus, WorkflowId,
    control::{JobControl, JobControlOutcome, JobSelection, JobVerb, RunRequest},
    records::{Job, WorkflowStatus},
};

use crate::{
    commands::{run::backends::end_orphans, start::Start},
    context::Context,
    exit::Exit,
    output::{counted, note, printable},
    prompt::Prompts,
    selection::{find_job, workflow_of_jobs},
};

const MOST_REFUSALS_SHOWN: usize = 10;

/// The jobs that meet every given condition.
#[derive(Args)]
pub struct Chosen {
    /// Ids or names
    #[arg(required_unless_present_any = ["status", "name", "return_code"])]
    jobs: Vec<String>,
    /// The workflow [default: that of the first id, else the newest]
    #[arg(short, long, alias = "workflow-id")]
    workflow: Option<String>,
    /// Those with one of these statuses
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    status: Vec<JobStatus>,
    /// Those whose name holds this
    #[arg(long)]
    name: Option<String>,
    /// Those whose last attempt ended with this code
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    return_code: Option<i32>,
    /// Only say what would happen
    #[arg(long)]
    dry_run: bool,
}

/// A verb, applied to the chosen jobs of one workflow.
struct Order {
    workflow: WorkflowId,
    control: JobControl,
}

impl Chosen {
    pub async fn run(self, context: &Context, verb: JobVerb) -> Result<()> {
        self.order(context, verb).await?.carry_out(context).await
    }

    async fn order(self, context: &Context, verb: JobVerb) -> Result<Order> {
        context.output.refuse_csv()?;
        let first_id = self.jobs.iter().find_map(|job| job.parse::<JobId>().ok());
        let workflow = match (first_id, self.workflow.as_deref()) {
            (Some(id), None) => context.client().await?.get::<Job>(format!("/jobs/{id}")).await?.workflow_id,
            (_, given) => workflow_of_jobs(context, given).await?,
        };
        let mut job_ids = Vec::new();
        for job in &self.jobs {
            job_ids.push(find_job(context, workflow, job).await?);
        }
        let Self { status: statuses, name, return_code, dry_run, .. } = self;
        let selection = JobSelection { job_ids, statuses, name, return_code, ..JobSelection::default() };
        Ok(Order { workflow, control: JobControl { verb, selection, memory: None, runtime: None, dry_run } })
    }
}

impl Order {
    async fn carry_out(self, context: &Context) -> Result<()> {
        let mut outcome = self.send(context).await?;
        end_orphans(context, self.workflow, &mut outcome.unstopped).await?;
        let mut report = json!(outcome);
        report["workflow_id"] = json!(self.workflow);
        self.report(context, &outcome, &report)
    }

    async fn send(&self, context: &Context) -> Result<JobControlOutcome> {
        let route = format!("/workflows/{}/control_jobs", self.workflow);
        let outcome: JobControlOutcome = context.client().await?.post(route, &self.control).await?;
        if outcome.changed_count + outcome.skipped_count == 0 {
            bail!("no job of workflow {} matches", self.workflow);
        }
        Ok(outcome)
    }

    /// Fails if nothing changed, or if a job that was asked for by name or id did not.
    fn report(&self, context: &Context, outcome: &JobControlOutcome, json: &Value) -> Result<()> {
        for refusal in outcome.skipped.iter().take(MOST_REFUSALS_SHOWN) {
            note!("Skipped job {}: {}", refusal.job_id, printable(&refusal.message));
        }
        context.output.report(json, self.describe(outcome))?;
        let missed_named = outcome.skipped_count > 0 && !self.control.selection.job_ids.is_empty();
        if outcome.changed_count == 0 || missed_named { Err(Exit::Failed.into()) } else { Ok(()) }
    }

    fn describe(&self, outcome: &JobControlOutcome) -> String {
        let (to_do, done) = match self.control.verb {
            JobVerb::Retry => ("retry", "Retrying"),
            JobVerb::Cancel => ("cancel", "Canceled"),
            JobVerb::Terminate => ("terminate", "Terminating"),
            JobVerb::Disable => ("disable", "Disabled"),
            JobVerb::Enable => ("enable", "Enabled"),
            JobVerb::Fail => ("fail", "Failed"),
            JobVerb::Reset => ("reset", "Reset"),
        };
        let verb = if self.control.dry_run { format!("Would {to_do}") } else { done.to_owned() };
        let mut text =
            format!("{verb} {} of workflow {}", counted(outcome.changed_count, "job"), self.workflow);
        if outcome.downstream_count > 0 {
            text += &format!(", and {}", counted(outcome.downstream_count, "dependent"));
        }
        if outcome.skipped_count > 0 {
            text += &format!("; skipped {}", outcome.skipped_count);
        }
        text + "."
    }
}

#[derive(Args)]
pub struct Retry {
    #[command(flatten)]
    jobs: Chosen,
    /// Ask for this much memory from now on, such as 8g
    #[arg(long)]
    memory: Option<String>,
    /// Ask for this runtime from now on, such as 2h
    #[arg(long)]
    runtime: Option<String>,
}

impl Retry {
    pub async fn run(self, context: &Context) -> Result<()> {
        let mut order = self.jobs.order(context, JobVerb::Retry).await?;
        (order.control.memory, order.control.runtime) = (self.memory, self.runtime);
        let (id, is_dry_run) = (order.workflow, order.control.dry_run);
        order.carry_out(context).await?;
        let status = status_of(context, id).await?;
        if !is_dry_run && !is_served(&status) {
            note!(
                "No worker serves the workflow now; `{}` starts one.",
                context.command(format_args!("run {id}"))
            );
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct Reset {
    #[command(flatten)]
    jobs: Chosen,
    /// Then make them ready to run
    #[arg(long, alias = "reinitialize")]
    reinit: bool,
    /// Go on although workers are active
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    prompts: Prompts,
}

impl Reset {
    pub async fn run(self, context: &Context) -> Result<()> {
        let order = self.jobs.order(context, JobVerb::Reset).await?;
        let (id, is_dry_run) = (order.workflow, order.control.dry_run);
        if !is_dry_run && !self.force && is_served(&status_of(context, id).await?) {
            bail!("workflow {id} has active workers or allocations; wait for them, or pass --force");
        }
        if !is_dry_run && !self.prompts.confirm(context, &format!("Reset these jobs of workflow {id}?"))? {
            return Ok(());
        }
        let outcome = order.send(context).await?;
        let reinitializes = self.reinit && !is_dry_run && outcome.changed_count > 0;
        if reinitializes {
            Start::Reinitialize.request(context, id, RunRequest::default()).await?;
        }
        let next = context.command(format_args!("{} {id}", if reinitializes { "run" } else { "rerun" }));
        let report = json!({
            "workflow_id": id,
            "status": if outcome.skipped_count == 0 { "success" } else { "partial_success" },
            "reset_count": outcome.changed_count,
            "requested_job_ids": order.control.selection.job_ids,
            "reset_job_ids": outcome.changed,
            "downstream_jobs": outcome.downstream_count,
            "failures": outcome.skipped,
            "next_steps": next,
            "reinit": {"requested": self.reinit, "applied": reinitializes, "error": null},
        });
        order.report(context, &outcome, &report)?;
        if !is_dry_run {
            note!("`{next}` runs them.");
        }
        Ok(())
    }
}

async fn status_of(context: &Context, id: WorkflowId) -> Result<WorkflowStatus> {
    Ok(context.client().await?.get(format!("/workflows/{id}/status")).await?)
}

fn is_served(status: &WorkflowStatus) -> bool {
    status.active_compute_nodes + status.active_scheduled_nodes + status.pending_scheduled_nodes > 0
}
