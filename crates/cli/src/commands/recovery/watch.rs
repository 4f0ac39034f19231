//! `weft watch`: stay with a workflow until it ends, and keep it going if asked to.

use std::{
    fmt::Display,
    fs::{self, File},
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use serde_json::json;
use weft_client::Error;
use weft_model::{
    JobStatus, WorkflowId,
    hpc::{PlanOptions, Regenerate, Regenerated},
    recovery::{Recover, Recovery, WatchState},
};
use weft_slurm::watch::{AutoSchedule, Next, Policy, Watcher};

use super::{MOST_SHOWN, RecoveryFlags, first_look, preview, raised_timeouts, summary};
use crate::{
    commands::planning::submitted,
    connection,
    context::Context,
    exit::Exit,
    output::{counted, note, printable},
    selection::WorkflowArg,
};

/// How long the server may be out of reach, as during a restart.
const TIMEOUT: Duration = Duration::from_secs(20 * 60);

#[derive(Args)]
pub struct Watch {
    #[command(flatten)]
    workflow: WorkflowArg,
    /// Seconds between two looks
    #[arg(short, long, value_name = "SECONDS", default_value = "60", value_parser = interval)]
    poll_interval: Duration,
    /// When jobs have failed, do what `weft recover` does
    #[arg(short, long)]
    recover: bool,
    /// Recover at most this many times
    #[arg(short, long, value_name = "N", default_value_t = 3, requires = "recover")]
    max_retries: u32,
    #[command(flatten)]
    cure: RecoveryFlags,
    /// Plan and ask for allocations when ready jobs have none
    #[arg(long)]
    auto_schedule: bool,
    /// Beside live allocations, ask for more once this many retried or spawned jobs are ready
    #[arg(long, value_name = "N", default_value_t = 5, requires = "auto_schedule")]
    auto_schedule_threshold: u64,
    /// But no sooner than this after the last time
    #[arg(long, value_name = "SECONDS", default_value_t = 1800, requires = "auto_schedule")]
    auto_schedule_cooldown: u64,
    /// And after this long, even for one such job
    #[arg(long, value_name = "SECONDS", default_value_t = 7200, requires = "auto_schedule")]
    auto_schedule_stranded_timeout: u64,
    /// Keep waiting while the workflow has no allocation and no worker
    #[arg(long)]
    persistent: bool,
    /// Where the log of the watch goes [default: weft_output]
    #[arg(short, long, value_name = "DIR")]
    output_dir: Option<PathBuf>,
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0.1 to 86400")
}

/// Tells the terminal, and a file for those who come back later.
struct Journal {
    file: File,
    last_line: String,
}

impl Journal {
    fn tell(&mut self, text: impl Display) {
        let text = printable(&text.to_string()).into_owned();
        if text != self.last_line {
            let line = format!("{} {text}", jiff::ZonedDateTime::now().strftime("%F %T"));
            note!("{line}");
            // A full disk is no reason to stop watching.
            let _ = writeln!(self.file, "{line}");
            self.last_line = text;
        }
    }
}

impl Watch {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let request = self.cure.request(context).await?;
        self.refuse_idle_flags(&request)?;
        let mut own = context.unconnected();
        let outcome = self.follow(&mut own, &request).await;
        own.close().await?;
        outcome
    }

    async fn follow(&self, context: &mut Context, request: &Recover) -> Result<()> {
        let workflow = if self.recover || self.auto_schedule {
            // A mistake in the flags should show now, and not when the first job fails in the night.
            let (workflow, _, purpose) = first_look(context, &self.workflow, request).await?;
            context.connect(purpose).await?;
            workflow
        } else {
            self.workflow.id(context).await?
        };
        let mut state = look(context, workflow).await?;
        let mut journal = self.open_journal(context, workflow)?;
        let (mut watcher, start) = (Watcher::new(self.policy()), Instant::now());
        let recover = async |context: &Context, journal: &mut Journal| {
            self.recover(context, workflow, request, journal).await
        };
        let problem = loop {
            journal.tell(describe(&state));
            match watcher.next(&state, start.elapsed()) {
                Next::Wait => tokio::time::sleep(self.poll_interval).await,
                Next::Recover => {
                    match self.patiently(context, &mut journal, Error::is_server_away, &recover).await {
                        Ok(Some(Recovery { next_command: Some(_), .. })) if !self.persistent => {
                            break Some(format!(
                                "workflow {workflow} is not on Slurm, so nothing starts its new run"
                            ));
                        }
                        Ok(Some(_)) => {}
                        Ok(None) => watcher.found_no_cure(&state),
                        Err(error) => break Some(format!("the recovery failed: {error:#}")),
                    }
                }
                Next::Schedule => match schedule(context, workflow, request).await {
                    Ok(jobs) => journal.tell(format_args!("Ready jobs need nodes. {}", submitted(&jobs))),
                    Err(error) => journal.tell(format_args!("Cannot get allocations: {error:#}")),
                },
                Next::Finish => break None,
                Next::Stalled => break Some(why_stalled(context, workflow, &state)),
                Next::Fruitless => {
                    break Some("allocations were asked for again and again, and no job finished".into());
                }
            }
            state = self
                .patiently(context, &mut journal, may_pass, async |context, _| look(context, workflow).await)
                .await?;
        };
        if let Some(problem) = problem {
            let _ = writeln!(journal.file, "{problem}");
            bail!(problem);
        }
        conclude(context, workflow, &state, watcher.recoveries())
    }

    fn refuse_idle_flags(&self, request: &Recover) -> Result<()> {
        let (profile, partition, walltime) =
            (request.profile.clone(), request.partition.clone(), request.walltime.clone());
        let names_site = self.cure.site.profile.is_some() || partition.is_some() || walltime.is_some();
        if !self.recover && *request != (Recover { profile, partition, walltime, ..Recover::default() }) {
            return Err(Exit::usage("multipliers, --retry-unknown and --recovery-hook need --recover"));
        }
        if names_site && !self.recover && !self.auto_schedule {
            return Err(Exit::usage(
                "--profile, --partition and --walltime need --recover or --auto-schedule",
            ));
        }
        Ok(())
    }

    fn policy(&self) -> Policy {
        Policy {
            poll_interval: self.poll_interval,
            max_recoveries: if self.recover { self.max_retries } else { 0 },
            auto_schedule: self.auto_schedule.then_some(AutoSchedule {
                threshold: self.auto_schedule_threshold,
                cooldown: Duration::from_secs(self.auto_schedule_cooldown),
                stranded_timeout: Duration::from_secs(self.auto_schedule_stranded_timeout),
            }),
            persistent: self.persistent,
        }
    }

    fn open_journal(&self, context: &Context, workflow: WorkflowId) -> Result<Journal> {
        let folder = context.output_dir(self.output_dir.clone());
        let path = folder.join(format!("watch_{}_wf{workflow}.log", weft_server::discovery::hostname()));
        let file =
            fs::create_dir_all(&folder).and_then(|()| File::options().create(true).append(true).open(&path));
        Ok(Journal {
            file: file.with_context(|| format!("cannot write {}", path.display()))?,
            last_line: String::new(),
        })
    }

    /// Waits out a server that is away, as one that moves between allocations is.
    async fn patiently<T>(
        &self,
        context: &mut Context,
        journal: &mut Journal,
        is_passing: fn(&Error) -> bool,
        step: impl AsyncFn(&Context, &mut Journal) -> Result<T>,
    ) -> Result<T> {
        let start = Instant::now();
        loop {
            let error = match step(context, journal).await {
                Ok(outcome) => return Ok(outcome),
                Err(error) => error,
            };
            if !error.downcast_ref().is_some_and(is_passing) || start.elapsed() > TIMEOUT {
                return Err(error);
            }
            journal.tell("The server does not answer; trying again");
            tokio::time::sleep(self.poll_interval).await;
            // A server that has been started again may listen on another port.
            if connection::find(context)?.is_some() {
                let fresh = context.unconnected();
                std::mem::replace(context, fresh).close().await?;
            }
        }
    }

    /// Gives nothing if no job could be retried.
    async fn recover(
        &self,
        context: &Context,
        workflow: WorkflowId,
        request: &Recover,
        journal: &mut Journal,
    ) -> Result<Option<Recovery>> {
        let preview = preview(context, workflow, request).await?;
        for diagnosis in preview.diagnoses.iter().take(MOST_SHOWN) {
            journal.tell(format_args!(
                "{}: {}: {}",
                diagnosis.job_name,
                diagnosis.cause.label(),
                diagnosis.explanation
            ));
        }
        if let Some(obstacle) = preview.obstacle {
            journal.tell(format_args!("Cannot recover: {obstacle}"));
            return Ok(None);
        }
        let recovery = self.cure.apply(context, workflow, request).await?;
        for change in &recovery.corrections {
            let (set, figure) = (&change.requirements_name, change.figure.label());
            journal.tell(format_args!("{figure} of {set} goes from {} to {}", change.old, change.new));
        }
        raised_timeouts(&recovery, request).into_iter().for_each(|line| journal.tell(line));
        recovery.plan.iter().flat_map(|plan| &plan.warnings).for_each(|warning| journal.tell(warning));
        journal.tell(summary(context, &recovery));
        Ok(Some(recovery))
    }
}

