//! An attempt that a back end runs, while the worker only follows it.

use std::{sync::Arc, time::Duration};

use weft_backends::{End, Event, Manner, Needs, Outcome, Record, Site, Tracker};
use weft_model::{
    attempts::{EndReason, Report},
    backends::{BackendKind, LOST_CODE, REFUSED_CODE},
    protocol::Assignment,
    units::human_duration,
};

use super::{Job, unstarted, verdict::is_success};
use crate::{
    session::Notice,
    stopping::{Measure, Stopper, warning_signal},
};

/// What a job with a timeout asks of its back end on top, so that the wrapper is the one to end it.
const SPARE_SECONDS: u64 = 60;
const KILLED_CODE: i32 = 137;

impl Job {
    /// Gives the job with its outputs as this host sees them. `None` if it is left to another worker.
    pub(super) async fn follow(self: Arc<Self>, stopper: &mut Stopper) -> Option<(Arc<Self>, Report)> {
        let (tracker, record) = match self.find_tracker().await {
            Ok(found) => found,
            Err(report) => return Some((self, *report)),
        };
        let (site, resources) = (&tracker.site, self.assignment.resources);
        let gpus = self.worker.gpus.lend(if site.kind.is_on_this_host() { resources.num_gpus } else { 0 });
        let job = self.for_backend(site, &gpus.devices);
        let mut following = match record {
            Some(record) => tracker.adopt(job, record),
            None => tracker.submit(job),
        };
        let outcome = loop {
            tokio::select! {
                biased;
                event = following.next_event() => match event? {
                    Event::Submitted(id) => {
                        let (name, backend) = (&self.assignment.name, &site.spec.name);
                        self.workflow.log.write("INFO", format_args!("job {name} is {id} on {backend}"));
                    }
                    Event::Started => _ = self.worker.notices.send(Notice::Started(self.assignment.attempt, crate::now())),
                    Event::Ended(outcome) => break outcome,
                },
                measure = stopper.next_measure() => match (measure, stopper.cause.as_ref().map(|stop| stop.reason)) {
                    (_, Some(EndReason::Interrupted | EndReason::Deadline)) => {
                        drop(following);
                        tracker.settle().await;
                        return None;
                    }
                    (Measure::Warn, _) => following.stop(Manner::Warn),
                    (Measure::Kill, _) => following.stop(Manner::Kill),
                },
            }
        };
        let mut report = self.report_of(outcome, stopper);
        let outputs = self.look_for_objects(site, &mut report).await;
        let assignment = Assignment { outputs, ..self.assignment.clone() };
        let (workflow, worker) = (self.workflow.clone(), self.worker.clone());
        Some((Arc::new(Self { assignment, launch: self.launch, portal_run: None, workflow, worker }), report))
    }

    async fn find_tracker(&self) -> Result<(Tracker, Option<Record>), Box<Report>> {
        let (attempt, sites) = (self.assignment.attempt, &self.worker.sites);
        let refused = |words| {
            Box::new(Report {
                return_code: REFUSED_CODE,
                ..unstarted(attempt, EndReason::StartFailed, Some(words))
            })
        };
        let Some(folder) = &self.assignment.adopt_from else {
            let name = self.assignment.backend.as_deref().unwrap_or_default();
            let tracker =
                sites.spec(name, &self.workflow).and_then(|spec| sites.tracker(&spec, &self.workflow));
            return tracker.map(|tracker| (tracker, None)).map_err(refused);
        };
        let cannot_follow = |problem: String| {
            let message = format!("it may still run, but this worker cannot follow it: {problem}");
            self.workflow.log.warn(format_args!("job {}: {message}", self.assignment.name));
            Box::new(Report {
                return_code: LOST_CODE,
                ..unstarted(attempt, EndReason::Exited, Some(message))
            })
        };
        let record = Record::read(folder, attempt).await.map_err(|error| cannot_follow(error.to_string()))?;
        let record = record.ok_or_else(|| Box::new(unstarted(attempt, EndReason::Interrupted, None)))?;
        Ok((sites.tracker(&record.spec, &self.workflow).map_err(cannot_follow)?, Some(record)))
    }

