//! A workflow's Slurm schedulers.

use weft_model::{
    WorkflowId,
    records::{Page, Paging},
    settings::SchedulerConfig,
    slurm::SlurmScheduler,
};

use super::sort_keys;
use crate::{
    RecordKind, Result, Store, StoreError, Transaction,
    links::reserve_ids,
    listing::{Record, Row, Selection},
    planned_rows::json,
};

impl Record for SlurmScheduler {
    const KIND: RecordKind = RecordKind::SCHEDULER;
    const SORT_KEYS: &[(&str, &str)] = sort_keys!("config": "name" "account" "nodes" "walltime" "partition" "qos" "gres" "mem" "tmp" "ntasks_per_node" "extra");

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            config: serde_json::from_str(row.get("config")?)?,
        })
    }
}

impl Store {
    pub async fn scheduler(&self, id: i64) -> Result<SlurmScheduler> {
        self.record(id).await
    }

    pub async fn scheduler_page(
        &self,
        workflow: WorkflowId,
        paging: &Paging,
    ) -> Result<Page<SlurmScheduler>> {
        self.page(Selection::in_workflow(RecordKind::SCHEDULER, workflow), paging).await
    }

    pub async fn schedulers(&self, workflow: WorkflowId) -> Result<Vec<SlurmScheduler>> {
        Ok(self.scheduler_page(workflow, &Paging::default()).await?.items)
    }
}

impl Transaction {
    pub async fn add_scheduler(&self, workflow: WorkflowId, config: &SchedulerConfig) -> Result<i64> {
        let mut transaction = self.write().await?;
        let id = reserve_ids(&mut transaction, "slurm_schedulers", 1).await?;
        let insert = sqlx::query("INSERT INTO slurm_schedulers (id, workflow_id, config) VALUES (?, ?, ?)");
        insert.bind(id).bind(workflow.0).bind(json(config)).execute(&mut *transaction).await?;
        transaction.commit().await?;
        Ok(id)
    }

    pub async fn update_scheduler(&self, id: i64, config: &SchedulerConfig) -> Result<()> {
        let mut transaction = self.write().await?;
        let update = sqlx::query("UPDATE slurm_schedulers SET config = ? WHERE id = ?");
        update.bind(json(config)).bind(id).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// Removes all of them, or none if a job or an action names one.
    pub async fn delete_schedulers(&self, workflow: WorkflowId, ids: &[i64]) -> Result<u64> {
        let mut transaction = self.write().await?;
        let user = sqlx::query_as(
            "SELECT 'job', id, scheduler_id FROM jobs
             WHERE workflow_id = ?1 AND scheduler_id IN (SELECT value FROM json_each(?2))
             UNION ALL SELECT 'action', id, work ->> '$.action_config.scheduler_id' AS named FROM actions
             WHERE workflow_id = ?1 AND named IN (SELECT value FROM json_each(?2))
             LIMIT 1",
        );
        let user: Option<(String, i64, i64)> =
            user.bind(workflow.0).bind(json(&ids)).fetch_optional(&mut *transaction).await?;
        if let Some((kind, id, scheduler)) = user {
            return Err(StoreError::Invalid(format!(
                "{kind} {id} uses the scheduler {scheduler}; give it another first"
            )));
        }
        let delete = sqlx::query("DELETE FROM slurm_schedulers WHERE id IN (SELECT value FROM json_each(?))");
        let count = delete.bind(json(&ids)).execute(&mut *transaction).await?.rows_affected();
        transaction.commit().await?;
        Ok(count)
    }
}
