//! Staying in touch with the server: greetings, heartbeats, and waiting while it is away.

use std::{path::Path, time::Duration};

use tokio::time::Instant;
use weft_model::{
    WorkerId,
    protocol::{self, Folders, FromWorker, Hello, IdlePolicy},
    settings::WorkflowSettings,
};

use super::Session;
use crate::{Error, link::News, log_folder};

const HEARTBEATS_PER_LEASE: u32 = 4;
/// Stands in until the server names the lease.
const FIRST_HEARTBEAT: Duration = Duration::from_secs(10);
/// A person who has started a worker by hand wants to hear soon that the address is wrong.
const FIRST_CONTACT_TIMEOUT: Duration = Duration::from_secs(5);
/// Beyond this many messages, samples taken during an outage are dropped.
const MAX_KEPT_MESSAGES: usize = 2000;

pub struct Contact {
    away_since: Option<Instant>,
    worker_id: Option<WorkerId>,
    last_problem: Option<String>,
    heartbeat: Duration,
    pub next_heartbeat: Instant,
    silent_heartbeats: u32,
    /// Messages for the next connection.
    kept: Vec<FromWorker>,
    pub api_url: String,
    pub is_gone: bool,
}

impl Contact {
    pub fn new() -> Self {
        Self {
            away_since: Some(Instant::now()),
            worker_id: None,
            last_problem: None,
            heartbeat: FIRST_HEARTBEAT,
            next_heartbeat: Instant::now() + FIRST_HEARTBEAT,
            silent_heartbeats: 0,
            kept: Vec::new(),
            api_url: String::new(),
            is_gone: false,
        }
    }

    pub fn is_welcome(&self) -> bool {
        self.away_since.is_none()
    }
}

impl Session {
    pub(super) fn send(&self, message: FromWorker) {
        if self.contact.is_welcome() {
            self.connection.send(message);
        }
    }

    pub(super) fn send_or_keep(&mut self, message: FromWorker) {
        if self.contact.is_welcome() {
            self.connection.send(message);
        } else if self.contact.kept.len() < MAX_KEPT_MESSAGES || !matches!(message, FromWorker::Samples(_)) {
            self.contact.kept.push(message);
        }
    }

    pub(super) fn take_news(&mut self, news: News) {
        self.contact.silent_heartbeats = 0;
        match news {
            News::Message(message) => self.obey(message),
            News::Opened { api_url, database_id } => {
                self.contact.api_url = api_url;
                if let (Some(id), None) = (database_id, &self.outbox.database_id) {
                    if let Some(Folders { output_dir, .. }) = &mut self.profile.folders {
                        *output_dir = log_folder::claim(Path::new(output_dir), &id).display().to_string();
                    }
                    self.outbox.database_id = Some(id);
                }
                self.connection.send(FromWorker::Hello(Box::new(self.hello())));
            }
            News::Closed => {
                if self.contact.is_welcome() && self.departure.is_none() {
                    self.warn("lost the connection to the server; running jobs go on");
                }
                self.contact.away_since.get_or_insert_with(Instant::now);
                self.outbox.write_journal();
            }
            News::Refused(reason) if self.contact.worker_id.is_none() || reason == protocol::TOKEN_ENDED => {
                self.hurry(Err(Error::Refused(reason)))
            }
            // What answers during an outage may be a proxy or another server, so the jobs live on.
            News::Refused(problem) | News::Unreachable(problem) => {
                if self.contact.last_problem.as_ref() != Some(&problem) {
                    self.warn(&format!("cannot reach the server, and will keep trying: {problem}"));
                }
                self.contact.last_problem = Some(problem);
            }
            News::Gone => {
                self.contact.is_gone = true;
                self.hurry(Err(Error::ServerAway("the server has stopped.".to_owned())));
            }
        }
    }

