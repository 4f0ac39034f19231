//! What the server learns of workers and their jobs by other ways than their connections.

use weft_model::{AllocationId, WorkerId, attempts::Report};

use super::{Command, Context, Requires, Result};

/// Gives the first of so many ids, for runners and imported records.
pub(crate) struct ReserveWorkerIds(pub u32);

impl Command for ReserveWorkerIds {
    type Reply = WorkerId;
    const REQUIRES: Requires = Requires::Nothing;

    async fn apply(self, cx: &mut Context<'_>) -> Result<WorkerId> {
        cx.change(|engine, _| Ok(engine.reserve_worker_ids(self.0)))
    }
}

/// Workers that are known to be dead, with their steps. Their jobs go back to the queue.
pub(crate) enum DeclareLost {
    Worker(WorkerId),
    /// All that were in an allocation which has ended.
    Allocation(AllocationId),
}

impl Command for DeclareLost {
    type Reply = ();
    const REQUIRES: Requires = Requires::Nothing;

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        cx.change(|engine, _| {
            match self {
                Self::Worker(worker) => engine.declare_lost(worker),
                Self::Allocation(allocation) => engine.allocation_ended(allocation),
            }
            Ok(())
        })
    }
}

/// Records reports from workers' journals, and says how many were neither stored already nor overtaken.
pub(crate) struct RecordReports(pub Vec<Report>);

impl Command for RecordReports {
    type Reply = u64;

    async fn apply(self, cx: &mut Context<'_>) -> Result<u64> {
        cx.change(|engine, workflow| {
            let own = self.0.into_iter().filter(|report| report.attempt.workflow_id == workflow);
            Ok(own.map(|report| u64::from(engine.finished(report))).sum())
        })
    }
}
