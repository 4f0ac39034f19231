//! What `weft run` says at its end: how it went, what failed and why, and what to do next.

use anyhow::Result;
use console::{Style, style};
use indicatif::HumanCount;
use tokio::time::{Duration, Instant, sleep};
use weft_client::{Client, Route, Window};
use weft_model::{
    JobStatus, WorkflowId,
    control::{Why, WhyCause},
    protocol::{ReleaseReason, WorkerProfile},
    records::{Job, WorkflowState},
    units::{human_bytes, human_duration},
    views::{JobDetail, WorkflowSummary},
};
use weft_worker::Ending;

use crate::{
    commands::{
        failures::{self, from_here},
        status::describe_counts,
    },
    connection::Purpose,
    context::Context,
    output::{counted, printable},
};

const SETTLING_TIMEOUT: Duration = Duration::from_millis(500);
const MOST_STUCK: u64 = 3;
/// The statuses of jobs that can be what holds a workflow up, most telling first.
const STUCK: [JobStatus; 3] = [JobStatus::Ready, JobStatus::Uninitialized, JobStatus::Blocked];

pub struct Summary {
    pub text: String,
    pub is_success: bool,
}

impl Summary {
    pub async fn gather(
        context: &Context,
        id: WorkflowId,
        ending: Ending,
        worker: &WorkerProfile,
    ) -> Result<Self> {
        if ending == Ending::Released(ReleaseReason::Deleted) {
            return Ok(Self { text: format!("Workflow {id} was deleted."), is_success: false });
        }
        let client = context.client().await?;
        let workflow = settled(client, id, ending).await?;
        let is_success = workflow.state == WorkflowState::Completed;
        let failures = failures::by_cause(client, &workflow).await?;
        let mut paragraphs = vec![vec![headline(&workflow, ending)], failures];
        if matches!(ending, Ending::Released(_)) && !workflow.counts.is_complete() {
            paragraphs.push(stuck_jobs(client, &workflow, worker).await?);
        }
        paragraphs.push(next_steps(context, &workflow, worker).await?);
        let paragraphs = paragraphs.iter().filter(|lines| !lines.is_empty()).map(|lines| lines.join("\n"));
        Ok(Self { text: paragraphs.collect::<Vec<_>>().join("\n\n"), is_success })
    }
}

/// A worker that leaves by itself may be gone before the server has taken its jobs back.
async fn settled(client: &Client, id: WorkflowId, ending: Ending) -> Result<WorkflowSummary> {
    let deadline = Instant::now() + SETTLING_TIMEOUT;
    loop {
        let workflow: WorkflowSummary = client.get(format!("/workflows/{id}/summary")).await?;
        let is_settled =
            matches!(ending, Ending::Released(_)) || workflow.counts.count_where(JobStatus::is_active) == 0;
        if is_settled || Instant::now() > deadline {
            return Ok(workflow);
        }
        sleep(SETTLING_TIMEOUT / 20).await;
    }
}

fn headline(workflow: &WorkflowSummary, ending: Ending) -> String {
    let took = workflow.elapsed_ms.map(|millis| human_duration(millis.max(0) as u64));
    let timed = |verdict: &str, word| {
        took.as_ref().map_or(verdict.to_owned(), |took| format!("{verdict} {word} {took}"))
    };
    let verdict = match (workflow.state, ending) {
        (WorkflowState::Completed, _) => style(timed("succeeded", "in")).green(),
        (WorkflowState::Failed, _) => style(timed("failed", "after")).red(),
        (WorkflowState::Canceled, _) => style("was canceled".to_owned()).red(),
        (_, Ending::Interrupted) => style("was interrupted".to_owned()).yellow(),
        (_, Ending::Deadline) => style("ran out of time".to_owned()).yellow(),
        _ => style("cannot go on here".to_owned()).red(),
    };
    let counts = describe_counts(&workflow.counts, Style::new());
    format!("Workflow {} ({}) {}: {counts}.", workflow.id, printable(&workflow.name), verdict.bold())
}

