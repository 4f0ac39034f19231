//! `weft slurm`: schedulers, allocations and Slurm's accounting.

mod accounting;
pub mod allocations;
mod doctor;
pub mod hosting;
mod schedulers;

use anyhow::Result;
use clap::Subcommand;

use crate::{context::Context, selection::WorkflowArg};

#[derive(Subcommand)]
pub enum Command {
    /// Check that this site can run workflows, with one tiny job
    Doctor(doctor::Doctor),
    /// Ask for more allocations of a scheduler
    ScheduleNodes(allocations::ScheduleNodes),
    /// List what each attempt used, as sacct measured it
    Stats(accounting::Stats),
    /// Ask sacct about a workflow's allocations and steps
    Sacct(accounting::Sacct),
    /// Add up the node time and CPU time of a workflow
    Usage(WorkflowArg),
    #[command(flatten)]
    Planning(super::planning::Command),
    #[command(flatten)]
    Schedulers(schedulers::Command),
    /// The doctor's test job: call the server, and succeed if it answers.
    #[command(hide = true)]
    Reach { server: String, fingerprint: String },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Doctor(command) => command.run(context).await,
            Self::ScheduleNodes(command) => command.run(context).await,
            Self::Stats(command) => command.run(context).await,
            Self::Sacct(command) => command.run(context).await,
            Self::Usage(workflow) => accounting::usage(context, workflow).await,
            Self::Planning(command) => command.run(context).await,
            Self::Schedulers(command) => command.run(context).await,
            Self::Reach { server, fingerprint } => doctor::reach(&server, &fingerprint).await,
        }
    }
}
