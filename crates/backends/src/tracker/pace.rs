//! When to submit, to look at the files, and to ask the back end.

use std::time::Duration;

use tokio::time::Instant;
use weft_model::backends::BackendKind;

use crate::{Site, storage::Folder};

/// Slurm's default limit on an array.
const LARGEST_BATCH: usize = 1000;
/// An array waits this long for one more job, but no longer than `ARRAY_GAP` in all.
const ARRAY_LULL: Duration = Duration::from_millis(50);
/// The least time between two rounds of arrays.
const ARRAY_GAP: Duration = Duration::from_secs(1);
/// For how long a network file system may hide a new file.
const LONGEST_GRACE: Duration = Duration::from_secs(60);

pub struct Pace {
    poll_interval: Duration,
    /// Between polls while the tracker waits for an answer.
    haste: Duration,
    ticks: (Duration, Duration),
    gathers: bool,
    /// How long a job must be gone before its lack of a status counts.
    pub grace: Duration,
    pub batch_limit: usize,
    last_news: Instant,
    last_poll: Option<Instant>,
    last_look: Instant,
    arrivals: (Instant, Instant),
    next_submission: Instant,
}

impl Pace {
    pub fn new(site: &Site) -> Self {
        let (is_here, ms) = (site.kind.is_on_this_host(), Duration::from_millis);
        let usual = match site.kind {
            _ if is_here => 2.0,
            BackendKind::Ssh => 10.0,
            _ => 30.0,
        };
        let poll_interval = Duration::from_secs_f64(site.spec.config.poll_interval_seconds.unwrap_or(usual));
        let ticks = match site.folder {
            Folder::Bucket(_) => (ms(500), poll_interval.clamp(ms(500), ms(30_000))),
            Folder::Disk(_) => (ms(if is_here { 2 } else { 50 }), ms(1000).min(poll_interval)),
        };
        let now = Instant::now();
        Self {
            poll_interval,
            haste: ms(if is_here { 100 } else { 1000 }),
            ticks,
            gathers: matches!(site.kind, BackendKind::Slurm | BackendKind::GridEngine),
            grace: if is_here { Duration::ZERO } else { LONGEST_GRACE.min(2 * poll_interval) },
            batch_limit: LARGEST_BATCH,
            last_news: now,
            last_poll: Some(now),
            last_look: now,
            arrivals: (now, now),
            next_submission: now,
        }
    }

    /// The longer nothing has happened, the less a prompt answer is worth.
    pub fn tick(&self, are_jobs_waiting: bool) -> Duration {
        let tick = (self.last_news.elapsed() / 10).clamp(self.ticks.0, self.ticks.1);
        if are_jobs_waiting { tick.min(ARRAY_LULL) } else { tick }
    }

    pub fn note_news(&mut self) {
        self.last_news = Instant::now();
    }

    pub fn note_arrival(&mut self, is_first: bool) {
        let now = Instant::now();
        self.arrivals = (if is_first { now } else { self.arrivals.0 }, now);
    }

    pub fn may_submit(&self) -> bool {
        let has_gathered = self.arrivals.0.elapsed() >= ARRAY_GAP || self.arrivals.1.elapsed() >= ARRAY_LULL;
        Instant::now() >= self.next_submission && (has_gathered || !self.gathers)
    }

    pub fn note_submission(&mut self) {
        self.batch_limit = LARGEST_BATCH.min(self.batch_limit * 2);
        self.next_submission = Instant::now() + if self.gathers { ARRAY_GAP } else { Duration::ZERO };
    }

    /// A smaller array may still fit under a limit on queued jobs.
    pub fn note_busy(&mut self, jobs: usize) {
        self.batch_limit = (jobs / 2).max(1);
        let pause = if jobs > 1 && self.gathers { ARRAY_GAP } else { self.poll_interval.max(ARRAY_GAP) };
        self.next_submission = Instant::now() + pause;
    }

    pub fn hasten_poll(&mut self) {
        self.last_poll = None;
    }

    /// `None` if it is too soon to look at the files. Otherwise, whether to poll first.
    pub fn take_turn(&mut self, waiting_since: Option<Instant>) -> Option<bool> {
        if self.last_look.elapsed() < self.tick(false) {
            return None;
        }
        self.last_look = Instant::now();
        let hasty = waiting_since.map(|since| self.haste.max(since.elapsed() / 4));
        let interval = hasty.map_or(self.poll_interval, |hasty| hasty.min(self.poll_interval));
        let is_due = self.last_poll.is_none_or(|last| last.elapsed() >= interval);
        if is_due {
            self.last_poll = Some(self.last_look);
        }
        Some(is_due)
    }
}
