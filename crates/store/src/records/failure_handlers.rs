//! Failure handlers.

use weft_model::{
    WorkflowId,
    failure_rules::FailureRule,
    records::{FailureHandler, Page, Paging},
};

use crate::{
    RecordKind, Result, Store, Transaction,
    listing::{Record, Row, Selection},
};

const KIND: RecordKind = RecordKind::FAILURE_HANDLER;

impl Record for FailureHandler {
    const KIND: RecordKind = KIND;
    const SORT_KEYS: &[(&str, &str)] = &[("name", "x.name")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            name: row.get("name")?,
            rules: row.get("rules")?,
        })
    }
}

impl Store {
    pub async fn failure_handler(&self, id: i64) -> Result<FailureHandler> {
        self.record(id).await
    }

    pub async fn failure_handlers(
        &self,
        workflow: WorkflowId,
        paging: &Paging,
    ) -> Result<Page<FailureHandler>> {
        self.page(Selection::in_workflow(KIND, workflow), paging).await
    }
}

impl Transaction {
    pub async fn create_failure_handler(
        &self,
        workflow: WorkflowId,
        name: &str,
        rules: &[FailureRule],
    ) -> Result<i64> {
        self.check_name_is_free(KIND, workflow, name).await?;
        let sql = "INSERT INTO failure_handlers (id, workflow_id, name, rules) VALUES (?, ?, ?, ?)";
        self.insert("failure_handlers", sql, values![workflow, name, rules]).await
    }

    pub async fn delete_failure_handler(&self, workflow: WorkflowId, id: i64) -> Result<u64> {
        self.delete_unused(KIND, "failure_handler_id", workflow, &[id]).await
    }
}
