//! A job filter and its order, as SQL.

use std::collections::BTreeMap;

use serde_json::Value;
use weft_model::{
    JobStatus, backends,
    records::{JobFilter, Paging, Parameters},
    views::Group,
};

use super::Link;
use crate::{RecordKind, Result, Store, StoreError, listing::Selection};

/// A column of a job's current result.
macro_rules! current {
    ($column:literal) => {
        concat!("(SELECT ", $column, " FROM results WHERE id = x.result_id)")
    };
}

pub(crate) const SORT_KEYS: &[(&str, &str)] = &[
    ("name", "x.name"),
    ("command", "x.command"),
    ("status", "x.status"),
    ("priority", "x.priority"),
    ("attempt_id", "x.attempt_id"),
    ("group", "x.group_id"),
    ("origin", "x.origin"),
    ("resource_requirements_id", "x.requirements_id"),
    ("scheduler_id", "x.scheduler_id"),
    ("start_time", concat!("coalesce(x.started_at, ", current!("started_at"), ")")),
    ("return_code", current!("return_code")),
    ("exec_time_minutes", current!("finished_at - started_at")),
    ("completion_time", current!("finished_at")),
    ("peak_memory_bytes", current!("peak_memory_bytes")),
    ("peak_cpu_percent", current!("peak_cpu_percent")),
    ("avg_cpu_percent", current!("avg_cpu_percent")),
];

/// Reads statuses with commas between them.
pub(crate) fn statuses(names: &Option<String>) -> Result<Option<Vec<JobStatus>>> {
    let parse = |names: &str| names.split(',').map(|name| name.trim().parse()).collect();
    names.as_deref().map(parse).transpose().map_err(StoreError::Invalid)
}

/// Lines of stderr that differ only in their digits count as one cause of failure.
pub(crate) fn without_digits(line: &str) -> String {
    line.chars().filter(|character| !character.is_ascii_digit()).collect()
}

impl Selection {
    pub(crate) fn with_statuses(self, statuses: Option<&[JobStatus]>) -> Self {
        let Some(statuses) = statuses else { return self };
        let codes: Vec<_> = statuses.iter().map(|status| status.code().to_string()).collect();
        self.require(format!("x.status IN ({})", codes.join(", ")))
    }
}

impl Store {
    pub(crate) async fn job_selection(&self, filter: &JobFilter, paging: &Paging) -> Result<Selection> {
        let workflow = filter.workflow_id;
        let groups = self.groups(workflow).await?;
        let wanted = statuses(&filter.status)?;
        let mut jobs = by_own_columns(filter).with_statuses(wanted.as_deref());
        if let Some(group) = filter.group_id {
            let bounds = format!("FROM job_groups WHERE workflow_id = {workflow} AND group_id = {group}");
            jobs = jobs.require(format!(
                "x.group_id = {group}
                 AND x.id BETWEEN (SELECT first_job_id {bounds}) AND (SELECT last_job_id {bounds})"
            ));
        }
        jobs = by_parameters(jobs, filter, &groups)?;
        jobs = self.linked_from(jobs, workflow, filter.downstream_job_id, Link::DependsOn).await?;
        let upstream = filter.upstream_job_id.map(|job| job.0);
        for (link, id) in [(Link::DependsOn, upstream), (Link::InputFiles, filter.needs_file_id)] {
            if let Some(id) = id {
                jobs = self.linking_to(jobs, workflow, link, &[id]).await?;
            }
        }
        let by_status = wanted.is_some() || filter.active_compute_node_id.is_some();
        let by_name = filter.exact_name.as_ref().map(|_| "jobs_by_name");
        jobs.index = by_name.or(by_status.then_some("jobs_by_status"));
        jobs.total = known_total(filter, wanted.as_deref(), &groups);
        if let Some(name) = paging.sort_by.as_deref().and_then(|key| key.strip_prefix("parameters.")) {
            jobs.order = Some(parameter(&groups, name)?);
        }
        Ok(jobs)
    }
}

