//! What nearly every commit holds: results, jobs' states and counts.
//!
//! Each statement costs a round trip to the connection's thread, so all rows go as JSON into one script.

use serde::Serialize;
use sqlx::SqliteConnection;
use weft_engine::{JobState, StoredResult};
use weft_model::{JobId, JobStatus};

use crate::{
    Result, given,
    planned_rows::{json, stored_size},
};

/// A late report takes the place of the record that said that its worker was lost. The parameters are `$N`,
/// since sqlx skips a `?N` whose statement lacks the ones before it.
macro_rules! script {
    () => {
        "INSERT INTO results (
             workflow_id, job_id, run_id, attempt_id, worker_id, status, reason, return_code, started_at, finished_at,
             peak_memory_bytes, avg_memory_bytes, peak_cpu_percent, avg_cpu_percent, cpu_seconds, message,
             last_error_line, ready_at
         ) SELECT
             value ->> 0, value ->> 1, value ->> 2, value ->> 3, value ->> 4, value ->> 5, value ->> 6, value ->> 7,
             value ->> 8, value ->> 9, value ->> 10, value ->> 11, value ->> 12, value ->> 13, value ->> 14,
             value ->> 15, value ->> 16, (SELECT ready_at FROM jobs WHERE jobs.id = value ->> 1)
         FROM jsonb_each($1) WHERE true
         ON CONFLICT (job_id, run_id, attempt_id) DO UPDATE SET (
             status, reason, return_code, started_at, finished_at, peak_memory_bytes, avg_memory_bytes,
             peak_cpu_percent, avg_cpu_percent, cpu_seconds, message, last_error_line
         ) = (
             excluded.status, excluded.reason, excluded.return_code, excluded.started_at, excluded.finished_at,
             excluded.peak_memory_bytes, excluded.avg_memory_bytes, excluded.peak_cpu_percent,
             excluded.avg_cpu_percent, excluded.cpu_seconds, excluded.message, excluded.last_error_line
         );
         UPDATE files SET st_mtime = value ->> 1 FROM jsonb_each($2) WHERE files.id = value ->> 0;
         UPDATE jobs SET
             status = value ->> 2, attempt_id = value ->> 3, is_attempt_spent = value ->> 4, failures = value ->> 5,
             losses = value ->> 6, worker_id = value ->> 7, placement = value ->> 8, stop_reason = value ->> 9,
             started_at = value ->> 10, ready_at = coalesce(value ->> 11, ready_at), memory_bytes = value ->> 12,
             runtime_seconds = value ->> 13, input_hash = coalesce(value ->> 15, input_hash),
             origin = coalesce(origin, CASE WHEN value ->> 5 > 0 THEN 'retry' END),
             result_id = CASE WHEN value ->> 14 THEN (
                 SELECT id FROM results WHERE job_id = jobs.id ORDER BY run_id DESC, attempt_id DESC LIMIT 1
             ) END
         FROM jsonb_each($3) WHERE jobs.id BETWEEN value ->> 0 AND value ->> 1;
         INSERT INTO group_counts (workflow_id, group_id, status, jobs)
         SELECT value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM jsonb_each($4) WHERE true
         ON CONFLICT DO UPDATE SET jobs = excluded.jobs;"
    };
}

/// A longer run of jobs is quicker by a statement of its own, which reads its values once.
pub(crate) const LONGEST_RUN: i64 = 64;

/// A JSON array of arrays.
#[derive(Default)]
struct Rows(Vec<String>);

impl Rows {
    /// serde writes tuples of up to 16 values, so a row comes in two parts.
    fn add(&mut self, start: impl Serialize, end: impl Serialize) {
        let (start, end) = (json(&start), json(&end));
        self.0.push(format!("{},{}", &start[..start.len() - 1], &end[1..]));
    }

    fn take(&mut self) -> String {
        format!("[{}]", std::mem::take(&mut self.0).join(","))
    }
}

#[derive(Default)]
pub(crate) struct Progress {
    results: Rows,
    /// A job, a file that it is said to have written, and the time of that file.
    stamps: Vec<(JobId, i64, f64)>,
    jobs: Rows,
    /// A workflow, a group, a status, and the number of jobs that have it.
    pub counts: Vec<[i64; 4]>,
}

