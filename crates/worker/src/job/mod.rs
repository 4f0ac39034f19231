//! One attempt at a job, from its assignment to its report.

mod allocation;
mod command;
mod detached;
mod files;
mod verdict;

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use tokio::{sync::mpsc::UnboundedSender, time::Instant};
use weft_model::{
    attempts::{EndReason, Report},
    failure_rules::FailureRule,
    protocol::{Assignment, SampleSubject},
    settings::{ExecutionMode, Granularity},
    units::human_duration,
};

pub use self::verdict::{is_failure, unstarted};
use crate::{
    gpus::GpuPool,
    helper::{End, Event, Helper, Process},
    monitor::{MemoryLimit, Monitor, Source, Tally},
    portal::PortalRun,
    scripts::run_script,
    session::Notice,
    sites::Sites,
    slurm::{Allocation, Launch},
    stopping::{Measure, Stop, Stopper, at},
    workflow::{WaitForRoom, Workflow, export},
};

/// How often a job that waits for room for its logs tries again.
const ROOM_CHECK: Duration = Duration::from_secs(1);
/// The same for a step that Slurm's controller has not started.
const CONTROLLER_CHECK: Duration = Duration::from_secs(5);

/// What all of a worker's jobs share.
pub struct WorkerContext {
    pub helper: Helper,
    pub gpus: GpuPool,
    pub monitor: Arc<Monitor>,
    /// Apart from `monitor`, so that a slow Slurm delays no memory limit.
    pub step_monitor: Arc<Monitor>,
    pub allocation: Option<Allocation>,
    pub sites: Sites,
    pub notices: UnboundedSender<Notice>,
}

pub struct Job {
    pub assignment: Assignment,
    pub launch: Launch,
    /// For a portal job.
    pub portal_run: Option<Box<PortalRun>>,
    pub workflow: Arc<Workflow>,
    pub worker: Arc<WorkerContext>,
}

impl Job {
    pub async fn run(self: Arc<Self>, mut stopper: Stopper) {
        // Both are boxed, so that other jobs' tasks do not grow by their size.
        let report = match &self.portal_run {
            Some(portal_run) => Box::pin(self.attempt_with_files(portal_run, &mut stopper)).await,
            None if self.assignment.is_detached() => {
                return match Box::pin(self.clone().follow(&mut stopper)).await {
                    Some((job, report)) => job.conclude(report, stopper).await,
                    None => _ = self.worker.notices.send(Notice::Left(self.assignment.attempt)),
                };
            }
            None => self.attempt(&mut stopper).await,
        };
        self.conclude(report, stopper).await;
    }

    async fn conclude(self: Arc<Self>, mut report: Report, mut stopper: Stopper) {
        if self.has_files_to_settle(&report) {
            let job = self.clone();
            let settled = tokio::task::spawn_blocking(move || job.settle_files(report)).await;
            // It fails only when the runtime shuts down.
            let Ok(settled) = settled else { return };
            report = settled;
        }
        if !verdict::is_success(&report) {
            self.workflow.log.write("WARN", self.describe(&report));
        }
        if is_failure(&report) {
            self.recover(&mut report, &mut stopper).await;
        }
        _ = self.worker.notices.send(Notice::Finished(report));
    }

    async fn attempt_with_files(&self, portal_run: &PortalRun, stopper: &mut Stopper) -> Report {
        if let Err(report) = portal_run.begin(stopper).await {
            return *report;
        }
        let mut report = self.attempt(stopper).await;
        portal_run.judge(&mut report).await;
        portal_run.end(&mut report, stopper).await;
        report
    }

    async fn attempt(&self, stopper: &mut Stopper) -> Report {
        let attempt = self.assignment.attempt;
        if self.workflow.config().mode == ExecutionMode::Slurm && self.worker.allocation.is_none() {
            let message = "its execution mode is slurm, but the worker is in no allocation; use `weft submit`, or the mode auto";
            return unstarted(attempt, EndReason::StartFailed, Some(message.to_owned()));
        }
        // Slurm picks a step's GPUs.
        let num_gpus = if self.launch == Launch::Direct { self.assignment.resources.num_gpus } else { 0 };
        let gpus = self.worker.gpus.lend(num_gpus);
        let (mut waiting, mut refusals) = (None, 0);
        loop {
            let process = self.worker.helper.start(self.command(&gpus.devices));
            let (end, tally) = self.supervise(process, stopper, &mut waiting).await;
            let pause = match end {
                End::Exited(mut exit) => {
                    let mut outcome = ControlFlow::Continue(());
                    match &self.worker.allocation {
                        Some(allocation) => {
                            outcome =
                                self.detect_kill_by_slurm(allocation, &mut exit, stopper, &mut refusals).await
                        }
                        // The order to stop came too late to matter.
                        None if exit.was_unprompted => stopper.reset(),
                        None => {}
                    }
                    if outcome.is_continue() {
                        return self.judge(exit, tally, stopper);
                    }
                    let name = &self.assignment.name;
                    self.workflow
                        .log
                        .warn(format_args!("job {name} waits for Slurm's controller to start its step"));
                    CONTROLLER_CHECK
                }
                End::NotStarted(reason) => return unstarted(attempt, EndReason::StartFailed, Some(reason)),
                End::Lost => {
                    let message = "the worker's process that started it was killed".to_owned();
                    return unstarted(attempt, EndReason::WorkerLost, Some(message));
                }
                End::NoRoom => {
                    waiting.get_or_insert_with(|| self.workflow.wait_for_room());
                    ROOM_CHECK
                }
            };
            _ = tokio::time::timeout(pause, stopper.next_measure()).await;
            if let Some(stop) = &stopper.cause {
                let is_leaving = stop.reason == EndReason::Deadline;
                return unstarted(
                    attempt,
                    if is_leaving { EndReason::Interrupted } else { stop.reason },
                    None,
                );
            }
        }
    }