/// A look changes nothing, so it is tried again after any failure of the server's.
fn may_pass(error: &Error) -> bool {
    error.is_server_away() || error.status().is_some_and(|code| code >= 500)
}

async fn look(context: &Context, workflow: WorkflowId) -> Result<WatchState> {
    Ok(context.client().await?.post(format!("/workflows/{workflow}/watch"), &json!({})).await?)
}

async fn schedule(context: &Context, workflow: WorkflowId, site: &Recover) -> Result<Vec<String>> {
    let options = PlanOptions {
        partition: site.partition.clone(),
        walltime: site.walltime.clone(),
        ..Default::default()
    };
    let request = Regenerate { profile: site.profile.clone(), options, submit: true, ..Default::default() };
    let reply: Regenerated =
        context.client().await?.post(format!("/workflows/{workflow}/regenerate"), &request).await?;
    Ok(reply.submitted_slurm_jobs)
}

fn job_counts(state: &WatchState) -> String {
    let counts = state.jobs_by_status.iter().filter(|(_, count)| *count > 0);
    counts.map(|(status, count)| format!("{count} {status}")).collect::<Vec<_>>().join(", ")
}

fn describe(state: &WatchState) -> String {
    let (allocations, workers) =
        (counted(state.live_allocations, "allocation"), counted(state.live_workers, "worker"));
    let problem = state.problem.as_ref().map(|problem| format!("; {problem}")).unwrap_or_default();
    format!("Run {}: {}; {allocations}, {workers}{problem}", state.run_id, job_counts(state))
}

