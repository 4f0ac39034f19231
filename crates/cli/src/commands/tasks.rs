//! `weft tasks`: work that the server goes on with after `--async`.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::Subcommand;
use tokio::time::{sleep, timeout};
use weft_client::Client;
use weft_model::records::{Task, TaskStatus};

use crate::{context::Context, exit::Exit, output::printable};

const PAUSE: Duration = Duration::from_millis(100);

#[derive(Subcommand)]
pub enum Command {
    /// Wait until a task has ended; exit 1 unless it succeeded
    Wait {
        id: i64,
        /// Give up after this long
        #[arg(long, value_name = "SECONDS")]
        timeout: Option<u64>,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let Self::Wait { id, timeout: seconds } = self;
        let longest_wait = seconds.map_or(Duration::MAX, Duration::from_secs);
        let Ok(task) = timeout(longest_wait, ended(context.client().await?, id)).await else {
            bail!("task {id} is still running; wait again, or give a longer --timeout");
        };
        let task = task?;
        let verdict = task
            .error
            .as_ref()
            .map_or("succeeded".to_owned(), |error| format!("failed: {}", printable(error)));
        context.output.report(&task, format_args!("Task {id} {verdict}"))?;
        if task.status == TaskStatus::Succeeded { Ok(()) } else { Err(Exit::Failed.into()) }
    }
}

pub async fn ended(client: &Client, id: i64) -> Result<Task> {
    loop {
        let task: Task = client.get(format!("/tasks/{id}")).await?;
        if task.status != TaskStatus::Running {
            return Ok(task);
        }
        sleep(PAUSE).await;
    }
}
