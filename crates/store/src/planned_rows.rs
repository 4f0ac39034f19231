//! A plan's jobs, files, user data and sets as rows, with positions turned into ids.

use std::fmt::Write;

use serde::Serialize;
use weft_model::{
    WorkflowId,
    plan::{Links, Outline, PlannedFile, PlannedJob, PlannedUserData},
};

use crate::bulk::{Cell, Table};

pub(crate) const JOBS: Table<21> = Table {
    name: "jobs",
    columns: [
        "id",
        "workflow_id",
        "group_id",
        "requirements_id",
        "scheduler_id",
        "failure_handler_id",
        "priority",
        "cancel_on_failure",
        "labels",
        "depends_on",
        "input_files",
        "output_files",
        "input_user_data",
        "output_user_data",
        "timeout_ms",
        "stdio",
        "name",
        "parameters",
        "env",
        "invocation_script",
        "command",
    ],
};

pub(crate) const FILES: Table<8> = Table {
    name: "files",
    columns: ["id", "workflow_id", "reader_count", "writer_count", "st_mtime", "name", "path", "identifier"],
};

pub(crate) const USER_DATA: Table<5> =
    Table { name: "user_data", columns: ["id", "workflow_id", "is_ephemeral", "name", "data"] };

pub(crate) const SETS: Table<4> =
    Table { name: "id_sets", columns: ["id", "workflow_id", "kind", "members"] };

/// The id of the first record of each kind. The others follow in the plan's order.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FirstIds {
    pub workflow: WorkflowId,
    pub job: i64,
    pub file: i64,
    pub user_data: i64,
    pub requirements: i64,
    pub scheduler: i64,
    pub failure_handler: i64,
    pub job_set: i64,
    pub file_set: i64,
    pub user_data_set: i64,
}

impl FirstIds {
    pub fn job_row(&self, id: i64, job: PlannedJob) -> [Cell; 21] {
        [
            id.into(),
            self.workflow.0.into(),
            job.group.into(),
            (self.requirements + i64::from(job.requirements)).into(),
            job.scheduler.map(|position| self.scheduler + i64::from(position)).into(),
            job.failure_handler.map(|position| self.failure_handler + i64::from(position)).into(),
            job.priority.into(),
            job.cancel_on_blocking_job_failure.into(),
            (!job.labels.is_empty()).then(|| json(&job.labels)).into(),
            link_column(&job.depends_on, self.job, self.job_set),
            link_column(&job.input_files, self.file, self.file_set),
            link_column(&job.output_files, self.file, self.file_set),
            link_column(&job.input_user_data, self.user_data, self.user_data_set),
            link_column(&job.output_user_data, self.user_data, self.user_data_set),
            job.timeout_ms.map(stored_size).into(),
            job.stdio.as_ref().map(json).into(),
            job.name.into(),
            job.parameters.into(),
            (!job.env.is_empty()).then(|| json(&job.env)).into(),
            job.invocation_script.into(),
            job.command.into(),
        ]
    }

    pub fn file_row(&self, id: i64, file: PlannedFile, [readers, writers]: [u32; 2]) -> [Cell; 8] {
        [
            id.into(),
            self.workflow.0.into(),
            readers.into(),
            writers.into(),
            file.st_mtime.into(),
            file.name.into(),
            file.path.into(),
            file.identifier.into(),
        ]
    }

    pub fn user_data_row(&self, id: i64, record: PlannedUserData) -> [Cell; 5] {
        let data = record.data.as_ref().filter(|data| !data.is_null()).map(json);
        [id.into(), self.workflow.0.into(), record.is_ephemeral.into(), record.name.into(), data.into()]
    }

    pub fn set_rows<'a>(&'a self, outline: &'a Outline) -> impl Iterator<Item = [Cell; 4]> + 'a {
        let kinds = [
            ("jobs", &outline.job_sets, self.job_set, self.job),
            ("files", &outline.file_sets, self.file_set, self.file),
            ("user_data", &outline.user_data_sets, self.user_data_set, self.user_data),
        ];
        kinds.into_iter().flat_map(move |(kind, sets, first_set, first_member)| {
            (first_set..).zip(sets).map(move |(id, members)| {
                let members = json(&members.shifted(first_member));
                [id.into(), self.workflow.0.into(), kind.to_owned().into(), members.into()]
            })
        })
    }
}

fn link_column(links: &Links, first_id: i64, first_set: i64) -> Cell {
    if links.direct.is_empty() && links.sets.is_empty() {
        return Cell::Null;
    }
    let direct = links.direct.iter().map(|&position| first_id + i64::from(position));
    let sets = links.sets.iter().map(|&position| -(first_set + i64::from(position)));
    let mut text = String::new();
    for entry in direct.chain(sets) {
        let separator = if text.is_empty() { '[' } else { ',' };
        write!(text, "{separator}{entry}").expect("writing to a string cannot fail");
    }
    Cell::Text(text + "]")
}

pub(crate) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("stored types have only text and numbers as keys")
}

/// SQLite's integers are signed.
pub(crate) fn stored_size(size: u64) -> i64 {
    i64::try_from(size).unwrap_or(i64::MAX)
}
