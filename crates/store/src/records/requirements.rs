//! Requirement sets.

use weft_model::{
    WorkflowId,
    records::{Page, Paging, RequirementsFilter, ResourceRequirements},
    resources::{DEFAULT_REQUIREMENTS, Resources},
    units::{format_runtime, parse_memory, parse_runtime},
};

use super::check_text;
use crate::{
    RecordKind, Result, Store, StoreError, Transaction,
    listing::{Record, Row, Selection},
    planned_rows::stored_size,
};

const KIND: RecordKind = RecordKind::REQUIREMENTS;

impl Row {
    pub(crate) fn resources(&self) -> Result<Resources> {
        Ok(Resources {
            num_cpus: self.get("num_cpus")?,
            num_gpus: self.get("num_gpus")?,
            num_nodes: self.get("num_nodes")?,
            memory_bytes: self.get("memory_bytes")?,
            runtime_seconds: self.get("runtime_seconds")?,
        })
    }
}

impl Record for ResourceRequirements {
    const KIND: RecordKind = KIND;
    const SORT_KEYS: &[(&str, &str)] = &[
        ("name", "x.name"),
        ("num_cpus", "x.num_cpus"),
        ("num_gpus", "x.num_gpus"),
        ("num_nodes", "x.num_nodes"),
        ("memory", "x.memory_bytes"),
        ("runtime", "x.runtime_seconds"),
    ];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            name: row.get("name")?,
            num_cpus: row.get("num_cpus")?,
            num_gpus: row.get("num_gpus")?,
            num_nodes: row.get("num_nodes")?,
            memory: row.get("memory")?,
            runtime: row.get("runtime")?,
            memory_bytes: row.get("memory_bytes")?,
            runtime_seconds: row.get("runtime_seconds")?,
        })
    }
}

impl Store {
    pub async fn requirement_set(&self, id: i64) -> Result<ResourceRequirements> {
        self.record(id).await
    }

    pub async fn requirement_sets(
        &self,
        filter: &RequirementsFilter,
        paging: &Paging,
    ) -> Result<Page<ResourceRequirements>> {
        let memory = filter.memory.as_deref().map(memory_bytes).transpose()?;
        let sets = Selection::in_workflow(KIND, filter.workflow_id)
            .filter("x.id = (SELECT requirements_id FROM jobs WHERE id = ?)", filter.job_id)
            .filter("x.name = ?", filter.name.as_ref())
            .filter("x.memory_bytes = ?", memory)
            .filter("x.num_cpus = ?", filter.num_cpus)
            .filter("x.num_gpus = ?", filter.num_gpus)
            .filter("x.num_nodes = ?", filter.num_nodes)
            .filter("x.runtime_seconds = ?", filter.runtime);
        self.page(sets, paging).await
    }

    /// The id of the workflow's requirement set or failure handler with this name.
    pub async fn id_by_name(&self, kind: RecordKind, workflow: WorkflowId, name: &str) -> Result<i64> {
        let sql = format!("SELECT id FROM {} WHERE workflow_id = ? AND name = ?", kind.table);
        let unknown =
            || StoreError::Invalid(format!("workflow {workflow} has no {} named {name:?}", kind.name));
        self.rows(sql, values![workflow, name]).await?.first().ok_or_else(unknown)?.get("id")
    }

    pub(super) async fn check_name_is_free(
        &self,
        kind: RecordKind,
        workflow: WorkflowId,
        name: &str,
    ) -> Result<()> {
        check_text("name", name)?;
        match self.count(&Selection::in_workflow(kind, workflow).filter("x.name = ?", Some(name))).await? {
            0 => Ok(()),
            _ => Err(StoreError::Invalid(format!(
                "workflow {workflow} already has a {} named {name:?}; choose another name",
                kind.name
            ))),
        }
    }
}

