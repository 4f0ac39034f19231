//! Results, and where an attempt's output lies.

use weft_engine::StoredResult;
use weft_model::{
    JobId, JobStatus, Millis, WorkerId, WorkflowId,
    attempts::{Attempt, LogStream, Usage},
    records::{JobResult, Page, Paging, ResultFilter, rfc3339},
    settings::StdioConfig,
    views::WhichAttempt,
};

use super::job_filter::statuses;
use crate::{
    RecordKind, Result, Store, StoreError, Transaction,
    engine_commit::store_result,
    listing::{Record, Row, Selection, statement},
};

/// What tells where the logs of `x`, an attempt of the job `j`, are.
macro_rules! whereabouts {
    (columns) => {
        "k.profile ->> '$.hostname' AS hostname,
         coalesce((
             SELECT output_dir FROM former_output_dirs
             WHERE (workflow_id, worker_id) = (x.workflow_id, x.worker_id) AND left_at > x.started_at
             ORDER BY left_at LIMIT 1
         ), nullif(s.output_dir, '')) AS output_dir,
         coalesce(j.stdio, w.settings -> '$.execution_config.stdio') AS stdio"
    };
    (joins) => {
        "JOIN jobs j ON j.id = x.job_id JOIN workflows w ON w.id = x.workflow_id
         LEFT JOIN workers k ON k.id = x.worker_id
         LEFT JOIN worker_stints s ON (s.workflow_id, s.worker_id) = (x.workflow_id, x.worker_id)"
    };
}

/// An attempt that has been given to a worker.
#[derive(Clone, Debug, PartialEq)]
pub struct AttemptSource {
    pub attempt: Attempt,
    pub status: JobStatus,
    pub worker_id: WorkerId,
    pub hostname: String,
    pub started_at: Option<Millis>,
    pub output_dir: Option<String>,
    pub stdio: StdioConfig,
}

impl AttemptSource {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            attempt: Attempt {
                workflow_id: row.workflow()?,
                job_id: JobId(row.get("job_id")?),
                run_id: row.get("run_id")?,
                attempt_id: row.get("attempt_id")?,
            },
            status: row.status("status")?,
            worker_id: WorkerId(row.get("worker_id")?),
            hostname: row.get::<Option<String>>("hostname")?.unwrap_or_default(),
            started_at: row.get("started_at")?,
            output_dir: row.get("output_dir")?,
            stdio: row.json("stdio")?,
        })
    }

    pub fn are_logs_deleted(&self) -> bool {
        self.stdio.delete_on_success && self.status == JobStatus::Completed
    }

    /// As its worker saw it, or `None` if the stream was not kept.
    pub fn log_path(&self, stream: LogStream) -> Option<String> {
        let file = self.attempt.log_path(self.stdio.mode, stream).filter(|_| !self.are_logs_deleted())?;
        Some(format!("{}/{file}", self.output_dir.as_ref()?.trim_end_matches('/')))
    }
}

impl Row {
    pub(crate) fn usage(&self) -> Result<Usage> {
        Ok(Usage {
            peak_memory_bytes: self.get("peak_memory_bytes")?,
            avg_memory_bytes: self.get("avg_memory_bytes")?,
            peak_cpu_percent: self.get("peak_cpu_percent")?,
            avg_cpu_percent: self.get("avg_cpu_percent")?,
        })
    }
}

impl Record for JobResult {
    const KIND: RecordKind = RecordKind::RESULT;
    const COLUMNS: &str = concat!("x.*, j.name AS job_name, ", whereabouts!(columns));
    const JOINS: &str = whereabouts!(joins);
    const SORT_KEYS: &[(&str, &str)] = &[
        ("job_id", "x.job_id"),
        ("job_name", "(SELECT name FROM jobs WHERE id = x.job_id)"),
        ("run_id", "x.run_id"),
        ("attempt_id", "x.attempt_id"),
        ("compute_node_id", "x.worker_id"),
        ("status", "x.status"),
        ("return_code", "x.return_code"),
        ("exec_time_minutes", "x.finished_at - x.started_at"),
        ("completion_time", "x.finished_at"),
        ("peak_memory_bytes", "x.peak_memory_bytes"),
        ("avg_memory_bytes", "x.avg_memory_bytes"),
        ("peak_cpu_percent", "x.peak_cpu_percent"),
        ("avg_cpu_percent", "x.avg_cpu_percent"),
        ("cpu_seconds", "x.cpu_seconds"),
    ];

    fn read(row: &Row) -> Result<Self> {
        let source = AttemptSource::read(row)?;
        let (started_at_ms, finished_at_ms) = (row.get("started_at")?, row.get("finished_at")?);
        Ok(Self {
            id: row.get("id")?,
            workflow_id: source.attempt.workflow_id,
            job_id: source.attempt.job_id,
            job_name: row.get("job_name")?,
            run_id: source.attempt.run_id,
            attempt_id: source.attempt.attempt_id,
            compute_node_id: source.worker_id,
            status: source.status,
            return_code: row.get("return_code")?,
            reason: row.word("reason")?,
            exec_time_minutes: Millis::saturating_sub(finished_at_ms, started_at_ms) as f64 / 60_000.0,
            completion_time: rfc3339(finished_at_ms),
            ready_at_ms: row.get("ready_at")?,
            started_at_ms,
            finished_at_ms,
            usage: row.usage()?,
            cpu_seconds: row.get("cpu_seconds")?,
            message: row.get("message")?,
            last_error_line: row.get("last_error_line")?,
            hostname: row.get("hostname")?,
            stdout_path: source.log_path(LogStream::Stdout),
            stderr_path: source.log_path(LogStream::Stderr),
        })
    }
}

