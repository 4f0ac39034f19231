//! The `weft` command.

mod cli;
mod commands;
mod config;
mod connection;
mod context;
mod exit;
mod help;
mod input;
mod limits;
mod logging;
mod offer;
mod output;
mod pipe;
mod portal_variables;
mod prompt;
mod selection;
mod spellings;
mod storage;

use std::process::ExitCode;

use crate::{cli::Cli, commands::Command, config::Config, context::Context, exit::Exit, output::note};

fn main() -> ExitCode {
    weft_worker::run_helper_if_asked();
    commands::server::read_dot_env();
    commands::srun::run_if_asked().unwrap_or_else(|| exit::code_for(run(Cli::from_arguments())))
}

fn run(cli: Cli) -> anyhow::Result<()> {
    // `weft config` has to work while a file is broken.
    let config = if matches!(cli.command, Command::Config(_)) { Config::default() } else { Config::load()? };
    if cli.global.standalone && cli.command.needs_no_server() {
        note!("This command needs no server, so -s has no effect.");
    }
    let memory = cli.global.memory;
    if memory.in_memory && !cli.command.can_work_in_memory() {
        return Err(Exit::usage("--in-memory goes with run, exec, rerun and server"));
    }
    if memory.snapshot_interval_seconds.is_some() && !memory.in_memory {
        return Err(Exit::usage("--snapshot-interval-seconds needs --in-memory"));
    }
    weft_server::tune_allocator();
    let context = Context::new(cli.global, config);
    logging::start(&context, cli.command.default_log_level(), cli.command.server_log())?;
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        let outcome = cli.command.run(&context).await;
        let closed = context.close().await;
        match (outcome, closed) {
            // Failed jobs have been reported, but a database that could not be saved has not.
            (Err(error), Err(unclosed)) if error.is::<Exit>() => Err(unclosed),
            (outcome, closed) => outcome.and(closed),
        }
    });
    runtime.shutdown_background();
    outcome
}