    fn for_backend(&self, site: &Site, gpus: &[String]) -> weft_backends::Job {
        let (job, config) = (&self.assignment, self.workflow.config());
        let is_plain_process = matches!(site.kind, BackendKind::Local | BackendKind::Apptainer);
        // Docker and Podman number a container's devices anew.
        let variables = self.variables(if is_plain_process { gpus } else { &[] });
        let env = variables.into_iter().filter_map(|(name, value)| {
            let value = match name.strip_prefix("WEFT_").or(name.strip_prefix("TORC_")) {
                // On another host the address leads to a stranger, who must not get the token in it.
                Some("API_URL") => value.filter(|_| is_plain_process),
                Some("OUTPUT_DIR" | "WORKFLOW_SUBMISSION_DIR") => site.job_view(&value?),
                _ => value,
            };
            Some((name, value?))
        });
        let spare = config.sigterm_lead_seconds.saturating_add(SPARE_SECONDS);
        let until_timeout = job.timeout_ms.map(|ms| ms.div_ceil(1000).saturating_add(spare));
        let resources = job.is_sized.then_some(job.resources);
        let seconds = resources.map(|resources| resources.runtime_seconds).max(until_timeout);
        weft_backends::Job {
            attempt: job.attempt,
            script: job.script(),
            env: env.collect(),
            needs: Needs { resources, seconds, is_limited: config.limit_resources },
            gpus: gpus.to_vec(),
            stdio: job.stdio.mode,
            output_dir: self.workflow.context.folders.output_dir.clone(),
            timeout: job.timeout_ms.map(Duration::from_millis),
            warning_signal: warning_signal(config).0,
            lead: Duration::from_secs(config.sigterm_lead_seconds),
        }
    }

    fn report_of(&self, outcome: Outcome, stopper: &Stopper) -> Report {
        let (config, mut message) = (self.workflow.config(), outcome.message);
        let stop = stopper.cause.as_ref().filter(|_| outcome.was_stopped).map(|stop| stop.reason);
        let (reason, return_code) = match (outcome.end, stop) {
            (End::Exited(code), _) => (stop.unwrap_or(EndReason::Exited), code),
            (End::Killed, Some(EndReason::Terminated)) => (EndReason::Terminated, config.timeout_exit_code),
            (End::Killed, _) => (EndReason::Canceled, KILLED_CODE),
            (End::TimedOut, _) => {
                let limit = human_duration(self.assignment.timeout_ms.unwrap_or(0) as _);
                message.get_or_insert(format!("timed out after {limit}"));
                (EndReason::TimedOut, config.timeout_exit_code)
            }
            (End::OutOfMemory, _) => (EndReason::OutOfMemory, config.oom_exit_code),
            (End::Refused, _) => (EndReason::StartFailed, REFUSED_CODE),
            (End::Lost, _) => (EndReason::Exited, LOST_CODE),
            (End::Unsent, _) => (stop.unwrap_or(EndReason::Interrupted), -1),
        };
        let mut report = Report { return_code, ..unstarted(self.assignment.attempt, reason, message) };
        if let Some((started_at, finished_at)) = outcome.times {
            let seconds = (finished_at - started_at) as f64 / 1000.0;
            (report.started_at, report.finished_at, report.cpu_seconds) =
                (started_at, finished_at, outcome.cpu_seconds);
            // Some hosts tell the time in whole seconds.
            report.usage.avg_cpu_percent =
                outcome.cpu_seconds.filter(|_| seconds >= 1.0).map(|cpu| 100.0 * cpu / seconds);
        }
        report
    }

    /// Checks the outputs that lie in buckets, and gives the others.
    async fn look_for_objects(&self, site: &Site, report: &mut Report) -> Vec<(i64, String)> {
        let mut files = Vec::new();
        for (id, path) in &self.assignment.outputs {
            if !is_success(report) {
                break;
            }
            let location = site.worker_view(path);
            match site.look_in_bucket(&location).await {
                None => files.push((*id, location)),
                Some(Ok(Some(time))) => report.outputs.push((*id, time)),
                Some(_) if report.reason != EndReason::Exited => {}
                Some(absence) => {
                    let cause = absence.err().map(|error| format!(" ({error})")).unwrap_or_default();
                    report.message =
                        Some(format!("exited with code 0, but its output {location} is missing{cause}"));
                    (report.reason, report.return_code, report.outputs) =
                        (EndReason::MissingOutput, 1, Vec::new());
                }
            }
        }
        files
    }
}
