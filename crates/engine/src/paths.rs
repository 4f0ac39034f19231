//! How much work waits behind each job. Among equals, the job with the longest path ahead of it goes first.

use crate::{classes::Rank, graph::Node, workflow::Workflow};

impl Workflow {
    /// Measures by the runtimes that jobs declare. A job that is added later counts from the next run on.
    pub(crate) fn measure_paths(&mut self) {
        let runtime =
            |index| u32::try_from(self.class_of(index).resources.runtime_seconds).unwrap_or(u32::MAX);
        let tails = self.graph.tails(|node: Node| node.as_job().map_or(0, |index| runtime(index).max(1)));
        for (index, tail) in self.indexes().zip(tails) {
            let job = self.job(index);
            if job.rank.tail_seconds != tail {
                self.move_in_queues(index, job.class_id, Rank { tail_seconds: tail, ..job.rank });
            }
        }
    }
}
