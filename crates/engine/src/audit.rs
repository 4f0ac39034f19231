//! Recounts all that the engine keeps track of step by step. A new counter or index gets a recount here.

use weft_model::{JobStatus, status::StatusCounts};

use crate::{
    Engine,
    actions::holds_back,
    graph::{Node, Outcome, Tally},
    workflow::Workflow,
};

impl Engine {
    /// For tests, between batches. Panics if an invariant is broken.
    pub fn audit(&self) {
        for workflow in self.workflows.values() {
            workflow.audit_counts();
            workflow.audit_graph();
            workflow.audit_detached();
            for (&index, holding) in workflow.holdings.iter().filter(|(_, holding)| !holding.is_claim()) {
                if workflow.detached.orphans.contains(&index) {
                    continue;
                }
                let held = &self.workers[&holding.worker_id].capacity.held;
                assert!(held.contains_key(&workflow.graph.id_of(index)), "a worker has lost track of a job");
            }
            let serving =
                self.workers.iter().filter(|(_, worker)| worker.registrations.contains_key(&workflow.id));
            assert!(serving.map(|(id, _)| id).eq(&workflow.workers), "the workflow's list of workers is off");
        }
        for (worker_id, worker) in &self.workers {
            for (position, bin) in worker.capacity.bins.iter().enumerate() {
                assert_eq!(bin.used, worker.capacity.load_since(position, 0));
            }
            let is_backlog = worker.profile.keeps_backlog && worker.capacity.is_uniform();
            assert!(!worker.capacity.is_overbooked() || is_backlog, "worker {worker_id} is overcommitted");
            for (workflow_id, registration) in &worker.registrations {
                let holdings = self.workflows[workflow_id].holdings.values();
                assert_eq!(
                    holdings.filter(|holding| holding.worker_id == *worker_id).count(),
                    registration.held as usize
                );
            }
            assert_eq!(
                worker.registrations.values().map(|registration| registration.held as usize).sum::<usize>(),
                worker.capacity.held.len()
            );
            assert!(!self.could_fill(worker), "worker {worker_id} has room for a job that waits");
        }
    }
}

impl Workflow {
    fn audit_counts(&self) {
        let count = |group: Option<usize>| -> StatusCounts {
            let jobs =
                self.indexes().filter(|&index| !self.graph.is_removed(index)).map(|index| self.job(index));
            let jobs = jobs.filter(|job| group.is_none_or(|group| group == usize::from(job.group)));
            jobs.map(|job| (job.status, 1)).collect()
        };
        assert_eq!(self.totals, count(None));
        for (group, counts) in self.group_counts.iter().enumerate() {
            assert_eq!(*counts, count(Some(group)));
        }
        let queued: usize = self.classes.waiting().map(|(_, class)| class.queued()).sum();
        assert_eq!((queued + self.backoff.until.len()) as u64, self.totals[JobStatus::Ready]);
        for action in &self.actions {
            let members =
                self.indexes().filter(|&index| action.stored.job_ids.contains(self.graph.id_of(index).0));
            let held_back = members.map(|index| holds_back(self.job(index).status));
            let sums = held_back.fold((0, 0), |sum, job| (sum.0 + job.0, sum.1 + job.1));
            assert_eq!((action.unready, action.unfinished), sums);
        }
    }

    fn audit_graph(&self) {
        let nodes: Vec<_> = self.indexes().map(Node::job).chain(self.graph.sets()).collect();
        let mut tallies = vec![Tally::default(); nodes.len()];
        for &node in &nodes {
            let of_job = node.as_job().map(|index| self.job(index).status.into());
            let outcome = of_job.unwrap_or_else(|| self.graph.tally(node).outcome());
            for dependent in self.graph.dependents(node) {
                tallies[nodes.iter().position(|&other| other == dependent).expect("a known node")]
                    .add(outcome);
            }
        }
        assert!(nodes.iter().map(|&node| self.graph.tally(node)).eq(tallies), "a tally is off");

        for index in self.indexes() {
            let (job, id) = (self.job(index), self.graph.id_of(index));
            let dependencies = self.graph.tally(Node::job(index)).outcome();
            let may_run = dependencies == Outcome::Succeeded
                || (dependencies == Outcome::Failed && !job.cancel_on_failure);
            assert!(job.status != JobStatus::Ready || may_run, "job {id} is ready too soon");
            assert!(
                job.status != JobStatus::Blocked || dependencies == Outcome::Open,
                "job {id} waits for nothing"
            );
            assert_eq!(
                job.status.is_active(),
                self.holdings.contains_key(&index),
                "job {id} and its worker disagree"
            );
            assert!(!job.has_result || job.status.is_finished() || job.status == JobStatus::PendingFailed);
        }
    }
}