fn why_stalled(context: &Context, workflow: WorkflowId, state: &WatchState) -> String {
    let program = context.program;
    if let Some(problem) = &state.problem {
        return format!("workflow {workflow} cannot go on: {problem}");
    }
    if state.jobs_by_status[JobStatus::Ready] == 0 && !state.jobs_by_status.is_uninitialized() {
        return format!(
            "no job of workflow {workflow} can start; `{program} why JOB` says what each waits for"
        );
    }
    format!(
        "workflow {workflow} has no allocation and no worker; start it with `{program} submit {workflow}` \
         or `{program} run {workflow}`, or watch with --auto-schedule or --persistent"
    )
}

fn conclude(context: &Context, workflow: WorkflowId, state: &WatchState, recoveries: u32) -> Result<()> {
    let is_success = !state.is_canceled && state.jobs_by_status.count_where(JobStatus::is_unsuccessful) == 0;
    let status = match (is_success, state.is_canceled) {
        (true, _) => "completed",
        (_, true) => "canceled",
        _ => "failed",
    };
    let report = json!({
        "workflow_id": workflow,
        "status": status,
        "run_id": state.run_id,
        "recoveries": recoveries,
        "jobs_by_status": state.jobs_by_status,
    });
    context.output.report(&report, format_args!("Workflow {workflow} {status}: {}.", job_counts(state)))?;
    if is_success { Ok(()) } else { Err(Exit::Failed.into()) }
}
