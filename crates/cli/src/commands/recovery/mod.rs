//! `weft recover`, and the commands around it that read results and logs.

mod parse_logs;
pub mod resources;
mod review;
mod watch;

use std::io::{self, IsTerminal};

use anyhow::{Context as _, Result, bail};
use clap::Args;
pub use parse_logs::ParseLogs;
pub use watch::Watch;
use weft_model::{
    WorkflowId,
    recovery::{self, Recovery},
};

use self::review::review;
use super::{
    file_stamps::{self, Stamps},
    planning::{SiteFlags, print_plan, submitted},
    submit::dispatcher_state,
};
use crate::{
    connection::Purpose,
    context::Context,
    output::{Column, Listing, cell, counted, note, printable},
    prompt::Prompts,
    selection::WorkflowArg,
};

/// A table of thousands of like failures says no more than its first rows.
const MOST_SHOWN: usize = 50;

const DIAGNOSES: Listing = Listing::new(
    "failures",
    &[
        Column::new("Job ID", "job_id"),
        Column::new("Job Name", "job_name"),
        Column::new("Cause", "cause").shown_as(|cause| cell::text(cause).replace('_', " ")),
        Column::new("Evidence", "explanation"),
        Column::new("Retry", "retry").shown_as(|retry| if *retry == true { "yes" } else { "no" }.into()),
    ],
);

const CORRECTIONS: Listing = Listing::new(
    "corrections",
    &[
        Column::new("Requirements", "requirements_name"),
        Column::new("Figure", "figure"),
        Column::new("Old", "old"),
        Column::new("New", "new"),
        Column::new("Jobs", "job_count"),
        Column::new("Why", "reason"),
    ],
);

#[derive(Args)]
pub struct Recover {
    #[command(flatten)]
    workflow: WorkflowArg,
    #[command(flatten)]
    cure: RecoveryFlags,
    /// Show the diagnosis and the plan, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    prompts: Prompts,
}

#[derive(Args)]
struct RecoveryFlags {
    /// Memory and CPUs that fell short are multiplied by this
    #[arg(long, value_name = "FACTOR", default_value_t = recovery::Recover::default().memory_multiplier)]
    memory_multiplier: f64,
    /// A runtime that fell short is multiplied by this
    #[arg(long, value_name = "FACTOR", default_value_t = recovery::Recover::default().runtime_multiplier)]
    runtime_multiplier: f64,
    /// Also retry the jobs whose failure no resource explains
    #[arg(long)]
    retry_unknown: bool,
    /// Run this first, without a shell and with the workflow's id as last argument, then retry those jobs too
    #[arg(long, value_name = "COMMAND", value_parser = hook_words)]
    recovery_hook: Option<Hook>,
    #[command(flatten)]
    site: SiteFlags,
}

/// A program and its arguments.
#[derive(Clone)]
struct Hook(String, Vec<String>);

fn hook_words(text: &str) -> Result<Hook, &'static str> {
    let mut words = shlex::split(text).ok_or("a quote is not closed")?.into_iter();
    Ok(Hook(words.next().ok_or("it names no program")?, words.collect()))
}

impl Recover {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let mut request = self.cure.request(context).await?;
        let (workflow, preview, purpose) = first_look(context, &self.workflow, &request).await?;
        if self.dry_run {
            return print_preview(context, &preview, &request);
        }
        context.connect(if preview.failed_count > 0 { purpose } else { Purpose::Existing }).await?;
        let asks = io::stdin().is_terminal() && !self.prompts.no_prompts && !context.output.is_json();
        if !context.output.is_json() {
            print_diagnosis(context, &preview, &request)?;
        }
        if asks && preview.failed_count > 0 && !review(context, workflow, &preview, &mut request).await? {
            note!("Nothing was changed.");
            return Ok(());
        }
        let recovery = self.cure.apply(context, workflow, &request).await?;
        if context.output.is_json() {
            return context.output.json(&recovery);
        }
        if let Some(plan) = recovery.plan.as_ref().filter(|_| !asks) {
            print_plan(context, plan)?;
        }
        context.output.line(summary(context, &recovery))
    }
}

impl RecoveryFlags {
    async fn request(&self, context: &Context) -> Result<recovery::Recover> {
        Ok(recovery::Recover {
            memory_multiplier: self.memory_multiplier,
            runtime_multiplier: self.runtime_multiplier,
            retry_unknown: self.retry_unknown || self.recovery_hook.is_some(),
            profile: self.site.choice(context).await?,
            partition: self.site.partition.clone(),
            walltime: self.site.walltime.clone(),
            ..Default::default()
        })
    }

    /// The hook runs only for a recovery that can go ahead.
    async fn apply(
        &self,
        context: &Context,
        workflow: WorkflowId,
        request: &recovery::Recover,
    ) -> Result<Recovery> {
        if let Some(hook) = &self.recovery_hook {
            let preview = preview(context, workflow, request).await?;
            if let Some(obstacle) = preview.obstacle {
                bail!(obstacle);
            }
            hook.run(context, workflow, preview.run_id).await?;
        }
        ask_server(context, workflow, request).await
    }
}

