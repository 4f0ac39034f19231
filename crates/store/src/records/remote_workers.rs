//! The machines on which a workflow's workers are started by SSH.

use weft_model::{WorkflowId, records::RemoteWorker};

use crate::{Result, Store, StoreError, Transaction};

impl Store {
    pub async fn remote_workers(&self, workflow_id: WorkflowId) -> Result<Vec<RemoteWorker>> {
        let sql = "SELECT worker FROM remote_workers WHERE workflow_id = ? ORDER BY rowid";
        let rows = self.rows(sql, values![workflow_id]).await?;
        rows.iter().map(|row| Ok(RemoteWorker { worker: row.get("worker")?, workflow_id })).collect()
    }
}

impl Transaction {
    pub async fn add_remote_workers(&self, workflow: WorkflowId, workers: &[String]) -> Result<()> {
        // The text ends up among ssh's arguments.
        let is_odd = |character: char| character.is_whitespace() || character.is_control();
        if let Some(bad) =
            workers.iter().find(|it| it.is_empty() || it.starts_with('-') || it.contains(is_odd))
        {
            return Err(StoreError::Invalid(format!(
                "the worker {bad:?} is not of the form [user@]host[:port]"
            )));
        }
        let sql = "INSERT OR IGNORE INTO remote_workers SELECT ?, value FROM json_each(?)";
        self.edit(sql, values![workflow, workers]).await.map(drop)
    }

    /// Says whether it was there.
    pub async fn delete_remote_worker(&self, workflow: WorkflowId, worker: &str) -> Result<bool> {
        let sql = "DELETE FROM remote_workers WHERE workflow_id = ? AND worker = ?";
        Ok(self.edit(sql, values![workflow, worker]).await? > 0)
    }
}
