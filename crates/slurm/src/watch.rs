//! What `weft watch` does after each look at a workflow. The time is passed in.

use std::time::Duration;

use weft_model::{JobStatus, recovery::WatchState};

/// Allocations are asked for this many times in a row without a job finishing.
const MOST_FRUITLESS_ROUNDS: u32 = 3;

#[derive(Clone, Debug)]
pub struct Policy {
    pub poll_interval: Duration,
    /// 0 turns recovery off.
    pub max_recoveries: u32,
    pub auto_schedule: Option<AutoSchedule>,
    /// Wait for workers that someone else starts.
    pub persistent: bool,
}

/// When ready jobs that no plan has counted get allocations beside those that are alive.
#[derive(Clone, Copy, Debug)]
pub struct AutoSchedule {
    pub threshold: u64,
    pub cooldown: Duration,
    pub stranded_timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Wait,
    Recover,
    Schedule,
    Finish,
    /// Jobs are left, and nothing will run them.
    Stalled,
    /// One allocation after another came and went, and no job finished.
    Fruitless,
}

pub struct Watcher {
    policy: Policy,
    recoveries: u32,
    /// The failures that a recovery has found no cure for.
    incurable: u64,
    fruitless_rounds: u32,
    finished_jobs: u64,
    last_acted: Duration,
    idle_since: Option<Duration>,
    has_seen_work: bool,
}

impl Watcher {
    pub fn new(policy: Policy) -> Self {
        Self {
            policy,
            recoveries: 0,
            incurable: 0,
            fruitless_rounds: 0,
            finished_jobs: 0,
            last_acted: Duration::ZERO,
            idle_since: None,
            has_seen_work: false,
        }
    }

    pub fn recoveries(&self) -> u32 {
        self.recoveries
    }

    /// Tells it that the recovery it asked for found nothing to retry.
    pub fn found_no_cure(&mut self, state: &WatchState) {
        self.recoveries -= 1;
        self.incurable = failures(state);
    }

    /// `now` counts from the start of the watch.
    pub fn next(&mut self, state: &WatchState, now: Duration) -> Next {
        let counts = &state.jobs_by_status;
        let finished_jobs = counts.count_where(JobStatus::is_finished);
        if std::mem::replace(&mut self.finished_jobs, finished_jobs) < finished_jobs {
            self.fruitless_rounds = 0;
        }
        let is_over = state.is_canceled || (counts.is_complete() && !state.is_open);
        let has_ready_jobs = counts[JobStatus::Ready] > 0;
        let is_served =
            state.live_workers + state.live_allocations + counts.count_where(JobStatus::is_active) > 0;
        if is_served
            || (!is_over
                && (state.is_paused
                    || (state.is_open && counts.is_complete())
                    || (state.is_automatic && has_ready_jobs && state.problem.is_none())))
        {
            (self.idle_since, self.has_seen_work) = (None, true);
            return if !is_over && self.needs_more(state, now) { self.schedule(now) } else { Next::Wait };
        }

        let idle_for = now - *self.idle_since.get_or_insert(now);
        if !state.is_canceled
            && failures(state) > self.incurable
            && self.recoveries < self.policy.max_recoveries
        {
            if idle_for < self.backoff(self.recoveries) {
                return Next::Wait;
            }
            self.recoveries += 1;
            (self.last_acted, self.idle_since, self.has_seen_work, self.incurable) = (now, None, true, 0);
            return Next::Recover;
        }
        // Allocations that end with work left over are a thing to recover from, too.
        let may_schedule =
            self.policy.auto_schedule.is_some() || (self.policy.max_recoveries > 0 && self.has_seen_work);
        match (is_over, has_ready_jobs && may_schedule && !state.is_automatic) {
            (true, _) => Next::Finish,
            (_, true) if self.fruitless_rounds >= MOST_FRUITLESS_ROUNDS => Next::Fruitless,
            (_, true) if idle_for < self.backoff(self.fruitless_rounds) => Next::Wait,
            (_, true) => self.schedule(now),
            (_, false) if self.policy.persistent => Next::Wait,
            (_, false) => Next::Stalled,
        }
    }