async fn stuck_jobs(
    client: &Client,
    workflow: &WorkflowSummary,
    worker: &WorkerProfile,
) -> Result<Vec<String>> {
    let Some(status) = STUCK.into_iter().find(|&status| workflow.counts[status] > 0) else {
        return Ok(Vec::new());
    };
    let route = Route::new("/jobs").with("workflow_id", workflow.id).with("status", status);
    let jobs: Vec<Job> = client.list(route, Window::first(MOST_STUCK)).await?;
    let mut lines = Vec::new();
    for job in &jobs {
        let why: Why = client.get(format!("/jobs/{}/why", job.id)).await?;
        let reason = match why.cause {
            // The server no longer counts the worker that has just left.
            WhyCause::NoWorker => misfit(client, job, worker).await?,
            _ => why.message,
        };
        lines.push(format!("  {} (job {}) cannot run", style(printable(&job.name)).bold(), job.id));
        lines.push(format!("    {}", printable(&reason)));
    }
    lines.extend(and_more(workflow.counts[status], jobs.len()));
    Ok(lines)
}

/// Why this worker did not take a job that is ready.
async fn misfit(client: &Client, job: &Job, worker: &WorkerProfile) -> Result<String> {
    let labels: Vec<_> = weft_model::backends::worker_labels(&job.labels).cloned().collect();
    if labels.is_empty() && !worker.labels.is_empty() {
        return Ok("It has no labels, so it needs a run without --label.".to_owned());
    }
    if labels.iter().any(|label| !worker.labels.contains(label)) {
        return Ok(format!("It needs a run with --label {}.", labels.join(",")));
    }
    let needs = client.get::<JobDetail>(format!("/jobs/{}/detail", job.id)).await?.resources;
    let short = |needed, offered, flag| {
        format!(
            "It needs {needed}, and this run has {offered}. Raise {flag}, or pass -j N to ignore what jobs need."
        )
    };
    let node = worker.nodes.first().filter(|_| worker.max_parallel_jobs.is_none());
    Ok(match node {
        Some(node) if needs.num_cpus > node.num_cpus => {
            short(counted(needs.num_cpus.into(), "CPU"), node.num_cpus.to_string(), "--num-cpus")
        }
        Some(node) if needs.num_gpus > node.num_gpus => {
            short(counted(needs.num_gpus.into(), "GPU"), node.num_gpus.to_string(), "--num-gpus")
        }
        Some(node) if needs.memory_bytes > node.memory_bytes => short(
            format!("{} of memory", human_bytes(needs.memory_bytes)),
            human_bytes(node.memory_bytes),
            "--memory-gb",
        ),
        Some(_) if needs.num_nodes as usize > worker.nodes.len() => {
            format!("It needs {} nodes. Submit it to Slurm.", needs.num_nodes)
        }
        _ if worker.deadline.is_some() => {
            let runtime = human_duration(needs.runtime_seconds.saturating_mul(1000));
            format!("Too little of the time limit is left to start it; it has a runtime of {runtime}.")
        }
        _ => "It became ready as this run ended.".to_owned(),
    })
}

async fn next_steps(
    context: &Context,
    workflow: &WorkflowSummary,
    worker: &WorkerProfile,
) -> Result<Vec<String>> {
    let (id, counts) = (workflow.id, &workflow.counts);
    let command = |arguments: String| style(context.command(arguments)).cyan().to_string();
    let mut steps = Vec::new();
    if counts[JobStatus::PendingFailed] > 0 {
        for (label, verb) in [("Retry them", "retry"), ("Or give up", "fail")] {
            steps.push((label, command(format!("jobs {verb} -w {id} --status pending_failed"))));
        }
    }
    if counts.count_where(|status| status == JobStatus::Ready || status.is_active()) > 0 {
        steps.push(("Go on", command(format!("run {id}"))));
    }
    if counts.count_where(|status| status.is_unsuccessful() || status == JobStatus::Uninitialized) > 0 {
        steps.push(("Try again", command(format!("rerun {id}"))));
    }
    steps.extend(
        worker
            .folders
            .iter()
            .map(|folders| ("Logs", from_here(&format!("{}/job_stdio", folders.output_dir)))),
    );
    let is_ending = context.connect(Purpose::Existing).await?.has_started_server();
    steps.push(("Dashboard", command(if is_ending { "server" } else { "server link" }.to_owned())));
    let width = steps.iter().map(|(label, _)| label.len() + 1).max().unwrap_or(0);
    Ok(steps.into_iter().map(|(label, step)| format!("{:width$} {step}", format!("{label}:"))).collect())
}

fn and_more(total: u64, shown: usize) -> Option<String> {
    let others = total.saturating_sub(shown as u64);
    (others > 0).then(|| format!("  and {} more", HumanCount(others)))
}
