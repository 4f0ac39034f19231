//! Local schedulers.

use weft_model::{
    WorkflowId,
    records::{LocalScheduler, LocalSchedulerFilter, Page, Paging},
};

use crate::{
    RecordKind, Result, Store, Transaction,
    listing::{Record, Row, Selection},
};

impl Record for LocalScheduler {
    const KIND: RecordKind = RecordKind::LOCAL_SCHEDULER;
    const SORT_KEYS: &[(&str, &str)] =
        &[("name", "x.name"), ("memory", "x.memory"), ("num_cpus", "x.num_cpus")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            name: row.get("name")?,
            memory: row.get("memory")?,
            num_cpus: row.get("num_cpus")?,
        })
    }
}

impl Store {
    pub async fn local_scheduler(&self, id: i64) -> Result<LocalScheduler> {
        self.record(id).await
    }

    pub async fn local_schedulers(
        &self,
        filter: &LocalSchedulerFilter,
        paging: &Paging,
    ) -> Result<Page<LocalScheduler>> {
        let schedulers = Selection::in_workflow(LocalScheduler::KIND, filter.workflow_id)
            .filter("x.memory = ?", filter.memory.as_ref())
            .filter("x.num_cpus = ?", filter.num_cpus);
        self.page(schedulers, paging).await
    }
}

impl Transaction {
    /// Adds it if its id is 0, and returns the id.
    pub async fn save_local_scheduler(&self, scheduler: &LocalScheduler) -> Result<i64> {
        let LocalScheduler { id, workflow_id, name, memory, num_cpus } = scheduler;
        let sql = "REPLACE INTO local_schedulers VALUES (nullif(?, 0), ?, ?, ?, ?) RETURNING id";
        self.insert_returning(sql, values![id, workflow_id, name, memory, num_cpus]).await
    }

    /// Deletes one of a workflow's, or all, and says how many.
    pub async fn delete_local_schedulers(&self, workflow: WorkflowId, id: Option<i64>) -> Result<u64> {
        self.delete_records(LocalScheduler::KIND, workflow, id).await
    }
}
