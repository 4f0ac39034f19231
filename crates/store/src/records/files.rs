//! Files that jobs read and write.

use weft_model::{
    JobStatus, WorkflowId,
    ranges::Ranges,
    records::{File, FileFilter, Page, Paging},
};

use super::{Link, at_index, check_text};
use crate::{
    RecordKind, Result, Store, Transaction,
    bulk::Cell,
    listing::{Record, Row, Selection},
    planned_rows::FILES,
};

impl Record for File {
    const KIND: RecordKind = RecordKind::FILE;
    const SORT_KEYS: &[(&str, &str)] = &[("name", "x.name"), ("path", "x.path"), ("st_mtime", "x.st_mtime")];

    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workflow_id: row.workflow()?,
            name: row.get("name")?,
            path: row.get("path")?,
            st_mtime: row.get("st_mtime")?,
            identifier: row.get("identifier")?,
            is_input: row.get("is_input")?,
            is_output: row.get("is_output")?,
        })
    }
}

impl Store {
    pub async fn file(&self, id: i64) -> Result<File> {
        self.record(id).await
    }

    pub async fn files(&self, filter: &FileFilter, paging: &Paging) -> Result<Page<File>> {
        let workflow = filter.workflow_id;
        let files = Selection::in_workflow(RecordKind::FILE, workflow)
            .filter("x.name = ?", filter.name.as_ref())
            .containing("x.path", &filter.path)
            .containing("x.name || char(10) || x.path", &filter.search)
            .filter("x.is_output = ?", filter.is_output.filter(|only| *only))
            .filter("x.is_input = ?", filter.is_input.filter(|only| *only));
        let files = self.linked_from(files, workflow, filter.produced_by_job_id, Link::OutputFiles).await?;
        let files = self.linked_from(files, workflow, filter.consumed_by_job_id, Link::InputFiles).await?;
        self.page(files, paging).await
    }

    /// The files that a job reads and none writes, or that a completed job writes.
    pub async fn required_files(&self, workflow: WorkflowId) -> Result<Vec<i64>> {
        let given =
            Selection::in_workflow(RecordKind::FILE, workflow).require("x.is_input AND NOT x.is_output");
        let completed =
            Selection::in_workflow(RecordKind::JOB, workflow).with_statuses(Some(&[JobStatus::Completed]));
        let written = self.linked_by_any(workflow, completed, Link::OutputFiles).await?;
        Ok(self.ids(&given).await?.into_iter().chain(written.iter()).collect::<Ranges>().iter().collect())
    }
}

impl Transaction {
    pub async fn create_file(&self, file: &File) -> Result<i64> {
        check(file)?;
        let sql =
            "INSERT INTO files (id, workflow_id, name, path, st_mtime, identifier) VALUES (?, ?, ?, ?, ?, ?)";
        let values = values![file.workflow_id, file.name, file.path, file.st_mtime, file.identifier];
        self.insert("files", sql, values).await
    }

    /// Adds all of them or none, and gives them their ids.
    pub async fn create_files(&self, files: &mut [File]) -> Result<()> {
        files.iter().enumerate().try_for_each(|(position, file)| at_index(position, check(file)))?;
        for (id, file) in (self.reserve("files", files.len()).await?..).zip(files.iter_mut()) {
            (file.id, file.is_input, file.is_output) = (id, false, false);
        }
        self.insert_all(FILES.inserts(files.iter().cloned().map(file_row)).collect::<Result<_>>()?).await
    }

    pub async fn update_file(&self, file: &File) -> Result<()> {
        check(file)?;
        let sql = "UPDATE files SET name = ?, path = ?, st_mtime = ?, identifier = ? WHERE id = ?";
        self.edit(sql, values![file.name, file.path, file.st_mtime, file.identifier, file.id]).await.map(drop)
    }

    /// Deletes one of a workflow's files, or all, and says how many.
    pub async fn delete_files(&self, workflow: WorkflowId, id: Option<i64>) -> Result<u64> {
        let sql = "UPDATE ro_crate_entities SET file_id = NULL WHERE workflow_id = ? AND file_id = coalesce(?, file_id)";
        self.edit(sql, values![workflow, id]).await?;
        self.unlink_and_delete(workflow, [Link::InputFiles, Link::OutputFiles], id).await
    }
}

/// For a file that no job links to yet.
pub(crate) fn file_row(file: File) -> [Cell; 8] {
    let File { id, workflow_id, name, path, st_mtime, identifier, .. } = file;
    let [readers, writers] = [0_i64; 2].map(Cell::from);
    [
        id.into(),
        workflow_id.0.into(),
        readers,
        writers,
        st_mtime.into(),
        name.into(),
        path.into(),
        identifier.into(),
    ]
}

fn check(file: &File) -> Result<()> {
    check_text("name", &file.name)?;
    check_text("path", &file.path)
}
