//! How a worker leaves: when it is released, when its time is up, and when it is told to.

use std::time::Duration;

use tokio::time::Instant;
use weft_model::{
    WorkflowId,
    attempts::EndReason,
    protocol::{FromWorker, ReleaseReason},
};

use super::Session;
use crate::{Ending, Error, stopping::Stop, workflow::Workflow};

/// How long a worker with nothing left to run waits for the server's last words.
const LAST_WORDS: Duration = Duration::from_secs(10);
const LAST_WORDS_IN_A_HURRY: Duration = Duration::from_secs(2);

pub struct Departure {
    outcome: Result<Ending, Error>,
    is_released: bool,
    /// Its jobs have had their warning.
    is_stopping: bool,
    /// Everything has been killed, and no action is started any more.
    is_hurried: bool,
    idle_since: Option<Instant>,
}

impl Departure {
    fn new(outcome: Result<Ending, Error>) -> Self {
        Self { outcome, is_released: false, is_stopping: false, is_hurried: false, idle_since: None }
    }

    fn end_of_waiting(&self) -> Option<Instant> {
        Some(self.idle_since? + if self.is_hurried { LAST_WORDS_IN_A_HURRY } else { LAST_WORDS })
    }
}

impl Session {
    /// Takes no more jobs. The outcome counts only if the worker was not leaving already.
    fn depart(&mut self, outcome: Result<Ending, Error>) -> &mut Departure {
        if self.departure.is_none() {
            self.send(FromWorker::Draining);
        }
        self.departure.get_or_insert(Departure::new(outcome))
    }

    /// Lets the running jobs finish, and leaves the rest to another allocation.
    pub(super) fn retire(&mut self) {
        if self.departure.is_none() {
            self.info("taking no more jobs: the allocation can start no more steps");
            self.depart(Ok(Ending::Released(ReleaseReason::Drained)));
        }
    }

    /// Gives the running jobs their warning.
    pub(super) fn drain(&mut self, ending: Ending) {
        if std::mem::replace(&mut self.depart(Ok(ending)).is_stopping, true) {
            return;
        }
        self.outbox.write_journal();
        let reason = if ending == Ending::Deadline { EndReason::Deadline } else { EndReason::Interrupted };
        self.info(&format!(
            "leaving: {ending}; jobs to stop: {}",
            self.jobs.keys().filter(|attempt| !self.records.contains_key(attempt)).count()
        ));
        self.stop_everything(&Stop::warn(reason).saying(format!("stopped because {ending}")));
    }

    /// Kills everything.
    pub(super) fn hurry(&mut self, outcome: Result<Ending, Error>) {
        let departure = self.depart(outcome);
        (departure.is_stopping, departure.is_hurried) = (true, true);
        self.stop_everything(&Stop::kill(EndReason::Interrupted));
    }

    pub(super) fn is_hurrying(&self) -> bool {
        self.departure.as_ref().is_some_and(|departure| departure.is_hurried)
    }

    fn stop_everything(&mut self, stop: &Stop) {
        self.jobs.values().chain(self.actions.values()).for_each(|running| running.stop(stop));
        for (_, action) in std::mem::take(&mut self.waiting_actions) {
            self.skip_action(&action);
        }
    }

    pub(super) fn released(&mut self, workflow_id: WorkflowId, reason: ReleaseReason) {
        let is_its = |workflow: &Workflow| workflow.context.workflow_id == workflow_id;
        for running in self.jobs.values().chain(self.actions.values()).filter(|it| is_its(&it.workflow)) {
            running.stop(&Stop::kill(EndReason::Canceled));
        }
        self.stop_waiting(|attempt| attempt.workflow_id == workflow_id, EndReason::Canceled);
        self.waiting_actions.retain(|(workflow, _)| !is_its(workflow));
        if reason == ReleaseReason::Deleted {
            self.outbox.forget_workflow(workflow_id);
        }
        if let Some(workflow) = self.workflows.get(&workflow_id) {
            workflow.log.write("INFO", format_args!("released: {}", Ending::Released(reason)));
        }
        if self.profile.workflow_id.is_some() {
            self.departure.get_or_insert(Departure::new(Ok(Ending::Released(reason)))).is_released = true;
        } else {
            self.workflows.remove(&workflow_id);
            self.worker.sites.forget(workflow_id);
            self.worker.monitor.finish(&self.node_subject(workflow_id));
        }
    }