    async fn supervise(
        &self,
        mut process: Process,
        stopper: &mut Stopper,
        waiting: &mut Option<WaitForRoom<'_>>,
    ) -> (End, Tally) {
        let subject = SampleSubject::Job(self.assignment.attempt);
        let timeout = self.assignment.timeout_ms;
        let mut timeout_at = timeout.and_then(|ms| Instant::now().checked_add(Duration::from_millis(ms)));
        let end = loop {
            tokio::select! {
                biased;
                event = process.next_event() => match event {
                    Event::Running { pid, started_at } => {
                        *waiting = None;
                        _ = self.worker.notices.send(Notice::Started(self.assignment.attempt, started_at));
                        self.watch(pid, stopper);
                    }
                    Event::Ended(end) => break end,
                },
                measure = stopper.next_measure() => match measure {
                    Measure::Warn => self.warn(&process).await,
                    Measure::Kill => process.kill(),
                },
                () = at(timeout_at) => {
                    timeout_at = None;
                    let limit = human_duration(timeout.unwrap_or(0) as _);
                    let stop = Stop::warn(EndReason::TimedOut).saying(format!("timed out after {limit}"));
                    _ = stopper.sender.send(stop);
                }
            }
        };
        (end, self.monitor().finish(&subject))
    }

    /// Whether its work is done in steps, so that its local processes say nothing of what it uses.
    fn is_measured_by_slurm(&self) -> bool {
        self.launch != Launch::Direct || self.assignment.nodes.len() > 1
    }

    fn monitor(&self) -> &Monitor {
        if self.is_measured_by_slurm() { &self.worker.step_monitor } else { &self.worker.monitor }
    }

    fn watch(&self, root: i32, stopper: &Stopper) {
        let (job, config) = (&self.assignment, &self.workflow.context.settings.resource_monitor_config);
        let source = match self.is_measured_by_slurm() {
            _ if !config.jobs.enabled => return,
            // The summary of steps comes from sacct.
            true if config.jobs.granularity == Granularity::Summary => return,
            true => Source::Steps { name: job.attempt.step_name(), are_growing: job.nodes.len() > 1 },
            false => {
                let bytes = job.resources.memory_bytes;
                // A container has a limit of its own, which does not count the program that runs it.
                let is_contained =
                    self.portal_run.as_ref().is_some_and(|portal_run| portal_run.is_contained());
                let is_limited =
                    job.is_sized && self.workflow.config().limit_resources && bytes > 0 && !is_contained;
                Source::Tree {
                    root,
                    limit: is_limited.then(|| MemoryLimit { bytes, stops: stopper.sender.clone() }),
                }
            }
        };
        let subject = SampleSubject::Job(job.attempt);
        self.monitor().watch(subject, source, config.sample_interval_seconds, config.jobs.granularity);
    }

    /// Runs the recovery script of the rule that will retry this attempt, if there is one.
    async fn recover(&self, report: &mut Report, stopper: &mut Stopper) {
        let rule = FailureRule::matching(&self.assignment.failure_rules, report.return_code);
        let rule = rule.filter(|rule| rule.allows_retry(self.assignment.failures + 1));
        let Some(script) = rule.and_then(|rule| rule.recovery_script.as_ref()) else { return };
        let (log, name) = (&self.workflow.log, &self.assignment.name);
        log.info(format_args!("job {name}: running its recovery script"));
        let mut env = Vec::new();
        self.export(&mut env);
        export(&mut env, "RETURN_CODE", report.return_code);
        stopper.reset();
        let folder = &self.workflow.context.folders.work_dir;
        if let Err(problem) = run_script(&self.workflow, script, folder, env, stopper).await {
            log.warn(format_args!("job {name}: its recovery script {problem}; see {}", log.path.display()));
        }
        // A retry would start unprepared, and could use up the last try.
        if stopper.was_interrupted() {
            report.reason = EndReason::Interrupted;
            report.message = Some("its recovery script was interrupted".to_owned());
        }
    }

    fn describe(&self, report: &Report) -> String {
        let (name, step) = (&self.assignment.name, report.attempt.step_name());
        let detail = report.message.as_ref().or(report.last_error_line.as_ref());
        let detail = detail.map(|detail| format!(": {detail}")).unwrap_or_default();
        format!("job {name} ({step}) ended with code {}{detail}", report.return_code)
    }
}
