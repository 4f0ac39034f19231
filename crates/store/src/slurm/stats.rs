//! The sacct figures of attempts, and which Slurm job ran which job.

use std::collections::HashSet;

use sqlx::SqliteConnection;
use weft_model::{
    JobId, Millis, WorkflowId,
    records::{Page, Paging},
    resources::DEFAULT_REQUIREMENTS,
    slurm::{SlurmJobCorrelation, SlurmStats, SlurmStatsFilter},
};

use super::sort_keys;
use crate::{
    RecordKind, Result, Store, StoreError,
    listing::{Record, Row, Selection, Window, statement},
};

/// How many attempts' figures are stored in one transaction.
const ROWS_PER_TURN: usize = 100;

/// The names that `sort_by` takes for correlations, each with its expression. The first is the default.
const CORRELATION_ORDERS: [(&str, &str); 3] =
    [("slurm_job_id", "CAST(slurm_job_id AS INTEGER)"), ("job_id", "job_id"), ("job_name", "j.name")];

impl Record for SlurmStats {
    const KIND: RecordKind = RecordKind::SLURM_STATS;
    const SORT_KEYS: &[(&str, &str)] = sort_keys!("record":
        "job_id" "job_name" "run_id" "attempt_id" "slurm_job_id" "step_id" "state" "exit_code" "node_list"
        "max_rss_bytes" "max_vm_size_bytes" "max_disk_read_bytes" "max_disk_write_bytes" "ave_cpu_seconds"
        "total_cpu_seconds" "elapsed_seconds" "requested_cpus" "requested_memory_bytes" "cpu_percent"
        "cpu_efficiency_percent" "memory_efficiency_percent");

    fn read(row: &Row) -> Result<Self> {
        Ok(Self { id: row.get("id")?, ..row.json("record")? })
    }
}

impl Store {
    pub async fn slurm_stats(&self, filter: &SlurmStatsFilter, paging: &Paging) -> Result<Page<SlurmStats>> {
        let selection = Selection::in_workflow(RecordKind::SLURM_STATS, filter.workflow_id)
            .filter("x.job_id = ?", filter.job_id)
            .filter("x.run_id = ?", filter.run_id)
            .filter("x.attempt_id = ?", filter.attempt_id);
        self.page(selection, paging).await
    }

    /// Stores one attempt's figures in place of any that it has.
    pub async fn put_slurm_stats(&self, mut stats: SlurmStats) -> Result<SlurmStats> {
        let mut transaction = self.write().await?;
        let (job, workflow) = (stats.job_id, stats.workflow_id);
        if add_context(&mut transaction, &mut stats).await?.is_none() {
            return Err(StoreError::Invalid(format!("workflow {workflow} has no job {job}")));
        }
        stats.id = insert(&mut transaction, &stats).await?;
        transaction.commit().await?;
        Ok(stats)
    }

    /// Stores the figures that are new, of attempts that have a result, and tells how many those were.
    pub async fn add_step_stats(
        &self,
        workflow: WorkflowId,
        slurm_job_id: i64,
        mut stats: Vec<SlurmStats>,
    ) -> Result<u64> {
        let known = sqlx::query_as(
            "SELECT job_id, run_id, attempt_id FROM slurm_stats WHERE workflow_id = ? AND slurm_job_id = ?",
        );
        let known: Vec<(i64, u32, u32)> =
            known.bind(workflow.0).bind(slurm_job_id.to_string()).fetch_all(&self.readers).await?;
        let known: HashSet<_> = known.into_iter().collect();
        stats.retain(|it| {
            it.workflow_id == workflow && !known.contains(&(it.job_id.0, it.run_id, it.attempt_id))
        });
        let mut added = 0;
        for chunk in stats.chunks_mut(ROWS_PER_TURN) {
            let mut transaction = self.write().await?;
            for stats in chunk {
                if let Some(Some(result_id)) = add_context(&mut transaction, stats).await? {
                    insert(&mut transaction, stats).await?;
                    add_to_result(&mut transaction, result_id, stats).await?;
                    added += 1;
                }
            }
            transaction.commit().await?;
        }
        Ok(added)
    }

