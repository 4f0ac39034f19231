//! The compute nodes that runners keep for themselves.

use sqlx::SqliteConnection;
use weft_model::{
    WorkerId, WorkflowId,
    protocol::WorkerProfile,
    records::{ComputeNode, parse_rfc3339},
    resources::NodeCapacity,
};

use super::{check_text, checked_labels};
use crate::{Result, Store, StoreError, Transaction, create::now, listing::statement};

impl Store {
    /// Fails unless a runner has made this record for the workflow.
    pub async fn check_runner(&self, workflow: WorkflowId, id: WorkerId) -> Result<()> {
        let sql =
            "SELECT k.record NOT NULL AS is_runner FROM worker_stints s JOIN workers k ON k.id = s.worker_id
                   WHERE s.workflow_id = ? AND s.worker_id = ?";
        match self
            .rows(sql, values![workflow, id])
            .await?
            .first()
            .map(|row| row.get("is_runner"))
            .transpose()?
        {
            Some(true) => Ok(()),
            Some(false) => Err(StoreError::Invalid(format!(
                "compute node {id} is one of weft's workers, which keep their own records"
            ))),
            None => Err(StoreError::Invalid(format!(
                "`compute_node_id` is {id}, and workflow {workflow} has no such compute node; create one first"
            ))),
        }
    }
}

impl Transaction {
    /// Adds or replaces it. Its id must come from the engine.
    pub async fn save_runner(&self, node: &ComputeNode) -> Result<()> {
        let mut transaction = self.write().await?;
        save_runner(&mut transaction, node).await?;
        Ok(transaction.commit().await?)
    }

    /// Deletes one of a workflow's compute nodes or all, unless one is at work, and says how many.
    pub async fn delete_compute_nodes(&self, workflow: WorkflowId, id: Option<WorkerId>) -> Result<u64> {
        let sql = "SELECT s.worker_id FROM worker_stints s JOIN workers k ON k.id = s.worker_id
                   WHERE s.workflow_id = ?1 AND k.id = coalesce(?2, k.id) AND (k.record IS NULL AND s.ended_at IS NULL
                       OR k.id IN (SELECT worker_id FROM jobs WHERE workflow_id = ?1 AND status IN (3, 4)))";
        if let Some(busy) = self.rows(sql, values![workflow, id]).await?.first() {
            let busy: i64 = busy.get("worker_id")?;
            return Err(StoreError::Invalid(format!("compute node {busy} is still at work; stop it first")));
        }
        let sql = "DELETE FROM worker_stints WHERE workflow_id = ? AND worker_id = coalesce(?, worker_id)";
        self.edit(sql, values![workflow, id]).await
    }
}

/// The profile and the times repeat parts of the record, for the queries that all workers share.
pub(crate) async fn save_runner(connection: &mut SqliteConnection, node: &ComputeNode) -> Result<()> {
    let mut node = node.clone();
    node.bound();
    check_text("hostname", &node.hostname)?;
    checked_labels(&node.labels)?;
    let moment = |field: &str, text: &str| {
        parse_rfc3339(text).map_err(|fault| StoreError::Invalid(format!("`{field}`: {fault}")))
    };
    let started_at = moment("start_time", &node.start_time)?;
    let stated_end = node.end_time.as_deref().map(|text| moment("end_time", text)).transpose()?;
    let by_duration =
        node.duration_seconds.map(|seconds| started_at.saturating_add((seconds * 1000.0) as i64));
    let ended_at = (!node.is_active).then(|| stated_end.or(by_duration).unwrap_or_else(now));
    let capacity = NodeCapacity {
        name: node.hostname.clone(),
        num_cpus: node.num_cpus,
        num_gpus: node.num_gpus,
        memory_bytes: (node.memory_gb * super::workers::GIB) as u64,
    };
    let allocation = node.scheduler.clone().unwrap_or_default();
    let profile = WorkerProfile {
        hostname: node.hostname.clone(),
        pid: node.pid,
        workflow_id: Some(node.workflow_id),
        nodes: vec![capacity],
        labels: node.labels.clone(),
        allocation_id: allocation.scheduler_id,
        slurm_job_id: allocation.slurm_job_id,
        scheduler_id: node.scheduler_config_id,
        ..WorkerProfile::default()
    };
    let sql = "REPLACE INTO workers (id, session, is_embedded, profile, started_at, ended_at, record)
               VALUES (?1, '', 0, ?3, ?4, ?5, ?6);
               REPLACE INTO worker_stints (workflow_id, worker_id, work_dir, output_dir, started_at, ended_at)
               VALUES (?2, ?1, ?7, ?8, ?4, ?5)";
    let folders = &node.folders;
    let values = values![
        node.id,
        node.workflow_id,
        profile,
        started_at,
        ended_at,
        node,
        folders.work_dir,
        folders.output_dir
    ];
    statement(sql, values).execute(connection).await?;
    Ok(())
}
