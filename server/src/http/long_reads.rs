//! Reads that grow with a workflow take turns, so that some of the store's readers are always free for the rest.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError, Weak},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use weft_model::WorkflowId;

const DOCUMENTS_AT_ONCE: usize = 2;
const SCANS_AT_ONCE: usize = 8;
/// Less than all, so that the pages of one large workflow leave room for those of others.
const SCANS_OF_ONE_WORKFLOW: usize = 4;

const _: () = assert!(DOCUMENTS_AT_ONCE + SCANS_AT_ONCE + 4 <= weft_store::READERS as usize);

/// Each holds a reader until the whole workflow is written out.
const DOCUMENTS: [&str; 2] = ["/workflows/{id}/export", "/workflows/{id}/ro_crate"];

/// Each may read all of a workflow's jobs, results, files or events.
const SCANS: &[&str] = &[
    "/events",
    "/files",
    "/job_rows",
    "/job_rows/csv",
    "/job_rows/ids",
    "/jobs",
    "/jobs/{id}/detail",
    "/jobs/{id}/graph",
    "/results",
    "/slurm_stats",
    "/user_data",
    "/workflows/{id}/check_resources",
    "/workflows/{id}/critical_path",
    "/workflows/{id}/failures",
    "/workflows/{id}/groups/{group_id}/graph",
    "/workflows/{id}/groups/{group_id}/heat_map",
    "/workflows/{id}/job_dependencies",
    "/workflows/{id}/job_file_relationships",
    "/workflows/{id}/job_ids",
    "/workflows/{id}/job_user_data_relationships",
    "/workflows/{id}/missing_user_data",
    "/workflows/{id}/report",
    "/workflows/{id}/required_existing_files",
    "/workflows/{id}/ro_crate_entities",
    "/workflows/{id}/slurm_job_correlations",
    "/workflows/{id}/slurm_usage",
    "/workflows/{id}/timeline",
    "/workflows/{id}/usage",
];

pub(crate) struct LongReads {
    documents: Arc<Semaphore>,
    scans: Arc<Semaphore>,
    /// Under `None` are the routes that name a job.
    by_workflow: Mutex<HashMap<Option<WorkflowId>, Weak<Semaphore>>>,
}

impl Default for LongReads {
    fn default() -> Self {
        Self {
            documents: Arc::new(Semaphore::new(DOCUMENTS_AT_ONCE)),
            scans: Arc::new(Semaphore::new(SCANS_AT_ONCE)),
            by_workflow: Mutex::default(),
        }
    }
}

impl LongReads {
    /// Waits for the turn of a `GET` of this route, which lasts until the permits are dropped.
    pub async fn turn(&self, route: &str, workflow: Option<WorkflowId>) -> Vec<OwnedSemaphorePermit> {
        let queues = match route {
            _ if DOCUMENTS.contains(&route) => vec![Arc::clone(&self.documents)],
            _ if SCANS.contains(&route) => vec![self.queue_of(workflow), Arc::clone(&self.scans)],
            _ => Vec::new(),
        };
        let mut permits = Vec::new();
        for queue in queues {
            permits.extend(queue.acquire_owned().await.ok());
        }
        permits
    }

    fn queue_of(&self, workflow: Option<WorkflowId>) -> Arc<Semaphore> {
        let mut queues = self.by_workflow.lock().unwrap_or_else(PoisonError::into_inner);
        queues.retain(|_, queue| queue.strong_count() > 0);
        queues.get(&workflow).and_then(Weak::upgrade).unwrap_or_else(|| {
            let queue = Arc::new(Semaphore::new(SCANS_OF_ONE_WORKFLOW));
            queues.insert(workflow, Arc::downgrade(&queue));
            queue
        })
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn exports_and_the_scans_of_one_workflow_leave_room_for_other_reads() {
        let reads = LongReads::default();
        let turn = |route, workflow| reads.turn(route, Some(WorkflowId(workflow))).now_or_never();
        let exports: Vec<_> = std::iter::from_fn(|| turn("/workflows/{id}/export", 1)).take(99).collect();
        let mut scans: Vec<_> = std::iter::from_fn(|| turn("/jobs", 1)).take(99).collect();
        assert_eq!((exports.len(), scans.len()), (DOCUMENTS_AT_ONCE, SCANS_OF_ONE_WORKFLOW));
        assert!(turn("/jobs", 2).is_some() && turn("/workflows/{id}", 1).is_some());
        scans.pop();
        assert!(turn("/results", 1).is_some());
    }
}