fn by_own_columns(filter: &JobFilter) -> Selection {
    let labels = filter.labels.as_ref().map(|labels| labels.split(',').map(str::trim).collect::<Vec<_>>());
    let labels =
        labels.map(|labels| labels.into_iter().filter(|label| !label.is_empty()).collect::<Vec<_>>());
    // A worker with labels takes no job that has none.
    let could_take = format!(
        "(SELECT (count(*) = 0) = (json_array_length(?) = 0)
                 AND count(*) = total(value IN (SELECT value FROM json_each(?)))
          FROM json_each(x.labels) WHERE value NOT GLOB '{}')",
        backends::label("*")
    );
    let line = concat!("coalesce(", current!("last_error_line"), ", '')").to_owned();
    let line = ('0'..='9').fold(line, |text, digit| format!("replace({text}, '{digit}', '')"));
    Selection::in_workflow(RecordKind::JOB, filter.workflow_id)
        .filter("x.name = ?", filter.exact_name.as_ref())
        .containing("x.name", &filter.name)
        .containing("x.command", &filter.command)
        .filter("x.requirements_id = ?", filter.resource_requirements_id)
        .filter("(x.origin IS NOT NULL) = ?", filter.origin_is_set)
        .filter("x.status IN (3, 4) AND x.worker_id = ?", filter.active_compute_node_id)
        .filter(&could_take, labels)
        .filter(concat!(current!("return_code"), " = ?"), filter.return_code)
        .filter(concat!(current!("reason"), " = ?"), filter.reason)
        .filter(&format!("{line} = ?"), filter.error_line.as_deref().map(without_digits))
}

/// The stored counts answer a filter on status and group alone.
fn known_total(filter: &JobFilter, statuses: Option<&[JobStatus]>, groups: &[Group]) -> Option<u64> {
    let rest = JobFilter { status: None, group_id: None, include_relationships: None, ..filter.clone() };
    let groups = groups.iter().filter(|group| filter.group_id.is_none_or(|id| id == group.id));
    let is_wanted = |status| statuses.is_none_or(|statuses| statuses.contains(&status));
    (rest == JobFilter::all(filter.workflow_id))
        .then(|| groups.map(|group| group.counts.count_where(is_wanted)).sum())
}

fn by_parameters(mut jobs: Selection, filter: &JobFilter, groups: &[Group]) -> Result<Selection> {
    let Some(text) = &filter.parameters else { return Ok(jobs) };
    let wanted: Parameters = serde_json::from_str(text).map_err(|_| {
        StoreError::Invalid(format!(
            "parameters is {text:?}, but must be a JSON object such as {{\"lr\": 0.1}}"
        ))
    })?;
    for (name, value) in wanted {
        // Text typed into a form also finds the number or truth value that it spells, and the other way round.
        let other_spelling = match &value {
            Value::String(text) => serde_json::from_str(text).unwrap_or(Value::Null),
            other => other.to_string().into(),
        };
        let condition = format!("{} IN (SELECT value FROM json_each(?))", parameter(groups, &name)?);
        jobs = jobs.filter(&condition, Some([value, other_spelling]));
    }
    Ok(jobs)
}

/// A job's value of a parameter, whose position depends on the job's group.
fn parameter(groups: &[Group], name: &str) -> Result<String> {
    let mut by_position = BTreeMap::<usize, Vec<String>>::new();
    for group in groups {
        if let Some(position) = group.parameter_names.iter().position(|known| known == name) {
            by_position.entry(position).or_default().push(group.id.to_string());
        }
    }
    let value = |position: &usize| format!("json_extract(x.parameters, '$[{position}]')");
    let case = |(position, ids): (_, &Vec<String>)| {
        format!("WHEN x.group_id IN ({}) THEN {} ", ids.join(", "), value(position))
    };
    match by_position.first_key_value() {
        None => Err(StoreError::Invalid(format!("no job of this workflow has the parameter {name:?}"))),
        Some((position, ids)) if ids.len() == groups.len() => Ok(value(position)),
        Some(_) => Ok(format!("CASE {} END", by_position.iter().map(case).collect::<String>())),
    }
}