impl Progress {
    pub fn add_result(&mut self, StoredResult { report, status, worker_id }: &StoredResult) {
        let (attempt, usage) = (report.attempt, report.usage);
        let worker_id = worker_id.unwrap_or_default();
        self.results.add(
            (
                attempt.workflow_id,
                attempt.job_id,
                attempt.run_id,
                attempt.attempt_id,
                worker_id,
                status.code(),
            ),
            (
                report.reason,
                report.return_code,
                report.started_at,
                report.finished_at,
                usage.peak_memory_bytes.map(stored_size),
                usage.avg_memory_bytes.map(stored_size),
                usage.peak_cpu_percent,
                usage.avg_cpu_percent,
                report.cpu_seconds,
                &report.message,
                &report.last_error_line,
            ),
        );
        self.stamps.extend(report.outputs.iter().map(|&(file, time)| (attempt.job_id, file, time)));
    }

    /// A job may be in one run only.
    pub fn add_jobs(&mut self, first: JobId, last: JobId, state: &JobState, input_hash: Option<i64>) {
        let holding = state.holding.as_ref();
        self.jobs.add(
            (
                first,
                last,
                state.status.code(),
                state.attempt_id,
                state.is_attempt_spent,
                state.failures,
                state.losses,
            ),
            (
                holding.map(|holding| holding.worker_id),
                holding.filter(|holding| holding.nodes != [0]).map(|holding| json(&holding.nodes)),
                holding.and_then(|holding| holding.stop.as_ref().map(json)),
                holding.and_then(|holding| holding.started_at),
                state.ready_at,
                state.raise.memory_bytes.map(stored_size),
                state.raise.runtime_seconds.map(stored_size),
                state.has_result,
                input_hash,
            ),
        );
    }

    pub fn has_results(&self) -> bool {
        !self.results.0.is_empty()
    }

    /// Within the caller's transaction.
    pub async fn store(&mut self, connection: &mut SqliteConnection) -> Result<()> {
        self.run(script!(), connection).await
    }

    /// As a transaction of its own.
    pub async fn commit(mut self, connection: &mut SqliteConnection) -> Result<()> {
        let outcome = self.run(concat!("BEGIN;", script!(), "COMMIT"), connection).await;
        if outcome.is_err() {
            // After some errors SQLite has rolled back by itself, and refuses this.
            let _ = sqlx::query("ROLLBACK").execute(connection).await;
        }
        outcome
    }

    async fn run(&mut self, script: &'static str, connection: &mut SqliteConnection) -> Result<()> {
        let (stamps, counts) = (std::mem::take(&mut self.stamps), std::mem::take(&mut self.counts));
        let mut jobs: Vec<_> = stamps.iter().map(|&(job, ..)| job).collect();
        jobs.dedup();
        let outputs = given::output_files(connection, &jobs).await?;
        let stamps: Vec<_> = (stamps.into_iter())
            .filter(|(job, file, _)| outputs.get(job).is_some_and(|own| own.contains(*file)))
            .map(|(_, file, time)| (file, time))
            .collect();
        let script = sqlx::query(script).bind(self.results.take()).bind(json(&stamps));
        script.bind(self.jobs.take()).bind(json(&counts)).execute(connection).await?;
        Ok(())
    }
}

pub(crate) fn has_provenance(result: &StoredResult) -> bool {
    result.status == JobStatus::Completed && !result.report.digests.is_empty()
}

/// For jobs that no worker holds.
pub(crate) async fn store_long_run(
    connection: &mut SqliteConnection,
    first: JobId,
    last: JobId,
    state: &JobState,
) -> Result<()> {
    sqlx::query(
        "UPDATE jobs SET
             status = ?3, attempt_id = ?4, is_attempt_spent = ?5, failures = ?6, losses = ?7, worker_id = NULL,
             placement = NULL, stop_reason = NULL, started_at = NULL, ready_at = coalesce(?8, ready_at),
             memory_bytes = ?9, runtime_seconds = ?10, origin = coalesce(origin, CASE WHEN ?6 > 0 THEN 'retry' END),
             result_id = CASE WHEN ?11 THEN (
                 SELECT id FROM results WHERE job_id = jobs.id ORDER BY run_id DESC, attempt_id DESC LIMIT 1
             ) END
         WHERE id BETWEEN ?1 AND ?2",
    )
    .bind(first.0)
    .bind(last.0)
    .bind(state.status.code())
    .bind(state.attempt_id)
    .bind(state.is_attempt_spent)
    .bind(state.failures)
    .bind(state.losses)
    .bind(state.ready_at)
    .bind(state.raise.memory_bytes.map(stored_size))
    .bind(state.raise.runtime_seconds.map(stored_size))
    .bind(state.has_result)
    .execute(connection)
    .await?;
    Ok(())
}
