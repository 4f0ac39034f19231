//! CPU and memory over time. They have a database of their own, so that writing them never delays a job.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use sqlx::{
    Row, SqliteConnection, SqlitePool,
    sqlite::{SqliteJournalMode, SqliteRow},
};
use weft_model::{
    JobId, WorkerId, WorkflowId,
    attempts::Attempt,
    bounds,
    protocol::{Sample, SampleSubject},
    views::{SeriesPoint, TimeWindow},
};

use crate::{Fence, JournalMode, Result, database::pool, thinning::thin};

/// A job's series has no node and the worker 0. A node's has the job, run and attempt 0.
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS series (
        workflow_id INTEGER NOT NULL,
        job_id      INTEGER NOT NULL,
        run_id      INTEGER NOT NULL,
        attempt_id  INTEGER NOT NULL,
        worker_id   INTEGER NOT NULL,
        node        TEXT NOT NULL,
        first_at    INTEGER NOT NULL,
        last_at     INTEGER NOT NULL,
        peak_memory INTEGER NOT NULL,
        points      BLOB NOT NULL,
        PRIMARY KEY (workflow_id, job_id, run_id, attempt_id, worker_id, node)
    );
    CREATE INDEX IF NOT EXISTS series_by_memory ON series (workflow_id, peak_memory, first_at, last_at, job_id)";

/// A series that grows past the first number is thinned to the second.
const MOST_POINTS: usize = 1000;
const THINNED_POINTS: usize = 640;

const POINT_BYTES: usize = 20;

#[derive(Clone)]
pub struct SeriesStore(SqlitePool);

#[derive(Clone, Debug, PartialEq)]
pub struct StoredSeries {
    pub subject: SampleSubject,
    /// Of a node.
    pub worker_id: WorkerId,
    pub points: Vec<SeriesPoint>,
}

impl SeriesStore {
    pub fn path_beside(database: &Path) -> PathBuf {
        database.with_added_extension("series")
    }

    /// The file is made when it is first needed.
    pub fn open(path: &Path, mode: JournalMode) -> Self {
        Self::open_fenced(path, mode, Fence::default())
    }

    pub fn open_fenced(path: &Path, mode: JournalMode, fence: Fence) -> Self {
        let with_schema = pool(1).after_connect(move |connection, _| {
            let fence = fence.clone();
            Box::pin(async move {
                fence.guard(connection).await?;
                sqlx::query(SCHEMA).execute(connection).await.map(drop)
            })
        });
        Self(with_schema.connect_lazy_with(mode.options(path).journal_mode(SqliteJournalMode::Wal)))
    }

    pub async fn append(&self, samples: Vec<(WorkerId, Sample)>) -> Result<()> {
        let mut by_series: HashMap<_, Vec<_>> = HashMap::new();
        for (worker, Sample { subject, at, cpu_percent, memory_bytes, .. }) in samples {
            let worker = if matches!(subject, SampleSubject::Job(_)) { WorkerId(0) } else { worker };
            by_series.entry((subject, worker)).or_default().push(SeriesPoint {
                at,
                cpu_percent,
                memory_bytes,
            });
        }
        let mut transaction = self.0.begin().await?;
        for ((subject, worker), points) in by_series {
            extend(&mut transaction, &subject, worker, points).await?;
        }
        Ok(transaction.commit().await?)
    }

    pub async fn delete_workflow(&self, workflow: WorkflowId) -> Result<()> {
        sqlx::query("DELETE FROM series WHERE workflow_id = ?").bind(workflow.0).execute(&self.0).await?;
        Ok(())
    }

    pub async fn of_attempt(&self, attempt: Attempt) -> Result<Vec<SeriesPoint>> {
        points_of(&mut *self.0.acquire().await?, &SampleSubject::Job(attempt), WorkerId(0)).await
    }

    /// The attempts in the window that held the most memory.
    pub async fn largest_jobs(
        &self,
        workflow: WorkflowId,
        window: &TimeWindow,
        count: u32,
    ) -> Result<Vec<StoredSeries>> {
        let sql = "SELECT * FROM series INDEXED BY series_by_memory
                   WHERE workflow_id = ? AND job_id > 0 AND last_at >= ? AND first_at <= ?
                   ORDER BY peak_memory DESC LIMIT ?";
        self.select(sql, workflow, window, count).await
    }

    pub async fn latest_nodes(
        &self,
        workflow: WorkflowId,
        window: &TimeWindow,
        count: u32,
    ) -> Result<Vec<StoredSeries>> {
        let sql =
            "SELECT * FROM series WHERE workflow_id = ? AND job_id = 0 AND last_at >= ? AND first_at <= ?
                   ORDER BY worker_id DESC, node LIMIT ?";
        self.select(sql, workflow, window, count).await
    }