    fn needs_more(&self, state: &WatchState, now: Duration) -> bool {
        let is_ours =
            !state.is_paused && !state.is_automatic && self.fruitless_rounds < MOST_FRUITLESS_ROUNDS;
        self.policy.auto_schedule.is_some_and(|auto| {
            let longest_wait =
                if state.unplanned_ready_jobs >= auto.threshold { auto.cooldown } else { Duration::MAX };
            is_ours
                && state.unplanned_ready_jobs > 0
                && now - self.last_acted >= longest_wait.min(auto.stranded_timeout)
        })
    }

    fn schedule(&mut self, now: Duration) -> Next {
        self.fruitless_rounds += 1;
        (self.last_acted, self.idle_since) = (now, None);
        Next::Schedule
    }

    /// No wait before the first try, then 1, 3, 7 and at most 15 polls.
    fn backoff(&self, tries: u32) -> Duration {
        self.policy.poll_interval.saturating_mul((1 << tries.min(4)) - 1)
    }
}

fn failures(state: &WatchState) -> u64 {
    use JobStatus::{Failed, PendingFailed, Terminated};
    state.jobs_by_status.count_where(|status| matches!(status, Failed | Terminated | PendingFailed))
}

#[cfg(test)]
mod tests {
    use super::{JobStatus::*, Next::*, *};

    const MINUTE: Duration = Duration::from_secs(60);

    fn watcher(max_recoveries: u32, auto_schedule: bool) -> Watcher {
        let auto = AutoSchedule { threshold: 5, cooldown: 30 * MINUTE, stranded_timeout: 120 * MINUTE };
        let auto_schedule = auto_schedule.then_some(auto);
        Watcher::new(Policy { poll_interval: MINUTE, max_recoveries, auto_schedule, persistent: false })
    }

    fn state(status: JobStatus, live_allocations: u64) -> WatchState {
        WatchState {
            jobs_by_status: [(status, 9)].into_iter().collect(),
            live_allocations,
            ..WatchState::default()
        }
    }

    /// What it does, and in which minute, while the state stays as it is.
    fn decisions(mut watcher: Watcher, state: &WatchState) -> Vec<(u32, Next)> {
        let mut decisions = Vec::new();
        for minute in 0..130 {
            match watcher.next(state, minute * MINUTE) {
                Wait => {}
                next @ (Recover | Schedule) => decisions.push((minute, next)),
                end => return [decisions, vec![(minute, end)]].concat(),
            }
        }
        decisions
    }

    #[test]
    fn it_ends_once_the_allocations_are_gone_and_needs_one_until_then() {
        assert_eq!(decisions(watcher(0, false), &state(Completed, 1)), []);
        assert_eq!(decisions(watcher(0, false), &state(Failed, 0)), [(0, Finish)]);
        assert_eq!(decisions(watcher(3, false), &state(Ready, 0)), [(0, Stalled)]);
        assert_eq!(
            decisions(watcher(3, true), &WatchState { is_canceled: true, ..state(Failed, 0) }),
            [(0, Finish)]
        );
    }

    #[test]
    fn recoveries_and_allocations_back_off_and_stop() {
        assert_eq!(
            decisions(watcher(3, false), &state(Failed, 0)),
            [(0, Recover), (2, Recover), (6, Recover), (7, Finish)]
        );
        assert_eq!(
            decisions(watcher(0, true), &state(Ready, 0)),
            [(0, Schedule), (2, Schedule), (6, Schedule), (7, Fruitless)]
        );
    }

    #[test]
    fn failures_without_a_cure_are_not_tried_again() {
        let (mut watcher, failed) = (watcher(3, false), state(Failed, 0));
        assert_eq!(watcher.next(&failed, Duration::ZERO), Recover);
        watcher.found_no_cure(&failed);
        assert_eq!(decisions(watcher, &failed), [(0, Finish)]);
    }

    #[test]
    fn unplanned_jobs_wait_for_the_cooldown_or_the_stranded_timeout() {
        let first = |unplanned_ready_jobs| {
            decisions(watcher(0, true), &WatchState { unplanned_ready_jobs, ..state(Ready, 1) })
                .first()
                .copied()
        };
        assert_eq!([first(5), first(1), first(0)], [Some((30, Schedule)), Some((120, Schedule)), None]);
    }
}
