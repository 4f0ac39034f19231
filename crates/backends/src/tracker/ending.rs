//! Deciding that a job has ended and how, and clearing up after it.

use std::time::Duration;

use tokio::time::Instant;
use weft_model::backends::BackendKind;

use super::{Desk, Entry, Event};
use crate::{
    End, Manner, Outcome, Result, Site, a_few_at_a_time,
    backend::{Fate, State},
    storage::Listing,
    wrapper::{Cause, Status},
};

/// For a job that was told to die, and for the logs of one that has ended.
const TIMEOUT: Duration = Duration::from_secs(120);
/// For the back end to say why it has ended a job.
const EXPLANATION_TIMEOUT: Duration = Duration::from_secs(15);

impl Desk {
    pub(super) async fn conclude(&mut self, listing: &Listing) {
        let (site, grace) = (self.site.clone(), self.pace.grace);
        let mut ended = Vec::new();
        for entry in std::mem::take(&mut self.out) {
            match entry.outcome(&site, grace) {
                Some(outcome) => ended.push((entry, outcome)),
                None => self.out.push(entry),
            }
        }
        let remains: Vec<_> = ended
            .iter()
            .filter(|(entry, _)| entry.leaves_remains(&site))
            .map(|(it, _)| it.handle.clone())
            .collect();
        if !remains.is_empty() {
            let swept = site.backend.cancel(&remains, Manner::Kill).await;
            self.check(swept);
        }
        let closings = ended.into_iter().map(|(entry, outcome)| entry.close(&site, outcome, listing));
        for (unfinished, problem) in a_few_at_a_time(closings.collect()).await {
            self.out.extend(unfinished);
            self.check(problem);
        }
    }
}

impl Entry {
    fn is_being_killed(&self) -> Option<Instant> {
        self.stop
            .as_ref()
            .filter(|stop| stop.manner == Manner::Kill && stop.sent_at.is_some())
            .map(|stop| stop.since)
    }

    /// Only these two back ends know more than the wrapper, such as that the memory ran out.
    fn needs_explaining(&self, site: &Site) -> Option<Instant> {
        let (status, seen_at) = self.status.as_ref()?;
        let is_odd = status.cause == Cause::Signal || (status.cause == Cause::Itself && status.code > 128);
        let knows_more = matches!(site.kind, BackendKind::Slurm | BackendKind::GoogleBatch);
        (is_odd && knows_more && self.stop.is_none()).then_some(*seen_at)
    }

    pub(super) fn awaits_answer_since(&self, site: &Site) -> Option<Instant> {
        let unconfirmed = match &self.state {
            Some((State::Gone(_), since, false)) => Some(*since),
            None if self.handle.id.is_none() => Some(Instant::now()),
            _ => None,
        };
        self.stop.as_ref().map(|stop| stop.since).or(self.needs_explaining(site)).or(unconfirmed)
    }

    fn outcome(&self, site: &Site, grace: Duration) -> Option<Outcome> {
        let was_stopped = self.stop.as_ref().is_some_and(|stop| stop.sent_at.is_some());
        let (fate, is_surely_gone, is_overdue) = match &self.state {
            Some((State::Gone(fate), since, again)) => (Some(fate), *again, since.elapsed() >= grace),
            _ => (None, false, false),
        };
        let id = self.handle.id.as_ref().unwrap_or(&self.handle.name);
        let is_never_sent = self.handle.id.is_none()
            && !self.has_started
            && self.barred_at.is_some_and(|moment| moment.elapsed() >= grace);

        let outcome = if let Some(since) = self.is_being_killed() {
            let lingers = format!("{} did not confirm that its job {id} has ended", site.spec.name);
            let message = match self.state.as_ref() {
                _ if is_surely_gone || is_never_sent => None,
                _ if since.elapsed() < TIMEOUT => return None,
                Some((State::Unknown(reason), ..)) => Some(format!("{lingers}: {reason}")),
                _ => Some(lingers),
            };
            Outcome::new(End::Killed, message)
        } else if let Some((status, _)) = &self.status {
            if fate.is_none()
                && self.needs_explaining(site).is_some_and(|at| at.elapsed() < EXPLANATION_TIMEOUT)
            {
                return None;
            }
            let fate = fate.filter(|_| self.needs_explaining(site).is_some());
            by_fate(site, id, fate).unwrap_or_else(|| by_status(status, fate, was_stopped))
        } else if let Some((State::Hopeless(reason), ..)) = &self.state {
            Outcome::new(End::Refused, Some(reason.clone()))
        } else if is_never_sent {
            Outcome::new(if self.doubt.is_some() { End::Refused } else { End::Unsent }, self.doubt.clone())
        } else if is_surely_gone && was_stopped {
            Outcome::new(End::Killed, None)
        } else if is_surely_gone && is_overdue {
            by_fate(site, id, fate).unwrap_or_else(|| self.as_lost(site, id, fate))
        } else {
            return None;
        };
        let status = self.status.as_ref().map(|(status, _)| status);
        Some(Outcome {
            was_stopped,
            times: status.map(|status| (status.started_at, status.finished_at)),
            cpu_seconds: status.and_then(|status| status.cpu_seconds),
            ..outcome
        })
    }

