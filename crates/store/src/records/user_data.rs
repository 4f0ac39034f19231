//! User data: JSON that jobs read and write.

use serde_json::Value;
use weft_model::{
    JobStatus, WorkflowId,
    records::{Page, Paging, UserData, UserDataFilter, UserDataLinks},
};

use super::{Link, at_index, check_text};
use crate::{
    RecordKind, Result, Store, Transaction,
    bulk::Cell,
    links::reserve_ids,
    listing::{Record, Row, Selection, statement},
    planned_rows::USER_DATA,
};

impl Record for UserData {
    const KIND: RecordKind = RecordKind::USER_DATA;
    const COLUMNS: &str = "x.*, 0 AS is_shortened";
    const SORT_KEYS: &[(&str, &str)] = &[("name", "x.name"), ("is_ephemeral", "x.is_ephemeral")];

    fn read(row: &Row) -> Result<Self> {
        let is_shortened = row.get("is_shortened")?;
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            name: row.get("name")?,
            data: if is_shortened { Some(Value::String(row.get("data")?)) } else { row.json("data")? },
            is_ephemeral: row.get("is_ephemeral")?,
            is_shortened,
        })
    }
}

struct Preview(UserData);

impl Record for Preview {
    const KIND: RecordKind = UserData::KIND;
    const COLUMNS: &str = "x.id, x.workflow_id, x.name, x.is_ephemeral,
        substr(x.data, 1, 1000) AS data, coalesce(length(x.data) > 1000, 0) AS is_shortened";
    const SORT_KEYS: &[(&str, &str)] = UserData::SORT_KEYS;

    fn read(row: &Row) -> Result<Self> {
        UserData::read(row).map(Self)
    }
}

impl Store {
    pub async fn user_data(&self, id: i64) -> Result<UserData> {
        self.record(id).await
    }

    pub async fn list_user_data(&self, filter: &UserDataFilter, paging: &Paging) -> Result<Page<UserData>> {
        let workflow = filter.workflow_id;
        let records = Selection::in_workflow(RecordKind::USER_DATA, workflow)
            .containing("x.name", &filter.name)
            .filter("x.name = ?", filter.exact_name.as_ref())
            .filter("x.is_ephemeral = ?", filter.is_ephemeral);
        let records =
            self.linked_from(records, workflow, filter.consumer_job_id, Link::InputUserData).await?;
        let records =
            self.linked_from(records, workflow, filter.producer_job_id, Link::OutputUserData).await?;
        match filter.preview {
            Some(true) => Ok(self.page(records, paging).await?.map(|Preview(record)| record)),
            _ => self.page(records, paging).await,
        }
    }

    /// The empty records that a job reads and none writes, or that a completed job writes.
    pub async fn missing_user_data(&self, workflow: WorkflowId) -> Result<Vec<i64>> {
        let empty = Selection::in_workflow(RecordKind::USER_DATA, workflow).require("x.data IS NULL");
        let mut ids = self.ids(&empty).await?;
        if ids.is_empty() {
            return Ok(ids);
        }
        let jobs = Selection::in_workflow(RecordKind::JOB, workflow);
        let read = self.linked_by_any(workflow, jobs.clone(), Link::InputUserData).await?;
        let written = self.linked_by_any(workflow, jobs.clone(), Link::OutputUserData).await?;
        let completed = jobs.with_statuses(Some(&[JobStatus::Completed]));
        let owed = self.linked_by_any(workflow, completed, Link::OutputUserData).await?;
        ids.retain(|&id| owed.contains(id) || (read.contains(id) && !written.contains(id)));
        Ok(ids)
    }
}

impl Transaction {
    pub async fn create_user_data(&self, record: &UserData, links: &UserDataLinks) -> Result<i64> {
        check_text("name", &record.name)?;
        for job in [links.consumer_job_id, links.producer_job_id].into_iter().flatten() {
            self.check_belongs(RecordKind::JOB, job.0, record.workflow_id).await?;
        }
        let mut transaction = self.write().await?;
        let id = reserve_ids(&mut transaction, "user_data", 1).await?;
        let sql = "INSERT INTO user_data (id, workflow_id, name, data, is_ephemeral) VALUES (?, ?, ?, ?, ?)";
        let values = values![id, record.workflow_id, record.name, stored(record), record.is_ephemeral];
        statement(sql, values).execute(&mut *transaction).await?;
        for (link, job) in
            [(Link::InputUserData, links.consumer_job_id), (Link::OutputUserData, links.producer_job_id)]
        {
            let column = link.column();
            let sql = format!(
                "UPDATE jobs SET {column} = json_insert(coalesce({column}, '[]'), '$[#]', ?) WHERE id = ?"
            );
            statement(sql, values![id, job]).execute(&mut *transaction).await?;
        }
        if links.consumer_job_id.is_some() && links.producer_job_id.is_some() {
            let sql = "UPDATE workflows SET needs_linking = 1 WHERE id = ?";
            statement(sql, values![record.workflow_id]).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;
        Ok(id)
    }

    /// Adds all of them or none, and gives them their ids.
    pub async fn create_all_user_data(&self, records: &mut [UserData]) -> Result<()> {
        let mut names = records.iter().map(|record| &record.name).enumerate();
        names.try_for_each(|(position, name)| at_index(position, check_text("name", name)))?;
        for (id, record) in (self.reserve("user_data", records.len()).await?..).zip(records.iter_mut()) {
            (record.id, record.is_shortened) = (id, false);
        }
        self.insert_all(USER_DATA.inserts(records.iter().map(user_data_row)).collect::<Result<_>>()?).await
    }

    pub async fn update_user_data(&self, record: &UserData) -> Result<()> {
        check_text("name", &record.name)?;
        let sql = "UPDATE user_data SET name = ?, data = ?, is_ephemeral = ? WHERE id = ?";
        self.edit(sql, values![record.name, stored(record), record.is_ephemeral, record.id]).await.map(drop)
    }

    /// Deletes one of a workflow's records, or all, and says how many.
    pub async fn delete_user_data(&self, workflow: WorkflowId, id: Option<i64>) -> Result<u64> {
        self.unlink_and_delete(workflow, [Link::InputUserData, Link::OutputUserData], id).await
    }
}

fn stored(record: &UserData) -> Option<String> {
    record.data.as_ref().filter(|data| !data.is_null()).map(Value::to_string)
}

pub(crate) fn user_data_row(record: &UserData) -> [Cell; 5] {
    let UserData { id, workflow_id, is_ephemeral, .. } = *record;
    [id.into(), workflow_id.0.into(), is_ephemeral.into(), record.name.clone().into(), stored(record).into()]
}