    async fn select(
        &self,
        sql: &'static str,
        workflow: WorkflowId,
        window: &TimeWindow,
        count: u32,
    ) -> Result<Vec<StoredSeries>> {
        let query = sqlx::query(sql).bind(workflow.0).bind(window.from.unwrap_or(i64::MIN));
        let rows = query.bind(window.to.unwrap_or(i64::MAX)).bind(count).fetch_all(&self.0).await?;
        rows.iter().map(stored_series).collect()
    }

    pub async fn copy_to(&self, path: &Path) -> Result<()> {
        crate::database::copy(&self.0, path).await
    }

    pub async fn close(&self) {
        self.0.close().await;
    }
}

fn stored_series(row: &SqliteRow) -> Result<StoredSeries> {
    let workflow_id = WorkflowId(row.try_get("workflow_id")?);
    let subject = match row.try_get("job_id")? {
        0 => SampleSubject::Node { workflow_id, name: row.try_get("node")? },
        job => SampleSubject::Job(Attempt {
            workflow_id,
            job_id: JobId(job),
            run_id: row.try_get("run_id")?,
            attempt_id: row.try_get("attempt_id")?,
        }),
    };
    let worker_id = WorkerId(row.try_get("worker_id")?);
    Ok(StoredSeries { subject, worker_id, points: decode(row.try_get("points")?) })
}

type Query = sqlx::query::Query<'static, sqlx::Sqlite, sqlx::sqlite::SqliteArguments>;

/// Binds the six columns of the primary key.
fn keyed(sql: &'static str, subject: &SampleSubject, worker: WorkerId) -> Query {
    let (workflow, job, run, attempt, node) = match subject {
        SampleSubject::Job(of) => (of.workflow_id, of.job_id.0, of.run_id, of.attempt_id, ""),
        SampleSubject::Node { workflow_id, name } => (*workflow_id, 0, 0, 0, name.as_str()),
    };
    sqlx::query(sql).bind(workflow.0).bind(job).bind(run).bind(attempt).bind(worker.0).bind(node.to_owned())
}

async fn points_of(
    connection: &mut SqliteConnection,
    subject: &SampleSubject,
    worker: WorkerId,
) -> Result<Vec<SeriesPoint>> {
    let sql = "SELECT points FROM series
               WHERE (workflow_id, job_id, run_id, attempt_id, worker_id, node) = (?, ?, ?, ?, ?, ?)";
    match keyed(sql, subject, worker).fetch_optional(connection).await? {
        Some(row) => Ok(decode(row.try_get(0)?)),
        None => Ok(Vec::new()),
    }
}

async fn extend(
    connection: &mut SqliteConnection,
    subject: &SampleSubject,
    worker: WorkerId,
    fresh: Vec<SeriesPoint>,
) -> Result<()> {
    let mut points = points_of(connection, subject, worker).await?;
    points.extend(fresh);
    // A worker that reconnects may send a sample late, or again.
    points.sort_by_key(|point| point.at);
    points.dedup();
    if points.len() > MOST_POINTS {
        points = thin(&points, THINNED_POINTS);
    }
    let peak_memory = points.iter().map(|point| point.memory_bytes).max().unwrap_or(0);
    keyed("INSERT OR REPLACE INTO series VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", subject, worker)
        .bind(points.first().map(|point| point.at))
        .bind(points.last().map(|point| point.at))
        .bind(i64::try_from(peak_memory).unwrap_or(i64::MAX))
        .bind(encode(&points))
        .execute(connection)
        .await?;
    Ok(())
}

fn encode(points: &[SeriesPoint]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(points.len() * POINT_BYTES);
    for point in points {
        bytes.extend(point.at.to_le_bytes());
        bytes.extend(point.cpu_percent.to_le_bytes());
        bytes.extend(point.memory_bytes.to_le_bytes());
    }
    bytes
}

fn decode(bytes: &[u8]) -> Vec<SeriesPoint> {
    let point = |bytes: &[u8]| {
        let (at, rest) = bytes.split_first_chunk()?;
        let (cpu, memory) = rest.split_first_chunk()?;
        Some(SeriesPoint {
            at: i64::from_le_bytes(*at),
            cpu_percent: f32::from_le_bytes(*cpu),
            memory_bytes: u64::from_le_bytes(*memory.first_chunk()?),
        })
    };
    // Release 0.1.0 stored whatever a worker sent.
    let is_possible = |it: &SeriesPoint| bounds::is_possible_sample(it.at, it.cpu_percent, it.memory_bytes);
    bytes.chunks(POINT_BYTES).filter_map(point).filter(is_possible).collect()
}
