//! Stored events.

use serde_json::Value;
use weft_model::{
    WorkflowId,
    records::{Event, EventFilter, Page, Paging},
};

use crate::{
    RecordKind, Result, Store, Transaction,
    listing::{Record, Row, Selection},
};

impl Record for Event {
    const KIND: RecordKind = RecordKind::EVENT;
    const SORT_KEYS: &[(&str, &str)] = &[("timestamp", "x.timestamp")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            timestamp: row.get("timestamp")?,
            data: row.json("data")?,
        })
    }
}

impl Store {
    pub async fn event(&self, id: i64) -> Result<Event> {
        self.record(id).await
    }

    pub async fn events(&self, filter: &EventFilter, paging: &Paging) -> Result<Page<Event>> {
        let events = Selection::in_workflow(RecordKind::EVENT, filter.workflow_id)
            .filter("x.data ->> '$.category' = ?", filter.category.as_ref())
            .filter("x.timestamp > ?", filter.after_timestamp);
        self.page(events, paging).await
    }
}

impl Transaction {
    pub async fn update_event(&self, id: i64, data: &Value) -> Result<()> {
        self.edit("UPDATE events SET data = ? WHERE id = ?", values![data.to_string(), id]).await.map(drop)
    }

    /// Deletes one of a workflow's events, or all, and says how many.
    pub async fn delete_events(&self, workflow: WorkflowId, id: Option<i64>) -> Result<u64> {
        self.delete_records(RecordKind::EVENT, workflow, id).await
    }
}
