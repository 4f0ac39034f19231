//! Short jobs that wait here for a slot, and their reports, which then go in batches.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;
use weft_model::{
    attempts::{Attempt, EndReason, Report},
    protocol::{Assignment, FromWorker},
};

use super::Session;
use crate::job::unstarted;

/// A job that has waited this long is behind one that was not short after all.
const TIMEOUT: Duration = Duration::from_millis(300);
/// While jobs wait here, no slot depends on a report, so the server is spared a commit for each.
const REPORT_DELAY: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Backlog {
    /// Each with the moment at which it is given back.
    jobs: VecDeque<(Assignment, Instant)>,
    reports: Vec<Report>,
    reports_due: Option<Instant>,
}

impl Backlog {
    pub fn add(&mut self, assignment: Assignment) {
        self.jobs.push_back((assignment, Instant::now() + TIMEOUT));
    }

    pub fn attempts(&self) -> impl Iterator<Item = Attempt> {
        self.jobs.iter().map(|(job, _)| job.attempt)
    }
}

impl Session {
    /// Call it after every event.
    pub(super) fn tend_backlog(&mut self) {
        let now = Instant::now();
        let is_overdue = self.backlog.jobs.front().is_some_and(|(_, due)| *due <= now);
        if self.departure.is_some() || is_overdue {
            self.return_backlog();
        }
        while self.departure.is_none()
            && let running = self.jobs.len()
            && let Some((job, _)) = self
                .backlog
                .jobs
                .pop_front_if(|(job, _)| job.slots.is_none_or(|slots| running < slots as usize))
        {
            self.start_job(job);
        }
        if self.backlog.jobs.is_empty() || self.backlog.reports_due.is_some_and(|due| due <= now) {
            self.send_reports();
        }
    }

    pub(super) fn next_backlog_step(&self) -> Option<Instant> {
        let first = self.backlog.jobs.front().filter(|_| self.contact.is_welcome());
        // Reports are due often enough while jobs end, and the alarm is not set anew for each job.
        self.backlog.reports_due.or(first.map(|(_, due)| *due))
    }

    /// While the server is away they stay, since it may just be reading a hello that names them.
    pub(super) fn return_backlog(&mut self) {
        if self.contact.is_welcome() && !self.backlog.jobs.is_empty() {
            self.send_reports();
            self.send(FromWorker::Returned(self.backlog.attempts().collect()));
            self.backlog.jobs.clear();
        }
    }

    pub(super) fn stop_waiting(&mut self, is_stopped: impl Fn(&Attempt) -> bool, reason: EndReason) {
        let stopped: Vec<_> = self.backlog.attempts().filter(&is_stopped).collect();
        self.backlog.jobs.retain(|(job, _)| !is_stopped(&job.attempt));
        for attempt in stopped {
            let report = unstarted(attempt, reason, None);
            if let Some(workflow) = self.workflows.get(&attempt.workflow_id) {
                self.outbox.add(report.clone(), workflow.clone());
            }
            self.report(report);
        }
    }

    pub(super) fn report(&mut self, report: Report) {
        self.backlog.reports.push(report);
        self.backlog.reports_due.get_or_insert_with(|| Instant::now() + REPORT_DELAY);
    }

    fn send_reports(&mut self) {
        if self.backlog.reports_due.take().is_some() {
            let reports = std::mem::take(&mut self.backlog.reports);
            self.send(FromWorker::Finished(reports));
        }
    }
}
