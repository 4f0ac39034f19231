//! `weft slurm regenerate`: new schedulers for the jobs that have not run.

use anyhow::Result;
use clap::Args;
use weft_model::{
    JobId,
    hpc::{self, Regenerated},
};

use super::{PlanFlags, print_plan, submitted};
use crate::{
    commands::submit::{SubmitterFlags, purpose_of},
    connection::Purpose,
    context::Context,
    exit::Exit,
    selection::WorkflowArg,
};

#[derive(Args)]
pub struct Regenerate {
    #[command(flatten)]
    workflow: WorkflowArg,
    #[command(flatten)]
    plan: PlanFlags,
    /// Plan for these jobs too, whatever their status
    #[arg(long, value_delimiter = ',', value_name = "ID,...")]
    include_job_ids: Vec<JobId>,
    /// Ask Slurm for the allocations whose jobs are ready
    #[arg(long)]
    submit: bool,
    #[command(flatten)]
    submitter: SubmitterFlags,
    /// Show the plan and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Regenerate {
    pub async fn run(self, context: &Context) -> Result<()> {
        if !self.submit && self.submitter != SubmitterFlags::default() {
            return Err(Exit::usage("the options for submitting need --submit"));
        }
        let submitter = self.submitter.submitter(context)?;
        let (workflow, purpose) = match self.submit && !self.dry_run {
            true => purpose_of(context, &submitter, &self.workflow).await?,
            false => (self.workflow.id(context).await?, Purpose::Existing),
        };
        let client = &context.connect(purpose).await?.client;
        let request = hpc::Regenerate {
            profile: self.plan.site.choice(context).await?,
            options: self.plan.options(),
            include_job_ids: self.include_job_ids,
            submit: self.submit,
            submitter,
            dry_run: self.dry_run,
        };
        if request.submit && !request.dry_run {
            crate::commands::team::dispatch::start_if_needed(context, workflow).await?;
        } else if !request.dry_run && !crate::commands::file_stamps::server_sees_the_same(context).await? {
            // The server would start the first run itself, and may not be able to look at the files.
            crate::commands::start::initialize_if_needed(context, workflow, false).await?;
        }
        let reply: Regenerated = client.post(format!("/workflows/{workflow}/regenerate"), &request).await?;
        if context.output.is_json() {
            return context.output.json(&reply);
        }
        print_plan(context, &reply.plan)?;
        context.output.remark(match (self.dry_run, self.submit) {
            (true, _) => "Nothing was changed.".to_owned(),
            (_, true) => submitted(&reply.submitted_slurm_jobs),
            _ => format!("Ask for these with `{}`.", context.command(format_args!("submit {workflow}"))),
        })
    }
}
