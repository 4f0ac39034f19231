//! Doing what the server says.

use std::{sync::Arc, time::Duration};

use tokio_util::task::AbortOnDropHandle;
use weft_backends::Record;
use weft_model::{
    WorkflowId,
    attempts::{Attempt, EndReason, LogStream},
    protocol::{Assignment, FromWorker, StopReason, ToWorker},
    settings::StdioMode,
};

use super::{Notice, Running, Session};
use crate::{
    Error,
    job::{Job, unstarted},
    logs,
    portal::PortalRun,
    scripts::Action,
    slurm::{Allocation, Launch},
    stopping::{Stop, Stopper},
};

impl Session {
    pub(super) fn obey(&mut self, message: ToWorker) {
        match message {
            ToWorker::Welcome { worker_id, lease_ms } => {
                self.welcomed(worker_id, Duration::from_millis(lease_ms))
            }
            ToWorker::Refused { reason } => self.hurry(Err(Error::Refused(reason))),
            ToWorker::Serve(context) => self.serve(*context),
            ToWorker::Assign(assignments) => {
                for job in assignments {
                    if job.slots.is_some() { self.backlog.add(job) } else { self.start_job(job) }
                }
            }
            ToWorker::Recall => self.return_backlog(),
            ToWorker::Stop { attempts, reason } => {
                let stop = match reason {
                    StopReason::Cancel => Stop::kill(EndReason::Canceled),
                    StopReason::Superseded => Stop::kill(EndReason::Interrupted),
                    StopReason::Terminate => Stop::warn(EndReason::Terminated),
                };
                for (attempt, job) in attempts.iter().filter_map(|attempt| self.jobs.get_key_value(attempt)) {
                    // An interruption would leave a detached job running.
                    let must_die = reason == StopReason::Superseded && self.records.contains_key(attempt);
                    job.stop(&if must_die { Stop::kill(EndReason::Canceled) } else { stop.clone() });
                }
                self.stop_waiting(|attempt| attempts.contains(attempt), stop.reason);
            }
            ToWorker::Adopted(attempts) => {
                let adopted = attempts.iter().filter_map(|attempt| self.jobs.get(attempt));
                adopted.for_each(|job| job.stop(&Stop::kill(EndReason::Interrupted)));
            }
            ToWorker::Recorded(attempts) => {
                self.outbox.forget(&attempts);
                let records: Vec<_> =
                    attempts.iter().filter_map(|attempt| self.records.remove(attempt)).collect();
                records.into_iter().for_each(|path| _ = std::fs::remove_file(path));
            }
            ToWorker::RunAction { workflow_id, action_id, commands, token } => {
                self.queue_action(workflow_id, Action { id: action_id, commands, token });
            }
            ToWorker::ReadLog { request_id, attempt, mode, stream, offset, length } => {
                let path = self.log_path(attempt, mode, stream);
                let notices = self.worker.notices.clone();
                tokio::task::spawn_blocking(move || {
                    let read = |path: String| {
                        logs::read_chunk(path.as_ref(), offset, length)
                            .map_err(|error| format!("{path}: {error}"))
                    };
                    _ = notices
                        .send(Notice::Answer(FromWorker::Log { request_id, chunk: path.and_then(read) }));
                });
            }
            ToWorker::SendFiles { attempt, token, ticket } => {
                let portal_run =
                    self.jobs.get(&attempt).and_then(|job| PortalRun::of(&job.workflow, attempt, &token));
                portal_run
                    .into_iter()
                    .for_each(|portal_run| drop(tokio::spawn(portal_run.send_snapshot(ticket))));
            }
            ToWorker::Release { workflow_id, reason } => self.released(workflow_id, reason),
            ToWorker::Heartbeat => {}
        }
    }

    pub(super) fn start_job(&mut self, assignment: Assignment) {
        let attempt = assignment.attempt;
        if self.jobs.contains_key(&attempt) || self.outbox.holds(&attempt) {
            return;
        }
        // The assignment may have crossed the news that this worker is leaving.
        let Some(workflow) = self.workflows.get(&attempt.workflow_id).filter(|_| self.departure.is_none())
        else {
            return self.send(match assignment.adopt_from {
                Some(_) => FromWorker::Returned(vec![attempt]),
                None => FromWorker::Finished(vec![unstarted(attempt, EndReason::Interrupted, None)]),
            });
        };
        if assignment.is_detached() {
            self.records.insert(attempt, Record::path(&workflow.context.folders.output_dir, attempt));
        }
        let stopper = Stopper::new(workflow.config());
        let stops = stopper.sender.clone();
        let allocation = self.worker.allocation.as_ref().filter(|_| !assignment.is_detached());
        let launch =
            allocation.map_or(Launch::Direct, |slurm| slurm.plan_launch(&assignment, workflow.config()));
        let portal_run = PortalRun::of(workflow, attempt, &assignment.token).map(Box::new);
        let job =
            Job { assignment, launch, portal_run, workflow: workflow.clone(), worker: self.worker.clone() };
        let _task = AbortOnDropHandle::new(tokio::spawn(Arc::new(job).run(stopper)));
        self.jobs.insert(attempt, Running { workflow: workflow.clone(), stops, started_at: None, _task });
        if allocation.is_some_and(Allocation::is_out_of_steps) {
            self.retire();
        }
    }

    fn queue_action(&mut self, workflow_id: WorkflowId, action: Action) {
        match self.workflows.get(&workflow_id).filter(|_| !self.is_hurrying()) {
            Some(workflow) => {
                self.waiting_actions.push_back((workflow.clone(), action));
                self.start_actions();
            }
            None => self.skip_action(&action),
        }
    }

    pub(super) fn skip_action(&mut self, action: &Action) {
        self.send_or_keep(FromWorker::ActionInterrupted(action.id));
    }

    pub(super) fn start_actions(&mut self) {
        for (workflow, action) in std::mem::take(&mut self.waiting_actions) {
            let id = workflow.context.workflow_id;
            if self.actions.values().any(|running| running.workflow.context.workflow_id == id) {
                self.waiting_actions.push_back((workflow, action));
                continue;
            }
            let mut stopper = Stopper::new(workflow.config());
            let (action_id, stops) = (action.id, stopper.sender.clone());
            let (served, notices) = (workflow.clone(), self.worker.notices.clone());
            let _task = AbortOnDropHandle::new(tokio::spawn(async move {
                let error = action.run(&served, &mut stopper).await.err();
                let message = match stopper.was_interrupted() {
                    true => FromWorker::ActionInterrupted(action_id),
                    false => FromWorker::ActionDone { action_id, error },
                };
                _ = notices.send(Notice::ActionEnded(action_id, message));
            }));
            self.actions.insert(action_id, Running { workflow, stops, started_at: None, _task });
        }
    }

    fn log_path(&self, attempt: Attempt, mode: StdioMode, stream: LogStream) -> Result<String, String> {
        let served = self.workflows.get(&attempt.workflow_id).map(|workflow| &workflow.context.folders);
        let folders = served.or(self.profile.folders.as_ref()).ok_or("the worker has left this workflow")?;
        let path = attempt.log_path(mode, stream).ok_or("the job's stdio mode discards this stream")?;
        Ok(format!("{}/{path}", folders.output_dir))
    }
}