    /// When jobs must get their warning, so that they are gone before the headroom begins.
    fn warning_time(&self) -> Option<Instant> {
        let deadline = self.deadline?;
        let configs = self.workflows.values().map(|workflow| workflow.config());
        let margins =
            configs.map(|config| config.sigkill_headroom_seconds.saturating_add(config.sigterm_lead_seconds));
        Some(
            deadline
                .checked_sub(Duration::from_secs(margins.max().unwrap_or(0)))
                .unwrap_or_else(Instant::now),
        )
    }

    pub(super) fn mind_the_deadline(&mut self) {
        let has_come = |moment: Option<Instant>| moment.is_some_and(|moment| moment <= Instant::now());
        if has_come(self.warning_time()) {
            self.drain(Ending::Deadline);
        }
        if has_come(self.deadline) && !self.is_hurrying() {
            self.hurry(Ok(Ending::Deadline));
        }
    }

    pub(super) fn next_departure_step(&mut self) -> Option<Instant> {
        let (is_idle, warning) = (self.is_idle(), self.warning_time());
        let Some(departure) = &mut self.departure else { return warning };
        departure.idle_since = is_idle.then(|| departure.idle_since.unwrap_or_else(Instant::now));
        let deadline = self.deadline.filter(|_| !departure.is_hurried);
        let warning = warning.filter(|_| !departure.is_stopping);
        [departure.end_of_waiting(), warning, deadline].into_iter().flatten().min()
    }

    pub(super) fn is_done(&self) -> bool {
        let Some(departure) = self.departure.as_ref().filter(|_| self.is_idle()) else { return false };
        let serves_nothing = self.profile.workflow_id.is_none() && self.workflows.is_empty();
        let is_dismissed = departure.is_released || departure.is_hurried || serves_nothing;
        (is_dismissed && self.outbox.is_empty())
            || !self.contact.is_welcome()
            || departure.end_of_waiting().is_some_and(|end| end <= Instant::now())
    }

    pub(super) async fn leave(mut self) -> Result<Ending, Error> {
        let (usage, sample_count) = self.node_summary();
        self.send(FromWorker::Goodbye { usage, sample_count });
        let outcome = self.departure.take().map_or(Ok(Ending::Interrupted), |departure| departure.outcome);
        if matches!(outcome, Ok(Ending::Released(ReleaseReason::Deleted))) {
            self.outbox.forget(&self.outbox.attempts().collect::<Vec<_>>());
        }
        if self.jobs_left_running > 0 {
            let id = self.profile.workflow_id.map_or("ID".to_owned(), |id| id.to_string());
            self.warn(&format!(
                "detached jobs go on: {}. `weft run {id}` follows them again, and `weft cancel {id}` ends them",
                self.jobs_left_running
            ));
        }
        self.outbox.write_journal();
        let outcome = match (outcome, self.outbox.advice()) {
            (Err(Error::ServerAway(problem)), Some(advice)) => {
                Err(Error::ServerAway(format!("{problem} {advice}")))
            }
            (outcome, advice) => {
                advice.inspect(|advice| self.warn(advice));
                outcome
            }
        };
        if let Err(error) = &outcome {
            self.workflows.values().for_each(|workflow| workflow.log.write("ERROR", error));
        }
        if let Some(allocation) = self.worker.allocation.as_ref().filter(|_| self.has_seen_failure) {
            for (&id, workflow) in &self.workflows {
                allocation.save_kernel_messages(id, workflow.output_dir()).await;
            }
        }
        self.connection.close().await;
        // An allocation that weft did not ask for is not weft's to queue.
        if let Some(allocation) =
            self.worker.allocation.as_ref().filter(|_| self.profile.allocation_id.is_some())
        {
            allocation.requeue_if_preempted().await;
        }
        outcome
    }
}
