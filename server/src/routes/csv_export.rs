//! The table of jobs as CSV, streamed.

use std::collections::BTreeSet;

use axum::{
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use weft_budget::Account;
use weft_model::{
    records::{JobFilter, Paging, rfc3339},
    spreadsheets::as_text,
    views::JobRow,
};

use super::prelude::*;
use crate::downloads::saved_as;

const ROWS_PER_CHUNK: usize = 2000;
/// What a row takes in memory, unless its name or its parameters are very long.
const ROW_BYTES: usize = 2000;

type Column = (&'static str, fn(&JobRow) -> Value);

/// The parameters follow these.
const COLUMNS: [Column; 15] = [
    ("id", |job| json!(job.id)),
    ("name", |job| json!(job.name)),
    ("group", |job| json!(job.group)),
    ("status", |job| json!(job.status)),
    ("attempt_id", |job| json!(job.attempt_id)),
    ("priority", |job| json!(job.priority)),
    ("compute_node_id", |job| json!(job.worker_id)),
    ("start_time", |job| json!(job.started_at.map(rfc3339))),
    ("exec_seconds", |job| json!(job.exec_ms.map(|millis| millis as f64 / 1000.0))),
    ("return_code", |job| json!(job.return_code)),
    ("reason", |job| json!(job.reason)),
    ("peak_memory_bytes", |job| json!(job.usage.peak_memory_bytes)),
    ("avg_memory_bytes", |job| json!(job.usage.avg_memory_bytes)),
    ("peak_cpu_percent", |job| json!(job.usage.peak_cpu_percent)),
    ("avg_cpu_percent", |job| json!(job.usage.avg_cpu_percent)),
];

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(download_job_rows))
}

/// Download the jobs that match as CSV: all of them, unless there is a `limit`.
#[utoipa::path(get, path = "/job_rows/csv", params(JobFilter, Paging),
    responses((status = 200, content_type = "text/csv", body = String)))]
async fn download_job_rows(
    State(app): State<AppState>,
    caller: Caller,
    Query(filter): Query<JobFilter>,
    Query(paging): Query<Paging>,
) -> Result<Response, ApiError> {
    let workflow = filter.workflow_id;
    caller.require(Right::View, workflow).await?;
    let groups = app.store.groups(workflow).await?.into_iter();
    let mut seen = BTreeSet::new();
    let parameters: Vec<String> = (groups.filter(|group| filter.group_id.is_none_or(|id| id == group.id)))
        .flat_map(|group| group.parameter_names)
        .filter(|name| seen.insert(name.clone()))
        .collect();
    let head = write_rows([titles(&parameters)]);
    let ids = app.store.job_ids(&filter, &paging).await?.into_iter();
    // The stream holds the ids and one chunk, and so keeps the account.
    let account = Account::current();
    account.reserve((size_of_val(ids.as_slice()) + ids.len().min(ROWS_PER_CHUNK) * ROW_BYTES) as u64).await?;
    let chunks = stream::try_unfold((app, ids, parameters), move |(app, mut ids, parameters)| async move {
        let chunk: Vec<_> = ids.by_ref().take(ROWS_PER_CHUNK).collect();
        if chunk.is_empty() {
            return Ok(None);
        }
        let _turn = app.long_reads.turn("/job_rows/csv", Some(workflow)).await;
        let jobs = app.store.job_rows_of(&chunk).await?;
        let text = write_rows(jobs.iter().map(|job| cells(job, &parameters)))?;
        Ok::<_, ApiError>(Some((text, (app, ids, parameters))))
    });
    let chunks = chunks.inspect(move |_| _ = &account);
    let kind = [(header::CONTENT_TYPE, "text/csv; charset=utf-8")];
    let name = saved_as(format_args!("workflow_{workflow}_jobs.csv"));
    Ok((kind, name, Body::from_stream(stream::iter([head]).chain(chunks))).into_response())
}

fn titles(parameters: &[String]) -> Vec<Value> {
    let title_of = |parameter: &String| match COLUMNS.iter().any(|(title, _)| title == parameter) {
        true => json!(format!("parameters.{parameter}")),
        false => json!(parameter),
    };
    COLUMNS.iter().map(|(title, _)| json!(title)).chain(parameters.iter().map(title_of)).collect()
}

fn cells(job: &JobRow, parameters: &[String]) -> Vec<Value> {
    let values = parameters.iter().map(|name| job.parameters.get(name).cloned().unwrap_or_default());
    COLUMNS.iter().map(|(_, cell)| cell(job)).chain(values).collect()
}

fn write_rows(rows: impl IntoIterator<Item = Vec<Value>>) -> Result<Vec<u8>, ApiError> {
    let text = |cell: Value| match cell {
        Value::Null => String::new(),
        Value::String(text) => as_text(text),
        other => other.to_string(),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.write_record(row.into_iter().map(text)).map_err(ApiError::internal)?;
    }
    writer.into_inner().map_err(ApiError::internal)
}
