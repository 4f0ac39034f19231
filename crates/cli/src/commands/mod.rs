//! The commands. Each group has a file.

mod about;
mod allocate;
mod compute_nodes;
mod config;
mod create;
mod dependencies;
mod events;
mod exec;
mod failure_handlers;
mod failures;
mod feed;
mod file_stamps;
mod files;
mod graph;
mod hpc;
mod jobs;
mod logs;
mod monitor_node;
mod planning;
mod plots;
mod portal;
mod records;
mod recovery;
mod remote;
mod report;
mod requests;
mod requirements;
mod rerun;
mod results;
mod ro_crate;
mod run;
pub mod server;
mod slurm;
mod specs;
pub mod srun;
mod start;
mod status;
mod steering;
mod submit;
mod tasks;
mod team;
mod tui;
mod user_data;
mod why;
mod worker;
mod workflows;

use anyhow::Result;
use clap::Subcommand;

use crate::{
    context::Context,
    logging::LogSettings,
    selection::{JobArg, WorkflowArg},
};

#[derive(Subcommand)]
pub enum Command {
    /// Run a spec's jobs on this machine, or go on with a workflow
    Run(run::Run),
    /// Run commands in parallel, with figures and a record, and no spec
    Exec(Box<exec::Exec>),
    /// Print or follow a job's output
    Logs(logs::Command),
    /// Run a spec or a workflow on Slurm
    Submit(submit::Submit),
    /// Show how a workflow stands
    Status(WorkflowArg),
    /// Serve the dashboard and the API
    Server(Box<server::Command>),
    /// Run what failed, what changed, and what depends on those
    Rerun(rerun::Rerun),
    #[command(hide = true)]
    SubmitSlurm(planning::in_one_go::SubmitSlurm),
    /// Raise what failed jobs ran short of, and run them again
    Recover(recovery::Recover),
    /// Wait for a workflow to end, and keep it going if asked to
    Watch(recovery::Watch),
    /// Browse and steer workflows in the terminal
    Tui(tui::Tui),
    /// Say why a job is not running
    Why(JobArg),
    /// Stop a workflow, its jobs and its allocations
    Cancel(steering::Cancel),
    /// Store a spec as a workflow, without running it
    Create(create::Create),
    /// Check a spec, and say what it expands to
    Validate(specs::Validate),
    /// Print the dependencies of a spec or a workflow as DOT or Mermaid
    Graph(graph::Graph),
    /// Print a spec in another syntax, and in today's spellings
    Convert(specs::Convert),
    /// Print the JSON Schema of a spec, for completion in editors
    Schema,
    /// Take uploaded files as jobs, and give a ZIP back
    #[command(subcommand)]
    Portal(portal::Command),
    /// Add commands to an open workflow while it runs
    Feed(feed::Feed),
    /// Start no more jobs for now
    Pause(WorkflowArg),
    /// Go on after a pause
    Resume(WorkflowArg),
    /// Cap a workflow's running jobs, or have it stop at the first failure
    Limit(steering::Limit),
    /// Remove workflows and their results; logs and outputs stay
    Delete(steering::Delete),
    /// Run a workflow's jobs here, for a server that runs elsewhere
    Worker(worker::Worker),
    /// Run a workflow with workers on Grid Engine or a custom back end
    Allocate(allocate::Allocate),
    /// Run a workflow on hosts that you reach by SSH
    #[command(subcommand)]
    Remote(remote::Command),
    /// Slurm's srun inside an allocation, and the bare command anywhere else
    Srun(srun::Srun),
    /// List, edit, initialize and reset workflows
    #[command(subcommand)]
    Workflows(workflows::Command),
    /// List, edit, retry and stop jobs
    #[command(subcommand)]
    Jobs(jobs::Command),
    /// Schedulers, allocations and accounting on Slurm
    #[command(subcommand)]
    Slurm(slurm::Command),
    /// The clusters that weft can plan for, and their partitions
    #[command(subcommand)]
    Hpc(hpc::Command),
    /// How each attempt at a job ended, and what it used
    #[command(subcommand)]
    Results(results::Command),
    /// The files that jobs read and write
    #[command(subcommand)]
    Files(files::Command),
    /// JSON values that jobs pass to each other
    #[command(subcommand)]
    UserData(user_data::Command),
    /// What has happened, and what is happening
    #[command(subcommand)]
    Events(events::Command),
    /// The named sets of what jobs need
    #[command(subcommand)]
    ResourceRequirements(requirements::Command),
    /// The rules by which failed jobs are retried
    #[command(subcommand)]
    FailureHandlers(failure_handlers::Command),
    /// The workers that have served a workflow
    #[command(subcommand)]
    ComputeNodes(compute_nodes::Command),
    /// The allocations that a workflow has asked Slurm for
    #[command(subcommand, visible_alias = "allocations")]
    ScheduledComputeNodes(slurm::allocations::Command),
    /// Provenance: what was made from what
    #[command(subcommand)]
    RoCrate(ro_crate::Command),
    /// The edges of a workflow's graph
    #[command(subcommand)]
    JobDependencies(dependencies::Command),
    /// Save the graph, failures, plots and sacct figures as one HTML file
    Report(report::Report),
    /// Draw CPU and memory over time, as pages that open without a server
    PlotResources(plots::PlotResources),
    /// Sample this machine's CPU and memory until Ctrl-C
    MonitorNode(monitor_node::MonitorNode),
    /// Show, check and start config files
    #[command(subcommand)]
    Config(config::Command),
    /// Wait for work that was started with --async
    #[command(subcommand)]
    Tasks(tasks::Command),
    /// Tend a running server
    #[command(subcommand)]
    Admin(requests::Command),
    /// Check that the server answers
    Ping,
    /// List the options that every command takes
    Options,
    /// Print a script that completes commands and options in a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man {
        /// As Markdown instead of roff
        #[arg(long)]
        markdown: bool,
    },
    /// Sign in to a team's server, and stay signed in
    Login(team::login::Login),
    /// Revoke the token that `login` has kept
    Logout,
    /// Show whom the server takes you for
    Whoami,
    /// Read-only links for people without an account
    #[command(subcommand)]
    Shares(team::shares::Command),
    /// Personal tokens for scripts
    #[command(subcommand)]
    Tokens(team::tokens::Command),
    /// The server's accounts
    #[command(subcommand)]
    Users(team::users::Command),
    /// Groups of users, and their access to workflows
    #[command(subcommand)]
    AccessGroups(team::access_groups::Command),
    /// Edit a password file for `server --auth-file`
    #[command(subcommand)]
    Htpasswd(team::htpasswd::Command),
    /// Call Slurm under your account for a workflow on a team's server; `submit` starts this
    Dispatch(team::dispatch::Dispatch),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Run(command) => command.run(context).await,
            Self::Exec(command) => command.run(context).await,
            Self::Logs(command) => command.run(context).await,
            Self::Config(command) => command.run(context),
            Self::MonitorNode(command) => command.run(context).await,
            Self::PlotResources(command) => command.run(context).await,
            Self::Report(command) => command.run(context).await,
            Self::Tasks(command) => command.run(context).await,
            Self::Ping => about::ping(context).await,
            Self::Options => about::options(context),
            Self::Completions { shell } => about::completions(context, shell),
            Self::Man { markdown } => about::man(context, markdown),
            Self::Submit(command) => command.run(context).await,
            Self::Slurm(command) => command.run(context).await,
            Self::ScheduledComputeNodes(command) => command.run(context).await,
            Self::Rerun(command) => command.run(context).await,
            Self::SubmitSlurm(command) => command.run(context).await,
            Self::Recover(command) => command.run(context).await,
            Self::Watch(command) => command.run(context).await,
            Self::Srun(command) => command.run(),
            Self::Hpc(command) => command.run(context).await,
            Self::Create(command) => command.run(context).await,
            Self::Validate(command) => command.run(context),
            Self::Graph(command) => command.run(context).await,
            Self::Convert(command) => command.run(context),
            Self::Schema => specs::schema(context),
            Self::Status(workflow) => status::run(context, workflow).await,
            Self::Server(command) => command.run(context).await,
            Self::Tui(command) => command.run(context).await,
            Self::Why(job) => why::run(context, job).await,
            Self::Cancel(command) => command.run(context).await,
            Self::Portal(command) => command.run(context).await,
            Self::Feed(command) => command.run(context).await,
            Self::Pause(workflow) => steering::pause(context, workflow).await,
            Self::Resume(workflow) => steering::resume(context, workflow).await,
            Self::Limit(command) => command.run(context).await,
            Self::Delete(command) => command.run(context).await,
            Self::Worker(command) => command.run(context).await,
            Self::Allocate(command) => command.run(context).await,
            Self::Remote(command) => command.run(context).await,
            Self::Workflows(command) => command.run(context).await,
            Self::Jobs(command) => command.run(context).await,
            Self::Results(command) => command.run(context).await,
            Self::Files(command) => command.run(context).await,
            Self::UserData(command) => command.run(context).await,
            Self::Events(command) => command.run(context).await,
            Self::ResourceRequirements(command) => command.run(context).await,
            Self::FailureHandlers(command) => command.run(context).await,
            Self::ComputeNodes(command) => command.run(context).await,
            Self::RoCrate(command) => command.run(context).await,
            Self::JobDependencies(command) => command.run(context).await,
            Self::Logout => team::login::logout(context).await,
            Self::Whoami => team::login::whoami(context).await,
            Self::Login(command) => command.run(context).await,
            Self::Shares(command) => command.run(context).await,
            Self::Tokens(command) => command.run(context).await,
            Self::Users(command) => command.run(context).await,
            Self::AccessGroups(command) => command.run(context).await,
            Self::Htpasswd(command) => command.run(context).await,
            Self::Dispatch(command) => command.run(context).await,
            Self::Admin(command) => command.run(context).await,
        }
    }

    pub fn needs_no_server(&self) -> bool {
        matches!(self, Self::Config(_) | Self::Options | Self::Completions { .. } | Self::Man { .. })
    }

    pub fn can_work_in_memory(&self) -> bool {
        matches!(self, Self::Run(_) | Self::Exec(_) | Self::Rerun(_) | Self::Server(_))
    }

    pub fn server_log(&self) -> Option<&LogSettings> {
        match self {
            Self::Server(server) => server.log(),
            Self::Portal(portal) => portal.log(),
            _ => None,
        }
    }

    /// A command that someone watches keeps its log to what is wrong.
    pub fn default_log_level(&self) -> &'static str {
        if matches!(self, Self::Worker(_) | Self::Server(_) | Self::Portal(portal::Command::Serve(_))) {
            "info"
        } else {
            "warn"
        }
    }
}
