//! `weft exec`: independent commands as a workflow, with no spec to write.

mod commands;
mod outcome;

use std::pin::pin;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use jiff::ZonedDateTime;
use serde::Serialize;
use serde_json::{Value, json};
use weft_model::WorkflowId;
use weft_spec::{Limits, SpecFile};

pub use self::commands::Commands;
use super::{
    create::{SpecFlags, announce, upload},
    feed,
    run::{Finished, Here},
    start::initialize_if_needed,
};
use crate::{context::Context, exit::Exit, limits::LimitFlags, output::warning, pipe::Pipe};

#[derive(Args)]
pub struct Exec {
    #[command(flatten)]
    commands: Commands,
    /// The workflow's name [default: exec_ and the time]
    #[arg(short, long)]
    name: Option<String>,
    /// The workflow's description
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// At the end, print each job's output, in the order of the jobs
    #[arg(long, conflicts_with = "dry_run")]
    print: bool,
    /// Which streams the logs keep
    #[arg(long, value_name = "MODE", default_value = "separate",
        value_parser = ["separate", "combined", "no-stdout", "no-stderr", "none"])]
    stdio: String,
    /// Only print the spec, as JSON
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    here: Here,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    monitoring: Monitoring,
}

#[derive(Args)]
#[command(next_help_heading = "Measuring")]
struct Monitoring {
    /// What to keep of each job's CPU and memory
    #[arg(long, value_name = "DETAIL", default_value = "summary")]
    monitor: Detail,
    /// The same for the whole machine
    #[arg(long, value_name = "DETAIL", default_value = "off")]
    monitor_compute_node: Detail,
    /// The time between samples
    #[arg(short = 'i', long, value_name = "N", default_value_t = 10,
        value_parser = clap::value_parser!(u32).range(1..))]
    sample_interval_seconds: u32,
    /// Draw the time series when the run ends
    #[arg(long)]
    generate_plots: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Detail {
    Off,
    Summary,
    TimeSeries,
}

#[derive(Serialize)]
struct Spec {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    resource_monitor: Value,
    execution_config: Value,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    open: bool,
    jobs: Vec<Job>,
}

#[derive(Serialize)]
struct Job {
    name: String,
    command: String,
}

impl Exec {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        if self.print && (context.output.is_json() || self.stdio == "none") {
            return Err(Exit::usage("--print goes with neither -f json nor --stdio none"));
        }
        let options = self.here.worker_options(context)?;
        let (monitor, limits) = (self.monitoring.settings()?, self.limits.into());
        if self.dry_run {
            return context.output.json(&self.spec(monitor, self.commands.expand(context, &limits)?, false));
        }
        let (commands, pipe) = self.commands.first_batch(context, &limits).await?;
        let spec = self.spec(monitor, commands, pipe.is_some());
        let text = serde_json::to_string(&spec)?;
        drop(spec);
        let file = SpecFile { name: "exec.json".to_owned(), text, value_files: Default::default() };
        let flags = SpecFlags { limits: self.limits, ..SpecFlags::default() };
        let id = announce(upload(context, file, flags).await?);
        initialize_if_needed(context, id, false).await?;

        let work = self.here.work(context, id, options);
        let (finished, fed) = match pipe {
            Some(pipe) => work_while_feeding(context, id, work, pipe, &self.commands, &limits).await?,
            None => (work.await?, Ok(())),
        };
        let shown = match finished.was_deleted() {
            true => Ok(()),
            false if self.print => outcome::print_output(context, id).await,
            false if context.output.is_json() => outcome::print_verdict(context, id).await,
            false => outcome::print_figures(context, id).await,
        };
        // The jobs' verdict matters more than a reader that has left.
        finished.conclude(context, self.print || context.output.is_json()).and(fed).and(shown)
    }

    fn spec(&self, resource_monitor: Value, commands: Vec<String>, open: bool) -> Spec {
        let job = |(command, number)| Job { name: format!("job{number}"), command };
        Spec {
            name: self
                .name
                .clone()
                .unwrap_or_else(|| ZonedDateTime::now().strftime("exec_%Y%m%d_%H%M%S").to_string()),
            description: self.description.clone(),
            resource_monitor,
            execution_config: json!({"stdio": {"mode": self.stdio.replace('-', "_")}}),
            open,
            jobs: commands.into_iter().zip(1u32..).map(job).collect(),
        }
    }
}

/// The workflow is closed however this ends. A pipe that cannot be read to its end fails the command, but
/// only after the jobs so far have run.
async fn work_while_feeding(
    context: &Context,
    id: WorkflowId,
    work: impl Future<Output = Result<Finished>>,
    pipe: Pipe,
    commands: &Commands,
    limits: &Limits,
) -> Result<(Finished, Result<()>)> {
    let mut work = pin!(work);
    let (finished, fed) = tokio::select! {
        finished = &mut work => (Some(finished), Ok(())),
        fed = feed::pour(pipe, context, id, commands, limits) => (None, fed.map(drop)),
    };
    if let Err(error) = &fed {
        warning!("no more jobs are added: {error:#}");
    }
    let client = context.client().await?;
    let closing = async {
        match feed::close(client, id).await {
            Err(error) if error.status() != Some(404) => {
                warning!("{error}\n`{}` lets it end", context.command(format_args!("workflows close {id}")));
            }
            _ => {}
        }
    };
    let working = async { if let Some(finished) = finished { finished } else { work.await } };
    let (finished, ()) = tokio::join!(working, closing);
    Ok((finished?, fed.map_err(|_| Exit::Failed.into())))
}

impl Monitoring {
    fn settings(&self) -> Result<Value> {
        if self.generate_plots && ![self.monitor, self.monitor_compute_node].contains(&Detail::TimeSeries) {
            bail!("--generate-plots has nothing to draw; add --monitor time-series");
        }
        let scope = |detail| {
            let granularity = if detail == Detail::TimeSeries { "time_series" } else { "summary" };
            json!({"enabled": detail != Detail::Off, "granularity": granularity})
        };
        Ok(json!({
            "sample_interval_seconds": self.sample_interval_seconds,
            "generate_plots": self.generate_plots,
            "jobs": scope(self.monitor),
            "compute_node": scope(self.monitor_compute_node),
        }))
    }
}
