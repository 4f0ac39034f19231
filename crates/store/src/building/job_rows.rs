//! The API's jobs as rows: their checks, their groups and their link columns.

use std::collections::{BTreeMap, HashMap};

use sqlx::SqliteConnection;
use weft_model::{
    GroupId, WorkflowId,
    plan::{MAX_GROUPS, masked_name},
    records::Job,
    settings::WorkflowSettings,
    views::Group,
};

use crate::{
    Link, Result, StoreError,
    bulk::{Cell, Table},
    listing::statement,
    planned_rows::json,
    records::{check_env, check_text, check_unless_blank, checked_labels},
};

/// A longer list of ids becomes a set, which every job with the same list then shares.
pub(crate) const FEW_LINKS: u64 = 16;

pub(crate) const JOBS: Table<26> = Table {
    name: "jobs",
    columns: [
        "id",
        "workflow_id",
        "group_id",
        "status",
        "attempt_id",
        "is_attempt_spent",
        "requirements_id",
        "scheduler_id",
        "failure_handler_id",
        "priority",
        "cancel_on_failure",
        "supports_termination",
        "labels",
        "depends_on",
        "input_files",
        "output_files",
        "input_user_data",
        "output_user_data",
        "origin",
        "timeout_ms",
        "stdio",
        "name",
        "parameters",
        "env",
        "invocation_script",
        "command",
    ],
};

/// The ids in one of a job's five lists.
pub(crate) fn linked(job: &Job, link: Link) -> Vec<i64> {
    match link {
        Link::DependsOn => job.depends_on_job_ids.iter().map(|id| id.0).collect(),
        Link::InputFiles => job.input_file_ids.clone(),
        Link::OutputFiles => job.output_file_ids.clone(),
        Link::InputUserData => job.input_user_data_ids.clone(),
        Link::OutputUserData => job.output_user_data_ids.clone(),
    }
}

/// Checks what needs no other record, sorts the labels, and keeps only what the workflow does not say.
pub(crate) fn tidy(job: &mut Job, settings: &WorkflowSettings) -> Result<()> {
    check_text("command", &job.command)?;
    tidy_imported(job, settings)
}

/// The same, but the command may be blank, as that of a spec's job may.
pub(crate) fn tidy_imported(job: &mut Job, settings: &WorkflowSettings) -> Result<()> {
    check_text("name", &job.name)?;
    check_unless_blank("command", &job.command)?;
    job.invocation_script.take_if(|script| script.is_empty());
    job.invocation_script.iter().try_for_each(|script| check_text("invocation_script", script))?;
    check_env(&job.env)?;
    if job.timeout_seconds.is_some_and(|seconds| !(0.001..1e12).contains(&seconds)) {
        return Err(StoreError::Invalid("`timeout_seconds` must be a positive time".to_owned()));
    }
    job.labels = checked_labels(&job.labels)?.into_iter().cloned().collect();
    job.env.retain(|name, value| settings.env.get(name) != Some(value));
    job.stdio = job.stdio.or_else(|| settings.execution_config.job_stdio_overrides.get(&job.name).copied());
    Ok(())
}

/// `links` are the numbers of its link columns, in the order of [`Link::ALL`].
pub(crate) fn job_row(job: &Job, links: &[Vec<i64>; 5], is_attempt_spent: bool) -> [Cell; 26] {
    let column = |position: usize| (!links[position].is_empty()).then(|| json(&links[position])).into();
    [
        job.id.0.into(),
        job.workflow_id.0.into(),
        job.group_id.0.into(),
        u32::from(job.status.code()).into(),
        job.attempt_id.into(),
        is_attempt_spent.into(),
        job.resource_requirements_id.into(),
        job.scheduler_id.into(),
        job.failure_handler_id.into(),
        job.priority.into(),
        job.cancel_on_blocking_job_failure.into(),
        job.supports_termination.into(),
        (!job.labels.is_empty()).then(|| json(&job.labels)).into(),
        column(0),
        column(1),
        column(2),
        column(3),
        column(4),
        job.origin.clone().into(),
        job.timeout_seconds.map(|seconds| (seconds * 1000.0).round() as i64).into(),
        job.stdio.as_ref().map(json).into(),
        job.name.clone().into(),
        (!job.parameters.is_empty()).then(|| json(&job.parameters.values().collect::<Vec<_>>())).into(),
        (!job.env.is_empty()).then(|| json(&job.env)).into(),
        job.invocation_script.clone().into(),
        job.command.clone().into(),
    ]
}

/// Gives jobs their groups: the one that they name, else their name with the digits masked.
#[derive(Debug, Default)]
pub(crate) struct Grouping {
    /// The name and the parameters' names of each group, by id.
    groups: Vec<(String, Vec<String>)>,
    ids: HashMap<(String, Vec<String>), usize>,
    /// The first and last id among the jobs that each group has been given here.
    bounds: BTreeMap<usize, (i64, i64)>,
}

impl Grouping {
    pub fn after(existing: Vec<Group>) -> Self {
        let groups: Vec<_> = existing.into_iter().map(|group| (group.name, group.parameter_names)).collect();
        Self { ids: groups.iter().cloned().zip(0..).collect(), groups, bounds: BTreeMap::new() }
    }

    pub fn assign(&mut self, job: &mut Job) {
        let name = if job.group.is_empty() { masked_name(&job.name) } else { std::mem::take(&mut job.group) };
        let key = (name, job.parameters.keys().cloned().collect());
        let id = match self.ids.get(&key) {
            Some(&id) => id,
            None if self.groups.len() < MAX_GROUPS => {
                self.groups.push(key.clone());
                *self.ids.entry(key).or_insert(self.groups.len() - 1)
            }
            None => {
                // Values are stored by their position among the group's names.
                if self.groups[MAX_GROUPS - 1].1 != key.1 {
                    job.parameters.clear();
                }
                MAX_GROUPS - 1
            }
        };
        let (first, last) = self.bounds.entry(id).or_insert((job.id.0, job.id.0));
        (*first, *last) = (job.id.0.min(*first), job.id.0.max(*last));
        (job.group_id, job.group) = (GroupId(id as i64), self.groups[id].0.clone());
    }

    pub async fn store(&self, connection: &mut SqliteConnection, workflow: WorkflowId) -> Result<()> {
        // A group whose jobs have all been deleted starts anew.
        let sql = "
            INSERT INTO job_groups (workflow_id, group_id, name, parameter_names, first_job_id, last_job_id)
            VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET last_job_id = excluded.last_job_id,
                first_job_id = coalesce((SELECT id FROM jobs WHERE id = job_groups.first_job_id), excluded.first_job_id)";
        for (&id, (first, last)) in &self.bounds {
            let (name, parameter_names) = &self.groups[id];
            let values = values![workflow, id, name, parameter_names, first, last];
            statement(sql, values).execute(&mut *connection).await?;
        }
        Ok(())
    }
}
