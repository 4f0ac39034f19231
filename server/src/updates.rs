//! News of committed changes, for event streams and dispatchers.

use std::sync::Arc;

use tokio::sync::broadcast;
pub use weft_engine::WorkflowEvent;
use weft_model::WorkflowId;

/// Something about the workflow has changed. `events` names the parts that have a live event.
#[derive(Debug)]
pub struct Update {
    pub workflow_id: WorkflowId,
    pub events: Vec<WorkflowEvent>,
}

/// A subscriber that falls behind is told how many updates it missed, and should read the store again.
#[derive(Clone)]
pub struct Updates(broadcast::Sender<Arc<Update>>);

impl Default for Updates {
    fn default() -> Self {
        Self(broadcast::channel(4096).0)
    }
}

impl Updates {
    /// Call this only after the change is committed.
    pub fn publish(&self, workflow_id: WorkflowId, events: Vec<WorkflowEvent>) {
        // It fails only when nobody listens.
        let _ = self.0.send(Arc::new(Update { workflow_id, events }));
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Update>> {
        self.0.subscribe()
    }
}
