//! What workers have said and the store does not yet hold. It is applied again after a failed commit.

use std::collections::{HashMap, HashSet};

use weft_model::{attempts::Attempt, protocol::FromWorker};

use super::connections::{ConnectionId, WorkerEvent};

/// No worker has this many different things to say before it is given new jobs.
const MOST_PER_CONNECTION: usize = 100_000;

/// Workers repeat their reports until those are recorded. Repeats are dropped, so a full disk costs no memory.
#[derive(Default)]
pub(super) struct Unstored {
    events: Vec<(ConnectionId, WorkerEvent)>,
    /// How many events, starts and reports are kept of each connection.
    sizes: HashMap<ConnectionId, usize>,
    started: HashSet<Attempt>,
    reported: HashSet<Attempt>,
    has_heartbeat: HashSet<ConnectionId>,
}

impl Unstored {
    /// Gives false if the connection is to be forgotten: it has said too much, or has closed with nothing to say.
    pub fn add(&mut self, connection: ConnectionId, mut event: WorkerEvent) -> bool {
        let size = match &mut event {
            WorkerEvent::Message(FromWorker::Heartbeat) => usize::from(self.has_heartbeat.insert(connection)),
            WorkerEvent::Message(FromWorker::Started(starts)) => {
                starts.retain(|(attempt, _)| self.started.insert(*attempt));
                starts.len()
            }
            WorkerEvent::Message(FromWorker::Finished(reports)) => {
                reports.retain(|report| self.reported.insert(report.attempt));
                reports.shrink_to_fit();
                reports.len()
            }
            WorkerEvent::Closed if self.has_only_greetings(connection) => {
                self.forget(connection);
                return false;
            }
            _ => 1,
        };
        let total = self.sizes.entry(connection).or_default();
        *total += size;
        if *total > MOST_PER_CONNECTION {
            self.forget(connection);
            return false;
        }
        self.events.extend((size > 0).then_some((connection, event)));
        true
    }

    pub fn events(&self) -> &[(ConnectionId, WorkerEvent)] {
        &self.events
    }

    /// Empties it, and gives the connections that had closed.
    pub fn clear(&mut self) -> impl Iterator<Item = ConnectionId> + use<> {
        let closed = |(connection, event)| matches!(event, WorkerEvent::Closed).then_some(connection);
        std::mem::take(self).events.into_iter().filter_map(closed)
    }

    fn has_only_greetings(&self, connection: ConnectionId) -> bool {
        let mut own = self.events.iter().filter(|(id, _)| *id == connection);
        own.all(|(_, event)| {
            matches!(event, WorkerEvent::Message(FromWorker::Hello(_) | FromWorker::Heartbeat))
        })
    }

    fn forget(&mut self, connection: ConnectionId) {
        for (_, event) in self.events.extract_if(.., |(id, _)| *id == connection) {
            match event {
                WorkerEvent::Message(FromWorker::Started(starts)) => {
                    starts.iter().for_each(|(attempt, _)| _ = self.started.remove(attempt));
                }
                WorkerEvent::Message(FromWorker::Finished(reports)) => {
                    reports.iter().for_each(|report| _ = self.reported.remove(&report.attempt));
                }
                _ => {}
            }
        }
        self.sizes.remove(&connection);
        self.has_heartbeat.remove(&connection);
    }
}

#[cfg(test)]
mod tests {
    use weft_model::{
        JobId, WorkflowId,
        attempts::{EndReason, Report},
    };

    use super::*;

    fn reports(jobs: std::ops::Range<i64>) -> WorkerEvent {
        let attempt =
            |job| Attempt { workflow_id: WorkflowId(1), job_id: JobId(job), run_id: 1, attempt_id: 1 };
        let report = |job| Report::unstarted(attempt(job), EndReason::Exited, None, 0);
        WorkerEvent::Message(FromWorker::Finished(jobs.map(report).collect()))
    }

    #[test]
    fn repeats_are_dropped_and_new_reports_among_them_kept() {
        let mut unstored = Unstored::default();
        for _ in 0..100 {
            assert!(unstored.add(1, WorkerEvent::Message(FromWorker::Heartbeat)));
            assert!(unstored.add(1, reports(0..10)));
        }
        assert!(unstored.add(1, reports(0..12)));
        assert_eq!((unstored.events().len(), unstored.sizes[&1]), (3, 13));
    }

    #[test]
    fn a_worker_that_reconnects_again_and_again_leaves_nothing_more() {
        let mut unstored = Unstored::default();
        assert!(unstored.add(0, reports(0..10)));
        for connection in 1..100 {
            assert!(unstored.add(connection, reports(0..10)));
            assert!(!unstored.add(connection, WorkerEvent::Closed));
        }
        assert_eq!((unstored.events().len(), unstored.sizes.len()), (1, 1));
    }

    #[test]
    fn a_connection_that_says_too_much_is_forgotten() {
        let mut unstored = Unstored::default();
        assert!(unstored.add(1, reports(0..60_000)));
        assert!(!unstored.add(1, reports(60_000..120_000)));
        assert!(unstored.events().is_empty());
    }
}