    fn as_lost(&self, site: &Site, id: &str, fate: Option<&Fate>) -> Outcome {
        let (name, words) = (&site.spec.name, words_of(fate));
        let message = match self.has_started {
            true => format!("lost: job {id} of {name} is gone and left no result{words}"),
            false => format!(
                "job {id} of {name} ended before its wrapper started{words}; unless somebody canceled it, check \
                 that its host can read and write the job folder"
            ),
        };
        Outcome::new(End::Lost, Some(message))
    }

    /// A hopeless job stays in its queue, and a killed wrapper leaves its processes or its container.
    fn leaves_remains(&self, site: &Site) -> bool {
        let has_processes = site.kind.is_on_this_host() || site.kind == BackendKind::Ssh;
        matches!(self.state, Some((State::Hopeless(_), ..))) || (has_processes && self.status.is_none())
    }

    /// Gives the job back if its logs should be fetched again.
    async fn close(self, site: &Site, mut outcome: Outcome, listing: &Listing) -> (Option<Self>, Result<()>) {
        let name = &self.handle.name;
        if let Err(error) = site.fetch_logs(name, &self.job, listing).await {
            if self.status.as_ref().is_some_and(|(_, seen_at)| seen_at.elapsed() < TIMEOUT) {
                return (Some(self), Err(error));
            }
            // Its files stay, so that its output is not lost.
            outcome.message.get_or_insert(format!("its logs are incomplete: {error}"));
            _ = self.events.send(Event::Ended(outcome));
            return (None, Err(error));
        }
        let mut tidied = self.write_record(site, Some(outcome.clone())).await;
        if tidied.is_ok() {
            tidied = site.remove_files(name, &self.job, listing).await;
        }
        _ = self.events.send(Event::Ended(outcome));
        (None, tidied)
    }
}

fn by_fate(site: &Site, id: &str, fate: Option<&Fate>) -> Option<Outcome> {
    let (end, reason) = match fate? {
        Fate::TimedOut => (End::TimedOut, "at its time limit"),
        Fate::OutOfMemory => (End::OutOfMemory, "for want of memory"),
        _ => return None,
    };
    Some(Outcome::new(end, Some(format!("{} ended its job {id} {reason}", site.spec.name))))
}

fn by_status(status: &Status, fate: Option<&Fate>, was_stopped: bool) -> Outcome {
    let message = match (status.cause, status.code) {
        (Cause::Timeout, _) => return Outcome::new(End::TimedOut, None),
        (_, code) if code == 0 || was_stopped => None,
        (Cause::Signal, _) => Some("stopped by a signal that weft did not send"),
        (_, 137) => Some("killed by SIGKILL, which weft did not send; it may have run out of memory"),
        (_, 143) => Some("killed by SIGTERM, which weft did not send"),
        _ => None,
    };
    Outcome::new(End::Exited(status.code), message.map(|message| format!("{message}{}", words_of(fate))))
}

fn words_of(fate: Option<&Fate>) -> String {
    if let Some(Fate::Told(words)) = fate { format!(" ({words})") } else { String::new() }
}