    fn hello(&self) -> Hello {
        let unreported = self.contact.kept.iter().filter_map(|message| match message {
            FromWorker::ActionDone { action_id, .. } | FromWorker::ActionInterrupted(action_id) => {
                Some(*action_id)
            }
            _ => None,
        });
        let waiting = self.waiting_actions.iter().map(|(_, action)| action.id);
        Hello {
            version: protocol::VERSION,
            session: self.id.clone(),
            profile: self.profile.clone(),
            holding: self
                .jobs
                .keys()
                .copied()
                .chain(self.outbox.attempts())
                .chain(self.backlog.attempts())
                .collect(),
            running_actions: self.actions.keys().copied().chain(waiting).chain(unreported).collect(),
        }
    }

    /// Tells the server all that it may have missed.
    pub(super) fn welcomed(&mut self, worker_id: WorkerId, lease: Duration) {
        match self.contact.worker_id.replace(worker_id) {
            None => self.info(&format!("{} {worker_id}", crate::WELCOME_NOTE)),
            Some(before) if before == worker_id => self.info("connected again"),
            Some(_) => {
                self.warn(&format!("was given up for lost, and is connected again as worker {worker_id}"))
            }
        }
        let contact = &mut self.contact;
        (contact.away_since, contact.last_problem) = (None, None);
        contact.heartbeat = (lease / HEARTBEATS_PER_LEASE).max(Duration::from_millis(50));
        contact.next_heartbeat = Instant::now() + contact.heartbeat;
        let kept = std::mem::take(&mut contact.kept);

        if self.departure.is_some() {
            self.send(FromWorker::Draining);
        }
        let started: Vec<_> =
            self.jobs.iter().filter_map(|(&attempt, job)| Some((attempt, job.started_at?))).collect();
        if !started.is_empty() {
            self.send(FromWorker::Started(started));
        }
        kept.into_iter().for_each(|message| self.send(message));
        if !self.outbox.is_empty() {
            self.send(FromWorker::Finished(self.outbox.reports()));
        }
    }

    pub(super) fn keep_contact(&mut self) {
        let now = Instant::now();
        if self.is_idle() && self.outage_deadline().is_some_and(|end| end <= now) {
            let problem = self.contact.last_problem.as_deref().unwrap_or("it does not answer");
            self.hurry(Err(Error::ServerAway(format!("gave up on the server: {problem}."))));
        }
        if now < self.contact.next_heartbeat {
            return;
        }
        self.contact.next_heartbeat = now + self.contact.heartbeat;
        // Heartbeats are counted rather than seconds, so that a worker that was frozen blames nobody.
        self.contact.silent_heartbeats += 1;
        if self.contact.silent_heartbeats > HEARTBEATS_PER_LEASE {
            self.connection.redial();
        }
        self.send(FromWorker::Heartbeat);
        // The server may have failed to store them, as when its disk is full.
        let overdue = self.outbox.overdue();
        if !overdue.is_empty() {
            self.outbox.write_journal();
            self.send(FromWorker::Finished(overdue));
        }
    }

    /// When a worker that has nothing to run stops waiting for an absent server. It tries at least once.
    pub(super) fn outage_deadline(&self) -> Option<Instant> {
        let has_tried = self.contact.last_problem.is_some();
        let since = self.contact.away_since.filter(|_| has_tried && self.departure.is_none())?;
        let is_unattended =
            self.profile.allocation_id.is_some() || self.profile.idle_policy == IdlePolicy::Persistent;
        if self.contact.worker_id.is_none() && !is_unattended {
            return Some(since + FIRST_CONTACT_TIMEOUT);
        }
        let minutes = |settings: &WorkflowSettings| settings.compute_node_wait_for_healthy_database_minutes;
        let longest = self.workflows.values().map(|workflow| minutes(&workflow.context.settings)).max();
        let minutes = longest.unwrap_or_else(|| minutes(&WorkflowSettings::default()));
        since.checked_add(Duration::from_secs(minutes.saturating_mul(60)))
    }
}