impl Hook {
    async fn run(&self, context: &Context, workflow: WorkflowId, run_id: u32) -> Result<()> {
        let Self(program, arguments) = self;
        let client = context.client().await?;
        let mut command = tokio::process::Command::new(program);
        // Standard output is for the result of the recovery.
        command.args(arguments).arg(workflow.to_string()).stdout(io::stderr());
        let api_url = format!("{}/torc-service/v1", client.root_url());
        for (name, value) in
            [("WORKFLOW_ID", workflow.to_string()), ("RUN_ID", run_id.to_string()), ("API_URL", api_url)]
        {
            command.env(format!("TORC_{name}"), &value).env(format!("WEFT_{name}"), &value);
        }
        command.env("WEFT_URL", client.root_url()).envs(client.token().map(|token| ("WEFT_TOKEN", token)));
        let status =
            command.status().await.with_context(|| format!("cannot run the recovery hook {program}"))?;
        if !status.success() {
            bail!("the recovery hook {program} ended with {status}, so nothing was changed");
        }
        Ok(())
    }
}

async fn ask_server(
    context: &Context,
    workflow: WorkflowId,
    request: &recovery::Recover,
) -> Result<Recovery> {
    if !request.dry_run {
        super::team::dispatch::start_if_needed(context, workflow).await?;
    }
    let Stamps { files, unreadable_files } = file_stamps::take_in_own_folder(context, workflow).await?;
    let default_environment = (!request.dry_run).then(weft_slurm::Slurm::own_environment);
    let request = recovery::Recover { files, unreadable_files, default_environment, ..request.clone() };
    Ok(context.client().await?.post(format!("/workflows/{workflow}/recover"), &request).await?)
}

async fn preview(context: &Context, workflow: WorkflowId, request: &recovery::Recover) -> Result<Recovery> {
    ask_server(context, workflow, &recovery::Recover { dry_run: true, ..request.clone() }).await
}

/// Previews the recovery before a server is chosen, because it tells which kind the new run needs.
async fn first_look(
    context: &Context,
    workflow: &WorkflowArg,
    request: &recovery::Recover,
) -> Result<(WorkflowId, Recovery, Purpose)> {
    let brief = context.unconnected();
    let look = async {
        let workflow = workflow.id(&brief).await?;
        let preview = preview(&brief, workflow, request).await?;
        let is_hosted = dispatcher_state(&brief, workflow).await?.server_in_allocation;
        let needs_server = preview.next_command.is_none() && !is_hosted;
        anyhow::Ok((workflow, preview, if needs_server { Purpose::Lasting } else { Purpose::Existing }))
    };
    let found = look.await;
    brief.close().await?;
    found
}

fn print_preview(context: &Context, preview: &Recovery, request: &recovery::Recover) -> Result<()> {
    if context.output.is_json() {
        return context.output.json(preview);
    }
    print_diagnosis(context, preview, request)?;
    if let Some(plan) = &preview.plan {
        print_plan(context, plan)?;
    }
    context.output.line(match &preview.obstacle {
        Some(obstacle) => format!("A recovery would be refused: {}", printable(obstacle)),
        None => {
            format!("A recovery would retry {}. Nothing was changed.", counted(preview.retry_count, "job"))
        }
    })
}

fn print_diagnosis(context: &Context, recovery: &Recovery, request: &recovery::Recover) -> Result<()> {
    if !recovery.diagnoses.is_empty() {
        context.output.list(DIAGNOSES, recovery.diagnoses.iter().take(MOST_SHOWN))?;
    }
    if recovery.failed_count > MOST_SHOWN as u64 {
        context
            .output
            .line(format_args!("These are the first of {}.", counted(recovery.failed_count, "failure")))?;
    }
    if !recovery.corrections.is_empty() {
        context.output.list(CORRECTIONS, &recovery.corrections)?;
    }
    raised_timeouts(recovery, request).map_or(Ok(()), |line| context.output.line(line))
}

fn raised_timeouts(recovery: &Recovery, request: &recovery::Recover) -> Option<String> {
    let (count, factor) = (recovery.raised_timeout_count, request.runtime_multiplier);
    (count > 0).then(|| format!("The timeout of {} is multiplied by {factor}.", counted(count, "job")))
}

fn summary(context: &Context, recovery: &Recovery) -> String {
    let reset = format!("Reset {} for run {}.", counted(recovery.retry_count, "job"), recovery.run_id);
    match (&recovery.next_command, &recovery.submitted_slurm_jobs[..]) {
        (Some(command), _) => {
            format!("{reset} Start it with `{}`.", context.command(command.trim_start_matches("weft ")))
        }
        (None, []) => reset,
        (None, slurm_jobs) => format!("{reset} {}", submitted(slurm_jobs)),
    }
}
