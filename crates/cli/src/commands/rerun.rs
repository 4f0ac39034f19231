//! `weft rerun`: runs what failed, what changed, and what depends on those.

use anyhow::Result;
use clap::Args;
use weft_model::{
    WorkflowId,
    control::{RunPlan, RunRequest},
};

use super::{
    run::Here,
    start::{Start, warn_of_files},
    submit,
};
use crate::{
    context::Context,
    exit::Exit,
    output::{Column, Listing, counted, note},
    selection::WorkflowArg,
};

const JOBS: Listing = Listing::new(
    "jobs to run again",
    &[Column::new("ID", "job_id"), Column::new("Name", "job_name"), Column::new("Reason", "reason")],
);

#[derive(Args)]
pub struct Rerun {
    #[command(flatten)]
    workflow: WorkflowArg,
    /// Only list each job with its reason
    #[arg(long)]
    dry_run: bool,
    /// Make the jobs ready, and leave running them to another command
    #[arg(long)]
    no_run: bool,
    /// Go on although input files are missing
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    here: Here,
}

impl Rerun {
    pub async fn run(self, context: &Context) -> Result<()> {
        if self.dry_run {
            return self.list(context).await;
        }
        context.output.refuse_csv()?;
        if self.no_run && self.here != Here::default() {
            return Err(Exit::usage("--no-run starts no jobs, so it takes no options for running them"));
        }
        let options = self.here.worker_options(context)?;
        let id = self.workflow.id(context).await?;
        let stays_on_cluster =
            self.here == Here::default() && submit::dispatcher_state(context, id).await?.is_submitted;
        let plan = self.plan(context, id).await?;
        let message = match plan.job_count {
            0 => format!("Workflow {id} is up to date: nothing failed and nothing changed."),
            count => format!("Run {} of workflow {id} takes {}.", plan.run_id, counted(count, "job")),
        };
        let is_done = self.no_run || plan.job_count == 0;
        match is_done || context.output.is_json() {
            true => context.output.report(&plan, message)?,
            false => note!("{message}"),
        }
        if plan.job_count == 0 {
            note!(
                "A workflow never reads its spec again. To run an edited spec, use `{}`.",
                context.command("run SPEC")
            );
        }
        match (is_done, stays_on_cluster) {
            (true, _) => Ok(()),
            (false, true) => submit::again(context, id).await,
            (false, false) => self.here.run(context, id, options).await,
        }
    }

    async fn plan(&self, context: &Context, id: WorkflowId) -> Result<RunPlan> {
        let request = RunRequest { dry_run: self.dry_run, force: self.force, ..RunRequest::default() };
        Start::Rerun.request(context, id, request).await.inspect(warn_of_files)
    }

    async fn list(&self, context: &Context) -> Result<()> {
        let plan = self.plan(context, self.workflow.id(context).await?).await?;
        match context.output.is_json() {
            true => context.output.json(&plan)?,
            false => context.output.list(JOBS, &plan.jobs)?,
        }
        if plan.job_count > plan.jobs.len() as u64 {
            note!("These are the first of {}.", counted(plan.job_count, "job"));
        }
        if plan.missing_input_file_count == 0 || self.force { Ok(()) } else { Err(Exit::Failed.into()) }
    }
}
