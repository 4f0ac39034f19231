//! The entities of a workflow's RO-Crate.

use weft_model::{
    WorkflowId,
    records::{Page, Paging, RoCrateEntity, RoCrateFilter},
};

use super::check_text;
use crate::{
    RecordKind, Result, Store, StoreError, Transaction,
    listing::{Record, Row, Selection},
};

impl Record for RoCrateEntity {
    const KIND: RecordKind = RecordKind::ENTITY;
    const SORT_KEYS: &[(&str, &str)] =
        &[("entity_id", "x.entity_id"), ("entity_type", "x.entity_type"), ("file_id", "x.file_id")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            file_id: row.get("file_id")?,
            entity_id: row.get("entity_id")?,
            entity_type: row.get("entity_type")?,
            metadata: row.json("metadata")?,
        })
    }
}

impl Store {
    pub async fn entity(&self, id: i64) -> Result<RoCrateEntity> {
        self.record(id).await
    }

    pub async fn entities(
        &self,
        workflow: WorkflowId,
        filter: &RoCrateFilter,
        paging: &Paging,
    ) -> Result<Page<RoCrateEntity>> {
        let entities = Selection::in_workflow(RecordKind::ENTITY, workflow)
            .filter("x.file_id = ?", filter.file_id)
            .filter("x.entity_id = ?", filter.entity_id.as_ref());
        self.page(entities, paging).await
    }
}

impl Transaction {
    /// Adds it if its id is 0, and returns the id.
    pub async fn save_entity(&self, entity: &RoCrateEntity) -> Result<i64> {
        let RoCrateEntity { id, workflow_id, file_id, entity_id, entity_type, metadata } = entity;
        check_text("entity_id", entity_id)?;
        check_text("entity_type", entity_type)?;
        if matches!(entity_id.as_str(), "./" | "ro-crate-metadata.json") {
            return Err(StoreError::Invalid(format!(
                "the `entity_id` {entity_id:?} is the crate's own; choose another"
            )));
        }
        let file_id = file_id.filter(|&file| file != 0);
        if let Some(file) = file_id {
            self.check_belongs(RecordKind::FILE, file, *workflow_id).await?;
        }
        let sql = "INSERT INTO ro_crate_entities VALUES (nullif(?1, 0), ?2, ?3, ?4, ?5, ?6)
                   ON CONFLICT (id) DO UPDATE SET (file_id, entity_id, entity_type, metadata) = (?3, ?4, ?5, ?6)
                   RETURNING id";
        let values = values![id, workflow_id, file_id, entity_id, entity_type, metadata];
        self.insert_returning(sql, values).await.map_err(|error| {
            error.if_taken(format!(
                "another entity of workflow {workflow_id} has this `entity_id` or `file_id`"
            ))
        })
    }

    /// Deletes one of a workflow's, or all, and says how many.
    pub async fn delete_entities(&self, workflow: WorkflowId, id: Option<i64>) -> Result<u64> {
        self.delete_records(RecordKind::ENTITY, workflow, id).await
    }
}