impl Store {
    pub async fn result(&self, id: i64) -> Result<JobResult> {
        self.record(id).await
    }

    pub async fn results(&self, filter: &ResultFilter, paging: &Paging) -> Result<Page<JobResult>> {
        let mut results = Selection::in_workflow(RecordKind::RESULT, filter.workflow_id)
            .filter("x.job_id = ?", filter.job_id)
            .filter("x.run_id = ?", filter.run_id)
            .filter("x.return_code = ?", filter.return_code)
            .filter("(x.return_code != 0) = ?", filter.failed)
            .filter("x.worker_id = ?", filter.compute_node_id)
            .with_statuses(statuses(&filter.status)?.as_deref());
        if filter.all_runs != Some(true) {
            results = results.require("x.id = (SELECT result_id FROM jobs WHERE id = x.job_id)");
        }
        results.index = filter.job_id.map(|_| "sqlite_autoindex_results_1");
        self.page(results, paging).await
    }

    /// Fails unless this worker or runner has served the workflow. 0 stands for none.
    pub async fn check_compute_node(&self, workflow: WorkflowId, id: WorkerId) -> Result<()> {
        let registration =
            Selection::in_workflow(RecordKind::REGISTRATION, workflow).filter("x.worker_id = ?", Some(id));
        if id.0 == 0 || self.count(&registration).await? > 0 {
            Ok(())
        } else {
            self.check_runner(workflow, id).await
        }
    }

    /// The newest of a job's attempts that fits, be it active or ended.
    pub async fn find_attempt(&self, job: JobId, which: &WhichAttempt) -> Result<Option<AttemptSource>> {
        let sql = concat!(
            "SELECT x.*, ",
            whereabouts!(columns),
            " FROM (SELECT workflow_id, job_id, run_id, attempt_id, worker_id, status, started_at
                    FROM results WHERE job_id = ?1
                    UNION ALL
                    SELECT workflow_id, id, (SELECT run_id FROM workflows WHERE id = workflow_id),
                           attempt_id, worker_id, status, started_at
                    FROM jobs WHERE id = ?1 AND status IN (3, 4)) x ",
            whereabouts!(joins),
            " WHERE x.run_id = coalesce(?2, x.run_id) AND x.attempt_id = coalesce(?3, x.attempt_id)
              ORDER BY x.run_id DESC, x.attempt_id DESC LIMIT 1"
        );
        let rows = self.rows(sql, values![job, which.run_id, which.attempt_id]).await?;
        rows.first().map(AttemptSource::read).transpose()
    }
}

impl Transaction {
    /// Adds it, or replaces the result of the same attempt, and returns its id. No job changes.
    pub async fn save_result(&self, result: &JobResult) -> Result<i64> {
        // No job's end depends on this request, so the caller can be told.
        if !weft_model::bounds::RUN_TIME_MS.contains(&result.run_time_ms()) {
            let minutes = result.exec_time_minutes;
            return Err(StoreError::Invalid(format!("`exec_time_minutes` cannot be {minutes}")));
        }
        let report = result.report().map_err(StoreError::Invalid)?;
        self.check_belongs(RecordKind::JOB, result.job_id.0, result.workflow_id).await?;
        self.check_compute_node(result.workflow_id, result.compute_node_id).await?;
        let mut transaction = self.write().await?;
        store_result(&mut transaction, StoredResult { report, status: result.status, worker_id: None })
            .await?;
        let sql =
            "UPDATE results SET worker_id = ? WHERE (job_id, run_id, attempt_id) = (?, ?, ?) RETURNING id";
        let values = values![result.compute_node_id, result.job_id, result.run_id, result.attempt_id];
        let id = Row(statement(sql, values).fetch_one(&mut *transaction).await?).get("id")?;
        transaction.commit().await?;
        Ok(id)
    }

    /// Says whether it was its job's current result. The job keeps its status.
    pub async fn delete_result(&self, result: &JobResult) -> Result<bool> {
        let sql = "UPDATE jobs SET result_id = NULL WHERE id = ? AND result_id = ?";
        let was_current = self.edit(sql, values![result.job_id, result.id]).await? > 0;
        self.edit("DELETE FROM results WHERE id = ?", values![result.id]).await?;
        Ok(was_current)
    }

    /// Says how many there were. Their jobs keep their statuses.
    pub async fn delete_all_results(&self, workflow: WorkflowId) -> Result<u64> {
        let sql = "UPDATE jobs SET result_id = NULL WHERE workflow_id = ? AND result_id NOT NULL";
        self.edit(sql, values![workflow]).await?;
        self.edit("DELETE FROM results WHERE workflow_id = ?", values![workflow]).await
    }
}
