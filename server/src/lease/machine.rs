//! The rules of the lease. Times are readings of the caller's own clock, so no two hosts' clocks are compared.
//!
//! A process is a [`Watcher`] until it finds the lease free and claims it. Then it is a [`Holder`] until it
//! releases the lease or loses it.

use std::{fmt, str::FromStr, time::Duration};

/// A lease at one moment. It changes with each renewal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub(super) id: u64,
    pub(super) renewals: u64,
}

impl fmt::Display for Stamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}.{}", self.id, self.renewals)
    }
}

impl FromStr for Stamp {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (id, renewals) = text.split_once('.').unwrap_or((text, ""));
        Ok(Self { id: id.parse()?, renewals: renewals.parse()? })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claimant {
    Command,
    /// The server of `weft submit --server-in-allocation`.
    Allocation,
}

/// What the files beside a database say of its holder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Observation {
    pub stamp: Stamp,
    pub term: Duration,
    pub liveness: Liveness,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Liveness {
    /// A process of this host that has ended.
    Gone,
    /// A process of this host that exists, or whoever holds the lock of weft 0.1.0.
    Alive,
    /// A process that this host cannot see.
    Elsewhere,
    /// The file may have been copied with its folder, and then names the holder of another database.
    MaybeCopied,
    /// The holder has left the database to an allocation.
    Reserved,
    /// weft 0.1.0 on another host, which neither renews nor answers, and whose lock may not reach this one.
    Unwatchable,
}

/// What came of asking the holder's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Given,
    /// It has no address yet, or the request is still under way.
    Pending,
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Claim it, if its stamp is still the same.
    Free,
    Join,
    Wait,
    /// The holder keeps its lease, and this host cannot reach it.
    OutOfReach,
}

/// A server that is ending may renew once after it has stopped listening.
const RENEWALS_OUT_OF_REACH: u64 = 2;

impl Observation {
    /// Whether the lease is free without being watched.
    pub fn is_free_for(&self, claimant: Claimant) -> bool {
        self.liveness == Liveness::Gone
            || (self.liveness == Liveness::Reserved && claimant == Claimant::Allocation)
    }
}

pub(super) struct Watcher {
    claimant: Claimant,
    /// The latest stamp, and since when the holder has shown no other sign of life.
    quiet: Option<(Stamp, Duration)>,
    has_seen_renewal: bool,
    /// The count of renewals when the holder first failed to answer.
    failing_since: Option<u64>,
}

impl Watcher {
    pub fn new(claimant: Claimant) -> Self {
        Self { claimant, quiet: None, has_seen_renewal: false, failing_since: None }
    }