impl Transaction {
    pub async fn create_requirement_set(&self, set: &ResourceRequirements) -> Result<i64> {
        self.check_name_is_free(KIND, set.workflow_id, &set.name).await?;
        let sql = "INSERT INTO resource_requirements
                       (id, workflow_id, name, num_cpus, num_gpus, num_nodes, memory, memory_bytes, runtime, runtime_seconds)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        self.insert(
            "resource_requirements",
            sql,
            &[vec![set.workflow_id.0.into()], checked_values(set)?].concat(),
        )
        .await
    }

    pub async fn update_requirement_set(&self, set: &ResourceRequirements) -> Result<ResourceRequirements> {
        let before = self.requirement_set(set.id).await?;
        if set.name != before.name {
            refuse_default(&before.name, "renamed")?;
            self.check_name_is_free(KIND, set.workflow_id, &set.name).await?;
        }
        let sql = "UPDATE resource_requirements SET name = ?, num_cpus = ?, num_gpus = ?, num_nodes = ?,
                       memory = ?, memory_bytes = ?, runtime = ?, runtime_seconds = ? WHERE id = ?";
        self.edit(sql, &[checked_values(set)?, vec![set.id.into()]].concat()).await?;
        self.requirement_set(set.id).await
    }

    /// Deletes one of a workflow's sets, or all but the default, and says how many.
    pub async fn delete_requirement_sets(&self, workflow: WorkflowId, id: Option<i64>) -> Result<u64> {
        if let Some(id) = id {
            refuse_default(&self.requirement_set(id).await?.name, "deleted")?;
        }
        let sets = Selection::in_workflow(KIND, workflow).filter("x.name != ?", Some(DEFAULT_REQUIREMENTS));
        let ids = self.ids(&sets.filter("x.id = ?", id)).await?;
        self.delete_unused(KIND, "requirements_id", workflow, &ids).await
    }

    /// Deletes the records, unless some job's `column` refers to one of them.
    pub(super) async fn delete_unused(
        &self,
        kind: RecordKind,
        column: &str,
        workflow: WorkflowId,
        ids: &[i64],
    ) -> Result<u64> {
        let sql = format!(
            "SELECT name, {column} AS used FROM jobs
             WHERE workflow_id = ? AND {column} IN (SELECT value FROM json_each(?)) LIMIT 1"
        );
        if let Some(user) = self.rows(sql, values![workflow, ids]).await?.pop() {
            let (job, used): (String, i64) = (user.get("name")?, user.get("used")?);
            let kind = kind.name;
            return Err(StoreError::Invalid(format!(
                "job {job:?} uses {kind} {used}; give its jobs another first"
            )));
        }
        self.edit_in_turns(&format!("DELETE FROM {}", kind.table), ids).await
    }
}

fn refuse_default(name: &str, fate: &str) -> Result<()> {
    match name {
        DEFAULT_REQUIREMENTS => Err(StoreError::Invalid(format!("the set named {name:?} cannot be {fate}"))),
        _ => Ok(()),
    }
}

fn memory_bytes(text: &str) -> Result<i64> {
    parse_memory(text).map(stored_size).map_err(|error| StoreError::Invalid(format!("`memory`: {error}")))
}

/// The columns from `name` to `runtime_seconds`.
fn checked_values(set: &ResourceRequirements) -> Result<Vec<serde_json::Value>> {
    for (field, count) in [("num_cpus", set.num_cpus), ("num_nodes", set.num_nodes)] {
        if count == 0 {
            return Err(StoreError::Invalid(format!("`{field}` must be at least 1")));
        }
    }
    let seconds =
        parse_runtime(&set.runtime).map_err(|error| StoreError::Invalid(format!("`runtime`: {error}")))?;
    let runtime = if set.runtime.starts_with('P') { set.runtime.clone() } else { format_runtime(seconds) };
    let (bytes, seconds) = (memory_bytes(&set.memory)?, stored_size(seconds));
    Ok(values![set.name, set.num_cpus, set.num_gpus, set.num_nodes, set.memory, bytes, runtime, seconds]
        .to_vec())
}
