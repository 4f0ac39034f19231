//! Feeding open workflows: `weft feed`, `weft workflows open` and `close`.

use anyhow::{Result, bail};
use clap::Args;
use weft_client::Client;
use weft_model::{
    JobId, WorkflowId,
    feeding::{Fed, FedJob, Feed as Request},
    records::Workflow,
};
use weft_spec::Limits;

use super::exec::Commands;
use crate::{
    context::Context,
    output::counted,
    pipe::Pipe,
    selection::{WorkflowArg, find_workflow},
};

const JOBS_PER_REQUEST: usize = 5000;
/// Long commands go fewer at a time, to stay within the server's limits on a body and on memory.
const BYTES_PER_REQUEST: usize = 8 << 20;

#[derive(Args)]
pub struct Feed {
    /// The id or name of an open workflow
    workflow: String,
    #[command(flatten)]
    commands: Commands,
    /// Close the workflow after the last job
    #[arg(long)]
    close: bool,
}

impl Feed {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let (limits, id) = (Limits::default(), find_workflow(context, &self.workflow).await?);
        let client = context.client().await?;
        let (first, pipe) = self.commands.first_batch(context, &limits).await?;
        let mut job_ids = send(client, id, first).await?;
        if let Some(pipe) = pipe {
            job_ids.extend(pour(pipe, context, id, &self.commands, &limits).await?);
        }
        if self.close {
            close(client, id).await?;
        }
        let closed = if self.close { ", and closed it" } else { "" };
        let text = format!("Added {} to workflow {id}{closed}.", counted(job_ids.len() as u64, "job"));
        context.output.report(&Fed { job_ids }, text)
    }
}

pub async fn set_open(context: &Context, workflow: WorkflowArg, is_open: bool) -> Result<()> {
    context.output.refuse_csv()?;
    let id = workflow.id(context).await?;
    let (verb, text) = match is_open {
        true => (
            "open",
            format!("Workflow {id} is open: `{}` adds jobs.", context.command(format_args!("feed {id}"))),
        ),
        false => ("close", format!("Workflow {id} is closed, and ends with its last job.")),
    };
    let changed: Workflow = context.client().await?.post(format!("/workflows/{id}/{verb}"), &()).await?;
    context.output.report(&changed, text)
}

pub async fn close(client: &Client, id: WorkflowId) -> Result<(), weft_client::Error> {
    client.post::<Workflow>(format!("/workflows/{id}/close"), &()).await.map(drop)
}

/// Feeds the workflow until the pipe ends.
pub async fn pour(
    mut pipe: Pipe,
    context: &Context,
    id: WorkflowId,
    commands: &Commands,
    limits: &Limits,
) -> Result<Vec<JobId>> {
    let (client, mut job_ids) = (context.client().await?, Vec::new());
    while let Some(text) = pipe.next_text().await? {
        if text.contains('\0') {
            bail!("standard input holds a NUL character; give one command or value on each line");
        }
        job_ids.extend(send(client, id, commands.expand_piped(context, limits, &text, false)?).await?);
    }
    Ok(job_ids)
}

async fn send(client: &Client, id: WorkflowId, commands: Vec<String>) -> Result<Vec<JobId>> {
    let mut job_ids = Vec::new();
    let longest = commands.iter().map(String::len).max().unwrap_or(0);
    for chunk in commands.chunks((BYTES_PER_REQUEST / longest.max(1)).clamp(1, JOBS_PER_REQUEST)) {
        let request = Request { jobs: chunk.iter().cloned().map(FedJob::of).collect(), close: false };
        job_ids.extend(client.post::<Fed>(format!("/workflows/{id}/feed"), &request).await?.job_ids);
    }
    Ok(job_ids)
}