    pub fn step(&mut self, observation: Option<Observation>, answer: Answer, now: Duration) -> Verdict {
        let Some(observation) = observation.filter(|observation| !observation.is_free_for(self.claimant))
        else {
            *self = Self::new(self.claimant);
            return Verdict::Free;
        };
        let Observation { stamp, term, liveness } = observation;
        match self.quiet {
            Some((last, _)) if last == stamp => {}
            Some((last, _)) if last.id == stamp.id => {
                self.has_seen_renewal = true;
                self.quiet = Some((stamp, now));
            }
            _ => *self = Self { quiet: Some((stamp, now)), ..Self::new(self.claimant) },
        }
        // Whoever answers at a copied address serves the original.
        let is_trusted = liveness != Liveness::MaybeCopied || self.has_seen_renewal;
        match answer {
            Answer::Given if is_trusted => {
                (self.quiet, self.failing_since) = (Some((stamp, now)), None);
                return Verdict::Join;
            }
            Answer::Failed => {
                if stamp.renewals >= *self.failing_since.get_or_insert(stamp.renewals) + RENEWALS_OUT_OF_REACH
                {
                    return Verdict::OutOfReach;
                }
            }
            Answer::Given | Answer::Pending => {}
        }
        match liveness {
            Liveness::Unwatchable => Verdict::OutOfReach,
            Liveness::Alive => Verdict::Wait,
            _ if self.quiet.is_some_and(|(_, since)| now.saturating_sub(since) >= term) => Verdict::Free,
            _ => Verdict::Wait,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Loss {
    #[error("another server has taken it over")]
    TakenOver,
    #[error("its lease and its address file were removed")]
    Removed,
    #[error("the file was removed or replaced")]
    Replaced,
}

/// What came of an attempt to renew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Renewal {
    Done,
    /// The disk did not take it, which may pass.
    Failed,
    Lost(Loss),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Holder {
    /// With the time at which the last successful renewal began.
    Holding {
        renewed_at: Duration,
        term: Duration,
    },
    Lost(Loss),
    Released,
}

impl Holder {
    pub fn renewal_interval(term: Duration) -> Duration {
        term / 8
    }

    /// A watcher waits for a whole term, so a write that begins within half of one has time to end.
    pub fn may_write(&self, now: Duration) -> bool {
        matches!(*self, Self::Holding { renewed_at, term } if now.saturating_sub(renewed_at) < term / 2)
    }

    pub fn step(self, renewal: Renewal, began_at: Duration) -> Self {
        match (self, renewal) {
            (Self::Holding { term, .. }, Renewal::Done) => Self::Holding { renewed_at: began_at, term },
            (Self::Holding { .. }, Renewal::Lost(loss)) => Self::Lost(loss),
            _ => self,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Answer::*, Liveness::*, Verdict::*, *};

    const TERM: Duration = Duration::from_secs(16);

    /// Shows a command's watcher one holder, as (second, renewals, answer).
    fn watch(liveness: Liveness, steps: &[(u64, u64, Answer)]) -> Vec<Verdict> {
        let mut watcher = Watcher::new(Claimant::Command);
        let step = |&(second, renewals, answer): &(u64, u64, Answer)| {
            let observation = Observation { stamp: Stamp { id: 1, renewals }, term: TERM, liveness };
            watcher.step(Some(observation), answer, Duration::from_secs(second))
        };
        steps.iter().map(step).collect()
    }

    #[test]
    fn a_lease_of_this_host_is_free_when_its_process_is_gone_and_never_before() {
        assert_eq!(watch(Gone, &[(0, 7, Given)]), [Free]);
        assert_eq!(watch(Alive, &[(0, 7, Pending), (9999, 7, Failed), (9999, 7, Given)]), [Wait, Wait, Join]);
    }

    #[test]
    fn a_lease_of_another_host_is_free_after_a_whole_term_without_a_renewal_or_an_answer() {
        assert_eq!(watch(Elsewhere, &[(5, 7, Failed), (20, 7, Failed), (21, 7, Failed)]), [Wait, Wait, Free]);
        let renewed = [(0, 7, Pending), (15, 8, Pending), (30, 8, Pending), (31, 8, Pending)];
        assert_eq!(watch(Elsewhere, &renewed), [Wait, Wait, Wait, Free]);
        assert_eq!(
            watch(Elsewhere, &[(0, 7, Pending), (99, 7, Given), (100, 7, Failed)]),
            [Wait, Join, Wait]
        );
    }

    #[test]
    fn a_new_holder_gets_a_term_of_its_own() {
        let mut watcher = Watcher::new(Claimant::Command);
        let of = |id| Some(Observation { stamp: Stamp { id, renewals: 1 }, term: TERM, liveness: Elsewhere });
        assert_eq!(watcher.step(of(1), Failed, Duration::ZERO), Wait);
        assert_eq!(watcher.step(of(2), Failed, TERM), Wait);
        assert_eq!(watcher.step(of(2), Failed, TERM * 2), Free);
    }

    #[test]
    fn a_holder_that_renews_and_cannot_be_reached_is_reported() {
        let steps = [(0, 7, Failed), (2, 8, Failed), (4, 9, Failed)];
        assert_eq!(watch(Elsewhere, &steps), [Wait, Wait, OutOfReach]);
        assert_eq!(watch(Unwatchable, &[(0, 0, Pending)]), [OutOfReach]);
    }

    #[test]
    fn a_copied_lease_never_leads_to_the_originals_server() {
        assert_eq!(watch(MaybeCopied, &[(0, 7, Given), (16, 7, Given)]), [Wait, Free]);
        assert_eq!(watch(MaybeCopied, &[(0, 7, Given), (2, 8, Given)]), [Wait, Join]);
    }

    #[test]
    fn a_reserved_lease_waits_a_term_for_its_allocation() {
        assert_eq!(watch(Reserved, &[(0, 7, Pending), (16, 7, Pending)]), [Wait, Free]);
        let reserved = Observation { stamp: Stamp::default(), term: TERM, liveness: Reserved };
        assert_eq!(Watcher::new(Claimant::Allocation).step(Some(reserved), Pending, Duration::ZERO), Free);
    }

    #[test]
    fn a_lost_lease_stays_lost() {
        let holder = Holder::Holding { renewed_at: Duration::ZERO, term: TERM };
        assert!(!holder.step(Renewal::Failed, TERM).may_write(TERM));
        assert!(holder.step(Renewal::Done, TERM).may_write(TERM));
        let lost = holder.step(Renewal::Lost(Loss::TakenOver), TERM).step(Renewal::Done, TERM);
        assert_eq!(lost, Holder::Lost(Loss::TakenOver));
        assert!(!lost.may_write(TERM));
    }

    /// Every pattern of stalls over twelve quarters of a term, for a watcher whose clock is an hour ahead.
    #[test]
    fn no_watcher_finds_a_lease_free_while_its_holder_may_write() {
        let mut takeovers = 0;
        for pattern in 0..1u32 << 12 {
            let mut holder = Holder::Holding { renewed_at: Duration::ZERO, term: TERM };
            let (mut watcher, mut stamp) = (Watcher::new(Claimant::Command), Stamp::default());
            for tick in 0..12 {
                let now = TERM / 4 * tick;
                if pattern & (1 << tick) != 0 {
                    stamp.renewals += 1;
                    holder = holder.step(Renewal::Done, now);
                }
                let observation = Observation { stamp, term: TERM, liveness: Elsewhere };
                if watcher.step(Some(observation), Pending, now + Duration::from_secs(3600)) == Free {
                    assert!(!holder.may_write(now), "pattern {pattern:b}, tick {tick}");
                    takeovers += 1;
                    break;
                }
            }
        }
        assert!(takeovers > 0);
    }
}