    /// The Slurm jobs in which some attempt has ended that has no figures.
    pub async fn slurm_jobs_lacking_stats(
        &self,
        workflow: WorkflowId,
        ended_before: Millis,
    ) -> Result<Vec<i64>> {
        let query = sqlx::query_scalar(
            "SELECT DISTINCT CAST(profile ->> 'slurm_job_id' AS INTEGER) AS job FROM workers WHERE job NOT NULL AND id IN (
                 SELECT worker_id FROM results r
                 WHERE workflow_id = ? AND finished_at < ? AND reason != 'start_failed' AND NOT EXISTS (
                     SELECT 1 FROM slurm_stats s WHERE (s.job_id, s.run_id, s.attempt_id) = (r.job_id, r.run_id, r.attempt_id)
                 )
             )",
        );
        Ok(query.bind(workflow.0).bind(ended_before).fetch_all(&self.readers).await?)
    }

    /// The CPU time of the steps on record, by Slurm job.
    pub async fn step_cpu_seconds(&self, workflow: WorkflowId) -> Result<Vec<(i64, f64)>> {
        let query = sqlx::query_as(
            "SELECT CAST(slurm_job_id AS INTEGER), total(record ->> 'total_cpu_seconds') FROM slurm_stats
             WHERE workflow_id = ? AND slurm_job_id NOT NULL GROUP BY slurm_job_id",
        );
        Ok(query.bind(workflow.0).fetch_all(&self.readers).await?)
    }

    pub async fn slurm_job_correlations(
        &self,
        workflow: WorkflowId,
        job_id: Option<String>,
        paging: &Paging,
    ) -> Result<Page<SlurmJobCorrelation>> {
        let name = paging.sort_by.as_deref().unwrap_or(CORRELATION_ORDERS[0].0);
        let Some((_, order)) = CORRELATION_ORDERS.into_iter().find(|(known, _)| *known == name) else {
            let known = CORRELATION_ORDERS.map(|(known, _)| known).to_vec();
            return Err(StoreError::UnknownSortKey { name: name.to_owned(), known });
        };
        let direction = if paging.reverse_sort == Some(true) { "DESC" } else { "ASC" };
        let pairs = "SELECT DISTINCT coalesce(a.record ->> 'backend_job_id', w.profile ->> 'slurm_job_id') AS slurm_job_id,
                            r.job_id
                     FROM results r JOIN workers w ON w.id = r.worker_id
                     LEFT JOIN allocations a ON a.id = w.profile ->> 'allocation_id' AND a.workflow_id = ?1
                     WHERE r.workflow_id = ?1 AND slurm_job_id = coalesce(?2, slurm_job_id)";
        let values = values![workflow, job_id];
        let total =
            self.rows(format!("SELECT count(*) AS total FROM ({pairs})"), values).await?[0].get("total")?;
        let window = Window::of(paging, total, Paging::MAX_LIMIT)?;
        let sql = format!(
            "SELECT pair.*, j.name FROM ({pairs}) pair JOIN jobs j ON j.id = pair.job_id
             ORDER BY {order} {direction}, job_id {direction}, slurm_job_id {direction} LIMIT {} OFFSET {}",
            window.count, window.offset
        );
        let read = |row: &Row| {
            let (slurm_job_id, job_name) = (row.get("slurm_job_id")?, row.get("name")?);
            Ok(SlurmJobCorrelation { slurm_job_id, job_id: JobId(row.get("job_id")?), job_name })
        };
        Ok(window.page(self.rows(sql, values).await?.iter().map(read).collect::<Result<_>>()?))
    }
}

/// Sets what follows from the job's request and run time. Gives nothing if there is no such job, and else
/// the id of the attempt's result, if it has one.
async fn add_context(
    connection: &mut SqliteConnection,
    stats: &mut SlurmStats,
) -> Result<Option<Option<i64>>> {
    let sql = "SELECT j.name, min(q.num_cpus * q.num_nodes, 0xffffffff) AS cpus, r.id AS result_id,
                      r.finished_at - r.started_at AS millis,
                      CASE WHEN q.name != ?5 THEN max(q.memory_bytes, coalesce(j.memory_bytes, 0)) END AS memory
               FROM jobs j JOIN resource_requirements q ON q.id = j.requirements_id
               LEFT JOIN results r ON (r.job_id, r.run_id, r.attempt_id) = (j.id, ?3, ?4)
               WHERE j.id = ?1 AND j.workflow_id = ?2";
    let values =
        values![stats.job_id, stats.workflow_id, stats.run_id, stats.attempt_id, DEFAULT_REQUIREMENTS];
    let Some(row) = statement(sql, values).fetch_optional(connection).await?.map(Row) else {
        return Ok(None);
    };
    stats.bound();
    let percent =
        |part: Option<f64>, whole: Option<f64>| Some(100.0 * part? / whole.filter(|&whole| whole > 0.0)?);
    // The result knows the run time to the millisecond, and sacct only to the second.
    let seconds =
        row.get::<Option<i64>>("millis")?.map(|millis| millis as f64 / 1000.0).or(stats.elapsed_seconds);
    stats.job_name = row.get("name")?;
    stats.requested_cpus = row.get("cpus")?;
    stats.requested_memory_bytes = row.get("memory")?;
    stats.cpu_percent = percent(stats.total_cpu_seconds.or(stats.ave_cpu_seconds), seconds);
    stats.cpu_efficiency_percent =
        percent(stats.cpu_percent, stats.requested_cpus.map(|cpus| 100.0 * f64::from(cpus)));
    let [used, requested] =
        [stats.max_rss_bytes, stats.requested_memory_bytes].map(|bytes| Some(bytes? as f64));
    stats.memory_efficiency_percent = percent(used, requested);
    // A very short run time can make an impossible rate of possible figures.
    stats.bound();
    Ok(Some(row.get("result_id")?))
}

async fn insert(connection: &mut SqliteConnection, stats: &SlurmStats) -> Result<i64> {
    let sql =
        "REPLACE INTO slurm_stats (workflow_id, job_id, run_id, attempt_id, record) VALUES (?, ?, ?, ?, ?)";
    let values = values![stats.workflow_id, stats.job_id, stats.run_id, stats.attempt_id, stats];
    Ok(statement(sql, values).execute(connection).await?.last_insert_rowid())
}

/// Slurm may have seen a peak that the worker's samples missed, and it alone knows the CPU time.
async fn add_to_result(connection: &mut SqliteConnection, result_id: i64, stats: &SlurmStats) -> Result<()> {
    let sql = "UPDATE results SET
                   peak_memory_bytes = coalesce(max(peak_memory_bytes, ?2), peak_memory_bytes, ?2),
                   cpu_seconds = coalesce(?3, cpu_seconds),
                   avg_cpu_percent = coalesce(?4, avg_cpu_percent),
                   peak_cpu_percent = coalesce(max(peak_cpu_percent, ?4), peak_cpu_percent, ?4)
               WHERE id = ?1";
    let values = values![result_id, stats.max_rss_bytes, stats.total_cpu_seconds, stats.cpu_percent];
    statement(sql, values).execute(connection).await?;
    Ok(())
}
