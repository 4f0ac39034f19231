//! How often one kind of query may load Slurm, whatever the number of jobs and allocations.

use weft_model::Millis;

/// How many queries may follow each other quickly, after a quiet time.
const BURST: Millis = 6;
const LEAST_GAP: Millis = 1000;
const MOST_DOUBLINGS: u32 = 3;

/// In the long run, it allows two queries per poll interval.
#[derive(Default)]
pub(super) struct Pace {
    wanted_at: Option<Millis>,
    /// When the queries so far would have been made, had they been evenly spaced.
    paid_until: Millis,
    not_before: Millis,
    failures: u32,
}

impl Pace {
    pub fn want_by(&mut self, moment: Millis) {
        self.wanted_at = Some(self.wanted_at.map_or(moment, |wanted| wanted.min(moment)));
    }

    pub fn next(&self, interval: Millis) -> Option<Millis> {
        let affordable_at = self.paid_until - (BURST - 1) * (interval / 2);
        self.wanted_at.map(|wanted| wanted.max(affordable_at).max(self.not_before))
    }

    pub fn is_due(&self, now: Millis, interval: Millis) -> bool {
        self.next(interval).is_some_and(|moment| moment <= now)
    }

    /// Moves all its times, after the clock has been set.
    pub fn shift(&mut self, step: Millis) {
        self.wanted_at = self.wanted_at.map(|moment| moment + step);
        self.paid_until += step;
        self.not_before += step;
    }

    /// The query that was wanted turned out to have no subject.
    pub fn skip(&mut self) {
        self.wanted_at = None;
    }

    pub fn note_query(&mut self, now: Millis, interval: Millis, has_failed: bool) {
        self.wanted_at = None;
        self.paid_until = self.paid_until.max(now) + interval / 2;
        let pause =
            if has_failed { interval << self.failures.min(MOST_DOUBLINGS) } else { LEAST_GAP.min(interval) };
        self.not_before = now + pause;
        self.failures = if has_failed { self.failures + 1 } else { 0 };
    }
}

/// Up to a tenth more, so that the dispatchers of a site do not fall into step.
pub(super) fn with_jitter(interval: Millis) -> Millis {
    interval + Millis::from(getrandom::u32().unwrap_or_default()) % (interval / 10 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which a query is made, when one is wanted every second for ten minutes.
    fn queries(has_failed: bool) -> Vec<Millis> {
        let mut pace = Pace::default();
        let is_made = |second: &Millis| {
            let now = second * 1000;
            pace.want_by(now);
            pace.is_due(now, 30_000).then(|| pace.note_query(now, 30_000, has_failed)).is_some()
        };
        (0..600).filter(is_made).collect()
    }

    #[test]
    fn constant_news_gives_a_short_burst_and_then_four_queries_a_minute() {
        let queries = queries(false);
        assert_eq!(queries[..9], [0, 1, 2, 3, 4, 5, 15, 30, 45]);
        assert_eq!(queries.len(), 45);
    }

    #[test]
    fn failures_back_off() {
        assert_eq!(queries(true), [0, 30, 90, 210, 450]);
    }
}
