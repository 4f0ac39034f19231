//! Results beside requests, for diagnosis.

use futures_util::TryStreamExt;
use weft_model::{
    JobId, JobStatus, WorkflowId,
    recovery::{Outcome, RequirementSet},
    resources::DEFAULT_REQUIREMENTS,
};

use crate::{
    RecordKind, Result, Store, Transaction,
    listing::{Row, Selection, statement},
};

/// Which results to read.
#[derive(Clone, Copy, Debug)]
pub enum Outcomes {
    /// Each job's current result.
    Current,
    /// Those of them that await a cure: failed, terminated or pending a verdict.
    Unsuccessful,
    /// Every attempt of a run that was not cut short from outside.
    OfRun(u32),
}

impl Store {
    /// A workflow's requirement sets, each with the number of its jobs.
    pub async fn requirements_in_use(&self, workflow: WorkflowId) -> Result<Vec<RequirementSet>> {
        let sql = "SELECT q.*, ifnull(used.jobs, 0) AS job_count FROM resource_requirements q
                   LEFT JOIN (SELECT requirements_id, count(*) AS jobs FROM jobs WHERE workflow_id = ?1 GROUP BY 1)
                     used ON used.requirements_id = q.id
                   WHERE q.workflow_id = ?1 ORDER BY q.id";
        let set = |row: &Row| {
            let (id, name, job_count) = (row.get("id")?, row.get("name")?, row.get("job_count")?);
            Ok(RequirementSet { id, name, resources: row.resources()?, job_count })
        };
        self.rows(sql, values![workflow]).await?.iter().map(set).collect()
    }

    /// Hands over one at a time, in the order of the jobs, so that their number does not matter.
    pub async fn for_each_outcome(
        &self,
        workflow: WorkflowId,
        which: Outcomes,
        mut take: impl FnMut(Outcome) + Send,
    ) -> Result<()> {
        let condition = match which {
            Outcomes::Current => "r.id = j.result_id".to_owned(),
            Outcomes::Unsuccessful => {
                let [a, b, c] =
                    [JobStatus::Failed, JobStatus::Terminated, JobStatus::PendingFailed].map(JobStatus::code);
                format!("r.id = j.result_id AND j.status IN ({a}, {b}, {c})")
            }
            Outcomes::OfRun(run) => {
                format!(
                    "r.job_id = j.id AND r.run_id = {run} AND r.reason NOT IN ('interrupted', 'worker_lost')"
                )
            }
        };
        let sql = format!(
            "SELECT j.id, j.name, r.status, r.reason, r.return_code, r.finished_at - r.started_at AS elapsed_ms,
                    r.peak_memory_bytes, r.peak_cpu_percent, j.requirements_id, q.name AS requirements_name,
                    q.num_cpus, q.num_gpus, q.num_nodes, iif(r.reason = 'timed_out', j.timeout_ms, NULL) AS timeout_ms,
                    max(q.memory_bytes, ifnull(j.memory_bytes, 0)) AS memory_bytes,
                    max(q.runtime_seconds, ifnull(j.runtime_seconds, 0)) AS runtime_seconds
             FROM jobs j CROSS JOIN results r CROSS JOIN resource_requirements q
             WHERE j.workflow_id = ? AND q.id = j.requirements_id AND {condition} ORDER BY j.id"
        );
        let mut rows = statement(sql, values![workflow]).fetch(&self.readers);
        while let Some(row) = rows.try_next().await? {
            take(outcome(&Row(row))?);
        }
        Ok(())
    }

    /// How many ready jobs are retries, or were spawned.
    pub async fn count_unplanned_jobs(&self, workflow: WorkflowId) -> Result<u64> {
        let ready =
            Selection::in_workflow(RecordKind::JOB, workflow).with_statuses(Some(&[JobStatus::Ready]));
        self.count(&ready.require("x.origin IS NOT NULL")).await
    }
}

impl Transaction {
    pub async fn multiply_timeouts(&self, jobs: &[i64], factor: f64) -> Result<()> {
        let change = format!("UPDATE jobs SET timeout_ms = CAST(round(timeout_ms * {factor}) AS INTEGER)");
        self.edit_in_turns(&change, jobs).await.map(drop)
    }
}

fn outcome(row: &Row) -> Result<Outcome> {
    Ok(Outcome {
        job_id: JobId(row.get("id")?),
        job_name: row.get("name")?,
        status: row.status("status")?,
        reason: row.word("reason")?,
        return_code: row.get("return_code")?,
        elapsed_seconds: row.get::<i64>("elapsed_ms")?.max(0) as f64 / 1000.0,
        peak_memory_bytes: row.get("peak_memory_bytes")?,
        peak_cpu_percent: row.get("peak_cpu_percent")?,
        requirements_id: row.get("requirements_id")?,
        request: row.resources()?,
        is_sized: row.get::<&str>("requirements_name")? != DEFAULT_REQUIREMENTS,
        spent_timeout_ms: row.get("timeout_ms")?,
    })
}
