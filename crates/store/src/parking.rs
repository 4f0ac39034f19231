//! Noting that a workflow has been set aside, because its progress cannot be stored.

use serde_json::json;
use weft_model::{Millis, WorkflowId};

use crate::{Result, Store};

impl Store {
    /// Pauses the workflow, ends its workers' time with it, and records why.
    pub async fn park(&self, workflow: WorkflowId, reason: &str, now: Millis) -> Result<()> {
        let sql = "UPDATE workflows SET is_paused = 1 WHERE id = ?1;
                   UPDATE worker_stints SET ended_at = ?2 WHERE workflow_id = ?1 AND ended_at IS NULL";
        self.edit(sql, values![workflow, now]).await?;
        // Apart from the pause, since the events may be what is damaged.
        self.add_event(workflow, &json!({"category": "workflow_parked", "message": reason})).await.map(drop)
    }
}
