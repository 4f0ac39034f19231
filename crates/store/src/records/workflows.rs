//! Workflows.

use serde_json::json;
use weft_model::{
    WorkflowId,
    records::{Page, Paging, Workflow, WorkflowFilter, rfc3339},
    settings::WorkflowSettings,
};

use super::check_text;
use crate::{
    RecordKind, Result, Scope, Store, Transaction,
    listing::{Record, Row, Selection, statement},
    views::WORKFLOW_STATE,
};

impl Record for Workflow {
    const KIND: RecordKind = RecordKind::WORKFLOW;
    const COLUMNS: &str = "x.*, (SELECT json_group_array(g.name) FROM workflow_grants JOIN access_groups g
                                 ON g.id = group_id WHERE workflow_id = x.id) AS access_groups";
    const SORT_KEYS: &[(&str, &str)] = &[
        ("name", "x.name"),
        ("user", "x.user"),
        ("description", "x.description"),
        ("project", "x.project"),
        ("timestamp", "x.created_at"),
        ("run_id", "x.run_id"),
        ("is_archived", "x.is_archived"),
        ("is_canceled", "x.is_canceled"),
    ];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: WorkflowId(row.get("id")?),
            name: row.get("name")?,
            user: row.get("user")?,
            description: row.get("description")?,
            project: row.get("project")?,
            metadata: row.json("metadata")?,
            timestamp: rfc3339(row.get("created_at")?),
            submission_directory: row.get("submission_directory")?,
            run_id: row.get("run_id")?,
            is_canceled: row.get("is_canceled")?,
            is_paused: row.get("is_paused")?,
            is_archived: row.get("is_archived")?,
            placement: row.json("placement")?,
            settings: WorkflowSettings { access_groups: row.json("access_groups")?, ..row.json("settings")? },
        })
    }
}

pub(crate) fn workflow_selection(filter: &WorkflowFilter, scope: &Scope) -> Selection {
    let searched = "CAST(x.id AS TEXT) = ?
                    OR instr(lower(concat_ws(char(10), x.name, x.user, x.project, x.description)), lower(?))";
    Selection::all(RecordKind::WORKFLOW)
        .require("x.is_visible")
        .in_scope(scope)
        .filter("x.name = ?", filter.name.as_ref())
        .filter("x.user = ?", filter.user.as_ref())
        .filter("x.project = ?", filter.project.as_ref())
        .containing("x.description", &filter.description)
        .filter("x.is_archived = ?", filter.is_archived)
        .filter(
            "x.id IN (SELECT workflow_id FROM workflow_grants JOIN access_groups g ON g.id = group_id WHERE g.name = ?)",
            filter.access_group.as_ref(),
        )
        .filter(searched, filter.search.as_ref())
        .filter(&format!("{WORKFLOW_STATE} = ?"), filter.state)
}

impl Store {
    pub async fn workflow(&self, id: WorkflowId) -> Result<Workflow> {
        self.ensure_visible(id).await?;
        self.record(id.0).await
    }

    pub async fn workflows(
        &self,
        filter: &WorkflowFilter,
        scope: &Scope,
        paging: &Paging,
    ) -> Result<Page<Workflow>> {
        self.page(workflow_selection(filter, scope), paging).await
    }
}

impl Transaction {
    /// Writes the descriptive fields, and those settings that differ.
    pub async fn update_workflow(&self, before: &Workflow, after: &Workflow) -> Result<()> {
        check_text("name", &after.name)?;
        check_text("user", &after.user)?;
        let metadata = after.metadata.as_ref().map(ToString::to_string);
        let mut transaction = self.write().await?;
        let sql = "UPDATE workflows SET name = ?, user = ?, description = ?, project = ?, metadata = ? WHERE id = ?";
        let values = values![after.name, after.user, after.description, after.project, metadata, before.id];
        statement(sql, values).execute(&mut *transaction).await?;

        let (old, new) = (json!(before.settings), json!(after.settings));
        for (key, value) in new.as_object().into_iter().flatten().filter(|(key, value)| old[key] != **value) {
            let sql = "UPDATE workflows SET settings = json_set(settings, '$.' || ?, json(?)) WHERE id = ?";
            statement(sql, values![key, value.to_string(), before.id]).execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }

    pub async fn set_archived(&self, id: WorkflowId, is_archived: bool) -> Result<()> {
        self.edit("UPDATE workflows SET is_archived = ? WHERE id = ?", values![is_archived, id])
            .await
            .map(drop)
    }
}
